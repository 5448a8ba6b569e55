"""Records into blocks: sample by sample as recorded, or as the phasors that a point needs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from drivers.comtrade import channels as meaning
from drivers.comtrade.clock import timed
from drivers.comtrade.config import Config, parse_config
from drivers.comtrade.data import read_data
from drivers.comtrade.parts import Record
from drivers.comtrade.waveforms import (
    FREQUENCY_RANGE,
    LEAST_SAMPLES_PER_CYCLE,
    WINDOW_CYCLES,
    PhasorFitter,
    nominal_frequency,
)
from drivers.errors import InputError
from drivers.files import blamed, blaming, plain_name
from drivers.recording_options import RecordingOptions, Warn
from drivers.samples import Block, Channel, Phase, Readings, Station
from drivers.tables.units import known_unit

_SAMPLE_S, _SAMPLE_CELLS = 0.2, 1_000_000  # how much of the start shows what the channels hold
_NOT_VALID = re.compile(r"(.*?)[:_ ]?(?:DTVLD|PMUERR)")  # bits of a PMU's STAT, in the schema for phasor data
_LINE_VOLTAGES: dict[Phase, str] = {"A": "VAB", "B": "VBC", "C": "VCA"}

_Reals = NDArray[np.float64]
_Rows = tuple[_Reals, _Reals]  # seconds since the first sample, and a row of values for each


def read_records(records: Sequence[Record], options: RecordingOptions, warn: Warn) -> Iterator[Block]:
    """Several records of one recorder follow each other in order of time."""
    said: set[str] = set()

    def tell(sentence: str) -> None:
        if sentence not in said:
            said.add(sentence)
            warn(sentence)

    def parse(record: Record) -> Config:
        with blaming(record.path):
            return parse_config(record.config, options, tell)

    def identity(config: Config) -> object:
        return config.station, [analog.name for analog in config.analogs]

    first = identity(parse(records[0]))
    if other := next((record for record in records[1:] if identity(parse(record)) != first), None):
        raise InputError(
            f"{records[0].path.name} and {other.path.name} differ in their station or channels, so they are not one "
            "recording. Give one recorder's records at a time."
        )
    for record in sorted(records, key=lambda record: parse(record).start_us):
        yield from blamed(record.path, _read(record, parse(record), options, tell))


def _read(record: Record, config: Config, options: RecordingOptions, warn: Warn) -> Iterator[Block]:
    channels = meaning.describe(config.analogs, options)
    rate_hz = config.rates[0][0] if config.rates else None
    station = Station(config.station or plain_name(record.path).stem, nominal_hz=config.line_hz, rate_hz=rate_hz)
    flags, invalidates = _validity_flags(config)
    batches = timed(config, read_data(config, record.data(), record.data_bytes, flags, warn), warn)
    if options.as_recorded or not channels:
        station = replace(station, analogs=tuple(channels))
        for time_s, batch in batches:
            valid = ~(batch.flags @ invalidates.all(axis=1))
            yield _block(station, config.start_us, time_s, batch.values, valid=valid)
        return
    rows = ((time_s, np.where(batch.flags @ invalidates, np.nan, batch.values)) for time_s, batch in batches)
    yield from _for_a_point(config, station, channels, rows, options, warn)


def _validity_flags(config: Config) -> tuple[list[int], NDArray[np.bool_]]:
    """The status channels by which a PMU flags its values invalid, and the analogs that each applies to."""
    owners = {
        i: match[1].partition(":")[0]
        for i, name in enumerate(config.statuses)
        if (match := _NOT_VALID.fullmatch(name[:200]))
    }
    owners = dict(list(owners.items())[:200])
    alone = len(set(owners.values())) == 1
    invalidates = [[alone or a.name.partition(":")[0] == owner for a in config.analogs] for owner in owners.values()]
    return list(owners), np.array(invalidates, np.bool_).reshape(len(owners), len(config.analogs))


def _for_a_point(
    config: Config,
    station: Station,
    channels: Sequence[Channel],
    rows: Iterator[_Rows],
    options: RecordingOptions,
    warn: Warn,
) -> Iterator[Block]:
    start = [next(rows)]
    while start[-1][0][-1] < _SAMPLE_S and sum(v.size for _, v in start) < _SAMPLE_CELLS and (more := next(rows, None)):
        start.append(more)
    time_s, sample = np.concatenate([t for t, _ in start]), np.concatenate([v for _, v in start])
    rows = chain([(time_s, sample)], rows)
    steps_s = np.diff(time_s)[np.diff(time_s) > 0]
    station = replace(station, rate_hz=1 / float(np.median(steps_s)) if len(steps_s) else station.rate_hz)

    pairs = meaning.find_pairs(config.analogs, channels, sample)
    paired = {index for pair in pairs for index in (pair.first, pair.second)}
    waves = [i for i, channel in enumerate(channels) if i not in paired and meaning.may_be_waveform(channel)]
    alternating = any(meaning.alternates(sample[:, index]) for index in waves)
    fast = max([station.rate_hz or 0, *(rate for rate, _ in config.rates)]) >= LEAST_SAMPLES_PER_CYCLE * (
        config.line_hz or 50
    )
    # A recorder that starts on a dead bus shows neither a wave nor a magnitude.
    silent = not any((sample[:, index] > 0).all() for index in waves)
    wave_kinds, pair_kinds = ({channels[i].quantity for i in group} for group in (waves, [p.first for p in pairs]))
    meaning.tell_ratios(config.analogs, channels, warn)
    if waves and fast and (alternating or silent) and len(wave_kinds) >= len(pair_kinds):
        others = [i for i, c in enumerate(channels) if i not in paired and c.quantity not in ("voltage", "current")]
        return _from_waveforms(config, station, channels, waves, others, (time_s, sample), rows, options, warn)
    if not pairs and any(meaning.alternates(sample[:, i]) for i in waves if channels[i].quantity == "voltage"):
        raise InputError(
            f"its voltages alternate, but {station.rate_hz or 0:.4g} samples a second are too few to show the wave. "
            "Export at least 4 samples a cycle, or RMS values."
        )
    others = [i for i in range(len(channels)) if i not in paired and not (fast and alternating and i in waves)]
    return _from_pairs(config, station, channels, pairs, others, sample, rows, options, warn)


def _from_pairs(
    config: Config,
    station: Station,
    channels: Sequence[Channel],
    pairs: Sequence[meaning.Pair],
    others: list[int],
    sample: _Reals,
    rows: Iterator[_Rows],
    options: RecordingOptions,
    warn: Warn,
) -> Iterator[Block]:
    def phasors(values: _Reals) -> NDArray[np.complex128]:
        joined = np.empty((len(values), len(pairs)), np.complex128)
        for column, pair in enumerate(pairs):
            first, second = values[:, pair.first], values[:, pair.second]
            if pair.radians_per_unit:
                joined[:, column] = first * np.exp(1j * second * pair.radians_per_unit)
            else:
                joined[:, column] = first + 1j * second * (channels[pair.second].to_si / channels[pair.first].to_si)
        return joined

    in_hz = [i for i in others if known_unit(channels[i].unit) == "Hz" and 15 < _sizes(sample[:, [i]])[0] < 70][:1]
    others = [index for index in others if index not in in_hz]
    station = replace(
        station,
        phasors=meaning.with_voltage_kinds(
            [channels[p.first] for p in pairs], _sizes(phasors(sample)), True, options, warn
        ),
        analogs=meaning.with_voltage_kinds(
            [channels[i] for i in others], _sizes(sample[:, others]), False, options, warn
        ),
    )
    for time_s, values in rows:
        freq_hz = values[:, in_hz[0]] if in_hz else None
        yield _block(station, config.start_us, time_s, values[:, others], phasors(values), freq_hz)


def _from_waveforms(
    config: Config,
    station: Station,
    channels: Sequence[Channel],
    waves: list[int],
    others: list[int],
    start: _Rows,
    rows: Iterator[_Rows],
    options: RecordingOptions,
    warn: Warn,
) -> Iterator[Block]:
    own = [channels[index] for index in waves]
    leading = "voltage" if any(channel.quantity == "voltage" for channel in own) else "current"
    references = [channel.to_si * (channel.quantity == leading) for channel in own]
    sample = start[1][:, waves]
    hz = nominal_frequency(start[0], sample * references, config.line_hz)
    against = "" if hz == config.line_hz else f", which the waves show though the record states {config.line_hz or 0:g}"
    warn(f"Converted the waveforms to phasors, one per cycle of {hz:g} Hz{against}.")
    rms = np.sqrt(np.mean(np.nan_to_num(sample) ** 2, axis=0)).tolist()
    phasors = meaning.with_voltage_kinds(own, rms, True, options, warn)
    third, weights = _third_line_voltage(phasors)
    station = replace(
        station, nominal_hz=hz, rate_hz=hz, phasors=phasors + third, analogs=tuple(channels[i] for i in others)
    )
    fitter = PhasorFitter(hz, [config.analogs[index].skew_s for index in waves], references)
    second, fraction_us = divmod(config.start_us, 10**6)
    count = 0
    for time_s, values in rows:
        times_s, freq_hz, fitted, analogs = fitter.push(time_s + fraction_us / 1e6, values[:, waves + others])
        if third:
            fitted = np.column_stack([fitted, fitted[:, list(weights)] @ np.array(list(weights.values()))])
        count += len(times_s)
        yield _block(station, second * 10**6, times_s, analogs, fitted, freq_hz)
    if fitter.unsteady:
        warn(
            f"{fitter.unsteady:,} of {count:,} cycles have no phasors, as they hold no steady wave within "
            f"{FREQUENCY_RANGE:.0%} of {hz:g} Hz. If that is most of them, check the record's sample rate."
        )
    if not count:
        raise InputError(
            f"its waveforms never run for {WINDOW_CYCLES + 1} cycles without a gap, which a phasor needs. "
            "Export a longer record; decode prints the samples of this one."
        )


def _third_line_voltage(channels: Sequence[Channel]) -> tuple[tuple[Channel, ...], dict[int, float]]:
    """Two transformers in open delta give two line voltages, and the three add up to zero."""
    lines = {i: channel for i, channel in enumerate(channels) if channel.line_to_line and channel.phase}
    lacking = [phase for phase in _LINE_VOLTAGES if all(channel.phase != phase for channel in lines.values())]
    if len(lines) != 2 or len(lacking) != 1:
        return (), {}
    third = Channel(f"{_LINE_VOLTAGES[lacking[0]]} (derived)", "V", "voltage", 1.0, lacking[0], line_to_line=True)
    return (third,), {index: -channel.to_si for index, channel in lines.items()}


def _sizes(values: NDArray[np.float64] | NDArray[np.complex128]) -> list[float]:
    sizes: list[float] = np.median(np.nan_to_num(np.abs(values)), axis=0).tolist() if values.size else []
    return sizes


def _block(
    station: Station,
    start_us: int,
    time_s: _Reals,
    analogs: _Reals,
    phasors: NDArray[np.complex128] | None = None,
    freq_hz: _Reals | None = None,
    valid: NDArray[np.bool_] | None = None,
) -> Block:
    count = len(time_s)
    readings = Readings(
        station,
        valid=np.ones(count, np.bool_) if valid is None else valid,
        clock_locked=np.ones(count, np.bool_),
        freq_hz=np.full(count, np.nan) if freq_hz is None else freq_hz,
        phasors=np.empty((count, 0), np.complex128) if phasors is None else phasors,
        analogs=analogs,
    )
    return Block(start_us + np.rint(time_s * 1e6).astype(np.int64), (readings,))
