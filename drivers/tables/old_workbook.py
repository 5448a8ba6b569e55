"""The sheets of an .xls workbook as rows of text.

python-calamine holds each sheet as a full rectangle, however few of its cells are filled, and ends its process if it
cannot. So it runs in a process of its own, with a limit on memory, and leaves the rows in temporary files.
"""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from shutil import rmtree

from drivers.errors import InputError, LimitError, MissingExtraError
from drivers.files import File
from drivers.tables.cells import text_of

OLE_START = b"\xd0\xcf\x11\xe0"

_ALWAYS_ALLOWED_BYTES = 128 << 20
_MEMORY_PER_BYTE = 40  # a sheet full of whole numbers takes about 15
_BYTES_PER_SECOND = 4 << 20  # of that memory, for the limit on processor time
_DAMAGED, _PASSWORD = 3, 4  # exit codes
_SAVE_AGAIN = "Save it as .xlsx or CSV."


class OldWorkbook:
    """Formulas give the values that were saved with them."""

    def __init__(self, file: File) -> None:
        if file.is_pipe or file.is_gzipped:
            raise InputError("a workbook cannot be read from a pipe or through gzip. Give the .xls file itself.")
        if not importlib.util.find_spec("python_calamine"):
            raise MissingExtraError("Reading an .xls workbook", "laptop")
        self._file, self._folder = file, Path(tempfile.mkdtemp(prefix="nosepoint-"))
        weakref.finalize(self, rmtree, self._folder, ignore_errors=True)
        most_bytes = _ALWAYS_ALLOWED_BYTES + _MEMORY_PER_BYTE * (file.size or 0)
        code = subprocess.run(
            [sys.executable, "-P", "-m", __name__, file.path.absolute(), self._folder, str(most_bytes)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "RUST_BACKTRACE": "0"},
            capture_output=True,
        ).returncode
        if code == _PASSWORD:
            raise InputError(f"the workbook has a password. Open it in a spreadsheet. {_SAVE_AGAIN}")
        if code == _DAMAGED:
            raise InputError(f"it is an old .xls workbook that is damaged or cut short, or no workbook. {_SAVE_AGAIN}")
        if code:
            raise LimitError(
                f"it would take over {most_bytes >> 20:,} MiB of memory, or too long. It is damaged, or has cells far "
                f"beyond its table: Ctrl+End shows how far they go. {_SAVE_AGAIN}"
            )
        self._index: list[tuple[str, bool, int]] = json.loads((self._folder / "sheets").read_text("ascii"))
        self.sheets = [name for name, _, _ in self._index]
        self.visible = [name for name, is_visible, _ in self._index if is_visible]

    def rows(self, name: str, *, quiet: bool = False) -> Iterator[tuple[int, list[str]]]:
        """A sheet's rows, all equally wide."""
        number = self.sheets.index(name)
        with (self._folder / str(number)).open(encoding="ascii") as lines:
            for line, cells in map(json.loads, lines):
                yield line, cells + [""] * (self._index[number][2] - len(cells))
        if not quiet:
            self._file.report(1.0)


def _unpack(path: Path, folder: Path) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    index: list[tuple[str, bool, int]] = []
    # Given a path, the library would judge the file by its name.
    with path.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    for sheet in (each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet):
        content, width = book.get_sheet_by_name(sheet.name), 0
        with (folder / str(len(index))).open("w", encoding="ascii") as lines:
            for number, values in enumerate(content.iter_rows() if content.start else (), 1):
                cells = [text_of(value) for value in values] if values.count("") < len(values) else []
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    width = max(width, len(cells))
                    print(json.dumps([number, cells]), file=lines)
        index.append((sheet.name, sheet.visible == SheetVisibleEnum.Visible, width))
    (folder / "sheets").write_text(json.dumps(index), "ascii")


def _main(path: str, folder: str, most_bytes: str) -> int:
    from python_calamine import PasswordError

    # Windows has no such limit, and macOS refuses it.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (most_s := int(most_bytes) // _BYTES_PER_SECOND, most_s))
        resource.setrlimit(resource.RLIMIT_DATA, (int(most_bytes), int(most_bytes)))
    try:
        _unpack(Path(path), Path(folder))
    except MemoryError:
        raise
    except PasswordError:
        return _PASSWORD
    except BaseException:  # the library's panics are no Exception
        return _DAMAGED
    return 0


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
