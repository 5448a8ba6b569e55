"""Tables whose rows belong to different things: a historian's tags, one below the other, or several meters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, QuestionError
from drivers.naming import find_name, list_names, words_of
from drivers.recording_options import Warn
from drivers.tables.headings import understand
from drivers.tables.layout import Batch, Table
from drivers.tables.opening import Sheet
from drivers.tables.units import QUANTITIES, is_unit

_DEVICE_WORDS = frozenset(
    words_of(
        "id idcode name nombre station estacion substation bus barra pmu terminal tag meter device serial feeder site "
        "phase"
    )
)
_TAG_WORDS = frozenset(
    words_of(
        "tag tagname name point pointname signal variable parameter quantity measurement metric field channel "
        "entity sensor item description attribute"
    )
)
_VALUE_WORDS = frozenset({"value", "val", "valor", "wert", "valeur", "state", "reading"})
_MOST_TAGS = 64


def sheets_of_tags(sheet: Sheet, table: Table) -> list[Sheet]:
    """A sheet for each tag, if the table has one column of values and one that says what each of them is."""
    words = [set(words_of(name)) for name in table.headings]
    headings = understand(table.headings)
    values = [index for index, each in enumerate(words) if each & _VALUE_WORDS and not headings[index].role]
    if len(values) != 1 or any(heading.role in QUANTITIES for heading in headings):
        return []
    clock = [index for index, heading in enumerate(headings) if heading.role in ("time", "date")]
    clock = clock or [index for index, cells in enumerate(table.first.columns) if cells[0].count(":") > 1][:1]
    unit = next((index for index, each in enumerate(words) if each & {"unit", "units", "uom", "engunits"}), None)
    for column in (index for index, each in enumerate(words) if each & _TAG_WORDS and index != values[0]):
        if names := _tags(table, column, unit):
            return [
                replace(sheet, name=name, open=partial(_open_tag, sheet, column, tag, name, clock, values[0]))
                for tag, name in names.items()
            ]
    return []


def _tags(table: Table, column: int, unit: int | None) -> dict[str, str]:
    """Each tag with its heading, or nothing if there are not several."""
    names: dict[str, str] = {}
    for batch in table.look_ahead():
        for tag, stated in zip(batch.columns[column], batch.columns[column if unit is None else unit], strict=True):
            if tag not in names and tag.strip() and tag.strip() != table.headings[column]:
                names[tag] = tag.strip() + f" ({stated.strip()})" * (unit is not None and is_unit(stated))
        if len(names) > _MOST_TAGS:
            raise InputError(
                f"column {table.headings[column]!r} names over {_MOST_TAGS} tags. Export those of one point."
            )
    return names if len(names) > 1 else {}


def _open_tag(
    sheet: Sheet, column: int, tag: str, name: str, clock: Sequence[int], value: int, warn: Warn, quiet: bool
) -> Table:
    table = sheet.open(warn, quiet)
    table.rewrite([*(table.headings[index] for index in clock), name], partial(_rows_of, column, tag, [*clock, value]))
    return table


def _rows_of(column: int, label: str, kept: Sequence[int], batch: Batch) -> Batch:
    own = [cell.strip() == label.strip() for cell in batch.columns[column]]
    return Batch(list(compress(batch.lines, own)), [list(compress(batch.columns[index], own)) for index in kept])


def device_columns(table: Table) -> list[int]:
    """The columns that may name each row's device."""
    return [
        index
        for index, (heading, cells) in enumerate(zip(understand(table.headings), table.first.columns, strict=True))
        if not heading.role
        and _DEVICE_WORDS & (words := set(words_of(heading.name)))
        and words <= _DEVICE_WORDS | {"no", "number", "num", "code", "term"}
        and len(set(cells)) <= max(1, len(cells) / 2)
        and not any("." in cell and cell.replace(".", "", 1).isdecimal() for cell in cells[:20])
    ]


def keep_device(table: Table, wanted: str) -> bool:
    """Leaves only one device's rows, if a column names it."""
    columns = device_columns(table)
    for batch in table.look_ahead() if columns else ():
        for column in columns:
            labels = list(dict.fromkeys(batch.columns[column]))
            if found := find_name(wanted, labels):
                table.rewrite(table.headings, partial(_rows_of, column, labels[found[0]], range(len(table.headings))))
                return True
    return False


class DeviceWatch:
    """Asks for one device when the rows show that they come from several that ran at the same time."""

    def __init__(self, table: Table) -> None:
        self._columns = {index: table.headings[index] for index in device_columns(table)}
        self._last: tuple[int, dict[int, str]] | None = None

    def check(self, batch: Batch, time_us: NDArray[np.int64], timed: NDArray[np.bool_]) -> None:
        if not self._columns or not timed.any():
            return
        before_us, before = self._last or (None, {})
        steps = np.diff(time_us[timed], prepend=time_us[timed][0] if before_us is None else before_us)
        direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
        last = {}
        for column, heading in self._columns.items():
            labels = list(compress(batch.columns[column], timed))
            changes = np.array([bool(a and b and a != b) for a, b in pairwise([before.get(column, ""), *labels])])
            if (changes & (steps * direction <= 0)).any() or changes.mean() > 0.6:
                names = list(dict.fromkeys(label.strip() for label in [before.get(column, ""), *labels] if label))
                raise QuestionError(
                    f"the table mixes several devices, which column {heading!r} names: {list_names(names)}. "
                    "Choose with --station NAME.",
                    *("--station", names[0]),
                )
            last[column] = labels[-1]
        self._last = int(time_us[timed][-1]), last


def refuse_mixed_rows(table: Table) -> None:
    """Times also repeat where each row names its device, and those rows must not be taken for one series."""
    for heading, cells in zip(understand(table.headings), table.first.columns, strict=True):
        names = set(cells)
        is_label = _DEVICE_WORDS & set(words_of(heading.name)) or all(name[:1].isalpha() for name in names)
        changes = sum(a != b for a, b in pairwise(cells))
        if is_label and not heading.role and len(names) <= len(cells) / 2 < changes:
            raise InputError(
                f"rows with the same time differ in column {heading.name!r}, so the table mixes several devices or "
                "quantities. Export one device, with a column for each quantity."
            )
