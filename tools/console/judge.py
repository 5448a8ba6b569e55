"""Raises and clears the console's own alarms. No I/O and no clock; its user holds the fleet's lock."""

from msgspec.structs import replace

from tools.alarm_order import AREA_SINKING, AREA_UNSTABLE, BROKER_LOST, GATEWAY_LOST, HISTORY_FAILING
from tools.console.areas import Area, describe, find_areas
from tools.console.fleet import Fleet, Site
from tools.console.gateways import gateway_state, in_touch, is_overdue
from tools.console.own_alarms import Condition, key_of
from tools.console.point import Now

# How long each must last. A gateway that only restarts is back sooner, and an area's members take a moment to arrive.
GATEWAY_DELAY_S = 5.0
BROKER_DELAY_S = 30.0
HISTORY_DELAY_S = 10.0
AREA_DELAY_S = 3.0
AREA_END_S = 40.0

_OFFLINE = {
    "stopped": "Its daemon was stopped. Start it again.",
    "connection_lost": "Its connection to the broker broke. Check its power, its link and its daemon.",
}


class Judge:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._own = fleet, fleet.own
        self._since_s: dict[str, float] = {}  # since when a change of each alarm has been due
        self._still_due: set[str] = set()

    def turn(self, history_problem: str | None, now: Now) -> None:
        self._still_due = set()
        self._own.expire(now.wall_s)
        failing = history_problem and f"Nothing is being stored: {history_problem}"
        self._follow(key_of("", HISTORY_FAILING), failing, "The history is working again.", HISTORY_DELAY_S, now)
        blind = self._fleet.broker_problem and f"The console hears no gateway: {self._fleet.broker_problem}"
        self._follow(key_of("", BROKER_LOST), blind, "The console has the broker again.", BROKER_DELAY_S, now)
        if not blind:
            self._judge_gateways(now)
            self._judge_areas(now)
        self._since_s = {key: self._since_s[key] for key in self._still_due}

    def _follow(self, key: str, raised: str | None, cleared: str, delay_s: float, now: Now) -> None:
        """`raised` is the message if the condition holds."""
        if raised and not self._own.is_active(key) and self._has_lasted(key, delay_s, now):
            self._own.change(key, True, raised, now.wall_s)
        elif not raised and self._own.is_active(key):
            self._own.change(key, False, cleared, now.wall_s)

    def _has_lasted(self, key: str, delay_s: float, now: Now) -> bool:
        self._still_due.add(key)
        return now.monotonic_s - self._since_s.setdefault(key, now.monotonic_s) >= delay_s

    def _judge_gateways(self, now: Now) -> None:
        watched = set()
        for name, site in self._fleet.sites.items():
            key = key_of(name, GATEWAY_LOST)
            if site.retired or (site.status is None and key not in self._own.conditions):
                continue
            watched.add(key)
            known = self._own.conditions.get(key, Condition())
            if site.status and site.status.online:
                known = replace(known, status_s=site.status.period_s)
            self._own.amend(key, known)
            loss = self._loss(site, known.status_s, now)
            if loss or in_touch(gateway_state(self._fleet, site, now)):  # only evidence clears it
                raised = loss and f"No point of this site is being watched. {loss}"
                self._follow(key, raised, "The gateway is in touch again.", GATEWAY_DELAY_S, now)
        for key in [key for key in self._own.conditions if key.endswith(f"/{GATEWAY_LOST}") and key not in watched]:
            self._follow(key, None, "The gateway was retired.", 0, now)
            self._own.amend(key, None)

    def _loss(self, site: Site, status_s: float, now: Now) -> str | None:
        if site.status and not site.status.online:
            return _OFFLINE.get(site.status.reason or "", "It says that it is offline. Check its daemon.")
        if is_overdue(max(site.heard_s, self._fleet.connected_s), status_s, now):
            return "Its gateway has fallen silent. Check its power, its link and its daemon."
        return None

    def _judge_areas(self, now: Now) -> None:
        """An area is known by its members, so it stays the same alarm while they come and go."""
        areas = find_areas(self._fleet, now)
        names = (f"/{AREA_UNSTABLE}", f"/{AREA_SINKING}")
        standing = {key: each for key, each in self._own.conditions.items() if each.active and key.endswith(names)}
        for key, condition in standing.items():
            if area := next((area for area in areas if _overlaps(area, condition)), None):
                self._own.amend(key, replace(condition, members=_places(area), message=describe(area)))
            elif self._has_lasted(key, AREA_END_S, now):
                self._own.change(key, False, "Its points are no longer seen to give way together.", now.wall_s)
        for area in areas:
            name = AREA_UNSTABLE if any(member.unstable for member in area) else AREA_SINKING
            told = [key for key, condition in standing.items() if _overlaps(area, condition)]
            if any(key.endswith((f"/{AREA_UNSTABLE}", f"/{name}")) for key in told):
                continue
            if self._has_lasted(f"{area[0].place} {name}", AREA_DELAY_S, now):
                # It goes by its first site, unless another area has that.
                keys = (key_of(member.site, name) for member in area)
                if free := next((key for key in keys if not self._own.is_active(key)), None):
                    self._own.change(free, True, describe(area), now.wall_s, _places(area))


def _places(area: Area) -> tuple[str, ...]:
    return tuple(member.place for member in area)


def _overlaps(area: Area, condition: Condition) -> bool:
    return not set(condition.members).isdisjoint(_places(area))
