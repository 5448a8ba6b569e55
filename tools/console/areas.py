"""Points whose voltage gives way together. The console knows no topology, so it goes by time alone."""

from msgspec import Struct

from edge.records import format_time, parse_time
from tools.alarm_order import COLLAPSE
from tools.console.fleet import Fleet
from tools.console.gateways import gateway_state, in_touch
from tools.console.point import Now, Point

TOGETHER_S = 600.0  # the longest from one member's beginning to the next one's
_NAMED = 8
_LATEST_US = parse_time("9999-12-31T23:59:59Z")


class Member(Struct, frozen=True):
    site: str
    point: str
    since: str  # by its own time stamps
    after_s: float  # the first
    unstable: bool  # or else only sinking

    @property
    def place(self) -> str:
        return f"{self.site} / {self.point}"


Area = list[Member]  # in the order that they began


def find_areas(fleet: Fleet, now: Now) -> list[Area]:
    """The newest first."""
    stressed = []
    for site_name, site in fleet.sites.items():
        for name, point in site.points.items():
            unstable = COLLAPSE in point.active_alarms()
            sinking = point.sinking_us is not None and not point.stale(now)
            if unstable or (sinking and in_touch(gateway_state(fleet, site, now))):
                stressed.append((_began_us(point), site_name, name, unstable))
    areas: list[Area] = []
    first_us = last_us = 0
    for began_us, site_name, name, unstable in sorted(stressed):
        if not areas or began_us - last_us > 1e6 * TOGETHER_S:
            areas.append([])
            first_us = began_us
        last_us, since = began_us, format_time(min(began_us, _LATEST_US))
        areas[-1].append(Member(site_name, name, since, round((began_us - first_us) / 1e6, 1), unstable))
    return [area for area in reversed(areas) if len(area) > 1]


def describe(area: Area) -> str:
    unstable = sum(member.unstable for member in area)
    what = f"are unstable or sinking together, {unstable} of them unstable" if unstable else "are sinking together"
    others = [f"{member.place} (+{member.after_s:.0f} s)" for member in area[1:_NAMED]]
    others += [f"{len(area) - _NAMED} more"] if len(area) > _NAMED else []
    advice = (
        "Block the tap changers, switch in reactive reserves, and shed load in this area."
        if unstable
        else "Look at the area's tap changers, reactive reserves and outages."
    )
    return f"{len(area)} points {what}. {advice} First was {area[0].place}, then {', '.join(others)}."


def _began_us(point: Point) -> int:
    state = point.alarms.get(COLLAPSE)
    raised_us = parse_time(state.raised_time or state.time) if state and state.active else None
    return min((time_us for time_us in (point.sinking_us, raised_us) if time_us is not None), default=point.newest_us)
