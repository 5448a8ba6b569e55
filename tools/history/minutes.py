"""Sums up each minute of a point as its records are stored, so that a long period is read without its records."""

from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from tools.history.database import Database, Row
from tools.history.schema import EXTREMES

MINUTE_MS = 60_000
_MOST_COVERED = 2**40  # of one batch, so that no sum of them overflows


class RecordRow(NamedTuple):
    """Of point_records."""

    point_id: int
    time_ms: int
    seq: int
    previous_seq: int | None
    heartbeat_s: int | None
    stored_ms: int
    loadability: float | None
    v_kv: float | None
    p_mw: float | None
    q_mvar: float | None
    z_ohm: float | None
    freq_hz: float | None
    margin_mw: float | None
    quality: str
    reason: str | None
    json: str


def _better(name: str, sign: str, column: str = "") -> str:
    """Sets a column from the newcomer if that has the better value of `name`."""
    wins = f"point_minutes.{name} is null or excluded.{name} {sign} point_minutes.{name}"
    column = column or name
    return f"{column} = case when {wins} then excluded.{column} else point_minutes.{column} end"


_SUMS = ("records", "covered_seqs")
_LEAST = ("first_ms", "blind_ms", "previous_seq")
_MOST = ("last_ms", "stored_ms", "heartbeat_s", "last_seq")
_COLUMNS = ("point_id", "time_ms", *_SUMS, *_LEAST, *_MOST, *(name + end for name in EXTREMES for end in ("", "_ms")))
_MERGE = "(point_id, time_ms) do update set " + ", ".join(
    [
        *(f"{name} = point_minutes.{name} + excluded.{name}" for name in _SUMS),
        *(_better(name, "<") for name in _LEAST),
        *(_better(name, ">") for name in _MOST),
        *(
            _better(name, ">" if name.startswith("max") else "<", name + end)
            for name in EXTREMES
            for end in ("", "_ms")
        ),
    ]
)
_PICKS = [(max if name.startswith("max") else min, attrgetter(name[4:])) for name in EXTREMES]


def minute_of(time_ms: int) -> int:
    return time_ms - time_ms % MINUTE_MS


def add_to_minutes(db: Database, new_rows: Iterable[RecordRow]) -> None:
    by_minute = defaultdict(list)
    for row in new_rows:
        by_minute[row.point_id, minute_of(row.time_ms)].append(row)
    # In order, so that two collectors never wait for each other's rows.
    db.upsert("point_minutes", _COLUMNS, [(*key, *_summary(by_minute[key])) for key in sorted(by_minute)], _MERGE)


def _summary(rows: list[RecordRow]) -> Row:
    """No published record is missing within a minute if it covers every seq from its previous_seq to its last_seq."""
    times_ms = [row.time_ms for row in rows]
    summary: list[float | None] = [
        len(rows),
        min(sum(row.seq - row.previous_seq for row in rows if row.previous_seq is not None), _MOST_COVERED),
        min(times_ms),
        min((row.time_ms for row in rows if row.loadability is None), default=None),
        min(row.seq - 1 if row.previous_seq is None else row.previous_seq for row in rows),
        max(times_ms),
        rows[0].stored_ms,
        max((row.heartbeat_s for row in rows if row.heartbeat_s is not None), default=None),
        max(row.seq for row in rows),
    ]
    for pick, value_of in _PICKS:
        known = [(value, row.time_ms) for row in rows if (value := value_of(row)) is not None]
        summary += pick(known) if known else (None, None)
    return tuple(summary)
