"""Reads the points and their records."""

import heapq
from collections.abc import Collection, Iterator
from typing import NamedTuple

import msgspec

from edge.records import Record
from tools.history import sample
from tools.history.database import Database, HistoryError, marks
from tools.history.journal import Selection
from tools.history.schema import is_sample

EVER_MS = 2**60
_HELD_ROWS = 20_000  # of all the points that are read side by side
_FEWEST_ROWS = 20
_decode = msgspec.json.Decoder(Record).decode


class Step(NamedTuple):
    """What a point's records said in one step of time."""

    number: int
    max_loadability: float | None
    sinking_ms: int | None  # the first record with a sinking or unstable voltage
    changed_ms: int | None  # the last that had no estimate because the network had changed


def stored_points(db: Database) -> list[tuple[str, str]]:
    """Each site and point that has records or events. The point is empty for a site's own events."""
    found = set(sample.points_not_imported(db))
    if not is_sample(db):
        found.update(db.rows("select site, point from points union select distinct site, point from events"))
    return sorted(found)


def point_id_of(db: Database, site: str, point: str) -> int | None:
    found: int | None = db.value("select id from points where site = ? and point = ?", [site, point])
    return found


def newest_ms(db: Database, point_id: int) -> int | None:
    found: int | None = db.value("select max(time_ms) from point_records where point_id = ?", [point_id])
    return found


def read_records(db: Database, selection: Selection) -> Iterator[Record]:
    """In order of time. No transaction stays open while the caller is slow."""
    since_ms = -EVER_MS if selection.since_ms is None else selection.since_ms
    until_ms = EVER_MS if selection.until_ms is None else selection.until_ms

    def wanted(site: str, point: str) -> bool:
        return selection.site in (None, site) and selection.point in (None, point)

    points = [] if is_sample(db) else db.rows("select id, site, point from points")
    ids = [point_id for point_id, site, point in points if wanted(site, point)]
    chunk = max(_FEWEST_ROWS, _HELD_ROWS // max(len(ids), 4))
    unreadable = 0
    for *_, text in heapq.merge(*(_rows(db, point_id, since_ms, until_ms, chunk) for point_id in ids)):
        try:
            yield _decode(text)
        except ValueError:
            unreadable += 1
    for found in sample.records_not_imported(db):
        if found is None:
            unreadable += 1
        elif wanted(found[0].site, found[0].point) and since_ms <= found[1] // 1000 <= until_ms:
            yield found[0]
    if unreadable:
        raise HistoryError(f"{unreadable} of the rows in {db.name} are no records, and were left out.")


def records_at(db: Database, point_id: int, times_ms: Collection[int]) -> list[tuple[int, Record]]:
    """In order of time. A time can have two, if the clock came to it again."""
    times, found = sorted(times_ms), []
    for start in range(0, len(times), 500):
        some = times[start : start + 500]
        sql = (
            f"select time_ms, json from point_records where point_id = ? and time_ms in ({marks(some)}) order by 1, seq"
        )
        found += [(time_ms, _decode(text)) for time_ms, text in db.rows(sql, [point_id, *some])]
    return found


def steps_between(db: Database, point_id: int, since_ms: int, until_ms: int, step_ms: int) -> list[Step]:
    rows = db.rows(
        f"select time_ms / {step_ms}, max(loadability),"
        " min(case when reason in ('voltage_sinking', 'voltage_instability') then time_ms end),"
        " max(case when reason = 'network_changed' then time_ms end)"
        " from point_records where point_id = ? and time_ms between ? and ? group by 1 order by 1",
        [point_id, since_ms, until_ms],
    )
    return [Step(*row) for row in rows]


def _rows(db: Database, point_id: int, since_ms: int, until_ms: int, chunk: int) -> Iterator[tuple[int, int, int, str]]:
    place = (since_ms, -1)
    while True:
        rows = db.rows(
            "select time_ms, point_id, seq, json from point_records where point_id = ? and time_ms between ? and ?"
            " and (time_ms, seq) > (?, ?) order by time_ms, seq limit ?",
            [point_id, place[0], until_ms, *place, chunk],
        )
        yield from rows
        if len(rows) < chunk:
            return
        place = (rows[-1][0], rows[-1][2])
