"""The sheets of an xlsx workbook as rows of text, like those of a CSV file. openpyxl reads the cells."""

import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

from drivers.errors import InputError, LimitError, MissingExtraError
from drivers.files import File
from drivers.recording_options import Warn
from drivers.tables.cells import text_of
from drivers.tables.delimited import Row
from drivers.tables.workbook_parts import survey

ZIP_START = b"PK\x03\x04"

_MAX_ROWS = 1 << 20  # as in Excel
# Blank cells take no room in the file, but must be gone through. One that is written takes at least four bytes.
_CELLS_ALWAYS_ALLOWED = 8_000_000
_XML_BYTES_PER_CELL = 4
_SAMPLE_ROWS = 300
_ROWS_AT_ONCE = 50
_SAVE_AS_CSV = "Save the sheet as CSV, which may have any size."
_SAVE_AGAIN = "Save it as .xlsx or CSV."


class Workbook:
    """Formulas give the values that were saved with them. `remedy` ends the message of a LimitError."""

    def __init__(self, file: File, warn: Warn, remedy: str = _SAVE_AS_CSV) -> None:
        if file.is_pipe or file.is_gzipped:
            raise InputError("a workbook cannot be read from a pipe or through gzip. Give the .xlsx file itself.")
        self._file, self._remedy = file, remedy
        with _reading(), zipfile.ZipFile(file.path) as archive:
            _check_kind(archive.namelist())
            found = survey(archive, file.size or 0, remedy)
        if found.has_uncalculated_formulas:
            warn("Some formulas have no saved value, so their cells are empty. A spreadsheet adds them as it saves.")
        self._most_rows = found.most_rows
        self._most_cells = max(_CELLS_ALWAYS_ALLOWED, found.xml_bytes // _XML_BYTES_PER_CELL)
        self._cells: Counter[str] = Counter()  # by sheet, as far as each has been read
        with self._opened() as book:
            self.sheets: list[str] = [sheet.title for sheet in book.worksheets]
            self.visible: list[str] = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]

    def rows(self, name: str, *, quiet: bool = False) -> Iterator[Row]:
        """A sheet's rows, all as wide as the widest near the top: unlike a line of text, a row cannot slip."""
        rows = self._filled_rows(name, quiet)
        sample = list(islice(rows, _SAMPLE_ROWS))
        width = max((len(cells) for _, cells in sample), default=0)
        for count, (number, cells) in enumerate(chain(sample, rows), 1):
            self._check_span(name, count * width)
            yield number, cells[:width] + [""] * (width - len(cells))

    def check_whole(self) -> None:
        """For a reader that holds each sheet as a full rectangle. Raises LimitError."""
        with self._opened() as book:
            for sheet in book.worksheets:
                height = width = 0
                for number, values in self._values(sheet):
                    if values.count(None) < len(values):
                        height, width = number, max(width, len(values))
                        self._check_span(sheet.title, height * width)

    def _filled_rows(self, name: str, quiet: bool) -> Iterator[Row]:
        with self._opened() as book:
            stated_rows, number = book[name].max_row or self._most_rows, 0
            for number, values in self._values(book[name]):
                cells = [text_of(value) for value in values] if values.count(None) < len(values) else []
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield number, cells
                if stated_rows and not quiet and not number % _ROWS_AT_ONCE:
                    self._file.report(number / stated_rows)
            if stated_rows and not quiet:
                self._file.report(number / stated_rows)

    def _values(self, sheet: Any) -> Iterator[tuple[int, Sequence[object]]]:
        """Every row with its number, blank or not."""
        sheet.reset_dimensions()  # some programs state them wrongly
        rows, cells = enumerate(sheet.iter_rows(values_only=True), 1), 0
        while True:
            with _reading():
                some = list(islice(rows, _ROWS_AT_ONCE))
            if not some:
                return
            if some[-1][0] > _MAX_ROWS:
                raise LimitError(f"sheet {sheet.title!r} has more than Excel's {_MAX_ROWS:,} rows. {self._remedy}")
            cells += sum(len(values) or 1 for _, values in some)
            self._check_span(sheet.title, cells)
            yield from some

    def _check_span(self, name: str, cells: int) -> None:
        self._cells[name] = max(self._cells[name], cells)
        if self._cells.total() > self._most_cells:
            [(largest, _)] = self._cells.most_common(1)
            raise LimitError(
                f"it spans over {self._most_cells:,} cells, nearly all blank. In sheet {largest!r}, delete the rows "
                f"and columns beyond the table: Ctrl+End shows how far they go. {self._remedy}"
            )

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            from openpyxl import load_workbook
        except ImportError:
            raise MissingExtraError("Reading a workbook", "laptop") from None
        # Given a path, openpyxl would judge the file by its name.
        with self._file.path.open("rb") as stream:
            with _reading():
                book = load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            yield book


@contextmanager
def _reading() -> Iterator[None]:
    """openpyxl warns of every feature that it would not save again, and lets any error out of a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(f"the workbook is damaged or cut short. Open it in a spreadsheet. {_SAVE_AGAIN}") from None


def _check_kind(names: list[str]) -> None:
    if "content.xml" in names:
        raise InputError(f"it is an OpenDocument (.ods) workbook. {_SAVE_AGAIN}")
    if "xl/workbook.bin" in names:
        raise InputError(f"it is a binary (.xlsb) workbook. {_SAVE_AGAIN}")
    if not any(name.startswith("xl/") for name in names):
        raise InputError("it is a zip archive, not a workbook. Unpack it, and name the files in it.")
