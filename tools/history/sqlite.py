"""The history in an SQLite file."""

import errno
import hashlib
import os
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

from edge.store.connection import connect, inode_of, wal_of
from tools.history import schema
from tools.history.database import Database, HistoryError, RefusedValueError, Row, UnsuitableHistoryError, marks

BUSY_S = 2.0
_SPARE_PAGES = 2000  # are kept for the next records
_PROBLEMS = {
    sqlite3.SQLITE_FULL: "is full. Free some space on its disk, or lower --history-max-mb.",
    sqlite3.SQLITE_IOERR: "cannot be written or read. Check that its disk is not full, and the kernel's log.",
    sqlite3.SQLITE_BUSY: "is locked by another program. End that program's transaction.",
    sqlite3.SQLITE_CORRUPT: "is damaged. Move it aside and restart. sqlite3's .recover can save most of it.",
}


class HistoryFile:
    """Remembers which file had the name, since SQLite would go on writing to one that has been deleted."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path.absolute(), str(path.absolute())
        self.preparing = threading.Lock()  # SQLite does not wait for another connection that is turning WAL on
        self._inode: int | None = None

    def database(self, *, writable: bool) -> Database:
        return _Sqlite(self, writable)

    def check_in_place(self) -> None:
        inode = inode_of(self.path)
        if self._inode not in (None, inode):
            raise HistoryError(f"the history {self.name} was deleted or replaced while in use. Restart to go on.")
        self._inode = inode


class _Sqlite(Database):
    WORDS: ClassVar = {
        "id": "integer primary key autoincrement",
        "often_updated": "without rowid",
        "time": "strftime('%Y-%m-%dT%H:%M:%fZ', time_ms / 1000.0, 'unixepoch')",
    }
    DEFAULT_MAX_MB = 10_000.0

    def __init__(self, file: HistoryFile, writable: bool) -> None:
        super().__init__(file.name)
        self._file, self._writable = file, writable
        self._connection: sqlite3.Connection | None = None
        self._locks: dict[str, sqlite3.Connection] = {}

    def rows(self, sql: str, values: Sequence[object] = ()) -> list[Row]:
        with self._explained():
            return self._connected().execute(sql, values).fetchall()

    def insert_new(self, table: str, columns: Sequence[str], rows: Mapping[Row, Row]) -> list[Row]:
        sql = f"insert into {table} ({', '.join(columns)}) values ({marks(columns)}) on conflict do nothing"
        with self._explained():
            execute = self._connected().execute
            return [key for key, row in rows.items() if execute(sql, row).rowcount]

    def upsert(self, table: str, columns: Sequence[str], rows: Sequence[Row], on_conflict: str) -> None:
        sql = f"insert into {table} ({', '.join(columns)}) values ({marks(columns)}) on conflict {on_conflict}"
        with self._explained():
            self._connected().executemany(sql, rows)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explained():
            connection = self._connected()
            connection.execute("begin immediate")
            try:
                yield
                connection.execute("commit")
            finally:
                if connection.in_transaction:
                    connection.execute("rollback")
        self._file.check_in_place()

    def take_turn(self, name: str) -> None:
        """All of SQLite's writers do."""

    def try_lock(self, name: str) -> bool:
        """Each lock is an empty database, since SQLite knows how to lock a file on every system."""
        if name not in self._locks:
            with self._explained():
                self._connected()
                real = self._file.path.resolve()
                folder = real.with_name(f"{real.name}-locks")
                folder.mkdir(exist_ok=True)
                path = folder / hashlib.sha256(name.encode()).hexdigest()[:16]
                lock = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
                try:
                    lock.executescript("pragma journal_mode = off; begin exclusive")
                except sqlite3.Error as error:
                    lock.close()
                    if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                        return False
                    raise
                self._locks[name] = lock
        return True

    def unlock(self, name: str) -> None:
        if lock := self._locks.pop(name, None):
            lock.close()

    def tables(self) -> set[str]:
        return {name for (name,) in self.rows("select name from sqlite_master where type = 'table'")}

    def used_bytes(self) -> int:
        pages, free, page_bytes = (self.value(f"pragma {key}") for key in ("page_count", "freelist_count", "page_size"))
        return int((pages - free) * page_bytes)

    def release_space(self) -> None:
        if self.value("pragma freelist_count") > 2 * _SPARE_PAGES:
            with self._explained():
                self._connected().executescript(f"pragma incremental_vacuum({_SPARE_PAGES})")

    def close(self) -> None:
        for name in list(self._locks):
            self.unlock(name)
        self._disconnect()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _connected(self) -> sqlite3.Connection:
        if self._connection is None:
            self._file.check_in_place()
            self._connection = self._open_to_write() if self._writable else self._open_to_read()
            try:
                with self._file.preparing:
                    schema.check(self, may_be_new=self._writable)
                    if self._writable:
                        self._prepare(self._connection)
            except BaseException:
                self._disconnect()
                raise
        return self._connection

    def _open_to_write(self) -> sqlite3.Connection:
        path = self._file.path
        # SQLite would open it anyway, and leave read-only companions that outlast the repair of its rights.
        if path.exists() and not os.access(path, os.W_OK):
            raise OSError(errno.EROFS, "it is read-only")
        return sqlite3.connect(path, timeout=BUSY_S, isolation_level=None, check_same_thread=False)

    def _open_to_read(self) -> sqlite3.Connection:
        path = self._file.path.resolve()
        if not path.exists():
            raise UnsuitableHistoryError(
                f"there is no history at {self.name}. 'nosepoint console' or 'collect' makes it."
            )
        if not wal_of(path).exists() and not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
            return connect(path, writable=False)  # an archive: nobody is writing, and nothing can be left beside it
        connection = sqlite3.connect(f"{path.as_uri()}?mode=rw", timeout=BUSY_S, uri=True, check_same_thread=False)
        connection.execute("pragma query_only = on")
        return connection

    def _prepare(self, connection: sqlite3.Connection) -> None:
        if not self.tables():
            connection.execute("pragma auto_vacuum = incremental")  # so that a lower cap can shrink the file
        connection.executescript(
            "pragma journal_mode = wal; pragma synchronous = full; pragma secure_delete = off;"
            "pragma journal_size_limit = 16000000; pragma cache_size = -16000"
        )
        schema.create_if_new(self)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (OverflowError, UnicodeError, sqlite3.DataError) as error:
            raise RefusedValueError(f"the history {self.name} cannot take a value ({error}).") from None
        except (sqlite3.Error, OSError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_NOTADB:
                raise schema.foreign(self) from None
            cause = getattr(error, "strerror", error)
            other = f"cannot be used ({cause}). Check that its folder exists, and this user's rights to both."
            raise HistoryError(f"the history {self.name} {_PROBLEMS.get(code, other)}") from None
