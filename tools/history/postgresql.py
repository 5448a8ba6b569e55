"""The history on a PostgreSQL server. Only a URL that asks for it imports this."""

import hashlib
import time
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

import msgspec
import psycopg
from psycopg import errors
from psycopg.conninfo import conninfo_to_dict

from drivers.errors import InputError
from tools.history import schema
from tools.history.database import Database, HistoryError, RefusedValueError, Row, UnsuitableHistoryError

LOCK_TIMEOUT_S = 3.0
ANSWER_S = 35.0  # longer than the server lets a statement run
# Each end notices within half a minute that the other has gone, which frees a dead collector's locks.
_CLIENT_DEFAULTS = {
    "application_name": "nosepoint",
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 25_000,
}
_SESSION = (
    "set tcp_keepalives_idle = 10; set tcp_keepalives_interval = 5; set tcp_keepalives_count = 3;"
    "set statement_timeout = '30s'; set idle_in_transaction_session_timeout = '30s'; set jit = off;"
    "select set_config('synchronous_commit', 'on', false) where current_setting('synchronous_commit') = 'off'"
)
_SECRET_KEYS = ("password", "sslpassword")
_ENCODE = "Write postgresql://USER@HOST:PORT/DATABASE, and put the password in ~/.pgpass or percent-encode it."


class HistoryServer:
    def __init__(self, url: str) -> None:
        # An @ or / in a password would put part of it in the host or the database's name, which are shown.
        before_path, _, path = url.partition("://")[2].partition("/")
        try:
            keys = conninfo_to_dict(url)
        except (psycopg.Error, UnicodeError):  # whose message quotes the URL
            raise InputError(f"--history: this is no valid PostgreSQL URL. {_ENCODE}") from None
        ports = str(keys.get("port", "")).replace(",", "")
        if before_path.count("@") > 1 or "@" in path.partition("?")[0] or (ports and not ports.isdigit()):
            raise InputError(f"--history: the URL's parts cannot be told apart. {_ENCODE}")
        self.keys: dict[str, Any] = _CLIENT_DEFAULTS | keys | {"client_encoding": "UTF8"}
        user, port = (form.format(keys[key]) if key in keys else "" for key, form in (("user", "{}@"), ("port", ":{}")))
        self.name = f"postgresql://{user}{keys.get('host', '')}{port}/{keys.get('dbname', '')}"

    def database(self, *, writable: bool) -> Database:
        return _Postgresql(self, writable)


