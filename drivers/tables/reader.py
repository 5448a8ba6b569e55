"""Tables of measurements into blocks of samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, Question
from drivers.files import File, blamed, blaming, plain_name
from drivers.naming import list_names, words_of
from drivers.recording_options import RecordingOptions, Warn
from drivers.samples import Block, Readings, Station
from drivers.tables.angles import radians_per_unit
from drivers.tables.columns import assign_roles, pair_angles
from drivers.tables.conventions import settle_channels
from drivers.tables.derived import Derived, derive, with_derived
from drivers.tables.headings import Heading, understand
from drivers.tables.joining import join_tables
from drivers.tables.opening import Sheet, find_sheets
from drivers.tables.series import Series, find_clock, read_series
from drivers.tables.stacked import sheets_of_tags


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
    derived: list[Derived]

    def block(self, time_us: NDArray[np.int64], values: NDArray[np.float64]) -> Block:
        count, values = len(time_us), with_derived(values, self.derived)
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
    series = _read_sheet(sheets[0], files[0], options, warn) if len(sheets) == 1 else join_tables(sheets, options, warn)
    name = series.device or (sheets[0].name if len(sheets) == 1 else _common_name(files))
    plan = _plan(name, series, options, warn)
    return (plan.block(time_us, values) for time_us, values in series.batches)


def _read_sheet(sheet: Sheet, file: File, options: RecordingOptions, warn: Warn) -> Series:
    with blaming(sheet.place):
        table = sheet.open(warn, False)
        tags = sheets_of_tags(sheet, table)
        if tags and file.is_pipe:
            raise InputError("it lists several tags, which cannot be sorted from a pipe. Save it to a file first.")
        series = join_tables(tags, options, warn) if tags else read_series(table, options, warn)
    return replace(series, batches=blamed(sheet.place, series.batches))


def _common_name(files: Sequence[File]) -> str:
    """What the files' names start with, or else their folder."""
    letters = zip(*(plain_name(file.path).stem for file in files), strict=False)
    start = "".join(same[0] for same in takewhile(lambda each: len(set(each)) == 1, letters)).rstrip("0123456789_-. ")
    return start if len(start) > 2 else files[0].path.absolute().parent.name


def _plan(name: str, series: Series, options: RecordingOptions, warn: Warn) -> _Plan:
    options = replace(options, columns={r: text for r, text in options.columns.items() if r not in ("time", "date")})
    headings = understand(series.names)
    headings, derived = (headings, []) if options.as_recorded else derive(headings)
    headings = assign_roles(headings + [each.heading for each in derived], options)
    # An empty column must not stand in the way of one that could do its job.
    empty = {index: heading for index, heading in enumerate(headings) if heading.name in series.empty}
    headings = [replace(heading, role=None) if index in empty else heading for index, heading in enumerate(headings)]
    if empty:
        warn(f"Passed over, as they are empty: {list_names([repr(h.name) for h in empty.values()])}.")
    time_us, sample = series.sample
    values = dict(enumerate(with_derived(sample, derived).T))
    pairs = pair_angles(headings, options)
    factors = radians_per_unit(headings, values, pairs, options, warn)
    channels = settle_channels(headings, values, pairs, options, warn)
    for index, heading in empty.items():
        channels[index] = replace(channels[index], heading=heading, is_empty=True)
    for index, factor in factors.items():
        if isinstance(factor, Question):
            channels[index] = replace(channels[index], doubt=factor)
    radians = {index: factor for index, factor in factors.items() if not isinstance(factor, Question)}
    pairs = {size: angle for size, angle in sorted(pairs.items()) if angle in radians}
    frequency, nominal_hz = _frequency(headings, values, warn)
    valid = next((index for index in values if words_of(headings[index].name) in (["valid"], ["valido"])), None)
    taken = {*pairs, *pairs.values(), frequency, valid}
    analogs = [index for index in values if index not in taken]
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
        radians_per_unit=[radians[index] for index in pairs.values()],
        analogs=analogs,
        frequency=frequency,
        valid=valid,
        derived=derived,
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
