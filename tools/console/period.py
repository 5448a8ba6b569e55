"""A point over a period: the history's records, and after them those in memory that it does not have yet."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from statistics import median_low

from msgspec import Struct, structs

from edge.records import Record, parse_time
from tools.alarm_order import severity_of
from tools.console.charts import charts_of
from tools.console.recent import time_us_of, unpack
from tools.history.database import Database, HistoryError
from tools.history.holes import Hole, Holes, find_holes
from tools.history.journal import Selection, one_of_each_kind, read_entries
from tools.history.messages import Event
from tools.history.overview import Overview, overview_of
from tools.history.reading import newest_ms, point_id_of
from tools.pages.page import Chart

SLICES = 200  # fewer than a report has, since they are drawn again and again
MAX_EVENTS = 50
MAX_HOLES = 20


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    """Without an end, the period is `span_ms` up to the newest record, however wrong the point's clock is."""

    site: str
    point: str
    span_ms: int
    until_ms: int | None = None
    offset_min: int = 0
    # What is in memory:
    levels: Sequence[float] = (0.8, 0.9)
    newest_ms: int | None = None
    recent: Sequence[bytes] = ()
    events: Sequence[Event] = ()


class PeriodView(Struct, frozen=True, kw_only=True):
    since_ms: int | None = None
    until_ms: int | None = None
    records: int = 0
    thinned: bool = False
    highest: Record | None = None  # loadability
    lowest: Record | None = None  # voltage
    missing: int = 0
    maybe_more_missing: bool = False
    holes: list[Hole] = []  # the newest
    hole_count: int = 0
    restarts_ms: list[int] = []
    events: list[dict[str, object]] = []
    more_events: bool = False
    charts: list[Chart] = []
    problem: str | None = None


@dataclass(frozen=True, slots=True)
class _Stored:
    until_ms: int | None
    overview: Overview = field(default_factory=lambda: Overview([]))
    holes: Holes = field(default_factory=lambda: Holes([], [], all_examined=True))
    marks: Sequence[Event] = ()
    events: Sequence[Event] = ()


def period_view(db: Database, request: Request) -> PeriodView:
    problem = None
    try:
        stored = _read(db, request)
    except HistoryError as error:
        stored = _Stored(request.newest_ms if request.until_ms is None else request.until_ms)
        problem = f"This is only what the console has in memory, since {error}"
    until_ms = stored.until_ms
    since_ms = None if until_ms is None else until_ms - request.span_ms
    overview = stored.overview
    if since_ms is not None and until_ms is not None:
        overview = _with_recent(overview, request, since_ms, until_ms)
    heard = [event for event in request.events if _within(parse_time(event.time) // 1000, since_ms, request.until_ms)]
    events = sorted(_once([*reversed(heard), *stored.events]), key=lambda event: event.time, reverse=True)
    records, holes = [record for _, _, record in overview.rows], stored.holes.holes
    estimated = (record for record in records if record.loadability.value is not None)
    measured = (record for record in records if record.v_kv is not None)
    return PeriodView(
        since_ms=since_ms,
        until_ms=until_ms,
        records=overview.count,
        thinned=len(records) < overview.count,
        highest=max(estimated, key=lambda record: record.loadability.value or 0, default=None),
        lowest=min(measured, key=lambda record: record.v_kv or 0, default=None),
        missing=sum(hole.missing for hole in holes),
        maybe_more_missing=not stored.holes.all_examined or any(hole.by_exception for hole in holes),
        holes=holes[-MAX_HOLES:],
        hole_count=len(holes),
        restarts_ms=stored.holes.restarts_ms[-MAX_HOLES:],
        events=listed(events[:MAX_EVENTS]),
        more_events=len(events) > MAX_EVENTS,
        charts=charts_of(overview, _once([*stored.marks, *heard]), request.levels, request.offset_min),
        problem=problem,
    )


def listed(events: Sequence[Event]) -> list[dict[str, object]]:
    """As the page lists them: a raise has its alarm's colour."""
    return [structs.asdict(event) | {"severity": severity_of(event.name) if event.active else None} for event in events]


def _read(db: Database, request: Request) -> _Stored:
    point_id = point_id_of(db, request.site, request.point)
    until_ms = request.newest_ms if request.until_ms is None else request.until_ms
    if until_ms is None and point_id is not None:
        until_ms = newest_ms(db, point_id)
    since_ms = None if until_ms is None else until_ms - request.span_ms
    # An alarm can follow the last record, as when the source is lost.
    selection = Selection(site=request.site, point=request.point, since_ms=since_ms, until_ms=request.until_ms)
    events = [
        entry.event
        for each in (selection, replace(selection, point=""))
        for entry in islice(read_entries(db, each, newest_first=True, chunk=MAX_EVENTS + 1), MAX_EVENTS + 1)
    ]
    if point_id is None or since_ms is None or until_ms is None:
        return _Stored(until_ms, events=events)
    overview = overview_of(db, point_id, since_ms, until_ms, SLICES)
    marks = one_of_each_kind(db, selection, max(overview.slice_ms, request.span_ms // SLICES // 10, 1000))
    return _Stored(until_ms, overview, find_holes(db, point_id, since_ms, until_ms), marks, events)


def _with_recent(overview: Overview, request: Request, since_ms: int, until_ms: int) -> Overview:
    first_ms = overview.rows[-1][0] + 1 if overview.rows else since_ms
    entries = [entry for entry in request.recent if first_ms <= time_us_of(entry) // 1000 <= until_ms]
    if not entries:
        return overview
    times_ms = [time_us_of(entry) // 1000 for entry in entries]
    silences_ms = [b - a for a, b in pairwise([first_ms - 1 if overview.rows else times_ms[0], *times_ms])]
    records = unpack(request.site, request.point, entries)
    heartbeats_s = (record.reported.heartbeat_s for record in records if record.reported)
    interval_ms = median_low(silences_ms[1:]) if len(entries) > max(overview.count, 1) else overview.interval_ms
    return replace(
        overview,
        rows=[*overview.rows, *zip(times_ms, silences_ms, records, strict=True)],
        count=overview.count + len(entries),
        interval_ms=interval_ms,
        heartbeat_s=max([overview.heartbeat_s, *heartbeats_s]),
    )


def _once(events: Sequence[Event]) -> list[Event]:
    """What is in memory has its texts cut."""
    return list({(event.point, event.time, event.name, event.change): event for event in events}.values())


def _within(time_ms: int, since_ms: int | None, until_ms: int | None) -> bool:
    return (since_ms is None or time_ms >= since_ms) and (until_ms is None or time_ms <= until_ms)
