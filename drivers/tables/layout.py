"""Finds the headings among a table's titles and notes, and serves the rows below them as columns of text."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from drivers.errors import InputError, LimitError
from drivers.naming import unique_names
from drivers.recording_options import DecimalMark, Warn
from drivers.tables.delimited import Row
from drivers.tables.headings import understand
from drivers.tables.numbers import is_missing
from drivers.tables.units import is_unit

MAX_COLUMNS = 5000
_SAMPLE_ROWS = 300  # the headings must be among these
_MOST_CELLS_JUDGED = 40
_BATCH_CELLS = 50_000
_MOST_SKIPS_TOLD = 3
# Cells that short rows leave out take no room in the file, but must be gone through.
_MOST_ABSENT_PER_CELL = 20
_ABSENT_ALWAYS_ALLOWED = 5_000_000
# A number or a time, however it is spelt.
_VALUE = re.compile(r"\s*(?:[-+−(']?[.,]?\d(?![^\W\d]{4})(?!\w*_)|[^\W\d]{3,10}\.? \d\d?,? \d{4}|.{0,30}\d:\d\d:\d\d)")


@dataclass(frozen=True, slots=True)
class Batch:
    """Consecutive rows, column by column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]


class Table:
    """A table's headings, and its cells in batches. `first` is there to be studied before `batches` is read."""

    def __init__(
        self,
        rows: Iterable[Row],
        warn: Warn,
        again: Callable[[], Iterator[Row]] | None = None,
        usual_decimal: DecimalMark | None = None,
    ) -> None:
        self.usual_decimal = usual_decimal  # the mark that goes with the separator
        self._warn, self._again, self._skipped = warn, again, 0
        self._absent_allowed = _ABSENT_ALWAYS_ALLOWED
        rows = iter(rows)
        sample = list(islice((row for row in rows if "".join(row[1]).strip()), _SAMPLE_ROWS))
        sample = _with_headings_on_top(sample)
        self.value_columns = _value_columns(sample)
        start = _first_data_row(sample, self.value_columns)
        self.headings, start = _headings(sample[:start], sample[start:], self.value_columns)
        self._first_line = sample[start][0]
        self._width = len(self.headings)
        self._changes: list[Callable[[Batch], Batch]] = []
        self._batches = self._batched(chain(sample[start:], rows))
        first = next(self._batches, None)
        if first is None:
            raise InputError("no row has as many cells as there are headings.")
        self.first = first

    def batches(self) -> Iterator[Batch]:
        """All the rows, once."""
        yield self.first
        yield from self._batches
        if self._skipped > _MOST_SKIPS_TOLD:
            self._warn(f"Skipped {self._skipped:,} rows in all.")

    def look_ahead(self) -> Iterator[Batch]:
        """The rows from top to bottom, without using them up. Of a pipe, only the first batch."""
        if self._again is None:
            yield self.first
            return
        rows = (row for row in self._again() if row[0] >= self._first_line)
        while some := list(islice(rows, max(100, _BATCH_CELLS // self._width))):
            padded = ((cells + [""] * (self._width - len(cells)))[: self._width] for _, cells in some)
            batch = Batch([line for line, _ in some], list(zip(*padded, strict=True)))
            for change in self._changes:
                batch = change(batch)
            yield batch

    def empty_columns(self, columns: Iterable[int]) -> set[int]:
        """Those of these columns that have no value from top to bottom. Of a pipe that cannot be known."""
        empty = set(columns) if self._again else set()
        for batch in chain([self.first], self.look_ahead()):
            empty = {index for index in empty if not any(map(_VALUE.match, set(batch.columns[index])))}
            if not empty:
                break
        return empty

    def rewrite(self, headings: list[str], change: Callable[[Batch], Batch]) -> None:
        """Passes every batch through a function, which may merge columns or drop rows."""
        self.headings = headings
        self._changes.append(change)
        self._batches = (batch for batch in map(change, chain([self.first], self._batches)) if batch.lines)
        first = next(self._batches, None)
        if first is None:
            raise InputError(f"no whole row is left for {headings[-1]!r}.")
        self.first = first

    def skip(self, line: int, reason: str) -> None:
        """Tells the user that a row was left out."""
        self._skipped += 1
        if self._skipped <= _MOST_SKIPS_TOLD:
            self._warn(f"Skipped line {line}: {reason}.")

    def _batched(self, rows: Iterator[Row]) -> Iterator[Batch]:
        width = self._width
        while some := list(islice(rows, max(100, _BATCH_CELLS // width))):
            self._absent_allowed += _MOST_ABSENT_PER_CELL * sum(len(cells) for _, cells in some)
            fitting = [row for row in some if len(row[1]) == width or self._fit(row)]
            if fitting:
                lines, cells = zip(*fitting, strict=True)
                yield Batch(lines, list(zip(*cells, strict=True)))

    def _fit(self, row: Row) -> bool:
        """Pads or trims a row in place, unless its cells may have slipped or been cut."""
        line, cells = row
        width = self._width
        if not "".join(cells).strip() or cells[0].startswith("#"):
            return False
        if len(cells) <= self.value_columns[-1] or "".join(cells[width:]).strip():
            self.skip(line, f"it has {len(cells)} cells under {width} headings")
            return False
        self._absent_allowed -= width - len(cells)
        if self._absent_allowed < 0:
            raise LimitError(
                f"it has {width:,} headings, but rows such as line {line} have only {len(cells)} cells. "
                "Delete the headings of the empty columns."
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
        return True


def _with_headings_on_top(sample: list[Row]) -> list[Row]:
    """Above the headings, some programs list their settings, and some write the first samples."""
    counts = [sum(1 for cell in cells[:_MOST_CELLS_JUDGED] if _VALUE.match(cell)) for _, cells in sample]
    wordy = [index for index, count in enumerate(counts) if not count and len(sample[index][1]) > 1]
    if not wordy or max(counts[: wordy[-1]], default=0) < 2:
        return sample
    at = next((index for index in wordy if _heads_measurements(sample[index][1])), 0)
    below = next((index for index in range(at, len(counts)) if counts[index] >= 2), None)
    above = [index for index in range(at) if counts[index] >= 2]
    if not above or below is None:
        return sample
    early = [index for index in above if _shape(sample[index][1]) == _shape(sample[below][1])]
    if early and any(index < early[0] and len(sample[index][1]) == len(sample[at][1]) for index in wordy):
        return sample
    notes = [row for index, row in enumerate(sample[:below]) if index not in above]
    return notes + [sample[index] for index in early] + sample[below:]


def _heads_measurements(cells: Sequence[str]) -> bool:
    roles = [
        heading.role for heading in understand([cell[:100] for cell in cells[:_MOST_CELLS_JUDGED]]) if heading.role
    ]
    return len(set(roles) - {"date"}) >= 2 and 2 * sum(map(is_unit, cells)) < len(cells) + 2


def _shape(cells: Sequence[str]) -> list[tuple[bool, int]]:
    return [(bool(_VALUE.match(cell)), cell.count(":")) for cell in cells]


def _value_columns(sample: Sequence[Row]) -> list[int]:
    """The columns that hold numbers or times."""
    widest = max((len(cells) for _, cells in sample), default=0)
    if widest > MAX_COLUMNS:
        raise InputError(f"it has {widest:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer.")
    if widest < 2:
        raise InputError("it is neither C37.118 nor a table with cells separated by commas, semicolons or tabs.")
    rows = [[index for index, cell in enumerate(cells) if _VALUE.match(cell)] for _, cells in sample]
    rows = [row for row in rows if len(row) >= 2]
    if not rows:
        raise InputError(f"it has no rows of times and numbers{' near its top' * (len(sample) == _SAMPLE_ROWS)}.")
    return sorted(index for index, count in Counter(chain.from_iterable(rows)).items() if count > len(rows) / 10)


def _first_data_row(sample: Sequence[Row], value_columns: Sequence[int]) -> int:
    if value_columns:
        for index, (_, cells) in enumerate(sample):
            filled = [cell for cell in _at(cells, value_columns) if not is_missing(cell)]
            words = [cell for cell in filled if not _VALUE.match(cell)]
            enough = len(filled) - len(words) >= max(min(2, len(value_columns)), 0.75 * len(filled))
            if len(cells) > value_columns[-1] and enough and not _names_the_time(words):
                return index
    raise InputError("it has no regular rows of times and numbers.")


def _names_the_time(cells: Sequence[str]) -> bool:
    """Tells headings from data where the other headings are numbers, such as those of buses."""
    return any(heading.role in ("time", "date") for heading in understand([c[:100] for c in cells[:2]]))


def _headings(above: Sequence[Row], data: Sequence[Row], value_columns: Sequence[int]) -> tuple[list[str], int]:
    """A name per column, joined with a row of units below or of group names above, and the count of rows used up."""
    rows = [[" ".join(cell.split()) for cell in cells] for _, cells in above]
    filled = [[cell for cell in _at(cells, value_columns) if cell.strip("-")] for cells in rows]
    full = [index for index, cells in enumerate(filled) if len(cells) >= 2]
    if not full:
        raise InputError(
            f"there are no headings above line {data[0][0]}. Add a row that names the columns, "
            "such as: time,v_kv,p_mw,q_mvar"
        )
    # A spoilt row may lie between the headings and the data.
    wordy = [index for index in full if not any(map(_VALUE.match, filled[index]))]
    numbered = [index for index in full if len(filled[index]) == len(value_columns) > 2]
    at = last = max(wordy + [index for index in numbered if _names_the_time(filled[index])] or full)
    # Under the names there may be a row of units, and under that one of statistics or types.
    unit_rows = [
        index for index in range(max(0, at - 1), at + 1) if len(filled[index]) < 2 * sum(map(is_unit, filled[index]))
    ]
    below = [index for index in unit_rows if index and len(filled[index - 1]) >= len(filled[index])]
    below = [index for index in below if index == last or not _names_the_time(rows[last])]
    at = below[-1] - 1 if below else at
    names = [rows[at][0].lstrip("# "), *rows[at][1:]]
    units = rows[below[-1]] if below else rows[at - 1] if at - 1 in unit_rows and _lack_units(names) else []
    if len(names) <= value_columns[-1]:
        raise InputError(
            f"line {data[0][0]} has {len(data[0][1])} cells under {len(names)} headings. If the numbers have decimal "
            "commas, save the table with semicolons between the cells."
        )
    if at and len(set(filter(None, names))) < sum(map(bool, names)):
        names = _under_groups(names, rows[at - 1])
    for index, unit in enumerate(units[: len(names)]):
        if is_unit(unit):
            names[index] += f" ({unit.strip('()[]')})"
    return unique_names([name or f"column {number}" for number, name in enumerate(names, 1)]), last + 1


def _lack_units(names: Sequence[str]) -> bool:
    return len(set(names)) == len(names) and not any(heading.unit for heading in understand(names))


def _under_groups(names: Sequence[str], groups: Sequence[str]) -> list[str]:
    joined, group = [], ""
    for name, above in zip(names, _at(groups, range(len(names))), strict=True):
        group = above or group
        joined.append(f"{group} {name}".strip())
    return joined if len(set(joined)) > len(set(names)) else list(names)


def _at(cells: Sequence[str], columns: Iterable[int]) -> list[str]:
    return [cells[index] if index < len(cells) else "" for index in columns]
