"""A recording's bytes, in chunks: from a file or a pipe, gzipped or not, with word of how far the reading has come."""

import gzip
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from io import BufferedIOBase
from itertools import chain
from pathlib import Path
from typing import TypeVar

from drivers.errors import InputError, LimitError

_CHUNK_BYTES = 1 << 18
_HEAD_BYTES = 8192
_GZIP = b"\x1f\x8b"
_MAX_GZIP_EXPANSION = 200  # measurements pack about 5 to 30 times, and more only with many idle channels
_ALWAYS_UNPACKED_BYTES = 4 << 20

_T = TypeVar("_T")


class File:
    """`head` is there to be studied. A regular file can be read any number of times, and a pipe once."""

    def __init__(self, path: Path, report: Callable[[float], None] = lambda share: None) -> None:
        self.path, self.report = path, report
        self.size: int | None = None  # on disk; a pipe has none
        self.is_gzipped = False
        rest = self._read(quiet=True)
        with blaming(path):
            first = next(rest, b"")
            if not first:
                raise InputError("the file is empty.")
        self.head = first[:_HEAD_BYTES]
        self._pipe = chain([first], rest) if self.size is None else None

    @property
    def is_pipe(self) -> bool:
        return self._pipe is not None

    def chunks(self, *, quiet: bool = False) -> Iterator[bytes]:
        """The content from its start. A quiet reading does not count as progress."""
        return self._pipe or self._read(quiet)

    def _read(self, quiet: bool) -> Iterator[bytes]:
        try:
            if self.path.is_dir():
                raise InputError(f"it is a folder. Name the files in it, as in {self.path / '*.csv'}")
            with self.path.open("rb") as file:
                self.size = self.path.stat().st_size if self.path.is_file() else None
                self.is_gzipped = file.peek(2).startswith(_GZIP)
                for chunk in _gunzipped(file) if self.is_gzipped else iter(partial(file.read, _CHUNK_BYTES), b""):
                    yield chunk
                    if self.size and not quiet:
                        self.report(file.tell() / self.size)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError("the gzip data is damaged or cut short. Copy it again, or rescue it with zcat.") from None
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror or error}.") from None


def check_expansion(packed_bytes: int, unpacked_bytes: int, most_times: int, remedy: str) -> None:
    """Keeps the work that a packed file can cause in proportion to its size."""
    if unpacked_bytes > max(_ALWAYS_UNPACKED_BYTES, most_times * packed_bytes):
        raise LimitError(
            f"it would unpack to {unpacked_bytes >> 20:,} MiB or more, over {most_times} times its size. {remedy}"
        )


def _gunzipped(file: BufferedIOBase) -> Iterator[bytes]:
    packed, unpacked_bytes = _Counted(file), 0
    with gzip.GzipFile(fileobj=packed, mode="rb") as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            unpacked_bytes += len(chunk)
            remedy = "If it is a real recording, unpack it with gunzip: a plain file may have any size."
            check_expansion(packed.count, unpacked_bytes, _MAX_GZIP_EXPANSION, remedy)
            yield chunk


class _Counted(BufferedIOBase):
    """Counts the bytes that are read, since a pipe cannot tell."""

    def __init__(self, file: BufferedIOBase) -> None:
        self._file, self.count = file, 0

    def read(self, size: int | None = -1) -> bytes:
        data = self._file.read(size)
        self.count += len(data)
        return data


def plain_name(path: Path) -> Path:
    """A file's name without its folder or a final .gz."""
    return Path(path.stem if path.suffix.lower() == ".gz" else path.name)


@contextmanager
def blaming(culprit: object) -> Iterator[None]:
    """Puts a file's name before an error, unless one is there."""
    try:
        yield
    except InputError as error:
        if not error.names_its_file:
            error.args, error.names_its_file = (f"{culprit}: {error}",), True
        raise


def blamed(culprit: object, items: Iterable[_T]) -> Iterator[_T]:
    """The same, for errors that come while reading."""
    with blaming(culprit):
        yield from items
