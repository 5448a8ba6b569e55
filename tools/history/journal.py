"""Alarm changes, grid events and operators' actions. Nothing here or in the upkeep ever deletes one."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from edge.alarms.payloads import AlarmAction, AlarmState
from edge.records import AlarmChange, GridEvent, parse_time
from tools.history.database import Database, Row
from tools.history.messages import Event

MAX_WORDS = 12  # of a search
_CHUNK_ROWS = 2000
_COLUMNS = "digest site point time_ms stored_ms type name change message operator comment words json".split()  # noqa: SIM905
_ESCAPE = re.compile(r"\\(u0000|.)")
_decode = msgspec.json.Decoder(Event).decode


class Entry(NamedTuple):
    event: Event
    json: str

    @property
    def digest(self) -> str:
        """The same for a duplicate. An alarm's change also comes as its state, which has more fields."""
        event = self.event
        if event.type == "alarm":
            return change_digest(event.site, event.point, event.name, event.time, active=bool(event.active))
        return _digest(self.json)

    def as_sent(self) -> AlarmChange | GridEvent | AlarmAction | None:
        """None for what this version does not know."""
        try:
            sent: AlarmChange | GridEvent | AlarmAction = msgspec.json.decode(
                self.json, type=AlarmChange | GridEvent | AlarmAction
            )
        except ValueError:
            return as_mark(self.event) if self.event.type in ("alarm", "grid") else None
        return sent


@dataclass(frozen=True, slots=True, kw_only=True)
class Selection:
    """Both ends of the period are included. An entry must hold each of the words, in any case."""

    site: str | None = None
    point: str | None = None
    since_ms: int | None = None
    until_ms: int | None = None
    type: str | None = None
    words: str = ""


def entry_of(event: AlarmChange | AlarmAction) -> Entry:
    text = storable(msgspec.json.encode(event))
    return Entry(_decode(text), text)


def as_mark(event: Event) -> AlarmChange | GridEvent:
    """Without its numbers."""
    told = {key: getattr(event, key) for key in ("site", "point", "time", "name", "message")}
    if event.type == "alarm":
        return AlarmChange(**told, active=bool(event.active), value=None, level=None)
    return GridEvent(**told, before={}, after={})


def storable(payload: bytes) -> str:
    """JSON without the NUL character, which PostgreSQL's text and jsonb cannot hold."""
    text = payload.decode()
    return (
        _ESCAPE.sub(lambda found: r"\ufffd" if found[1] == "u0000" else found[0], text) if r"\u0000" in text else text
    )


def change_digest(site: str, point: str, name: str, time: str, *, active: bool) -> str:
    return _digest(f"{site}/{point}/{name}/{parse_time(time)}/{active}")


def add_entries(db: Database, entries: Iterable[Entry], stored_ms: int) -> None:
    """Within a transaction."""
    rows: dict[Row, Row] = {}
    for entry in entries:
        rows.setdefault((entry.digest,), _row(entry, stored_ms))
    if rows:
        db.take_turn("journal")  # so that ids are committed in order, and a reader that follows them misses none
        db.insert_new("events", _COLUMNS, rows)


def implied_by(db: Database, state: AlarmState) -> list[Entry]:
    """The change that an alarm's state tells of, in case its event went out before anybody was collecting."""
    change = AlarmChange(**{key: getattr(state, key) for key in AlarmChange.__struct_fields__})
    if state.active:
        return [entry_of(msgspec.structs.replace(change, time=state.raised_time or state.time))]
    if state.raised_time is None:
        return []
    raised = change_digest(state.site, state.point, state.name, state.raised_time, active=True)
    still_standing = db.rows(
        "select 1 from events raised where digest = ? and not exists (select 1 from events where site = raised.site"
        " and point = raised.point and time_ms >= raised.time_ms and name = raised.name and change = 'cleared')",
        [raised],
    )
    return [entry_of(change)] if still_standing else []


def read_entries(
    db: Database, selection: Selection, *, newest_first: bool, chunk: int = _CHUNK_ROWS
) -> Iterator[Entry]:
    """In order of time. No transaction stays open while the caller is slow."""
    where, values = _conditions(selection)
    order, beyond = ("desc", "<") if newest_first else ("asc", ">")
    place: list[int] = []
    while True:
        after = f" and (time_ms, id) {beyond} (?, ?)" if place else ""
        rows = db.rows(
            f"select time_ms, id, json from events where {where}{after} order by time_ms {order}, id {order} limit ?",
            [*values, *place, chunk],
        )
        yield from (Entry(_decode(text), text) for _, _, text in rows)
        if len(rows) < chunk:
            return
        place = list(rows[-1][:2])


def one_of_each_kind(db: Database, selection: Selection, slice_ms: int) -> list[Event]:
    """For a chart: in each slice of time, the first raise and clear of each alarm, and the first of each event."""
    where, values = _conditions(selection)
    firsts = (
        f"select min(id) from events where {where} and type in ('alarm', 'grid') group by name, change, time_ms / ?"
    )
    return [
        _decode(text) for (text,) in db.rows(f"select json from events where id in ({firsts})", [*values, slice_ms])
    ]


def alarm_changes_after(db: Database, entry_id: int, most: int) -> tuple[int, list[Entry]]:
    """Those among the next entries in the order that they were stored, and the id of the last of all those."""
    sql = "select id, case when type = 'alarm' then json end from events where id > ? order by id limit ?"
    rows = db.rows(sql, [entry_id, most])
    return rows[-1][0] if rows else entry_id, [Entry(_decode(text), text) for _, text in rows if text]


def newest_id_before(db: Database, stored_ms: int) -> int:
    return int(db.value("select id from events where stored_ms < ? order by id desc limit 1", [stored_ms]) or 0)


def _conditions(selection: Selection) -> tuple[str, list[object]]:
    given: list[tuple[str, object]] = [
        ("site = ?", selection.site),
        ("point = ?", selection.point),
        ("time_ms >= ?", selection.since_ms),
        ("time_ms <= ?", selection.until_ms),
        ("type = ?", selection.type),
    ]
    for word in _searchable(selection.words).split()[:MAX_WORDS]:
        given.append(("words like ? escape '!'", f"%{word.replace('!', '!!').replace('%', '!%')}%"))
    given = [(condition, value) for condition, value in given if value is not None]
    return " and ".join(condition for condition, _ in given) or "true", [value for _, value in given]


def _row(entry: Entry, stored_ms: int) -> Row:
    event = entry.event
    told = (event.name, event.change, event.message, event.by, event.comment)
    words = _searchable(" ".join(filter(None, (event.site, event.point, *told, _DONE.get(event.change)))))
    place = (event.site, event.point, parse_time(event.time) // 1000)
    return (entry.digest, *place, stored_ms, event.type, *told, words, entry.json)


_DONE = {"acknowledge": "acknowledged", "shelve": "shelved", "unshelve": "unshelved"}  # as the page words them


def _searchable(text: str) -> str:
    """The two databases disagree on the case of letters beyond ASCII, so it is folded here."""
    return re.sub(r"[_/\0]", " ", text).casefold()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
