"""Opens a recording of any kind. Its content, not its name, chooses the reader."""

import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from io import BufferedIOBase
from itertools import chain
from pathlib import Path

from drivers.c37118.stream import read_stream
from drivers.errors import InputError
from drivers.recording_options import RecordingOptions, Warn
from drivers.samples import Block
from drivers.tables.delimited import read_rows
from drivers.tables.layout import Table
from drivers.tables.reader import read_table
from drivers.text import decode_chunks, decode_text

__all__ = ["RecordingOptions", "read_recording"]

_CHUNK_BYTES = 1 << 18
_C37118_START = re.compile(rb"\xaa[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x41-\x43\x52\x53]")
_COMTRADE_COUNTS = re.compile(r"^ *\d+ *, *\d+ *A *, *\d+ *D", re.IGNORECASE | re.MULTILINE)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x1f]")
_OTHER_FORMATS = {
    (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x0a\x0d\x0d\x0a"): (
        "it is a network capture. Save the device's side of the stream as raw bytes (Follow Stream, in Wireshark)."
    ),
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "it is a workbook or a zip archive. Save the sheet as CSV, or unpack it.",
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd"): "it is compressed, and not with gzip. Unpack it.",
}


def read_recording(paths: Sequence[Path], options: RecordingOptions, warn: Warn) -> Iterator[Block]:
    """The samples of a recording in bounded memory: at least one block, none of them empty, or else an InputError."""
    if len(paths) != 1:
        raise InputError(f"Give one recording, not {len(paths)}.")
    path = paths[0]
    try:
        blocks = (block for block in _read(path, options, warn) if len(block))
        first = next(blocks, None)
        if first is None:
            raise InputError("it holds no samples.")
        yield first
        yield from blocks
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path, options: RecordingOptions, warn: Warn) -> Iterator[Block]:
    rest = _chunks(path)
    head = next(rest, b"")
    if not head:
        raise InputError("the file is empty.")
    for starts, remedy in _OTHER_FORMATS.items():
        if head.startswith(starts):
            raise InputError(remedy)
    text = decode_text(head[:8192], options.encoding)
    if _COMTRADE_COUNTS.search(text[:512]) or _has_comtrade_beside(path):
        raise InputError("it is a COMTRADE record. Export its phasors as CSV.")
    chunks = chain([head], rest)
    if _C37118_START.match(head) or len(_CONTROL_CHARACTERS.findall(text)) > len(text) / 50:
        if options.units or options.per_unit or options.voltage_kind:
            raise InputError("C37.118 states its own units, so --unit, --per-unit and --voltage-kind do not apply.")
        return read_stream(chunks, warn)
    rows, usual_decimal = read_rows(decode_chunks(chunks, options.encoding))
    # A pipe can be read only once.
    again = (lambda: read_rows(decode_chunks(_chunks(path), options.encoding))[0]) if path.is_file() else None
    name = Path(path.name.removesuffix(".gz")).stem
    return read_table(Table(rows, warn, again), name, usual_decimal, options, warn)


def _has_comtrade_beside(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and any(path.with_suffix(suffix).is_file() for suffix in (".cfg", ".CFG"))


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            stream: BufferedIOBase = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            while chunk := stream.read(_CHUNK_BYTES):
                yield chunk
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InputError("the gzip data is damaged or cut short. Copy it again, or rescue it with zcat.") from None
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}.") from None
