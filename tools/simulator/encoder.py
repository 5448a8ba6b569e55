"""Blocks to C37.118 frames: the device's side of the codec."""

import struct
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.c37118.config import LOW_24_BITS, NAME_BYTES, PHUNIT_STEP, Config, Format, StationConfig
from drivers.c37118.data import ANGLE_STEP_RAD, MISSING_INTEGER, STAT_UNSYNCHRONISED, frame_dtype
from drivers.c37118.frames import CHECK_BYTES, ENVELOPE_BYTES, MAX_FRAME_BYTES, Kind, build_frame, checksum
from drivers.errors import InputError
from drivers.samples import Block, Readings, Station

FLOAT_POLAR = Format.POLAR | Format.FLOAT_PHASORS | Format.FLOAT_ANALOGS | Format.FLOAT_FREQUENCY

_TIME_BASE = 1_000_000
_VERSION = 1  # of 2005, which every client reads
_STAT_INVALID = 0x8000
_FULL_SCALE = 32767
_HEADROOM = {"current": 6.0}  # integer full scale over the largest value so far; 1.5 for voltages


@dataclass(frozen=True, slots=True)
class Encoded:
    config: Config
    time_us: NDArray[np.int64]
    frames: bytes


class Encoder:
    """Makes a new configuration whenever the stations change, or a phasor outgrows its integer scale."""

    def __init__(self, idcode: int, data_format: Format) -> None:
        self._idcode = idcode
        self._format = data_format | Format.FLOAT_ANALOGS  # CFG-2 has no agreed scale for integer analogs
        self._stations: list[Station] = []
        self._config: Config | None = None

    def encode(self, block: Block) -> Encoded:
        config = self._config_for(block)
        seconds, microseconds = np.divmod(block.time_us, _TIME_BASE)
        if seconds.min() < 0 or seconds.max() >= 2**32:
            raise InputError("C37.118 carries only times from 1970 to 2106. Correct the recording's time stamps.")
        size = config.data_frame_size
        frames = np.zeros(len(block), frame_dtype(config))
        frames["sync"], frames["size"], frames["idcode"] = 0xAA00 | _VERSION, size, self._idcode
        frames["soc"], frames["fracsec"] = seconds, microseconds
        with np.errstate(all="ignore"):
            for index, (readings, station) in enumerate(zip(block.stations, config.stations, strict=True)):
                _fill(frames[str(index)], readings, station)
        raw = frames.tobytes()
        frames["check"] = [checksum(raw[start : start + size - CHECK_BYTES]) for start in range(0, len(raw), size)]
        return Encoded(config, block.time_us, frames.tobytes())

    def _config_for(self, block: Block) -> Config:
        old, stations = self._config, [readings.station for readings in block.stations]
        if old and stations == self._stations and all(map(_fits, block.stations, old.stations)):
            return old
        change_count = (old.stations[0].change_count + 1) % 0x10000 if old else 0
        entries = tuple(self._describe(readings, block.time_us, change_count) for readings in block.stations)
        self._stations, self._config = stations, Config(self._idcode, _VERSION, _TIME_BASE, entries)
        return self._config

    def _describe(self, readings: Readings, time_us: NDArray[np.int64], change_count: int) -> StationConfig:
        station = readings.station
        scales = [1.0] * len(station.phasors)
        if Format.FLOAT_PHASORS not in self._format:
            room = np.array([_HEADROOM.get(channel.quantity, 1.5) for channel in station.phasors])
            units = np.ceil(_peaks(readings) * room / _FULL_SCALE / PHUNIT_STEP).clip(1, LOW_24_BITS)
            scales = (units * PHUNIT_STEP).tolist()
        station = replace(
            station,
            idcode=self._idcode if station.idcode is None else station.idcode,
            nominal_hz=_nominal_hz(readings),
            rate_hz=station.rate_hz or _observed_rate_hz(time_us),
        )
        analog_scales = ((1.0, 0.0),) * len(station.analogs)
        return StationConfig(station, self._format, tuple(scales), analog_scales, change_count=change_count)


