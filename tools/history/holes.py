"""Finds the records that a gateway published and the history lacks.

Each record names the one published before it, so whole stretches join into runs. What lies between two runs of one
store is a hole. Neither seq nor time is an order by itself: seq begins again with a new store, and a clock steps back.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter

from tools.history.database import Database
from tools.history.minutes import MINUTE_MS, minute_of

MOST_EXAMINED = 200  # minutes with something amiss, the newest first
_MOST_CHECKED = 10  # holes at which the time goes back


@dataclass(slots=True)
class _Run:
    previous_seq: int
    last_seq: int
    first_ms: int
    last_ms: int
    stored_ms: int
    heartbeat_s: int | None  # None unless it is reported by exception
    linked: bool = True  # False after a start, when a gateway that reports by exception names no predecessor


@dataclass(frozen=True, slots=True)
class Hole:
    after_ms: int  # the time of the record before it
    before_ms: int
    first_seq: int
    last_seq: int
    by_exception: bool  # so most of those were never meant to come

    @property
    def missing(self) -> int:
        return 1 if self.by_exception else self.last_seq - self.first_seq + 1


@dataclass(frozen=True, slots=True)
class Holes:
    holes: list[Hole]  # in order of time
    restarts_ms: list[int]  # where seq began again
    all_examined: bool


def find_holes(db: Database, point_id: int, since_ms: int, until_ms: int) -> Holes:
    """Those that reach into the period."""
    pieces, all_examined = _pieces(db, point_id, since_ms, until_ms)
    stores = _stores(_joined(pieces))
    holes = [hole for runs in stores for hole in _between(runs)]
    restarts_ms = []
    for earlier, later in pairwise(stores if all_examined else ()):
        ended_ms, first = earlier[-1].last_ms, later[0]
        restarts_ms.append(first.first_ms)
        if first.previous_seq > 0 and first.linked and first.first_ms > ended_ms:
            holes.append(Hole(ended_ms, first.first_ms, 1, first.previous_seq, first.heartbeat_s is not None))
    backwards = [hole for hole in holes if hole.before_ms <= hole.after_ms][:_MOST_CHECKED]
    elsewhere = {hole for hole in backwards if _stamped_elsewhere(db, point_id, hole)}
    holes = [
        hole
        for hole in sorted(holes, key=attrgetter("after_ms"))
        if hole not in elsewhere
        and min(hole.after_ms, hole.before_ms) < until_ms
        and max(hole.after_ms, hole.before_ms) > since_ms
    ]
    return Holes(holes, [time_ms for time_ms in restarts_ms if since_ms <= time_ms <= until_ms], all_examined)


def _pieces(db: Database, point_id: int, since_ms: int, until_ms: int) -> tuple[list[_Run], bool]:
    """The minutes of the period and one on either side. One that is not whole is replaced by its records."""
    neighbour = "select time_ms from point_minutes where point_id = ? and time_ms {} ? order by time_ms {} limit 1"
    first_ms = db.value(neighbour.format("<", "desc"), [point_id, minute_of(since_ms)])
    last_ms = db.value(neighbour.format(">", "asc"), [point_id, until_ms])
    minutes = db.rows(
        "select previous_seq, last_seq, first_ms, last_ms, stored_ms, heartbeat_s,"
        " last_seq - covered_seqs = previous_seq"
        " from point_minutes where point_id = ? and time_ms between ? and ? order by time_ms",
        [point_id, minute_of(since_ms) if first_ms is None else first_ms, until_ms if last_ms is None else last_ms],
    )
    amiss = [row for row in minutes if not row[-1]]
    examined = {row[2] for row in amiss[-MOST_EXAMINED:]}
    pieces: list[_Run] = []
    for row in minutes:
        if row[2] in examined:
            pieces += _records_of(db, point_id, minute_of(row[2]))
        else:
            pieces.append(_Run(*row))
    return pieces, len(amiss) <= MOST_EXAMINED


def _records_of(db: Database, point_id: int, minute_ms: int) -> Iterator[_Run]:
    rows = db.rows(
        "select previous_seq, seq, time_ms, stored_ms, heartbeat_s from point_records"
        " where point_id = ? and time_ms between ? and ? order by time_ms, seq",
        [point_id, minute_ms, minute_ms + MINUTE_MS - 1],
    )
    for previous_seq, seq, time_ms, stored_ms, heartbeat_s in rows:
        linked = previous_seq is not None
        yield _Run(previous_seq if linked else seq - 1, seq, time_ms, time_ms, stored_ms, heartbeat_s, linked)


def _joined(pieces: Iterable[_Run]) -> list[_Run]:
    runs: list[_Run] = []
    by_last_seq: dict[int, _Run] = {}
    for piece in pieces:
        if run := by_last_seq.pop(piece.previous_seq, None):
            run.last_seq, run.last_ms = piece.last_seq, piece.last_ms
            run.stored_ms = min(run.stored_ms, piece.stored_ms)
        else:
            runs.append(run := piece)
        by_last_seq[run.last_seq] = run
    return runs


def _stores(runs: Iterable[_Run]) -> list[list[_Run]]:
    """The runs of each store that the gateway has had, in order of seq.

    A run is of a new store if it repeats a seq, or if it has a lower one although it came later and is stamped later.
    Backfill is stamped earlier, and what preceded a step back came earlier.
    """
    stores: list[list[_Run]] = []
    for run in sorted(runs, key=attrgetter("stored_ms", "first_ms")):
        store = stores[-1] if stores else []
        place = bisect_left(store, run.previous_seq, key=attrgetter("previous_seq"))
        lower = place < len(store)
        repeats = (place > 0 and store[place - 1].last_seq > run.previous_seq) or (
            lower and store[place].previous_seq < run.last_seq
        )
        if not store or repeats or (lower and run.first_ms > store[-1].last_ms):
            stores.append([run])
        else:
            store.insert(place, run)
    return stores


def _between(runs: list[_Run]) -> Iterator[Hole]:
    for before, after in pairwise(runs):
        if after.linked and after.previous_seq > before.last_seq:
            by_exception = after.heartbeat_s is not None
            yield Hole(before.last_ms, after.first_ms, before.last_seq + 1, after.previous_seq, by_exception)


def _stamped_elsewhere(db: Database, point_id: int, hole: Hole) -> bool:
    """After a long step back, the records that follow lie before the period."""
    sql = "select 1 from point_minutes where point_id = ? and time_ms < ? and last_seq = ? limit 1"
    return bool(db.rows(sql, [point_id, hole.before_ms, hole.last_seq]))
