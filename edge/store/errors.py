"""SQLite's errors, with their remedies."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.errors import NosepointError

_DAMAGED = "If it is the store, move it aside with its -wal and -shm files; the daemon then begins a new one."
_REMEDIES = {
    sqlite3.SQLITE_FULL: "Free some space on its disk.",
    sqlite3.SQLITE_BUSY: "Close the other program that is writing to it.",
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
}


class StoreError(NosepointError):
    """The store could not be read or written."""


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        remedy = _REMEDIES.get(primary_code, "Check store.path, its disk, and this user's rights to it and its folder.")
        raise StoreError(f"cannot use the store {path}: {getattr(error, 'strerror', error)}. {remedy}") from None
