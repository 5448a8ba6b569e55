"""A table of measurements into blocks of samples. The first rows settle how all of them are read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.naming import words_of
from drivers.recording_options import DecimalMark, RecordingOptions, Warn
from drivers.samples import Block, Readings, Station
from drivers.tables import ordering
from drivers.tables.columns import assign_roles, pair_angles, time_columns
from drivers.tables.conventions import radians_per_unit, settle_channels
from drivers.tables.headings import Heading, known_unit
from drivers.tables.layout import Batch, Table
from drivers.tables.numbers import decimal_marks, parse_numbers
from drivers.tables.times import UNREADABLE, US_PER_UNIT, time_reader, unreadable_times

_DEVICE_WORDS = {"id", "idcode", "name", "nombre", "station", "estacion", "bus", "barra", "pmu", "terminal", "tag"}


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


def read_table(
    table: Table, name: str, usual_decimal: DecimalMark | None, options: RecordingOptions, warn: Warn
) -> Iterator[Block]:
    """The table as one station, with a channel for every column of numbers."""
    headings = assign_roles(table.headings, options)
    clock = time_columns(headings, [next(filter(str.strip, cells), "") for cells in table.first.columns], options)
    marks = _decimal_marks(table, usual_decimal, options, warn)
    columns = _number_columns(table, headings, clock, marks)
    batches = _parse(table, headings, clock, {index: marks[index] for index in columns}, marks, options, warn)
    first = next(batches)
    plan = _plan(name, headings, columns, first, options, warn)
    batches = chain([first], batches)
    if ordering.is_newest_first(first[0]):
        warn("The newest row comes first, so the table is read from the bottom up.")
        batches = ordering.oldest_first(batches)
    if step_us := ordering.rounding_us(first):
        _refuse_several_devices(table, headings)
        warn(f"The times are rounded to {step_us / 1e6:g} s, so rows that share one are spaced evenly after it.")
        batches = ordering.spread(batches, step_us)
    return (plan.block(time_us, values) for time_us, values in batches)


def _decimal_marks(table: Table, usual: DecimalMark | None, options: RecordingOptions, warn: Warn) -> list[DecimalMark]:
    if options.decimal:
        return [options.decimal] * len(table.headings)
    marks = decimal_marks(dict(zip(table.headings, table.first.columns, strict=True)), usual, warn)
    return list(marks.values())


def _number_columns(
    table: Table, headings: Sequence[Heading], clock: Sequence[int], marks: Sequence[DecimalMark]
) -> list[int]:
    """Every column of numbers, and those that should be, though they start empty."""
    columns = []
    for index, (heading, cells) in enumerate(zip(headings, table.first.columns, strict=True)):
        if index in clock or heading.role in ("time", "date"):
            continue
        values, unreadable = parse_numbers(cells, marks[index])
        numbers = int(np.isfinite(values).sum())
        if heading.role and heading.unit and len(unreadable) > numbers:
            raise InputError(
                f"line {table.first.lines[unreadable[0]]}: {cells[unreadable[0]][:60]!r} in column {heading.name!r} "
                "is not a number. Keep units and remarks out of the cells, or check --decimal."
            )
        if numbers > len(unreadable) or (not unreadable and not heading.name.startswith("column ")):
            columns.append(index)
    if not columns:
        raise InputError("no column holds numbers, apart from the time.")
    return columns


def _parse(
    table: Table,
    headings: Sequence[Heading],
    clock: Sequence[int],
    columns: Mapping[int, DecimalMark],
    marks: Sequence[DecimalMark],
    options: RecordingOptions,
    warn: Warn,
) -> Iterator[ordering.Rows]:
    """Each batch's times and numbers, without the rows that have no time."""
    title = " ".join(headings[index].name for index in clock)
    unit = known_unit(options.units.get("time", headings[clock[-1]].unit))
    read_times = time_reader(
        title,
        _time_cells(table.first, clock),
        options,
        warn,
        unit=unit if unit in US_PER_UNIT else None,
        decimal=marks[clock[-1]],
        look_ahead=lambda: table.look_ahead(clock[0]),
    )
    spoilt: dict[int, int] = {}
    for batch in table.batches():
        cells = _time_cells(batch, clock)
        time_us = read_times(cells)
        timed = time_us != UNREADABLE
        timeless = [row for row in np.flatnonzero(~timed).tolist() if any(c[row].strip() for c in batch.columns)]
        if (batch is table.first and not timed.any()) or len(timeless) > max(20, timed.sum()):
            raise InputError(f"line {batch.lines[timeless[0]]}: {unreadable_times(title, cells[timeless[0]])}")
        for row in timeless:
            table.skip(batch.lines[row], f"{cells[row].strip()[:60]!r} is not a time")
        values = np.empty((len(cells), len(columns)))
        for place, (index, mark) in enumerate(columns.items()):
            values[:, place], unreadable = parse_numbers(batch.columns[index], mark)
            for row in (row for row in unreadable if timed[row]):
                if not spoilt:
                    cell, name = batch.columns[index][row][:60], headings[index].name
                    warn(f"Line {batch.lines[row]}: {cell!r} in column {name!r} is not a number, so it is missing.")
                spoilt[index] = spoilt.get(index, 0) + 1
        yield time_us[timed], values[timed]
    if sum(spoilt.values()) > 1:
        counts = ", ".join(f"{count:,} in {headings[index].name!r}" for index, count in list(spoilt.items())[:10])
        warn(f"Cells that were not numbers: {counts}.")


