"""A period of any length as a few real records: in each slice of time, those that had an extreme."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from edge.records import Record
from tools.history.database import Database
from tools.history.minutes import MINUTE_MS, minute_of
from tools.history.reading import records_at
from tools.history.schema import EXTREMES

MOST_READ_SINGLY = 7500  # records. A period with more is read from its minutes
_WHOLE_ROWS = 4  # a slice with no more is kept whole
_CHUNK_ROWS = 50_000

# A span is a minute, or one record as if it were a minute.
_COUNT, _FIRST, _LAST, _BLIND, _HEARTBEAT, _EXTREMES = range(6)
_MINUTES = ", ".join(["records, first_ms, last_ms, blind_ms, heartbeat_s", *(f"{e}, {e}_ms" for e in EXTREMES)])
_RECORDS = ", ".join(
    [
        "1, time_ms, time_ms, case when loadability is null then time_ms end, heartbeat_s",
        *(f"{name[4:]}, time_ms" for name in EXTREMES),
    ]
)
_Spans = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Overview:
    rows: list[tuple[int, int, Record]]  # each with its time, and the silence before it, in ms
    count: int = 0  # of all the period's records
    slice_ms: int = 1
    interval_ms: float = 1000.0
    heartbeat_s: int = 0  # the longest that was announced


def overview_of(db: Database, point_id: int, since_ms: int, until_ms: int, slices: int) -> Overview:
    [(about, first_ms, last_ms)] = db.rows(
        "select sum(records), min(first_ms), max(last_ms) from point_minutes where point_id = ?"
        " and time_ms between ? and ?",
        [point_id, minute_of(since_ms), until_ms],
    )
    if not about:
        return Overview([])
    since_ms, until_ms = max(since_ms, first_ms), min(until_ms, last_ms)
    slice_ms = max(1, (until_ms - since_ms) // slices)
    if by_minutes := about > MOST_READ_SINGLY:
        slice_ms = minute_of(slice_ms) + MINUTE_MS
    chosen: dict[int, int] = {}  # by time, the silence before it
    count = heartbeat_s = 0
    intervals_ms, before_ms = [], None
    for spans in _spans(db, point_id, since_ms, until_ms, by_minutes=by_minutes):
        silences_ms = spans[:, _FIRST] - np.append(before_ms or spans[0, _FIRST], spans[:-1, _LAST])
        before_ms = spans[-1, _LAST]
        count += int(spans[:, _COUNT].sum())
        heartbeat_s = max(heartbeat_s, int(np.nan_to_num(spans[:, _HEARTBEAT]).max()))
        within_ms = (spans[:, _LAST] - spans[:, _FIRST]) / np.maximum(spans[:, _COUNT] - 1, 1)
        intervals_ms.append(np.where(spans[:, _COUNT] > 1, within_ms, silences_ms))
        edges = np.flatnonzero(np.diff(spans[:, _FIRST] // slice_ms)) + 1
        for start, end in pairwise([0, *edges.tolist(), len(spans)]):
            chosen |= _choose(spans[start:end], silences_ms[start:end])
    steps_ms = np.concatenate([[], *intervals_ms])
    interval_ms = float(np.quantile(steps_ms[steps_ms > 0], 0.5, method="lower")) if steps_ms.any() else 1000.0
    rows = [(time_ms, chosen[time_ms], record) for time_ms, record in records_at(db, point_id, chosen)]
    return Overview(rows, count, slice_ms, interval_ms, heartbeat_s)


def _choose(spans: _Spans, silences_ms: _Spans) -> dict[int, int]:
    """A slice's ends, its extremes, a record without a loadability, and both sides of its longest silence."""
    after_silence = int(silences_ms.argmax())
    starts = range(len(spans)) if len(spans) <= _WHOLE_ROWS else (0, after_silence)
    times_ms = [spans[-1, _LAST], np.fmin.reduce(spans[:, _BLIND]), *(spans[max(i - 1, 0), _LAST] for i in starts)]
    for number, name in enumerate(EXTREMES):
        values, at_ms = spans[:, _EXTREMES + 2 * number : _EXTREMES + 2 * number + 2].T
        if not np.isnan(values).all():
            times_ms.append(at_ms[np.nanargmax(values) if name.startswith("max") else np.nanargmin(values)])
    chosen = {int(time_ms): 0 for time_ms in times_ms if not np.isnan(time_ms)}
    return chosen | {int(spans[index, _FIRST]): int(silences_ms[index]) for index in starts}


def _spans(db: Database, point_id: int, since_ms: int, until_ms: int, *, by_minutes: bool) -> Iterator[_Spans]:
    """In order of time. The minutes at both ends are read singly, since their extremes may lie outside the period."""
    whole_from_ms, whole_to_ms = minute_of(since_ms) + MINUTE_MS, minute_of(until_ms)
    parts = [("point_records", _RECORDS, since_ms, until_ms)]
    if by_minutes and whole_from_ms < whole_to_ms:
        parts = [
            ("point_records", _RECORDS, since_ms, whole_from_ms - 1),
            ("point_minutes", _MINUTES, whole_from_ms, whole_to_ms - 1),
            ("point_records", _RECORDS, whole_to_ms, until_ms),
        ]
    for table, columns, first_ms, last_ms in parts:
        sql = f"select {columns} from {table} where point_id = ? and time_ms between ? and ? order by time_ms limit ?"
        while rows := db.rows(sql, [point_id, first_ms, last_ms, _CHUNK_ROWS]):
            yield np.array(rows, float)
            if len(rows) < _CHUNK_ROWS:
                break
            first_ms = rows[-1][_LAST] + 1
