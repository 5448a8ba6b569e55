"""Values as text that is safe to show in a terminal or open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import msgspec

_FORMULA_STARTS = ("=", "+", "-", "@")
# Where the list separator is a semicolon, a spreadsheet begins new cells in the middle of a text.
_INNER_FORMULA = re.compile(r'([;\t\n][\s"]*)(?=[=+@-])')
# The C0 and C1 controls but for tab and line feed, and the marks that break a line or reverse its direction.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def csv_lines(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    """CSV that is safe to open in a spreadsheet. The header waits for the first row, so a failure prints nothing."""
    rows = iter(rows)
    first = next(rows, None)
    line = io.StringIO()
    writer = csv.writer(line)
    for row in chain([header], [] if first is None else [first], rows):
        line.seek(0)
        line.truncate()
        writer.writerow([_csv_cell(value) for value in row])
        yield line.getvalue().removesuffix("\r\n")


def printable(text: str) -> str:
    """Text from a file or a device, without the characters that would drive a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c in "\xa0\u202f" else repr(c)[1:-1] for c in text)


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def without_controls(text: str) -> str:
    """For data, in which all else must stay as it is. Within a JSON string, the escapes keep the same value."""
    return text if text.isprintable() else _CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def figure(value: float | None, digits: int = 4) -> str:
    """A number to about so many significant digits, with no exponent where a person would write none."""
    if value is None or value != value:
        return "-"
    if abs(value) >= 1e8:
        return f"{value:.1e}"
    whole_digits = len(str(int(abs(value)))) if abs(value) >= 1 else 0
    return f"{value:z.{max(0, digits - whole_digits)}f}"


def _csv_cell(value: object) -> object:
    if isinstance(value, float):
        return value if value - value == 0 else None
    if isinstance(value, bool):
        return "true" if value else "false"
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, tuple | list) and all(isinstance(item, str) for item in value):
        value = " ".join(value)
    text = value if isinstance(value, str) else msgspec.json.encode(value).decode()
    text = _INNER_FORMULA.sub(r"\1'", text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r")) else text
