"""Text in, rows of cells out: CSV and its relatives, with the separator found from the text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from drivers.errors import InputError
from drivers.recording_options import DecimalMark

# The number of a line in the file, and its cells.
Row = tuple[int, list[str]]

MAX_LINE_CHARACTERS = 1 << 20
_MAX_LINES_IN_A_ROW = 20  # a quoted remark may span a few lines; more means that a quote was left open
_SEPARATORS = "\t;|,"  # in order of precedence, as a comma may also be a decimal mark
_USUAL_DECIMAL: dict[str, DecimalMark] = {",": "point", ";": "comma"}
_NUMBERS_APART = re.compile(r" *(?:[-+\d.:/TZeE]{1,40} +){2,}[-+\d.eE]{1,40} *\n")
_SAMPLE_LINES = 300


def read_rows(text: Iterable[str]) -> tuple[Iterator[Row], DecimalMark | None]:
    """The rows of a text that comes in pieces cut anywhere, and the decimal mark that goes with its separator."""
    lines = chain.from_iterable(split_lines(text))
    sample = list(islice(lines, _SAMPLE_LINES))
    stated = re.fullmatch(r'"?sep=([\t;|,:])"? *\n', sample[0], re.IGNORECASE) if sample else None
    if stated:
        sample[0] = "\n"
    separator = stated[1] if stated else max(_SEPARATORS, key=lambda candidate: _regularity(sample, candidate))
    if not stated and 2 * _regularity(sample, separator) < sum(bool(_NUMBERS_APART.fullmatch(line)) for line in sample):
        return _rows(map(_with_tabs, chain(sample, lines)), "\t"), None
    return _rows(chain(sample, lines), separator), _USUAL_DECIMAL.get(separator)


def _with_tabs(line: str) -> str:
    """Spaces part the cells, but not a date from its time or a heading from its unit."""
    return re.sub(r" +(?![ (\[]|\d\d?:\d\d|[AP]M\b)", "\t", line.strip().lstrip("#%").strip()) + "\n"


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num - line >= _MAX_LINES_IN_A_ROW:
                raise csv.Error
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} has a quote that is never closed, or a huge cell. Correct that line.") from None


def split_lines(text: Iterable[str]) -> Iterator[list[str]]:
    """The whole lines of each piece. The last list holds what follows the last line end."""
    unfinished = ""
    for piece in text:
        *lines, unfinished = (unfinished + piece).split("\n")
        if len(unfinished) > MAX_LINE_CHARACTERS:
            raise InputError(f"a line is longer than {MAX_LINE_CHARACTERS:,} characters, so this is not a table.")
        yield [line + "\n" for line in lines]
    yield [unfinished + "\n"]


def _regularity(lines: list[str], separator: str) -> int:
    """How many lines this separator cuts into the same number of cells."""
    widths = Counter(re.sub(r'"[^"]*"', "", line).count(separator) for line in lines)
    del widths[0]
    # A separator that outranks the comma need not cut evenly, since rows can be ragged.
    return max(widths.values(), default=0) if separator == "," else widths.total()
