"""A list of contingencies from a file: names a line each, a table with headings, or another program's list."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from drivers.errors import InputError
from drivers.files import File, blaming
from drivers.tables.opening import is_workbook
from drivers.tables.workbook import Workbook
from tools.study.readers.common import numbered, read_text
from tools.study.readers.contingency_scripts import Entry, change_table_entries, con_entries, is_con
from tools.study.readers.element_names import Finder
from tools.study.solver.errors import listed
from tools.study.solver.network import Network
from tools.study.wording import counted

_LARGEST_BYTES = 20_000_000
_MOST_FAULTS = 10
_HEADINGS = {
    "from": r"f(rom)?(bus)?(n(o|r|um|umber))?|bus(from|1|i|a)|i|hvbus",
    "to": r"t(o)?(bus)?(n(o|r|um|umber))?|bus(to|2|j|b)|j|lvbus",
    "bus": r"(gen(erator)?)?bus(n(o|r|um|umber))?",
    "circuit": r"(ckt|circuit|cct|unit|machine|gen)(id|n(o|r|um|umber))|ckt|circuit|cct",
    "kind": r"(element|equipment)?(type|kind)|et",
    "index": r"(element)?index",
    "element": r"(element|equipment|branch|line|outage|generator|device)(s|es|name)?",
    "name": r"(contingency|ctg|case)?(name|label)|contingency|contingencies|ctg|case",
    "id": r"(contingency|ctg)?id",
}
_COMMENT = re.compile(r"^\s*+(?:[#%!]|//).*|\s(?:#\s|//).*")
_BULLET = re.compile(r"^(?:[-*•]|\d+[.)])\s+")
_AND = re.compile(r"[+&;,\t]| and ")

_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Contingency:
    name: str
    elements: tuple[str, ...]  # the exact names of branches and generators that are lost together


@dataclass(frozen=True)
class ContingencyList:
    contingencies: list[Contingency]
    warnings: list[str]  # of those that cannot be screened


def read_contingencies(path: Path, network: Network) -> ContingencyList:
    """Raises one InputError with every line that names nothing in the network."""
    elements: dict[str, dict[str, None]] = {}
    unfit: dict[str, str] = {}
    faults = []
    with blaming(path):
        for entry in _entries(path, Finder(network)):
            try:
                found = entry.find() if entry.find else []
            except InputError as error:
                faults.append(f"\n  {entry.place}: {error}")
                continue
            name = entry.name or " + ".join(found)
            elements.setdefault(name, {}).update(dict.fromkeys(found))
            if not entry.find:
                unfit.setdefault(name, entry.place)
        if faults:
            more = f"\n  and {len(faults) - _MOST_FAULTS} more." * (len(faults) > _MOST_FAULTS)
            raise InputError(f"{counted(len(faults), 'line')} must be corrected.{''.join(faults[:_MOST_FAULTS])}{more}")
        live = {
            name
            for table in (network.branches, network.generators)
            for name, in_service in zip(table.names, table.in_service, strict=True)
            if in_service
        }
        idle = [name for name, lost in elements.items() if name not in unfit and not live.intersection(lost)]
        warnings = [
            f"Not screened, as {why}: {listed(names)}."
            for why, names in (
                (
                    "they are not just the loss of named branches and generators",
                    [f"{a} ({b})" for a, b in unfit.items()],
                ),
                ("they are out of service already", idle),
            )
            if names
        ]
        skipped = {*unfit, *idle}
        kept = {name: tuple(lost) for name, lost in elements.items() if name not in skipped}
        if not kept:
            raise InputError(
                " ".join(["it lists nothing to screen.", *warnings, "Write a name a line, as `line 2-3`."])
            )
    return ContingencyList([*map(Contingency, numbered(kept), kept.values())], warnings)


def _entries(path: Path, finder: Finder) -> Iterator[Entry]:
    file = File(path)
    if (file.size or 0) > _LARGEST_BYTES:
        raise InputError(f"it is larger than {_LARGEST_BYTES // 10**6} MB. Split the list.")
    if is_workbook(file):
        book = Workbook(file, lambda _: None)
        sheets = [rows for name in book.visible if (rows := [row for row in book.rows(name) if any(row[1])])]
        if len(sheets) != 1:
            raise InputError(f"it has {len(sheets)} sheets with something in them. Save the list alone.")
        return _table(sheets[0], finder) or _plain([(at, "\t".join(cells)) for at, cells in sheets[0]], finder)
    text = read_text(path)
    if path.suffix.lower() == ".m":
        return change_table_entries(text, finder)
    if path.suffix.lower() == ".con" or is_con(text + "\n"):
        return con_entries(text, finder)
    lines = [(number, _COMMENT.sub("", line)) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line.strip(" \t,;") and not line.lower().startswith("sep=")]
    separator = max(",;\t| ", key=lambda mark: lines[0][1].count(mark) > 0) if lines else ","
    try:
        rows = [(at, next(csv.reader([line], delimiter=separator, skipinitialspace=True))) for at, line in lines]
    except csv.Error as error:
        raise InputError(f"it is not a list in text ({error}).") from None
    return _table(rows, finder, is_spaced=separator == " ") or _plain(lines, finder)


def _plain(lines: Sequence[tuple[int, str]], finder: Finder) -> Iterator[Entry]:
    for number, line in lines:
        text = line.strip(" \t,;").replace('"', "")
        name, colon, rest = text.partition(":")
        if colon and rest.strip() and not _is_element(text, finder):
            yield Entry(f"line {number}", _BULLET.sub("", name).strip(), partial(_all_of, rest, finder))
        else:
            yield Entry(f"line {number}", None, partial(_all_of, text, finder))


def _is_element(text: str, finder: Finder) -> bool:
    try:
        return finder.described(text) is not None
    except InputError:
        return True


def _all_of(text: str, finder: Finder) -> list[str]:
    """One element, or several with +, commas or `and` between them."""
    for whole in (text.strip(), _BULLET.sub("", text.strip())):
        if found := finder.described(whole):
            return found
    parts = [part.strip() for part in _AND.split(whole) if part.strip()] or [whole]
    return [name for part in parts for name in finder.described(part) or [finder.network.element(part)]]


def _table(rows: Sequence[_Row], finder: Finder, is_spaced: bool = False) -> Iterator[Entry] | None:
    """None unless the first row has headings that tell the elements."""
    headings = [re.sub(r"[^a-z0-9]", "", heading.lower()) for heading in (rows[0][1] if rows else ())]
    keys = [_key(heading) or _key(heading.rstrip("0123456789")) for heading in headings]
    columns = {key: keys.index(key) for key in keys}
    by_buses = {"from", "to"} <= columns.keys()
    if not (by_buses or columns.keys() & {"element", "name", "bus"}) or (is_spaced and "" in columns and not by_buses):
        return None
    if any(cell.strip().isdigit() or _is_element(cell, finder) for cell in rows[0][1] if cell.strip()):
        return None
    if is_spaced and not by_buses:  # a title over a plain list
        return _plain([(at, " ".join(cells)) for at, cells in rows[1:]], finder)
    if keys.count("from" if by_buses else "element") > 1:
        raise InputError("it has several elements in a row. Give each a row of its own, under the contingency's name.")
    if "id" in columns:  # after the buses it is the circuit's, and before them the contingency's
        columns.setdefault("circuit" if columns["id"] > columns.get("to", math.inf) else "name", columns["id"])
    named = (
        (at, {key: "".join(cells[place : place + 1]).strip() for key, place in columns.items()})
        for at, cells in rows[1:]
    )
    return (_row_entry(f"line {at}", cells, finder) for at, cells in named)


def _key(heading: str) -> str:
    return next((key for key, words in _HEADINGS.items() if re.fullmatch(words, heading)), "")


def _row_entry(place: str, cells: dict[str, str], finder: Finder) -> Entry:
    name, element, circuit = cells.get("name"), cells.get("element"), cells.get("circuit")
    kind, bus = cells.get("kind", "").lower(), cells.get("from") or cells.get("bus")

    def find() -> list[str]:
        if cells.get("index", "").isdigit() and (found := finder.by_origin(kind or element or "", int(cells["index"]))):
            return [found]
        if bus and cells.get("to") not in (None, "", "0", "-"):
            return [finder.branch([bus, cells["to"]], circuit)]
        if bus and kind.startswith(("gen", "unit", "machine")):
            return [finder.generator(bus, circuit)]
        if bus and kind == "bus":
            return finder.all_at(bus)
        if not (text := element or name):
            raise InputError("give a name, a from and a to bus, or a bus and the type gen.")
        if circuit and (by_circuit := finder.described(f"{text} ckt {circuit}")):
            return by_circuit
        return (kind and not _is_element(text, finder) and finder.described(f"{kind} {text}")) or _all_of(text, finder)

    return Entry(place, (name if element or bus else None) or None, find)
