"""What the page is told. Every judgement of whether a number can be trusted is made here, and none in the browser."""

import zlib
from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from edge.records import Quality, Record, format_time
from tools.alarm_order import COLLAPSE, GATEWAY_LOST, SEVERITIES, Severity, alarm_rank, severity_of
from tools.console.alarm_views import Alarm, most_urgent_first, own_alarms, point_alarms
from tools.console.areas import Area, find_areas
from tools.console.background import HistoryFacts
from tools.console.fleet import Fleet
from tools.console.gateways import Gateway, gateway_state, in_touch
from tools.console.point import Now, Point

MAX_ALARMS_LISTED = 500

Doubt = Literal["no_broker", "no_gateway", "no_data", "stale", "no_estimate", "off_clock"]

USUAL_LEVELS = {"loadability_warning": 0.8, "loadability_critical": 0.9}
_CURRENT: tuple[Doubt | None, ...] = (None, "no_estimate", "off_clock")  # the measurements are, despite these


class Row(Struct, frozen=True, kw_only=True):
    """A point, or a gateway of which no point is known."""

    site: str
    point: str | None = None
    gateway: Gateway
    doubt: Doubt | None  # why this is not the bus's present state
    severity: Severity | None = None  # of the worst active alarm that is not shelved
    alarm: str | None = None  # its name
    low_voltage: bool = False
    network_changed: bool = False  # and so it has no estimate
    time: str | None = None
    age_s: float | None = None
    skew_s: float | None = None
    loadability: float | None = None
    margin_mva: float | None = None
    v_kv: float | None = None
    p_mw: float | None = None
    quality: Quality | None = None
    reason: str | None = None
    levels: tuple[float, ...] = ()  # of the warning and the critical alarm
    trend: list[int | None] = []


class Summary(Struct, frozen=True, kw_only=True):
    """What every page shows, or sounds."""

    time: str
    broker_problem: str | None
    problems: Sequence[str]
    history: HistoryFacts | None
    alarms: int  # that are listed and not shelved
    unacknowledged: int
    audible: list[int]  # a number for each raise that is active and unacknowledged, so that a new one can be told
    loudest: Severity | None  # of those
    insisting: bool  # one of them is more than a notice, and can be acknowledged
    received: int
    malformed: int
    last_malformed: str | None
    over_limit: int


class FleetView(Struct, frozen=True, kw_only=True):
    summary: Summary
    rows: list[Row]
    areas: list[Area]
    alarms: list[Alarm]
    alarm_count: int
    unacknowledged: int


class PointView(Struct, frozen=True, kw_only=True):
    summary: Summary
    row: Row | None = None  # None for a point that only the history knows
    record: Record | None = None
    alarms: list[Alarm] = []
    problems: list[str] = []


def fleet_view(fleet: Fleet, now: Now, problems: Sequence[str] = (), history: HistoryFacts | None = None) -> FleetView:
    ranked: list[tuple[tuple[int, float], Row]] = []
    alarms = own_alarms(fleet)
    for site_name, site in fleet.sites.items():
        gateway = gateway_state(fleet, site, now)
        if not site.points:
            row = Row(site=site_name, gateway=gateway, doubt=_doubt(fleet, gateway, Point(), set(), now))
            ranked.append((_need(row, set()), row))
        for name, point in site.points.items():
            active = point.active_alarms()
            row = _row(fleet, site_name, name, gateway, active, now)
            ranked.append((_need(row, active), row))
            alarms += point_alarms(site_name, site, name, gateway, active, _present_kv(row))
    ranked.sort(key=lambda pair: (pair[0], pair[1].site, pair[1].point or ""))
    summary = _summary(fleet, most_urgent_first(alarms), now, problems, history)
    return FleetView(
        summary=summary,
        rows=[row for _, row in ranked],
        areas=find_areas(fleet, now),
        alarms=alarms[:MAX_ALARMS_LISTED],
        alarm_count=len(alarms),
        unacknowledged=summary.unacknowledged,
    )


