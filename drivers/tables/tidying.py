"""Brings a table into the usual shape: its units in the headings, and its time in one or two columns."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from drivers.naming import unique_names, words_of
from drivers.tables.headings import understand
from drivers.tables.layout import Batch, Table
from drivers.tables.units import any_unit, role_of_unit, to_si

_WITH_UNIT = re.compile(r"\s*([-+−]?[\d.,]*\d)\s*([^\W\d]{1,6}|[°%])\s*")
_WHOLE_STAMP = re.compile(r".{8,30}\d:\d\d")
_CELLS_STUDIED = 20
_PARTS = {
    "year": "year yyyy ano jahr annee",
    "month": "month mes monat mois",
    "day": "day dia tag jour",
    "hour": "hour hours hora stunde heure",
    "minute": "minute minutes minuto",
    "second": "second seconds sec segundo sekunde seconde",
    "millisecond": "ms msec millis millisecond milliseconds",
}
_PART_NAMED = {word: part for part, words in _PARTS.items() for word in words.split()}


def tidy(table: Table) -> Table:
    _lift_units(table)
    is_stamped = any(_WHOLE_STAMP.match(cells[0]) for cells in table.first.columns)
    if not is_stamped and (parts := _parts(table)).keys() >= {"year", "month", "day"}:
        _merge(table, "date", [parts["year"], parts["month"], parts["day"]], "{}-{:0>2}-{:0>2}".format)
    if not is_stamped and (parts := _parts(table)).keys() >= {"hour", "minute"}:
        clock = [parts[part] for part in ("hour", "minute", "second") if part in parts]
        _merge(table, "time", clock, lambda *cells: ":".join(re.sub(r"^(?=\d\b)", "0", cell) for cell in cells))
    if (fraction := _parts(table).get("millisecond")) is not None:
        _add_milliseconds(table, fraction)
    return table


def _parts(table: Table) -> dict[str, int]:
    """The columns that each hold one number of a date or time."""
    named = ((_PART_NAMED.get(" ".join(words_of(name))), index) for index, name in enumerate(table.headings))
    return {
        part: index
        for part, index in named
        if part
        and table.first.columns[index][0].strip()[:1].isdecimal()
        and re.fullmatch(r"\s*[\d.,]+\s*", table.first.columns[index][0])
    }


def _merge(table: Table, heading: str, columns: Sequence[int], join: Callable[..., str]) -> None:
    kept = [index for index in range(len(table.headings)) if index not in columns]

    def merged(batch: Batch) -> Batch:
        rows = zip(*(map(str.strip, batch.columns[index]) for index in columns), strict=True)
        cells = [join(*row) if all(row) else "" for row in rows]
        return Batch(batch.lines, [cells, *(batch.columns[index] for index in kept)])

    table.rewrite(unique_names([heading, *(table.headings[index] for index in kept)]), merged)


def _add_milliseconds(table: Table, fraction: int) -> None:
    counts = [cell.strip() for cell in table.first.columns[fraction]]
    clocks = [i for i, cells in enumerate(table.first.columns) if re.search(r"\d:\d\d:\d\d(?: ?[AP]M)?\s*$", cells[0])]
    if len(clocks) == 1 and all(len(count) <= 3 and count.isdecimal() for count in counts):
        _merge(table, table.headings[clocks[0]], [clocks[0], fraction], "{}.{:0>3}".format)


def _lift_units(table: Table) -> None:
    """Dashboards and some meters write "1.2 kW" in one cell and "950 W" in the next."""
    units: dict[int, str] = {}
    for index, cells in enumerate(table.first.columns):
        some = [cell for cell in cells[:_CELLS_STUDIED] if cell.strip()]
        found = Counter(any_unit(match[2]) for match in map(_WITH_UNIT.fullmatch, some) if match)
        del found[""]
        if 2 * found.total() > len(some):
            units[index] = found.most_common(1)[0][0]
    headings = list(table.headings)
    for index, heading in zip(list(units), understand([headings[index] for index in units]), strict=True):
        if to_si(heading.unit) and role_of_unit(heading.unit) == role_of_unit(units[index]):
            units[index] = heading.unit
        elif heading.unit != units[index]:
            headings[index] += f" ({units[index]})"

    def bare(batch: Batch) -> Batch:
        columns = [
            list(map(partial(_in_unit, units[index]), cells)) if index in units else cells
            for index, cells in enumerate(batch.columns)
        ]
        return Batch(batch.lines, columns)

    if units:
        table.rewrite(unique_names(headings), bare)


def _in_unit(unit: str, cell: str) -> str:
    """A cell of another quantity stays as it is, and so is no number."""
    match = _WITH_UNIT.fullmatch(cell)
    own = any_unit(match[2]) if match else ""
    if match and own == unit:
        return match[1]
    factor, wanted = to_si(own), to_si(unit)
    if match and factor and wanted and role_of_unit(own) == role_of_unit(unit):
        return f"{match[1]}e{round(math.log10(factor / wanted))}"
    return cell
