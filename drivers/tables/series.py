"""A table as times and named columns of numbers, whatever those measure. The first rows settle how all are read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from drivers.errors import InputError
from drivers.naming import split_phases
from drivers.recording_options import DecimalMark, RecordingOptions, Warn
from drivers.tables import ordering
from drivers.tables.clock import time_columns
from drivers.tables.columns import assign_roles, find_column
from drivers.tables.headings import Heading, understand
from drivers.tables.layout import Batch, Table
from drivers.tables.numbers import decimal_marks, parse_numbers
from drivers.tables.stacked import DeviceWatch, keep_device, refuse_mixed_rows
from drivers.tables.times import UNREADABLE, US_PER_UNIT, time_reader, unreadable_times
from drivers.tables.units import known_unit


@dataclass(frozen=True, slots=True)
class Series:
    """`sample` is there to be studied. `batches` gives all the rows, once, with NaN for a missing value."""

    names: list[str]
    sample: ordering.Rows
    batches: Iterator[ordering.Rows]
    empty: frozenset[str] = frozenset()  # the measurements that have a heading and no value
    device: str | None = None  # whose rows alone are kept


def read_series(table: Table, options: RecordingOptions, warn: Warn) -> Series:
    """Every column of numbers against the time, oldest first."""
    device = options.station if options.station and keep_device(table, options.station) else None
    headings, clock = find_clock(table, options, warn)
    marks = _decimal_marks(table, options, warn)
    columns = _number_columns(table, headings, clock, marks)
    batches = _parse(table, headings, clock, {index: marks[index] for index in columns}, marks, options, warn)
    first = next(batches)
    batches = chain([first], batches)
    if ordering.is_newest_first(first[0]):
        warn("The newest row comes first, so the table is read from the bottom up.")
        batches = ordering.oldest_first(batches)
    if options.step_s:
        refuse_mixed_rows(table)
        batches = ordering.at_steps(batches, round(options.step_s * 1e6))
        first = next(batches)
        batches = chain([first], batches)
    elif step_us := ordering.rounding_us(first):
        refuse_mixed_rows(table)
        warn(f"The times are rounded to {step_us / 1e6:g} s, so rows that share one are spaced evenly after it.")
        batches = ordering.spread(batches, step_us)
    empty = [] if options.as_recorded else table.empty_columns(index for index in columns if headings[index].role)
    return Series(
        [headings[i].name for i in columns], first, batches, frozenset(headings[i].name for i in empty), device
    )


def find_clock(table: Table, options: RecordingOptions, warn: Warn = lambda _: None) -> tuple[list[Heading], list[int]]:
    """The headings as understood, and the columns of the date and time."""
    # A measurement that an option names may be in another table.
    columns = {
        role: wanted
        for role, wanted in options.columns.items()
        if role in ("time", "date")
        or all(find_column(name, table.headings) for name in split_phases(wanted, table.headings))
    }
    units = {role: unit for role, unit in options.units.items() if role in ("time", "date", *columns)}
    headings = assign_roles(understand(table.headings), replace(options, columns=columns, units=units))
    return headings, time_columns(headings, table.first.columns, options, warn)


def _decimal_marks(table: Table, options: RecordingOptions, warn: Warn) -> list[DecimalMark]:
    if options.decimal:
        return [options.decimal] * len(table.headings)
    marks = decimal_marks(dict(zip(table.headings, table.first.columns, strict=True)), table.usual_decimal, warn)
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
        look_ahead=lambda: chain.from_iterable(_time_cells(batch, clock) for batch in table.look_ahead()),
    )
    spoilt: dict[int, int] = {}
    devices = DeviceWatch(table) if options.one_device else None
    for batch in table.batches():
        cells = _time_cells(batch, clock)
        time_us = read_times(cells)
        timed = time_us != UNREADABLE
        timeless = [row for row in np.flatnonzero(~timed).tolist() if any(c[row].strip() for c in batch.columns)]
        if (batch is table.first and not timed.any()) or len(timeless) > max(20, timed.sum()):
            raise InputError(f"line {batch.lines[timeless[0]]}: {unreadable_times(title, cells[timeless[0]])}")
        if devices:
            devices.check(batch, time_us, timed)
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