def _time_cells(batch: Batch, clock: Sequence[int]) -> Sequence[str]:
    if len(clock) == 1:
        return batch.columns[clock[0]]
    # A date that a spreadsheet has given a clock of its own loses it. A date whose time is missing is not midnight.
    return [
        f"{date.strip().removesuffix('00:00:00').removesuffix('T')} {time}" if time.strip() else ""
        for date, time in zip(*(batch.columns[index] for index in clock), strict=True)
    ]


def _plan(
    name: str,
    headings: Sequence[Heading],
    columns: Sequence[int],
    first: ordering.Rows,
    options: RecordingOptions,
    warn: Warn,
) -> _Plan:
    place = {index: at for at, index in enumerate(columns)}
    values = {index: first[1][:, at] for index, at in place.items()}
    pairs = {size: angle for size, angle in pair_angles(headings, options).items() if {size, angle} <= place.keys()}
    channels = settle_channels(headings, values, pairs, options, warn)
    factors = radians_per_unit(headings, values, pairs, options, warn)
    pairs = {size: angle for size, angle in sorted(pairs.items()) if angle in factors}
    frequency, nominal_hz = _frequency(headings, values, warn)
    valid = next((index for index in columns if words_of(headings[index].name) in (["valid"], ["valido"])), None)
    analogs = [index for index in columns if index not in (*pairs, *pairs.values(), frequency, valid)]
    station = Station(
        name,
        nominal_hz=nominal_hz,
        rate_hz=_rate_hz(first[0]),
        phasors=tuple(channels[index] for index in pairs),
        analogs=tuple(channels[index] for index in analogs),
    )
    return _Plan(
        station,
        magnitudes=[place[index] for index in pairs],
        angles=[place[index] for index in pairs.values()],
        radians_per_unit=[factors[index] for index in pairs.values()],
        analogs=[place[index] for index in analogs],
        frequency=None if frequency is None else place[frequency],
        valid=None if valid is None else place[valid],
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


def _refuse_several_devices(table: Table, headings: Sequence[Heading]) -> None:
    """Times also repeat where each row names its device, and those rows must not be taken for one series."""
    for heading, cells in zip(headings, table.first.columns, strict=True):
        names = set(cells)
        is_label = _DEVICE_WORDS & set(words_of(heading.name)) or all(name[:1].isalpha() for name in names)
        changes = sum(a != b for a, b in pairwise(cells))
        if is_label and not heading.role and len(names) <= len(cells) / 2 < changes:
            raise InputError(
                f"rows with the same time differ in column {heading.name!r}, so the table mixes several devices or "
                "quantities. Export one device, with a column for each quantity."
            )
