"""Cells into numbers, with either decimal mark and any grouping of thousands."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.errors import QuestionError
from drivers.recording_options import DecimalMark, Warn

_MISSING = {"", "-", "--", "---", "?", "na", "n/a", "n/d", "s/d", "nan", "-nan", "none", "null", "inf", "-inf"}
_BOOLEANS = {"true": 1.0, "false": 0.0, "verdadero": 1.0, "falso": 0.0}
_SIGNS: dict[DecimalMark, str] = {"point": ".", "comma": ","}
_SPELLINGS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,'’\s]\d{3})+)(?:\.\d*)?(?:[eE][-+]?\d+)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.'’\s]\d{3})+)(?:,\d*)?(?:[eE][-+]?\d+)?"),
}
# The true minus sign, and the full-width forms of an East Asian keyboard.
_AS_ASCII = {ord("−"): "-"} | {code + 0xFEE0: chr(code) for code in map(ord, "0123456789.,+-")}
_CELLS_STUDIED = 1000


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual ways to say that there is no value, such as a spreadsheet's #N/A."""
    text = cell.strip().lower()
    return text in _MISSING or text.startswith("#")


def parse_number(cell: str, mark: DecimalMark) -> float | None:
    """A cell's number, or None if it holds something else."""
    text = cell.strip().translate(_AS_ASCII)
    negative = re.fullmatch(r"-(.*)|(.*)-|\((.*)\)", text)
    digits = "".join(negative.groups("")) if negative else text.removeprefix("+")
    if not _SPELLINGS[mark].fullmatch(digits):
        return None
    try:
        value = float(re.sub(r"[,'’\s]" if mark == "point" else r"[.'’\s]", "", digits).replace(",", "."))
    except ValueError:
        return None
    return -value if negative else value


def parse_numbers(cells: Sequence[str], mark: DecimalMark) -> tuple[NDArray[np.float64], list[int]]:
    """A column's numbers with NaN for the missing, and the places of cells that are neither numbers nor missing."""
    joined = "\n".join(cells)
    plain = cells if mark == "point" else joined.replace(",", ".").split("\n")
    unreadable = []
    try:
        # float() would take 1_000 for a number, and 1.234 for about one whatever the mark.
        if "_" in joined or (mark == "comma" and "." in joined) or len(plain) != len(cells):
            raise ValueError
        values = np.fromiter(map(float, plain), np.float64, len(cells))
    except ValueError:
        parsed = {cell: _parse_or_missing(cell, mark) for cell in set(cells)}
        unreadable = [index for index, cell in enumerate(cells) if parsed[cell] is None]
        values = np.array([parsed[cell] for cell in cells], np.float64)
    # Historians mark a bad value with the largest number that they have.
    values[~(np.abs(values) < 1e30)] = np.nan
    return values, unreadable


def _parse_or_missing(cell: str, mark: DecimalMark) -> float | None:
    if cell.replace(_SIGNS[mark], "", 1).removeprefix("-").isdecimal():
        return float(cell.replace(",", "."))
    return math.nan if is_missing(cell) else _BOOLEANS.get(cell.strip().lower(), parse_number(cell, mark))


def decimal_marks(
    columns: Mapping[str, Sequence[str]], usual: DecimalMark | None, warn: Warn
) -> dict[str, DecimalMark]:
    """Each named column's decimal mark: from its own cells, or else the other columns', or else the file's usual."""
    evidence = {name: _evidence(cells[:_CELLS_STUDIED]) for name, cells in columns.items()}
    total = sum((proofs for proofs, _ in evidence.values()), Counter[DecimalMark]())
    doubtful = {name: cell for name, (_, cell) in evidence.items() if cell}
    common: DecimalMark = "point"
    if total:
        common = total.most_common(1)[0][0]
    elif doubtful:
        common = _mark_of_doubtful(columns, doubtful, usual)
        warn(f"Took the {common} in {next(iter(doubtful.values()))} for the decimal mark; --decimal changes that.")
    return {name: proofs.most_common(1)[0][0] if proofs else common for name, (proofs, _) in evidence.items()}


def _evidence(cells: Iterable[str]) -> tuple[Counter[DecimalMark], str]:
    """How many cells can be read with one mark only, and a cell like 1,234 that means two different things."""
    proofs, doubtful = Counter[DecimalMark](), ""
    for cell in cells:
        if "." in cell or "," in cell:
            readable = [mark for mark in _SIGNS if parse_number(cell, mark) is not None]
            if len(readable) == 1:
                proofs[readable[0]] += 1
            elif readable:
                doubtful = doubtful or cell.strip()
        if proofs.total() >= 9:
            break
    return proofs, doubtful


def _mark_of_doubtful(
    columns: Mapping[str, Sequence[str]], doubtful: Mapping[str, str], usual: DecimalMark | None
) -> DecimalMark:
    """Fixed decimals show in every cell of several columns. Grouped thousands come and go with the size."""
    marks: set[DecimalMark] = {"point" if "." in cell else "comma" for cell in doubtful.values()}
    whole = any(cell.strip(" -+").isdecimal() for name in doubtful for cell in columns[name][:_CELLS_STUDIED])
    if marks == {usual} or (len(marks) == 1 and len(doubtful) > 1 and not whole):
        return marks.pop()
    name, cell = next(iter(doubtful.items()))
    raise QuestionError(
        f"{cell} in column {name!r} could have three decimals or be in the thousands. "
        "Give --decimal point or --decimal comma.",
        *("--decimal", usual or ("point" if "." in cell else "comma")),
    )
