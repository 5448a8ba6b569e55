"""Stores messages from the broker: all of a batch, or none."""

import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from edge.alarms.payloads import AlarmState
from edge.outputs.mqtt.address import check_name
from edge.records import Record
from tools.history import journal, messages
from tools.history.database import Database, RefusedValueError
from tools.history.journal import Entry, storable
from tools.history.minutes import RecordRow, add_to_minutes
from tools.history.schema import writing

ROW_BYTES = 300  # what a record's columns and indexes add to its JSON
MAX_REJECTED = 10_000
_MAX_POINT_IDS = 100_000


class Message(NamedTuple):
    topic: str  # without the prefix
    payload: bytes


class _Timed(NamedTuple):
    record: Record
    time_ms: int
    json: str


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def store(db: Database, batch: Sequence[Message]) -> None:
    """Once this returns, every message can be acknowledged: it is stored, a duplicate, or in `rejected`."""
    try:
        _store(db, batch)
    except RefusedValueError as error:  # one message must not hold up all the others for ever
        if len(batch) > 1:
            store(db, batch[: len(batch) // 2])
            store(db, batch[len(batch) // 2 :])
        else:
            with writing(db):
                _reject(db, [(batch[0], error)])


def _store(db: Database, batch: Iterable[Message]) -> None:
    records: list[_Timed] = []
    news: list[Entry | AlarmState] = []
    rejected: list[tuple[Message, Exception]] = []
    for message in batch:
        try:
            read = _read(message) if message.payload else None  # an empty one deletes a retained topic
        except messages.UNREADABLE as error:
            rejected.append((message, error))
        else:
            if isinstance(read, _Timed):
                records.append(read)
            elif read is not None:
                news.append(read)
    _number_points(db, {(timed.record.site, timed.record.point) for timed in records})
    stored_ms = now_ms()
    rows = {row[:3]: row for row in (_row(db, timed, stored_ms) for timed in records)}
    with writing(db):
        entries = [e for each in news for e in ([each] if isinstance(each, Entry) else journal.implied_by(db, each))]
        journal.add_entries(db, entries, stored_ms)
        new = [rows[key] for key in db.insert_new("point_records", RecordRow._fields, dict(sorted(rows.items())))]
        add_to_minutes(db, new)
        _reject(db, rejected)
        if new:
            added_bytes = sum(len(row.json) + ROW_BYTES for row in new)
            db.rows("update nosepoint_history set record_bytes = record_bytes + ?", [added_bytes])


def _read(message: Message) -> _Timed | Entry | AlarmState:
    site, point, *kind = message.topic.split("/")
    if len(message.payload) > messages.MAX_PAYLOAD_BYTES:
        raise ValueError(f"it has more than {messages.MAX_PAYLOAD_BYTES:,} bytes")
    text = storable(message.payload)
    payload = text.encode()
    check_name(site)
    check_name(point)
    match kind:
        case ["estimate" | "backfill"]:
            record, time_us = messages.read_record(payload, site, point)
            return _Timed(record, time_us // 1000, text)
        case ["event"]:
            return Entry(messages.read_event(payload, site, point), text)
        case ["alarm", name]:
            return messages.read_alarm(payload, site, point, name)
    raise ValueError("no gateway publishes this topic")


def _number_points(db: Database, points: set[tuple[str, str]]) -> None:
    """In a transaction of its own, since the ids are remembered."""
    if len(db.point_ids) > _MAX_POINT_IDS:
        db.point_ids.clear()
    if unknown := sorted(points - db.point_ids.keys()):
        with writing(db):
            db.insert_new("points", ("site", "point"), {point: point for point in unknown})
            found = {point: db.value("select id from points where site = ? and point = ?", point) for point in unknown}
        db.point_ids.update(found)


def _row(db: Database, timed: _Timed, stored_ms: int) -> RecordRow:
    record = timed.record
    return RecordRow(
        point_id=db.point_ids[record.site, record.point],
        time_ms=timed.time_ms,
        seq=record.seq,
        previous_seq=messages.previous_seq(record),
        heartbeat_s=record.reported.heartbeat_s if record.reported else None,
        stored_ms=stored_ms,
        loadability=record.loadability.value,
        v_kv=record.v_kv,
        p_mw=record.p_mw,
        q_mvar=record.q_mvar,
        z_ohm=record.thevenin.z_ohm,
        freq_hz=record.freq_hz,
        margin_mw=record.advice.margin_mw,
        quality=record.loadability.quality,
        reason=record.loadability.reason,
        json=timed.json,
    )


def _reject(db: Database, rejected: Sequence[tuple[Message, Exception]]) -> None:
    """They are kept for a while, since one may be a later gateway's."""
    if not rejected:
        return
    rows = [
        (now_ms(), *map(_escaped, (message.topic.encode(), str(error).encode(errors="replace"), message.payload)))
        for message, error in rejected
    ]
    db.upsert("rejected", ("stored_ms", "topic", "reason", "payload"), rows, "do nothing")
    db.rows("delete from rejected where id <= (select max(id) from rejected) - ?", [MAX_REJECTED])


def _escaped(data: bytes) -> str:
    return data[: messages.MAX_PAYLOAD_BYTES].decode(errors="backslashreplace").replace("\0", r"\x00")
