"""SQLite's errors, with their remedies."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from drivers.errors import NosepointError

_REMEDIES = {
    sqlite3.SQLITE_FULL: "Free some space on its disk.",
    sqlite3.SQLITE_IOERR: "Check that its disk has free space, and the kernel's log for faults of that disk.",
    sqlite3.SQLITE_BUSY: "Close the other program that is writing to it.",
}
# Damage that has no error code of its own. The format has been checked before any of these can arise.
_DAMAGE_TEXTS = ("Could not decode", "unsupported file format", "no such table", "no such column", "UNIQUE constraint")


class StoreError(NosepointError):
    """The store could not be read or written."""


class DamagedStoreError(StoreError):
    """The file's own structure is broken, so trying again will not help."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"the store {path} is damaged ({cause}). Check its disk; the daemon sets such a file aside.")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (msgspec.MsgspecError, UnicodeDecodeError) as error:
        raise DamagedStoreError(path, error) from None
    except (sqlite3.Error, OSError) as error:
        primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or str(error).startswith(_DAMAGE_TEXTS):
            raise DamagedStoreError(path, error) from None
        remedy = _REMEDIES.get(primary_code, "Check store.path, its disk, and this user's rights to it and its folder.")
        raise StoreError(f"cannot use the store {path}: {getattr(error, 'strerror', error)}. {remedy}") from None
