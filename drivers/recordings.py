"""Opens a recording of any kind. Its content, not its name, chooses the reader."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Literal

from drivers.c37118.frames import SYNC
from drivers.captures.devices import read_devices
from drivers.captures.flows import CAPTURE_STARTS, read_flows
from drivers.comtrade import parts
from drivers.comtrade.reader import read_records
from drivers.errors import InputError
from drivers.files import File, blamed, blaming
from drivers.phases import settle_phases
from drivers.recording_options import RecordingOptions, Warn
from drivers.samples import Block
from drivers.tables.opening import is_workbook
from drivers.tables.reader import read_tables
from drivers.text import decode_text

__all__ = ["RecordingOptions", "read_recording"]

MAX_FILES = 5000

_Kind = Literal["C37.118 stream", "network capture", "COMTRADE record", "table"]
_C37118_START = re.compile(SYNC)
_OLDEST_EXCEL = re.compile(rb"\x09[\0\2\4\x08][\4\6\x08\x10]\0..\x10\0", re.DOTALL)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x1f]")
_OTHER_COMPRESSIONS = (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd", b"Rar!\x1a")


def read_recording(paths: Sequence[Path], options: RecordingOptions, warn: Warn) -> Iterator[Block]:
    """The samples of a recording in bounded memory: at least one block, none of them empty, or else an InputError."""
    paths = list(dict.fromkeys([*paths, *options.more_files]))
    if not 0 < len(paths) <= MAX_FILES:
        raise InputError(f"Give from 1 to {MAX_FILES:,} files, not {len(paths):,}.")
    with blaming(paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"):
        blocks = (block for block in _read(paths, options, warn) if len(block))
        first = next(blocks, None)
        if first is None:
            raise InputError("it holds no samples.")
        yield from settle_phases(first, blocks, options, warn)


def _read(paths: Sequence[Path], options: RecordingOptions, warn: Warn) -> Iterator[Block]:
    open_file = _Progress(options.progress).open
    files = [open_file(path) for path in parts.without_notes(paths)]
    kinds = {_kind(file, options): file for file in reversed(files)}
    if len(kinds) > 1:
        found = ", and ".join(f"{file.path.name} is a {kind}" for kind, file in kinds.items())
        raise InputError(f"files that are read together must be of one kind, but {found}.")
    [kind] = kinds
    _refuse_idle_options(kind, files, options)
    if kind == "table":
        return read_tables(files, options, warn)
    if kind == "COMTRADE record":
        return read_records(parts.find_records(files, open_file), options, warn)
    if kind == "network capture":
        return read_devices(read_flows(files, warn), options.stream, warn)
    chunks = chain.from_iterable(blamed(file.path, file.chunks()) for file in files)
    return read_devices(((None, chunk) for chunk in chunks), options.stream, warn)


def _kind(file: File, options: RecordingOptions) -> _Kind:
    with blaming(file.path):
        if file.head.startswith(_OTHER_COMPRESSIONS):
            raise InputError("it is compressed, and not with gzip. Unpack it.")
        if _OLDEST_EXCEL.match(file.head):
            raise InputError("it is a sheet in the format of Excel 2 to 4. Open it, and save it as .xlsx or CSV.")
        if file.head.startswith(CAPTURE_STARTS):
            return "network capture"
        if is_workbook(file):
            return "table"
        if parts.is_part(file):
            return "COMTRADE record"
        text = decode_text(file.head, options.encoding)
    is_binary = _C37118_START.match(file.head) or len(_CONTROL_CHARACTERS.findall(text)) > len(text) / 50
    return "C37.118 stream" if is_binary else "table"


def _refuse_idle_options(kind: _Kind, files: Sequence[File], options: RecordingOptions) -> None:
    is_c37118 = kind in ("C37.118 stream", "network capture")
    if is_c37118 and (options.units or options.per_unit or options.voltage_kind):
        raise InputError("C37.118 states its own units, so --unit, --per-unit and --voltage-kind do not apply.")
    if kind == "COMTRADE record" and options.per_unit:
        raise InputError("--per-unit is for tables, and this is a COMTRADE record. Leave it out.")
    if kind != "table" and options.step_s:
        raise InputError(f"--step-s is for tables, and this is a {kind}. Leave it out.")
    if options.stream is not None and not is_c37118:
        raise InputError(f"--stream is for C37.118, and this is a {kind}. Leave it out.")
    if options.sheets and not any(map(is_workbook, files)):
        raise InputError("--sheet is for workbooks, and this is not one. Leave it out.")


class _Progress:
    """Adds up how far each file has been read."""

    def __init__(self, report: Callable[[float], None] | None) -> None:
        self._report = report
        self._total_bytes = 0
        self._done_bytes = 0.0
        self._shares: dict[File, float] = {}

    def open(self, path: Path) -> File:
        file = File(path)
        file.report = partial(self._advance, file)
        self._total_bytes += file.size or 0
        return file

    def _advance(self, file: File, share: float) -> None:
        gain = min(share, 1.0) - self._shares.get(file, 0.0)
        if self._report and file.size and gain > 0:
            self._shares[file] = min(share, 1.0)
            self._done_bytes += gain * file.size
            self._report(self._done_bytes / self._total_bytes)
