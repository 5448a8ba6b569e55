"""All that the console has heard, within fixed limits. No I/O and no clock; its user holds `lock`."""

import math
import threading
from dataclasses import dataclass, field

from msgspec.structs import replace

from edge.outputs.mqtt.address import check_name
from edge.records import parse_time
from tools.console.own_alarms import OwnAlarms
from tools.console.point import Now, Point
from tools.history import messages
from tools.history.journal import Entry, storable
from tools.history.messages import MAX_ALARMS, UNREADABLE, Status, clip

MAX_SITES = 5000
MAX_POINTS = 5000
RECENT_BYTES = 48 << 20  # shared evenly among the points
MAX_UNJOURNALED = 10_000

# Under the prefix.
TOPICS = ("+/status", "+/reply", "+/+/alarm/+", "+/+/estimate", "+/+/backfill", "+/+/event")


class _FullError(Exception):
    """There is no room for another site or point."""


@dataclass(slots=True)
class Site:
    status: Status | None = None
    heard_s: float = -math.inf  # its last message that was not a retained one
    points: dict[str, Point] = field(default_factory=dict)
    retired: bool = False  # its status was deleted at the broker


class Fleet:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.sites: dict[str, Site] = {}
        self.broker_problem: str | None = "not connected yet."
        self.connected_s = -math.inf
        self.own = OwnAlarms()
        self.unjournaled: dict[str, Entry] = {}  # alarm changes, by digest: these must not wait behind a backlog
        self.received = self.records = self.malformed = self.over_limit = 0
        self.last_malformed: str | None = None
        self._point_count = 0
        self._share_bytes = RECENT_BYTES

    def connected(self, now: Now) -> None:
        self.broker_problem, self.connected_s = None, now.monotonic_s
        for site in self.sites.values():
            site.heard_s = -math.inf

    def take(self, topic: str, payload: bytes, retained: bool, now: Now) -> None:
        """The topic is without its prefix."""
        self.received += 1
        site, *levels = topic.split("/")
        try:
            if not payload:
                self._forget(site, levels)
                return
            self._take(site, levels, payload, retained, now)
        except _FullError:
            self.over_limit += 1
        except UNREADABLE as error:
            self.skip(topic, str(error))
        else:
            if not retained:
                self.sites[site].heard_s = now.monotonic_s

    def expect(self, site: str) -> None:
        """A gateway that the history knows has a row, even if the broker has forgotten it."""
        if len(self.sites) < MAX_SITES:
            self.sites.setdefault(site, Site())

    def skip(self, topic: str, why: str) -> None:
        self.malformed += 1
        self.last_malformed = clip(f"{topic[:200]}: {why}")

    def _take(self, site: str, levels: list[str], payload: bytes, retained: bool, now: Now) -> None:
        """Each payload is read first, so that a malformed one leaves no trace in the fleet."""
        match levels:
            case [name, "estimate" | "backfill" as kind]:
                record, time_us = messages.read_record(payload, site, name)
                point = self._point(site, name)
                self.records += not retained
                if kind == "estimate":
                    point.take_estimate(record, time_us, retained, now)
                else:
                    point.take_backfill(record, time_us)
                point.recent.trim(self._share_bytes)
            case [name, "alarm", alarm]:
                state = messages.read_alarm(payload, site, name, alarm)
                point = self._point(site, name)
                if alarm not in point.alarms and len(point.alarms) >= MAX_ALARMS:
                    raise _FullError
                point.alarms[alarm] = state
                point.also_active.discard(alarm)
            case [name, "event"]:
                text = storable(payload)
                entry = Entry(messages.read_event(text.encode(), site, name), text)
                self._point(site, name).take_event(entry.event, parse_time(entry.event.time))
                if entry.event.type == "alarm" and len(self.unjournaled) < MAX_UNJOURNALED:
                    self.unjournaled[entry.digest] = entry
            case ["status"]:
                self._take_status(site, messages.read_status(payload, site), retained)
            case _:
                raise ValueError("no gateway publishes this topic")

    def _take_status(self, site_name: str, status: Status, retained: bool) -> None:
        site = self._site(site_name)
        site.status, site.retired = replace(status, points={}), False
        for name, told in status.points.items():
            point = self._point(site_name, name)
            point.problem = told.problem and clip(told.problem)
            # A retained status may be older than the states that came with it.
            point.also_active = {alarm for alarm in told.alarms if not (retained and alarm in point.alarms)}
        for name in site.points.keys() - status.points.keys() if status.points else ():
            site.points[name].problem = "The gateway's settings no longer have this point."

    def _site(self, name: str) -> Site:
        if name not in self.sites:
            check_name(name)
            if len(self.sites) >= MAX_SITES:
                raise _FullError
            self.sites[name] = Site()
        return self.sites[name]

    def _point(self, site: str, name: str) -> Point:
        if site in self.sites and (point := self.sites[site].points.get(name)):
            return point
        check_name(name)
        if self._point_count >= MAX_POINTS:
            raise _FullError
        point = self._site(site).points[name] = Point()
        self._count_points(+1)
        return point

    def _count_points(self, change: int) -> None:
        self._point_count += change
        # Shares are cut for several newcomers at once, since each cut visits every point.
        if self._share_bytes * self._point_count > RECENT_BYTES or change < 0:
            self._share_bytes = int(RECENT_BYTES / (1.05 * self._point_count + 1))
            for site in self.sites.values():
                for point in site.points.values():
                    point.recent.trim(self._share_bytes)

    def _forget(self, site_name: str, levels: list[str]) -> None:
        """An empty payload deletes a retained topic, which is how a point or a site is retired."""
        site = self.sites.get(site_name)
        if site is None:
            return
        match levels:
            case ["status"]:
                site.status, site.retired = None, True
            case [name, "estimate"] if name in site.points:
                self._drop_point(site, name)
            case [name, "alarm", alarm] if point := site.points.get(name):
                point.alarms.pop(alarm, None)
                if point.newest is None and not point.alarms:
                    self._drop_point(site, name)
        if site.status is None and not site.points:
            del self.sites[site_name]

    def _drop_point(self, site: Site, name: str) -> None:
        del site.points[name]
        self._count_points(-1)
