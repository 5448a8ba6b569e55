"""The samples of recordings under way, in files beside the store. What the disk refuses waits in memory."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from edge.outputs.recorder.folder import spare_the_store
from edge.outputs.recorder.ring import RowArray

MAX_HELD_BYTES = 8_000_000
SUFFIX = ".rows"
_ROWS_AT_ONCE = 2048


class Spools:
    def __init__(self, folder: Path, store: Path) -> None:
        self._folder, self._store = folder, store
        self._held: dict[str, bytearray] = {}
        self._unsynced: set[str] = set()

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}{SUFFIX}"

    def append(self, name: str, data: bytes) -> None:
        """Beyond the limit of what is held, it leaves a gap."""
        if sum(map(len, self._held.values())) < MAX_HELD_BYTES:
            self._held.setdefault(name, bytearray()).extend(data)

    def flush(self, *, sync: bool) -> None:
        """Raises OSError, and has then lost nothing."""
        for name, held in list(self._held.items()):
            self._folder.mkdir(exist_ok=True)
            spare_the_store(self._folder, self._store, len(held))
            with self._path(name).open("ab", buffering=0) as file:
                while held:
                    del held[: file.write(held)]
            del self._held[name]
            self._unsynced.add(name)
        while sync and self._unsynced:
            with self._path(self._unsynced.pop()).open("ab") as file:
                os.fsync(file.fileno())

    def read(self, name: str, row_type: np.dtype[np.void]) -> Iterator[RowArray]:
        """A row that a kill has cut short is left out."""
        rest = b""
        for chunk in self._chunks(name, _ROWS_AT_ONCE * row_type.itemsize):
            rest += chunk
            rows = np.frombuffer(rest, row_type, len(rest) // row_type.itemsize)
            rest = rest[rows.nbytes :]
            yield rows

    def _chunks(self, name: str, size_bytes: int) -> Iterator[bytes]:
        with suppress(FileNotFoundError, NotADirectoryError), self._path(name).open("rb") as file:
            while chunk := file.read(size_bytes):
                yield chunk
        yield bytes(self._held.get(name, b""))

    def delete(self, name: str) -> None:
        self._held.pop(name, None)
        self._unsynced.discard(name)
        with suppress(OSError):
            self._path(name).unlink()
