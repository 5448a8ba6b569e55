"""Tables of measurements into blocks of samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files import File, blamed, blaming, plain_name
from drivers.naming import words_of
from drivers.recording_options import RecordingOptions, Warn
from drivers.samples import Block, Readings, Station
from drivers.tables.columns import assign_roles, pair_angles
from drivers.tables.conventions import radians_per_unit, settle_channels
from drivers.tables.headings import Heading
from drivers.tables.joining import join_tables
from drivers.tables.opening import Sheet, find_sheets
from drivers.tables.series import Series, find_clock, read_series


@dataclass(frozen=True, slots=True)
class _Plan:
    """Where each of the station's values lies in a row of numbers."""

    station: Station
    magnitudes: list[int]
    angles: list[int]
    radians_per_unit: list[float]
    analogs: list[int]
    frequency: int | None
    valid: int | None

    def block(self, time_us: NDArray[np.int64], values: NDArray[np.float64]) -> Block:
        count = len(time_us)
        readings = Readings(
            self.station,
            valid=np.ones(count, np.bool_) if self.valid is None else values[:, self.valid] != 0,
            clock_locked=np.ones(count, np.bool_),
            freq_hz=np.full(count, np.nan) if self.frequency is None else values[:, self.frequency].copy(),
            phasors=values[:, self.magnitudes] * np.exp(1j * (values[:, self.angles] * self.radians_per_unit)),
            analogs=values[:, self.analogs],
        )
        return Block(time_us, (readings,))


def read_tables(files: Sequence[File], options: RecordingOptions, warn: Warn) -> Iterator[Block]:
    """The tables as one station, with a channel for every column of numbers."""
    sheets: list[Sheet] = []
    for file in files:
        with blaming(file.path):
            if file.is_pipe and len(files) > 1:
                raise InputError("a pipe cannot be joined with other tables. Save it to a file first.")
            sheets += find_sheets(file, options.sheets, options.encoding, warn, partial(find_clock, options=options))
    if len(sheets) == 1:
        with blaming(sheets[0].place):
            series = read_series(sheets[0].open(warn, False), options, warn)
        name, batches = sheets[0].name, blamed(sheets[0].place, series.batches)
    else:
        series = join_tables(sheets, options, warn)
        name, batches = _common_name(files), series.batches
    plan = _plan(name, series, options, warn)
    return (plan.block(time_us, values) for time_us, values in batches)


def _common_name(files: Sequence[File]) -> str:
    """What the files' names start with, or else their folder."""
    letters = zip(*(plain_name(file.path).stem for file in files), strict=False)
    start = "".join(same[0] for same in takewhile(lambda each: len(set(each)) == 1, letters)).rstrip("0123456789_-. ")
    return start if len(start) > 2 else files[0].path.absolute().parent.name


def _plan(name: str, series: Series, options: RecordingOptions, warn: Warn) -> _Plan:
    options = replace(options, columns={r: text for r, text in options.columns.items() if r not in ("time", "date")})
    headings = assign_roles(series.names, options)
    time_us, sample = series.sample
    values = dict(enumerate(sample.T))
    pairs = pair_angles(headings, options)
    channels = settle_channels(headings, values, pairs, options, warn)
    factors = radians_per_unit(headings, values, pairs, options, warn)
    pairs = {size: angle for size, angle in sorted(pairs.items()) if angle in factors}
    frequency, nominal_hz = _frequency(headings, values, warn)
    valid = next((index for index in values if words_of(headings[index].name) in (["valid"], ["valido"])), None)
    analogs = [index for index in values if index not in (*pairs, *pairs.values(), frequency, valid)]
    station = Station(
        name,
        nominal_hz=nominal_hz,
        rate_hz=_rate_hz(time_us),
        phasors=tuple(channels[index] for index in pairs),
        analogs=tuple(channels[index] for index in analogs),
    )
    return _Plan(
        station,
        magnitudes=list(pairs),
        angles=list(pairs.values()),
        radians_per_unit=[factors[index] for index in pairs.values()],
        analogs=analogs,
        frequency=frequency,
        valid=valid,
    )


def _frequency(
    headings: Sequence[Heading], values: Mapping[int, NDArray[np.float64]], warn: Warn
) -> tuple[int | None, float | None]:
    """The first column of frequencies in hertz, and the grid's nominal frequency."""
    for index, column in values.items():
        if headings[index].role == "freq":
            known = column[column > 0]
            typical_hz = float(np.median(known)) if len(known) else None
            if typical_hz is None or 15 < typical_hz < 70:
                return index, next((hz for hz in (50.0, 60.0) if typical_hz and abs(typical_hz - hz) < 5), None)
            warn(f"{headings[index].name!r} is near {typical_hz:.4g}, so it is not taken for the frequency in Hz.")
    return None, None


def _rate_hz(time_us: NDArray[np.int64]) -> float | None:
    """Rows per second between the gaps. A mean, since rounding makes single steps uneven."""
    steps = np.abs(np.diff(time_us))
    if not steps.any():
        return None
    return float(1e6 / steps[steps < 1.75 * np.median(steps[steps > 0])].mean())
