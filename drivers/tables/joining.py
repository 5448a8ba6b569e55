"""Makes one series of several tables: one after another if they have the same columns, or else side by side."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files import blamed, blaming
from drivers.naming import list_names, unique_names
from drivers.recording_options import RecordingOptions, Warn
from drivers.tables.headings import understand
from drivers.tables.layout import MAX_COLUMNS
from drivers.tables.opening import Sheet
from drivers.tables.ordering import Rows
from drivers.tables.series import Series, read_series

MAX_SIDE_BY_SIDE = 64

_TOLERANCE_US = 1000  # exports round the same instant differently
_SAMPLE_CELLS = 50_000
_EDGE_ROWS = 16


@dataclass(frozen=True, slots=True)
class _Part:
    """A table that has been looked into and closed again, as a year of daily files cannot all be open."""

    sheet: Sheet
    names: list[str]
    start: Rows
    read: Callable[[Warn, bool], Series]
    empty: frozenset[str]
    device: str | None


def join_tables(sheets: Sequence[Sheet], options: RecordingOptions, warn: Warn) -> Series:
    """Times that one table lacks are kept, with its values missing. Nothing is interpolated."""
    by_columns: dict[frozenset[str], list[_Part]] = {}
    for sheet in sheets:
        part = _look_into(sheet, options)
        measured = [heading.name for heading in understand(part.names) if heading.role not in (None, "freq")]
        by_columns.setdefault(frozenset(measured or part.names), []).append(part)
    groups = [sorted(parts, key=lambda part: int(part.start[0][0])) for parts in by_columns.values()]
    columns = [list(dict.fromkeys(name for part in parts for name in part.names)) for parts in groups]
    if len(groups) > MAX_SIDE_BY_SIDE or sum(map(len, columns)) > MAX_COLUMNS:
        raise InputError(f"at most {MAX_SIDE_BY_SIDE} tables and {MAX_COLUMNS:,} columns can be joined. Give fewer.")
    uses = Counter(name for names in columns for name in names)
    all_names = [
        name if uses[name] == 1 else f"{parts[0].sheet.name} {name}"
        for parts, names in zip(groups, columns, strict=True)
        for name in names
    ]

    def batches(warn: Warn, quiet: bool) -> Iterator[Rows]:
        said: set[str] = set()
        runs = [_in_turn(parts, names, warn, said, quiet) for parts, names in zip(groups, columns, strict=True)]
        if len(runs) == 1:
            return runs[0]
        inputs = [_rising(run, parts[0].sheet.place, warn) for run, parts in zip(runs, groups, strict=True)]
        return _side_by_side(inputs, [len(names) for names in columns], warn)

    for parts in groups:
        if len(parts) > 1:
            warn(f"Read one after another, as they have the same columns: {_listed(parts)}.")
    sample = _sample(batches(lambda _: None, True), [len(names) for names in columns])
    if sample is None:
        starts = ", ".join(f"{parts[0].sheet.name} at {_when(parts[0].start[0][0])}" for parts in groups[:6])
        raise InputError(
            f"the tables have different columns, but no time at which all have values. They start: {starts}. "
            "Export the same period in the same time zone. If their rows are stamped apart, give --step-s SECONDS."
        )
    if len(groups) > 1:
        warn(f"Joined on time: {_listed([parts[0] for parts in groups])}.")
    empty = frozenset[str]().union(*(frozenset.intersection(*(part.empty for part in parts)) for parts in groups))
    return Series(unique_names(all_names), sample, batches(warn, False), empty, groups[0][0].device)


def _look_into(sheet: Sheet, options: RecordingOptions) -> _Part:
    def read(warn: Warn, quiet: bool) -> Series:
        with blaming(sheet.place):
            return read_series(sheet.open(warn, quiet), options, warn)

    series = read(lambda _: None, True)
    names = series.names
    # Under headings like "Value" or "L1", only the file's name tells the quantity.
    titled = [f"{sheet.name} {name}" for name in names]
    if not any(h.role for h in understand(names)) and any(
        h.role not in (None, "time", "date") for h in understand(titled)
    ):
        names = titled
    time_us, values = next(rows for rows in blamed(sheet.place, series.batches) if len(rows[0]))
    return _Part(
        sheet, names, (time_us[:_EDGE_ROWS].copy(), values[:_EDGE_ROWS].copy()), read, series.empty, series.device
    )


def _in_turn(parts: Sequence[_Part], names: list[str], warn: Warn, said: set[str], quiet: bool) -> Iterator[Rows]:
    """Exports may overlap, as long as they agree there."""

    def tell(part: _Part, sentence: str) -> None:
        if sentence not in said:
            said.add(sentence)
            warn(f"{part.sheet.place}: {sentence}")

    def in_columns(part: _Part, rows: Rows) -> Rows:
        values = np.full((len(rows[0]), len(names)), np.nan)
        values[:, [names.index(name) for name in part.names]] = rows[1]
        return rows[0], values

    for one, other in pairwise(parts):
        _agree(in_columns(one, one.start), in_columns(other, other.start), other)
    end: Rows | None = None
    for part in parts:
        earlier, repeated, confirmed = end, 0, False
        for batch in blamed(part.sheet.place, part.read(partial(tell, part), quiet).batches):
            time_us, values = in_columns(part, batch)
            if earlier:
                confirmed = _agree(earlier, (time_us, values), part) or confirmed
                fresh = np.logical_or.accumulate(time_us > earlier[0][-1])
                repeated += int((~fresh).sum())
                time_us, values = time_us[fresh], values[fresh]
            if len(time_us):
                if repeated and not confirmed:
                    raise _clash(part, "covers some of the time of")
                earlier, end = None, (time_us, values)
                yield time_us, values
        if repeated:
            tell(part, f"Skipped {repeated:,} row(s) whose time an earlier table covers.")


def _agree(one: Rows, other: Rows, part: _Part) -> bool:
    """Whether the rows have a time in common. Raises if they differ there."""
    _, here, there = np.intersect1d(one[0], other[0], return_indices=True)
    a, b = one[1][here], other[1][there]
    if (np.abs(a - b) > 1e-4 * (np.abs(a) + np.abs(b))).any():
        raise _clash(part, "has other values for the same time than")
    return bool(len(here))


def _clash(part: _Part, fault: str) -> InputError:
    return InputError(
        f"{part.sheet.place} {fault} another table with the same columns, so they are not one recording. "
        "Give one device's tables at a time, or head each column with its own quantity."
    )


def _rising(batches: Iterator[Rows], place: str, warn: Warn) -> Iterator[Rows]:
    """Only rows whose time advances: one that repeats could be matched with the wrong row of another table."""
    newest_us, dropped = np.iinfo(np.int64).min, 0
    held: Rows | None = None
    for time_us, values in batches:
        if held:
            time_us, values = np.concatenate([held[0], time_us]), np.concatenate([held[1], values])
        held = time_us[-1:], values[-1:]
        # A lone time far ahead must not shut out all that follow it.
        before = np.concatenate([[newest_us], time_us[:-2]])[: len(time_us) - 1]
        stray = (time_us[:-1] > time_us[1:]) & (time_us[1:] > before)
        newest = np.maximum.accumulate(np.concatenate([[newest_us], np.where(stray, newest_us, time_us[:-1])]))
        keep = np.diff(newest.clip(-(2**62))) > 0
        newest_us, dropped = newest[-1], dropped + int((~keep).sum())
        yield time_us[:-1][keep], values[:-1][keep]
    if held and held[0][0] > newest_us:
        yield held
    elif held:
        dropped += 1
    if dropped:
        warn(f"{place}: Skipped {dropped:,} row(s) whose time repeats or is out of order. Check --time-zone.")


def _side_by_side(inputs: Sequence[Iterator[Rows]], widths: Sequence[int], warn: Warn) -> Iterator[Rows]:
    held: list[Rows] = [(np.empty(0, np.int64), np.empty((0, width))) for width in widths]
    edges = np.cumsum([0, *widths])
    most_rows = max(100, 10 * _SAMPLE_CELLS // int(edges[-1]) // len(inputs))
    tolerance_us: int | None = None
    total = partial_rows = 0
    while True:
        for index, batches in enumerate(inputs):
            if not len(held[index][0]):
                held[index] = next((rows for rows in batches if len(rows[0])), held[index])
        times = [time_us[:most_rows] for time_us, _ in held if len(time_us)]
        if not times:
            break
        if tolerance_us is None:
            tolerance_us = int(min([_TOLERANCE_US, *(np.median(np.diff(t)) / 4 for t in times if len(t) > 1)]))
        horizon_us = min(time_us[-1] for time_us in times) + tolerance_us
        counts = [int(np.searchsorted(time_us, horizon_us, "right")) for time_us, _ in held]
        every = np.unique(np.concatenate([rows[0][:count] for rows, count in zip(held, counts, strict=True)]))
        instants = every[np.concatenate([[True], np.diff(every) > tolerance_us])]
        joined, present = np.full((len(instants), edges[-1]), np.nan), np.zeros(len(instants), np.int64)
        for index, ((time_us, values), count) in enumerate(zip(held, counts, strict=True)):
            rows = np.searchsorted(instants, time_us[:count], "right") - 1
            joined[rows, edges[index] : edges[index + 1]] = values[:count]
            present[rows] += 1
            held[index] = time_us[count:], values[count:]
        total, partial_rows = total + len(instants), partial_rows + int((present < len(inputs)).sum())
        yield instants, joined
    if partial_rows:
        warn(f"{partial_rows:,} of {total:,} times are not in every table, so some of their values are missing.")


def _sample(batches: Iterator[Rows], widths: Sequence[int]) -> Rows | None:
    """The first rows in which every table has a value."""
    starts = np.cumsum([0, *widths[:-1]])
    times: list[NDArray[np.int64]] = []
    rows: list[NDArray[np.float64]] = []
    for time_us, values in batches:
        full = np.logical_or.reduceat(np.isfinite(values), starts, axis=1).all(axis=1)
        if full.any():
            times.append(time_us[full])
            rows.append(values[full])
            if sum(each.size for each in rows) >= _SAMPLE_CELLS:
                break
    return (np.concatenate(times), np.concatenate(rows)) if times else None


def _listed(parts: Sequence[_Part]) -> str:
    return list_names([part.sheet.name for part in parts])


def _when(time_us: int) -> str:
    return f"{np.datetime64(int(time_us), 'us').astype('datetime64[ms]')}Z"
