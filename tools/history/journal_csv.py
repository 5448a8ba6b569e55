"""The journal as a table that is safe to open in a spreadsheet."""

from collections.abc import Iterable, Iterator

from tools.history.journal import Entry
from tools.text import csv_lines, without_controls

_HEADER = ("time", "site", "point", "name", "change", "message", "by", "comment", "shelved_until")


def journal_csv(entries: Iterable[Entry]) -> Iterator[str]:
    rows = ([getattr(entry.event, column) for column in _HEADER] for entry in entries)
    return map(without_controls, csv_lines(_HEADER, rows))
