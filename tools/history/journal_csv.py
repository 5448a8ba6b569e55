"""The journal as a table that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterable, Iterator

from tools.history.journal import Entry
from tools.text import csv_lines, without_controls

_HEADER = ("time", "site", "point", "name", "change", "message", "by", "comment", "shelved_until")
# Where the list separator is a semicolon, a spreadsheet begins new cells in the middle of these.
_INNER_FORMULA = re.compile(r'([;\t\n][\s"]*)(?=[=+@-])')


def journal_csv(entries: Iterable[Entry]) -> Iterator[str]:
    rows = ([getattr(entry.event, column) for column in _HEADER] for entry in entries)
    return (_INNER_FORMULA.sub(r"\1'", without_controls(line)) for line in csv_lines(_HEADER, rows))