def point_view(fleet: Fleet, site_name: str, name: str, now: Now, summary: Summary) -> PointView:
    site = fleet.sites.get(site_name)
    if site is None or name not in site.points:
        return PointView(summary=summary)
    point, gateway = site.points[name], gateway_state(fleet, site, now)
    active = point.active_alarms()
    row = _row(fleet, site_name, name, gateway, active, now)
    alarms = [alarm for alarm in own_alarms(fleet) if (alarm.site, alarm.name) == (site_name, GATEWAY_LOST)]
    alarms += point_alarms(site_name, site, name, gateway, active, _present_kv(row))
    problems = list(site.status.problems if site.status else ())
    if point.problem and not any(point.problem in problem for problem in problems):
        problems.insert(0, point.problem)
    return PointView(summary=summary, row=row, record=point.newest, alarms=most_urgent_first(alarms), problems=problems)


def levels(point: Point) -> tuple[float, ...]:
    states = point.alarms
    return tuple((states[name].level if name in states else None) or usual for name, usual in USUAL_LEVELS.items())


def _row(fleet: Fleet, site: str, name: str, gateway: Gateway, active: set[str], now: Now) -> Row:
    point = fleet.sites[site].points[name]
    record, age_s = point.newest, point.age_s(now)
    audible = [alarm for alarm in active if alarm not in point.alarms or not point.alarms[alarm].shelved]
    worst = min(audible, key=lambda alarm: (alarm_rank(alarm), alarm), default=None)
    doubt = _doubt(fleet, gateway, point, active, now)
    return Row(
        site=site,
        point=name,
        gateway=gateway,
        doubt=doubt,
        severity=severity_of(worst) if worst else None,
        alarm=worst,
        low_voltage="low_voltage" in audible,
        network_changed=doubt == "no_estimate" and point.blinded_by_change,
        time=record.time if record else None,
        age_s=None if age_s is None else round(age_s, 1),
        skew_s=round(point.skew_s) if point.off_clock else None,
        loadability=record.loadability.value if record else None,
        margin_mva=record.loadability.margin_mva if record else None,
        v_kv=record.v_kv if record else None,
        p_mw=record.p_mw if record else None,
        quality=record.loadability.quality if record else None,
        reason=record.loadability.reason if record else None,
        levels=levels(point),
        trend=point.recent.trend(point.newest_us),
    )


def _present_kv(row: Row) -> float | None:
    return row.v_kv if row.doubt in _CURRENT else None


def _doubt(fleet: Fleet, gateway: Gateway, point: Point, active: set[str], now: Now) -> Doubt | None:
    if fleet.broker_problem:
        return "no_broker"
    if not in_touch(gateway):
        return "no_gateway"
    if point.newest is None or point.problem or "source_lost" in active:
        return "no_data"
    if point.stale(now):
        return "stale"
    if point.newest.loadability.value is None:
        return "no_estimate"
    return "off_clock" if point.off_clock else None


def _need(row: Row, active: set[str]) -> tuple[int, float]:
    """The lowest first: by its tier, and then by loadability. One that is unknown counts as the level of its alarm."""
    sinking = row.reason == "voltage_sinking"
    tiers = (
        COLLAPSE in active,
        row.severity == "critical",
        row.severity == "warning" or sinking,
        row.network_changed,
        True,
    )
    implied = [level for name, level in zip(USUAL_LEVELS, row.levels, strict=False) if name in active]
    loadability = max(implied, default=row.levels[0] if sinking else -1) if row.loadability is None else row.loadability
    return tiers.index(True), -loadability


def _summary(
    fleet: Fleet, alarms: list[Alarm], now: Now, problems: Sequence[str], history: HistoryFacts | None
) -> Summary:
    audible = [alarm for alarm in alarms if alarm.active and not alarm.acknowledged]
    raises = (f"{each.site}/{each.point}/{each.name}/{each.raised_time}" for each in audible[:MAX_ALARMS_LISTED])
    return Summary(
        time=format_time(round(now.wall_s * 1e6)),
        broker_problem=fleet.broker_problem,
        problems=problems,
        history=history,
        alarms=sum(not alarm.shelved for alarm in alarms),
        unacknowledged=sum(alarm.commandable and not alarm.acknowledged for alarm in alarms),
        audible=[zlib.crc32(text.encode()) for text in raises],
        loudest=min((alarm.severity for alarm in audible), key=SEVERITIES.index, default=None),
        insisting=any(alarm.commandable and alarm.severity != "notice" for alarm in audible),
        received=fleet.received,
        malformed=fleet.malformed,
        last_malformed=fleet.last_malformed,
        over_limit=fleet.over_limit,
    )
