"""Reads the history, whether or not the daemon runs. It never creates or alters a store."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec
from sqlite_utils import Database

from drivers.errors import InputError
from edge.alarms.payloads import AlarmAction
from edge.records import AlarmChange, GridEvent, Record
from edge.store.connection import connect, wal_of
from edge.store.errors import StoreError, explained
from edge.store.schema import check_format, unpack

_CHUNK_ROWS = 5000
_NO_LIMIT_US = 2**62
# The -shm file cannot be made, as on a full or read-only disk. So no daemon is writing either.
_NO_SHARED_INDEX = (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)


def read_records(
    path: Path, *, point: str | None = None, since_us: int | None = None, until_us: int | None = None
) -> Iterator[Record]:
    """Estimate records in the order they were made. Both ends of the period are included."""
    decoder = msgspec.json.Decoder(Record)
    return map(decoder.decode, _payloads(path, ["record"], point, since_us, until_us))


def read_journal(
    path: Path, *, point: str | None = None, since_us: int | None = None, until_us: int | None = None
) -> Iterator[AlarmChange | GridEvent | AlarmAction]:
    """Alarm changes, grid events and operators' actions, selected like records."""
    decoder = msgspec.json.Decoder(AlarmChange | GridEvent | AlarmAction)
    return map(decoder.decode, _payloads(path, ["alarm", "grid", "action"], point, since_us, until_us))


def read_payloads(path: Path) -> Iterator[bytes]:
    """Every message, byte for byte as it is published."""
    return _payloads(path, ["record", "alarm", "grid", "action"], None, None, None)


def stored_points(path: Path) -> list[str]:
    with _open(path) as db:
        if "messages" not in db.table_names():
            return []
        return [point for (point,) in db.execute("select distinct point from messages")]


def _payloads(
    path: Path, kinds: list[str], point: str | None, since_us: int | None, until_us: int | None
) -> Iterator[bytes]:
    with _open(path) as db:
        check_format(db, path)
        if "messages" not in db.table_names():
            return
        last_id = db.execute("select coalesce(max(id), 0) from messages").fetchone()[0]
    period = [-_NO_LIMIT_US if since_us is None else since_us, _NO_LIMIT_US if until_us is None else until_us]
    damaged = done_id = 0
    # Nothing stays open while the caller is slow, as behind a pager: that would keep the daemon's WAL from shrinking.
    while done_id < last_id:
        with _open(path) as db:
            end = db.execute("select id from messages where id > ? limit 1 offset ?", [done_id, _CHUNK_ROWS]).fetchone()
            end_id = min(end[0], last_id) if end else last_id
            rows = db.execute(
                "select body from messages where id > ? and id <= ? and kind in (select value from json_each(?))"
                " and point = coalesce(?, point) and time_ms * 1000 between ? and ? order by id",
                [done_id, end_id, json.dumps(kinds), point, *period],
            ).fetchall()
        done_id = end_id
        for (body,) in rows:
            if payload := unpack(body):
                yield payload
            else:
                damaged += 1
    if damaged:
        raise StoreError(f"{damaged} of the rows in {path} are damaged, and were left out. Check the disk.")


@contextmanager
def _open(path: Path) -> Iterator[Database]:
    with explained(path):
        if not path.exists():
            raise InputError(f"there is no store at {path}. 'nosepoint run' makes it; or check store.path.")
        with closing(_connect(path.resolve())) as connection:
            yield Database(connection, execute_plugins=False)


def _connect(path: Path) -> sqlite3.Connection:
    # Even a read-only connection would leave -wal and -shm files beside a store that nobody has open.
    if wal_of(path).exists():
        connection = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)
        try:
            connection.execute("pragma schema_version").fetchall()
        except sqlite3.Error as error:
            connection.close()
            if error.sqlite_errorcode & 0xFF not in _NO_SHARED_INDEX:
                raise
        else:
            return connection
    return connect(path, writable=False)
