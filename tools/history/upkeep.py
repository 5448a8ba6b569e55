"""Keeps the records within the retention and the cap, a few at a time. The journal is never touched."""

import time
from dataclasses import dataclass
from itertools import takewhile

from tools.history.database import Database
from tools.history.minutes import MINUTE_MS, minute_of
from tools.history.schema import writing
from tools.history.writing import ROW_BYTES, now_ms

STEP_ROWS = 5000
KEPT_ROWS = 100  # the newest, whatever the cap
FASTEST_AGEING = 60  # times real time, so that a clock that leaps ahead does not empty the history
_CROWDED_ROWS = 2 * KEPT_ROWS
_DAY_MS = 86_400_000
_RECORD_BYTES = 1000  # about


@dataclass(frozen=True, slots=True)
class Limits:
    """None leaves what the history has, so that a forgotten option deletes nothing."""

    retention_days: float | None = None
    max_mb: float | None = None


@dataclass(frozen=True, slots=True)
class Extent:
    used_mb: float
    max_mb: float | None
    retention_days: float
    oldest_stored_ms: int | None
    newest_id: int
    has_spare_records: bool

    @property
    def is_crowded(self) -> bool:
        """Over the cap, with nothing left to trim."""
        return self.max_mb is not None and self.used_mb > self.max_mb and not self.has_spare_records

    @property
    def at_cap(self) -> bool:
        return self.max_mb is not None and self.used_mb > 0.98 * self.max_mb


def set_limits(db: Database, limits: Limits) -> None:
    with writing(db):
        if (days := limits.retention_days) is not None:
            db.rows(
                "update nosepoint_history set retention_days = ?, expired_ms = null where retention_days <> ?",
                [days] * 2,
            )
        if limits.max_mb is not None:
            db.rows("update nosepoint_history set max_mb = ?", [limits.max_mb])


def extent_of(db: Database) -> Extent:
    [(max_mb, retention_days)] = db.rows("select max_mb, retention_days from nosepoint_history")
    oldest_ms = db.value("select stored_ms from point_records order by id limit 1")
    newest_id = db.value("select max(id) from point_records") or 0
    spare = bool(db.rows("select 1 from point_records order by id desc limit 1 offset ?", [_CROWDED_ROWS]))
    return Extent(db.used_bytes() / 1e6, max_mb, retention_days, oldest_ms, newest_id, spare)


class Trimmer:
    """Records go in the order of their arrival, so that a gateway's wrong clock costs nothing."""

    def __init__(self) -> None:
        self._aged_s = time.monotonic() - 60

    def trim_some(self, db: Database) -> bool:
        """Whether there is more to do at once."""
        extent = extent_of(db)
        expired_ms = self._expired_ms(db, extent.retention_days)
        over_rows = 0
        if extent.max_mb is not None and extent.used_mb > extent.max_mb:
            over_rows = min(STEP_ROWS, 1 + int((extent.used_mb - 0.995 * extent.max_mb) * 1e6 / _RECORD_BYTES))
        expired = extent.oldest_stored_ms is not None and extent.oldest_stored_ms < expired_ms
        db.release_space()
        if not (over_rows or expired):
            return False
        oldest = db.rows(
            "select id, stored_ms, point_id, time_ms, length(json) from point_records order by id limit ?",
            [(STEP_ROWS if expired else over_rows) + KEPT_ROWS],
        )
        by_age = len(list(takewhile(lambda row: row[1] < expired_ms, oldest)))
        doomed = oldest[: max(by_age, min(over_rows, len(oldest) - KEPT_ROWS))]
        if doomed:
            _delete(db, doomed)
        return len(doomed) >= STEP_ROWS

    def _expired_ms(self, db: Database, retention_days: float) -> int:
        """What arrived before this has expired. It moves on once a minute."""
        before_ms: int | None = db.value("select expired_ms from nosepoint_history")
        passed_s = time.monotonic() - self._aged_s
        if before_ms is not None and passed_s < 60:
            return before_ms
        expired_ms = now_ms() - round(retention_days * _DAY_MS)
        if before_ms is not None:
            expired_ms = min(expired_ms, before_ms + round(1000 * FASTEST_AGEING * passed_s))
        with writing(db):
            db.rows("update nosepoint_history set expired_ms = ?", [expired_ms])
        self._aged_s = time.monotonic()
        return expired_ms


def _delete(db: Database, doomed: list[tuple[int, int, int, int, int]]) -> None:
    """With them go the minutes that they leave empty."""
    minutes = sorted({(point_id, minute_of(time_ms)) for _, _, point_id, time_ms, _ in doomed})
    emptied = (
        f"with touched (point_id, time_ms) as (values {', '.join(map(str, minutes))})"
        " delete from point_minutes where (point_id, time_ms) in (select point_id, time_ms from touched"
        " where not exists (select 1 from point_records r where r.point_id = touched.point_id"
        f" and r.time_ms >= touched.time_ms and r.time_ms < touched.time_ms + {MINUTE_MS}))"
    )
    with writing(db):
        db.rows("delete from point_records where id between ? and ?", [doomed[0][0], doomed[-1][0]])
        db.rows(emptied)
        freed_bytes = sum(row[4] + ROW_BYTES for row in doomed)
        db.rows("update nosepoint_history set record_bytes = record_bytes - ?", [freed_bytes])
