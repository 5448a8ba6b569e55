"""The daemon's side of the store: commits what the points produce, and knows what the broker still lacks."""

import json
import logging
import sqlite3
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
from sqlite_utils import Database

from edge.records import AlarmChange, Output, Record, parse_time
from edge.store.errors import explained
from edge.store.schema import PAGE_BYTES, check_format, migrations, pack, unpack

log = logging.getLogger(__name__)

_BUSY_TIMEOUT_S = 0.5
_WAL_PAGES = 4000  # between checkpoints, each of which syncs the disk


@dataclass(frozen=True, slots=True)
class Message:
    """An output as it is published."""

    id: int | None  # None for one that the store does not track
    point: str
    is_record: bool
    payload: bytes

    @staticmethod
    def of(output: Output, message_id: int | None = None) -> "Message":
        return Message(message_id, output.point, isinstance(output, Record), msgspec.json.encode(output))


class Store:
    """For one thread of one process. Every method may raise StoreError, and then has changed nothing.

    Acceptances by the broker are kept in memory until `settle`. A crash forgets them, which only causes duplicates.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with explained(path):
            self._db = Database(sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S), execute_plugins=False)
            try:
                self._prepare()
                self._resume()
            except BaseException:
                self._db.conn.close()
                raise

    def _prepare(self) -> None:
        self._db.execute(f"pragma page_size = {PAGE_BYTES}")
        check_format(self._db, self.path)
        self._db.execute("pragma busy_timeout = 10000")  # turning WAL on must outwait any reader
        self._db.enable_wal()
        migrations.apply(self._db)
        self._db.execute(f"pragma busy_timeout = {round(_BUSY_TIMEOUT_S * 1000)}")
        self._db.execute("pragma synchronous = normal")
        self._db.execute("pragma cache_size = -256")  # KiB
        self._db.execute(f"pragma wal_autocheckpoint = {_WAL_PAGES}")
        self._db.execute(f"pragma journal_size_limit = {2 * _WAL_PAGES * PAGE_BYTES}")

    def _resume(self) -> None:
        execute = self._db.execute
        settled_id, next_seqs = execute("select settled_id, next_seqs from progress").fetchone()
        self._settled_id: int = settled_id
        self._next_seqs: dict[str, int] = json.loads(next_seqs)
        self._last_id = self._settled_id
        self._accepted: set[int] = set()
        self.unsent_count: int = execute("select count(*) from outbox").fetchone()[0]
        unsettled = execute("select id, point, seq from messages where id > ? order by id", [settled_id])
        for message_id, point, seq in unsettled:
            self._last_id = message_id
            self.unsent_count += 1
            if seq is not None:
                self._next_seqs[point] = seq + 1

    def next_seq(self, point: str) -> int:
        return self._next_seqs.get(point, 1)

    def snapshots(self) -> dict[str, bytes]:
        with explained(self.path):
            return dict(self._db.execute("select point, snapshot from snapshots"))

    def alarm_changes(self) -> list[AlarmChange]:
        """The newest change of every alarm that ever changed."""
        with explained(self.path):
            rows = self._db.execute("select change from alarms").fetchall()
        return [msgspec.json.decode(change, type=AlarmChange) for (change,) in rows]

    def append(self, outputs: Sequence[Output], snapshots: Mapping[str, bytes]) -> list[Message]:
        """Commits both together. Anything but a record is synced to the disk at once."""
        messages = [Message.of(output, self._last_id + n) for n, output in enumerate(outputs, 1)]
        sync = not all(message.is_record for message in messages)
        with explained(self.path):
            if sync:
                self._db.execute("pragma synchronous = full")
            try:
                with self._db.atomic():
                    for output, message in zip(outputs, messages, strict=True):
                        self._insert(output, message)
                    self._db.conn.executemany(
                        "insert into snapshots values (?, ?) on conflict (point)"
                        " do update set snapshot = excluded.snapshot",
                        snapshots.items(),
                    )
            finally:
                if sync:
                    self._db.execute("pragma synchronous = normal")
        self._last_id += len(messages)
        self.unsent_count += len(messages)
        self._next_seqs.update((output.point, output.seq + 1) for output in outputs if isinstance(output, Record))
        return messages

    def _insert(self, output: Output, message: Message) -> None:
        kind, seq = ("record", output.seq) if isinstance(output, Record) else (output.__struct_config__.tag, None)
        row = (message.id, kind, output.point, seq, parse_time(output.time) // 1000, pack(message.payload))
        self._db.conn.execute("insert into messages values (?, ?, ?, ?, ?, ?)", row)
        if isinstance(output, AlarmChange):
            state = (output.point, output.name, message.payload.decode())
            self._db.conn.execute("insert or replace into alarms values (?, ?, ?)", state)

    def mark_sent(self, message_id: int) -> None:
        """Call it once for a message, when the broker has accepted it."""
        self._accepted.add(message_id)
        self.unsent_count -= 1

    def settle(self) -> None:
        """Writes down which messages are still unsent."""
        if self._settled_id == self._last_id and not self._accepted:
            return
        accepted = json.dumps(list(self._accepted))
        with explained(self.path), self._db.atomic():
            self._db.execute(
                "delete from outbox where is_record in (0, 1) and id in (select value from json_each(?))", [accepted]
            )
            self._db.execute(
                "insert into outbox select kind = 'record', id from messages"
                " where id > ? and id not in (select value from json_each(?))",
                [self._settled_id, accepted],
            )
            self._db.execute(
                "update progress set settled_id = ?, next_seqs = ?", [self._last_id, json.dumps(self._next_seqs)]
            )
        self._settled_id = self._last_id
        self._accepted.clear()

    def unsent(self, *, records: bool, after_id: int, limit: int, except_points: Collection[str] = ()) -> list[Message]:
        """The oldest unsent records, or else events. Empty only if there are no more."""
        messages: list[Message] = []
        while not messages:
            self.settle()
            with explained(self.path):
                rows = self._db.execute(
                    "select outbox.id, point, body from outbox cross join messages on messages.id = outbox.id"
                    " where is_record = ? and outbox.id > ? and point not in (select value from json_each(?))"
                    " order by outbox.id limit ?",
                    [records, after_id, json.dumps(list(except_points)), limit],
                ).fetchall()
            if not rows:
                break
            for message_id, point, body in rows:
                if payload := unpack(body):
                    messages.append(Message(message_id, point, records, payload))
                else:
                    log.error("message %d in %s is damaged and cannot be sent. Check the disk.", message_id, self.path)
                    self.mark_sent(message_id)
        return messages

    def close(self) -> None:
        try:
            self.settle()
        finally:
            self._db.conn.close()