class _Connection(psycopg.Connection[Row]):
    """A server whose disk or process has frozen keeps its connections open, and libpq would wait for ever."""

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._until(time.monotonic() + ANSWER_S, gen), *arguments, **options)

    def _until(self, deadline_s: float, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        ready = None
        while time.monotonic() < deadline_s:
            try:
                wanted = steps.send(ready)
            except StopIteration as end:
                return end.value
            ready = yield wanted
        self.close()
        raise psycopg.OperationalError("the server does not answer")


class _Postgresql(Database):
    WORDS: ClassVar = {
        "id": "bigint generated always as identity primary key",
        "often_updated": "with (fillfactor = 70)",
        "time": "to_timestamp(time_ms / 1000.0)",
    }
    DEFAULT_MAX_MB = None  # a server's disk is sized for its fleet

    def __init__(self, server: HistoryServer, writable: bool) -> None:
        super().__init__(server.name)
        self._keys, self._writable = server.keys, writable
        self._connection: psycopg.Connection[Row] | None = None
        self._locks: set[str] = set()
        self._schema = ""

    def rows(self, sql: str, values: Sequence[object] = ()) -> list[Row]:
        with self._explained():
            # Not prepared: a plan that was made while a table was empty would scan all of it ever after.
            cursor = self._connected().execute(sql.replace("?", "%s").encode(), values or None, prepare=False)
            return cursor.fetchall() if cursor.description else []

    def insert_new(self, table: str, columns: Sequence[str], rows: Mapping[Row, Row]) -> list[Row]:
        if not rows:
            return []
        key = ", ".join(columns[: len(next(iter(rows)))])
        return self._insert(table, columns, list(rows.values()), f"do nothing returning {key}")

    def upsert(self, table: str, columns: Sequence[str], rows: Sequence[Row], on_conflict: str) -> None:
        if rows:
            self._insert(table, columns, rows, on_conflict)

    def _insert(self, table: str, columns: Sequence[str], rows: Sequence[Row], on_conflict: str) -> list[Row]:
        """All rows travel as one JSON text, which costs a fraction of adapting each value."""
        names, text = ", ".join(columns), msgspec.json.encode([dict(zip(columns, row, strict=True)) for row in rows])
        source = f"select {names} from json_populate_recordset(null::{table}, ?::json)"
        return self.rows(f"insert into {table} ({names}) {source} on conflict {on_conflict}", [text.decode()])

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explained(), self._connected().transaction():
            yield

    def take_turn(self, name: str) -> None:
        self.rows("select pg_advisory_xact_lock(?)", [self._lock_number(name)])

    def try_lock(self, name: str) -> bool:
        if name in self._locks:
            self.rows("select 1")  # it would have gone with the connection
        elif self.value("select pg_try_advisory_lock(?)", [self._lock_number(name)]):
            self._locks.add(name)
        return name in self._locks

    def unlock(self, name: str) -> None:
        if name in self._locks:
            self._locks.remove(name)
            self.rows("select pg_advisory_unlock(?)", [self._lock_number(name)])

    def _lock_number(self, name: str) -> int:
        with self._explained():
            self._connected()
        return int.from_bytes(hashlib.sha256(f"nosepoint {self._schema} {name}".encode()).digest()[:8], signed=True)

    def tables(self) -> set[str]:
        """Those that could be ours, since a server's database may hold others."""
        found = self.rows("select table_name::text from information_schema.tables where table_schema = current_schema")
        return {name for (name,) in found} & schema.NAMES

    def used_bytes(self) -> int:
        """The files do not shrink when rows are deleted, but their space is used again. So the rows are counted."""
        return int(self.value("select record_bytes + pg_total_relation_size('events') from nosepoint_history"))

    def release_space(self) -> None:
        """That is autovacuum's work."""

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection, self._locks, self.point_ids = None, set(), {}

    def _connected(self) -> psycopg.Connection[Row]:
        if self._connection is None:
            self._connection = _Connection.connect(autocommit=True, **self._keys)
            try:
                self._connection.execute(f"set lock_timeout = {round(1000 * LOCK_TIMEOUT_S)}; {_SESSION}".encode())
                [(self._schema, encoding)] = self.rows("select current_schema, current_setting('server_encoding')")
                if encoding not in ("UTF8", "SQL_ASCII"):
                    raise UnsuitableHistoryError(f"the history {self.name} is in {encoding}. Create it in UTF8.")
                schema.check(self, may_be_new=self._writable)
                if self._writable:
                    schema.create_if_new(self)
            except BaseException:
                self.close()
                raise
        return self._connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            if self._connection and self._connection.closed:
                self.close()
            cause = " ".join(str(error).partition("\n")[0].split())[:300]
            for secret in filter(None, map(self._keys.get, _SECRET_KEYS)):
                cause = cause.replace(secret, "…")
            kind = RefusedValueError if isinstance(error, psycopg.DataError) else HistoryError
            raise kind(f"the history {self.name} {_problem(error).format(cause)}") from None


def _problem(error: psycopg.Error) -> str:
    match error:
        case errors.DiskFull():
            return "is full ({}). Free some space on the server, or lower --history-max-mb."
        case errors.LockNotAvailable():
            return "is locked by another program ({}). Find its transaction in pg_stat_activity, and end it."
        case errors.InsufficientPrivilege() | errors.ReadOnlySqlTransaction() | errors.InvalidSchemaName():
            return "refuses this user ({}). Use the primary server, and a user that owns the database."
        case psycopg.OperationalError():
            return "cannot be reached ({}). Check the server, the URL and the password."
    return "cannot be used ({}). See the server's log."
