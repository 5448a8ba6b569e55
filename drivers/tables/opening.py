"""Opens a file as tables of cells, whether it is delimited text or a workbook. Nothing here knows what they mean."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from drivers.code_pages import guess_code_page
from drivers.errors import InputError, LimitError, QuestionError
from drivers.files import File, plain_name
from drivers.naming import find_name, list_names, suggest_name
from drivers.recording_options import Warn
from drivers.tables.delimited import read_rows
from drivers.tables.layout import Table
from drivers.tables.old_workbook import OLE_START, OldWorkbook
from drivers.tables.tidying import tidy
from drivers.tables.workbook import ZIP_START, Workbook
from drivers.text import decode_chunks, decode_text

_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html|table)", re.IGNORECASE)
_MOST_SHEETS_TRIED = 100

_Book = Workbook | OldWorkbook


@dataclass(frozen=True, slots=True)
class Sheet:
    """A text file or one sheet of a workbook, not yet read."""

    name: str  # of the file without its ending, or of the sheet if several are read
    place: str  # for messages
    open: Callable[[Warn, bool], Table]  # the flag makes the reading quiet: it does not count as progress


def is_workbook(file: File) -> bool:
    return file.head.startswith((ZIP_START, OLE_START))


def find_sheets(
    file: File, wanted: Sequence[str], encoding: str | None, warn: Warn, check: Callable[[Table], object] = bool
) -> list[Sheet]:
    """The sheets that are named, or else the only one with a table for which `check` raises no InputError."""
    stem = plain_name(file.path).stem
    if not is_workbook(file):
        if _MARKUP.match(decode_text(file.head, encoding)):
            raise InputError("it is a web page or XML, whatever its name. Open it, and save it as .xlsx or CSV.")
        if not encoding and (page := guess_code_page(file.head)) not in (None, "cp1252"):
            warn(f"Took the text of {file.path.name} to be in the code page {page}; --encoding changes that.")
            encoding = page
        return [Sheet(stem, str(file.path), partial(_text_table, file, encoding))]
    book = OldWorkbook(file) if file.head.startswith(OLE_START) else Workbook(file, warn)
    names = list(dict.fromkeys(_named_sheet(book, name) for name in wanted)) or [_only_sheet(book, check, warn)]
    return [
        Sheet(
            name if len(names) > 1 else stem,
            f"{file.path}, sheet {name!r}" if len(book.sheets) > 1 else str(file.path),
            partial(_sheet_table, book, name),
        )
        for name in names
    ]


def _text_table(file: File, encoding: str | None, warn: Warn, quiet: bool) -> Table:
    rows, usual_decimal = read_rows(decode_chunks(file.chunks(quiet=quiet), encoding))
    again = None if file.is_pipe else lambda: read_rows(decode_chunks(file.chunks(quiet=True), encoding))[0]
    return tidy(Table(rows, warn, again, usual_decimal))


def _sheet_table(book: _Book, name: str, warn: Warn, quiet: bool) -> Table:
    return tidy(Table(book.rows(name, quiet=quiet), warn, lambda: book.rows(name, quiet=True)))


def _named_sheet(book: _Book, name: str) -> str:
    found = find_name(name, book.sheets)
    if not found:
        raise InputError(
            f"there is no sheet {name!r}.{suggest_name(name, book.sheets)} The sheets are: {list_names(book.sheets)}."
        )
    return book.sheets[found[0]]


def _only_sheet(book: _Book, check: Callable[[Table], object], warn: Warn) -> str:
    if not book.sheets:
        raise InputError("the workbook has no sheet of cells.")
    if len(book.sheets) == 1:
        return book.sheets[0]
    fitting, faults = [], []
    for name in book.visible if len(book.visible) <= _MOST_SHEETS_TRIED else []:
        try:
            check(_sheet_table(book, name, lambda _: None, True))
            fitting.append(name)
        except QuestionError:
            fitting.append(name)
        except LimitError:
            raise
        except InputError as error:
            faults.append(f"\n  sheet {name!r}: {error}")
    if len(fitting) == 1:
        warn(f"Took the sheet {fitting[0]!r}, as no other shows such a table; --sheet changes that.")
        return fitting[0]
    if faults and not fitting:
        raise InputError(f"no visible sheet holds a table that can be read.{''.join(faults[:5])}")
    raise QuestionError(
        f"several sheets could be meant: {list_names(fitting or book.sheets)}. Choose with --sheet NAME, "
        "and repeat that to read several together.",
        *("--sheet", (fitting or book.sheets)[0]),
    )