def config_frame(config: Config, kind: Kind = Kind.CFG2, soc: int = 0) -> bytes:
    """CFG-1 or CFG-2, which have the same layout."""
    body = struct.pack(">IH", config.time_base, len(config.stations))
    for entry in config.stations:
        station = entry.station
        counts = len(station.phasors), len(station.analogs), 0
        body += _name(station.name) + struct.pack(">5H", station.idcode, entry.data_format, *counts)
        body += b"".join(_name(channel.name) for channel in (*station.phasors, *station.analogs))
        for channel, scale in zip(station.phasors, entry.phasor_scales, strict=True):
            body += struct.pack(">I", (channel.quantity == "current") << 24 | round(scale.real / PHUNIT_STEP))
        body += struct.pack(">I", 1) * len(station.analogs)
        body += struct.pack(">HH", station.nominal_hz == 50, entry.change_count)
    period_s = config.period_s or 1.0
    rate = round(1 / period_s) if period_s <= 1 else -round(period_s)
    body += struct.pack(">h", max(-_FULL_SCALE, min(rate, _FULL_SCALE)))
    if ENVELOPE_BYTES + len(body) > MAX_FRAME_BYTES:
        raise InputError("there are more channels than a CFG-2 frame can list. Serve a recording that has fewer.")
    return build_frame(kind, config.idcode, body, soc=soc, version=config.version)


def _name(text: str) -> bytes:
    return text.encode()[:NAME_BYTES].decode(errors="ignore").encode().ljust(NAME_BYTES)


def _nominal_hz(readings: Readings) -> float:
    known = readings.freq_hz[np.isfinite(readings.freq_hz)]
    near_hz = readings.station.nominal_hz or (np.median(known) if known.size else 60.0)
    return 50.0 if near_hz < 55 else 60.0


def _observed_rate_hz(time_us: NDArray[np.int64]) -> float | None:
    steps_us = np.diff(time_us)
    steps_us = steps_us[steps_us > 0]
    # Gaps are left out, and the rest averaged, since times may be rounded.
    return 1e6 / float(steps_us[steps_us < 1.5 * np.median(steps_us)].mean()) if steps_us.size else None


def _primary(readings: Readings) -> NDArray[np.complex128]:
    return np.asarray(readings.phasors * [channel.to_si for channel in readings.station.phasors], np.complex128)


def _peaks(readings: Readings) -> NDArray[np.float64]:
    magnitudes = np.abs(_primary(readings))
    return np.asarray(magnitudes.max(axis=0, initial=0.0, where=np.isfinite(magnitudes)))


def _fits(readings: Readings, config: StationConfig) -> bool:
    if Format.FLOAT_PHASORS in config.data_format:
        return True
    reachable = np.minimum(_peaks(readings) / _FULL_SCALE, LOW_24_BITS * PHUNIT_STEP)
    return bool(np.all(reachable <= np.real(config.phasor_scales)))


def _fill(fields: NDArray[np.void], readings: Readings, config: StationConfig) -> None:
    """DFREQ stays 0: blocks do not carry it, and some clients refuse a frame in which it is marked as missing."""
    fields["stat"] = ~readings.valid * _STAT_INVALID | ~readings.clock_locked * STAT_UNSYNCHRONISED
    fields["analogs"] = readings.analogs
    if Format.FLOAT_FREQUENCY in config.data_format:
        fields["freq"] = readings.freq_hz
    else:
        millihertz = np.rint((readings.freq_hz - (config.station.nominal_hz or 0.0)) * 1000)
        fields["freq"] = np.where(np.abs(millihertz) <= _FULL_SCALE, millihertz, MISSING_INTEGER)

    phasors = _primary(readings) / np.real(config.phasor_scales)
    polar = Format.POLAR in config.data_format
    pairs = np.stack((np.abs(phasors), np.angle(phasors)) if polar else (phasors.real, phasors.imag), axis=-1)
    if Format.FLOAT_PHASORS not in config.data_format:
        counts = np.rint(pairs / [1, ANGLE_STEP_RAD if polar else 1])
        pairs = np.where((np.abs(counts) <= _FULL_SCALE).all(axis=-1, keepdims=True), counts, MISSING_INTEGER)
    fields["phasors"] = pairs
