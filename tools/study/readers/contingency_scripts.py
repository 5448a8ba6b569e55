"""Contingency lists in the languages of other programs: PSS/E's .con, and MATPOWER's change table."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from drivers.errors import InputError
from tools.study.readers.common import label
from tools.study.readers.element_names import Finder
from tools.study.readers.matlab_names import CONSTANTS
from tools.study.readers.matlab_script import read_script

_WORD = r"(?:'[^']*+'|\"[^\"]*+\"|[^\s'\"]++)"
_TRIP = "(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_COMMENT = re.compile(r"('[^']*+'|\"[^\"]*+\")|(?:/|^\s*+(?:COM\b|[#!@])).*", re.IGNORECASE)
_HEAD = re.compile(rf"CONTINGENCY\b ?({_WORD})?.*", re.IGNORECASE)
_BRANCH = re.compile(
    rf"{_TRIP} (?:LINE|BRANCH) FROM (?:BUS )?({_WORD}) TO (?:BUS )?({_WORD})(?: TO (?:BUS )?({_WORD}))?"
    rf"(?: (?:CIRCUIT|CKT) ({_WORD}))?",
    re.IGNORECASE,
)
_UNIT = re.compile(rf"{_TRIP} (?:MACHINE|UNIT) ({_WORD}) (?:FROM|AT) (?:BUS )?({_WORD})", re.IGNORECASE)
_BUS = re.compile(rf"{_TRIP} BUS ({_WORD})", re.IGNORECASE)
_OUTAGES = {
    (CONSTANTS["CT_TBRCH"], CONSTANTS["BR_STATUS"]): "branch",
    (CONSTANTS["CT_TGEN"], CONSTANTS["GEN_STATUS"]): "gen",
}


@dataclass(frozen=True)
class Entry:
    """One line of a list. Those with the same `name` are one contingency."""

    place: str  # for messages
    name: str | None  # None: it is called after its elements
    find: Callable[[], list[str]] | None  # None: it is something other than the loss of an element


def is_con(text: str) -> bool:
    """A table may have the heading `contingency`, but has no line `END`."""
    return all(re.search(rf"(?im)^[ \t]*+{word}", text) for word in (r"(?:CONTINGENCY|SINGLE)\b", r"END\s"))


def con_entries(text: str, finder: Finder) -> Iterator[Entry]:
    name, names = None, set()
    for number, line in enumerate(text.splitlines(), 1):
        words, place = " ".join(_COMMENT.sub(lambda found: found[1] or "", line).split()), f"line {number}"
        if head := _HEAD.fullmatch(words):
            name = _unquoted(head[1] or "") or place
            name = f"{name} ({place})" if name in names else name
            names.add(name)
        elif words.upper() == "END":
            name = None
        elif words:
            yield Entry(place, name or words, _action(words, finder) if name else None)


def _action(words: str, finder: Finder) -> Callable[[], list[str]] | None:
    if found := _BRANCH.fullmatch(words):
        ends = [_unquoted(end).removeprefix("-") for end in found.groups()[:3] if end]
        return lambda: [finder.branch(ends, found[4] or "1")]
    if unit := _UNIT.fullmatch(words):
        return lambda: [finder.generator(_unquoted(unit[2]), unit[1])]
    if bus := _BUS.fullmatch(words):
        return partial(finder.all_at, _unquoted(bus[1]))
    return None


def _unquoted(word: str) -> str:
    return " ".join(word.strip("'\"").split())


def change_table_entries(text: str, finder: Finder) -> Iterator[Entry]:
    """Its columns are the label, the probability, the table, row and column, the kind of change and the value."""
    tables = [value for value in read_script(text).values() if np.ndim(value) == 2 and value.shape[1] == 7]
    if len(tables) != 1:
        raise InputError("it holds no change table of seven columns, as MATPOWER's apply_changes takes.")

    def find(matrix: str, row: float) -> list[str]:
        if name := finder.by_origin(matrix, int(row) - 1):
            return [name]
        raise InputError(f"the network has no row {label(row)} of mpc.{matrix}. Give it as its MATPOWER file.")

    for number, (name, _, table, row, column, change, value) in enumerate(tables[0].tolist(), 1):
        matrix = _OUTAGES.get((table, column)) if row and not value and change != CONSTANTS["CT_ADD"] else None
        yield Entry(f"row {number}", label(name), partial(find, matrix, row) if matrix else None)
