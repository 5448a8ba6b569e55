"""The process image: each served point's present values and alarms, and how far they can be trusted. It has no I/O."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

from edge.health import Health
from edge.outputs.scada.addresses import ALARMS, VALUES, ServedPoint
from edge.records import AlarmChange, Quality, Record, parse_time

STALLED_S = 5.0  # without word from the daemon's loop, which reports about once a second
LATE_S = 3.5  # a record is overdue this long after one and a half of its usual intervals
_LARGEST_FLOAT32 = 3.4e38
_GETTERS = {number: attrgetter(value.name) for number, value in VALUES.items()}


@dataclass(frozen=True, slots=True)
class Shown:
    """By the numbers in `addresses`. The quality "none" is unknown or stale, whatever stands beside it."""

    values: dict[int, tuple[float, Quality]]
    alarms: dict[int, tuple[bool, Quality]]
    s_mva: float


class _Point:
    def __init__(self, served: ServedPoint) -> None:
        self.served = served
        self.record: Record | None = None
        self.active: dict[str, bool] = {}
        self.source_up = False
        self.clock_sound = True
        self._record_s = self._raised_s = -math.inf  # when the newest record came, and the newest raise
        self._spacings_s: deque[float] = deque(maxlen=3)
        self._fresh_for_s = self._patience_s()

    def _patience_s(self) -> float:
        """Only its records tell a slow meter's pace. One gap among them must not pass for that."""
        spacings_s = sorted(self._spacings_s)
        usual_s = spacings_s[(len(spacings_s) - 1) // 2] if spacings_s else 0.0
        return 1.5 * max(self.served.interval_s, usual_s) + LATE_S

    def take_record(self, record: Record, now_s: float) -> None:
        if self.record and self._record_s > -math.inf:
            by_stamps_s = (parse_time(record.time) - parse_time(self.record.time)) / 1e6
            self._spacings_s.append(min(by_stamps_s, now_s - self._record_s))  # or a clock's step would count
        self.record, self._record_s, self._fresh_for_s = record, now_s, self._patience_s()

    def take_change(self, change: AlarmChange, now_s: float) -> None:
        self.active[change.name] = change.active
        if change.name != "source_lost":
            self._raised_s = now_s if change.active else self._raised_s
        elif not change.active:
            self.source_up = True
        else:
            self.expire()

    def expire(self) -> None:
        """Only new measurements make it good again."""
        self._record_s = self._raised_s = -math.inf

    def freshness(self, now_s: float) -> tuple[bool, bool]:
        """Whether its record is fresh, and whether that or a raise shows that the point is being watched."""
        fresh = now_s - self._record_s <= self._fresh_for_s
        return fresh, fresh or now_s - self._raised_s <= self._fresh_for_s

    def show(self, fresh: bool, watched: bool, running: bool) -> Shown:
        record, fresh = self.record, fresh and running
        # Frozen samples, and overflow markers, leave numbers in a record.
        sound = record is not None and "bad_data" not in (record.thevenin.reason, record.loadability.reason)
        values: dict[int, tuple[float, Quality]] = {}
        for number, getter in _GETTERS.items():
            value = getter(record) if record else None
            if record is None or value is None or abs(value) > _LARGEST_FLOAT32:
                values[number] = 0.0, "none"
            else:
                values[number] = value, _quality(record, VALUES[number].name, sound) if fresh else "none"
        measured = fresh and sound and record is not None and record.v_kv is not None
        estimated = fresh and record is not None and record.loadability.value is not None
        alarms: dict[int, tuple[bool, Quality]] = {}
        for number, name in ALARMS.items():
            active = self.active.get(name, False)
            if name == "source_lost":
                overdue = not fresh and self._record_s > -math.inf
                known = active or (self.source_up and not overdue)
            else:
                # An alarm stands until evidence clears it, but one that is blind cannot say that all is well.
                known = watched if active else estimated if name.startswith("loadability") else measured
            alarms[number] = active, "good" if known and running and name in self.served.alarms else "none"
        return Shown(values, alarms, math.hypot(record.p_mw or 0, record.q_mvar or 0) if record else 0.0)


def _quality(record: Record, name: str, sound: bool) -> Quality:
    section = name.rpartition(".")[0]
    if not section:
        return "good" if sound else "none"
    return record.thevenin.quality if section == "thevenin" else record.loadability.quality


class Image:
    """For one thread. Give it what happens, and then call `refresh`."""

    def __init__(self, points: Iterable[ServedPoint]) -> None:
        self._points = {point.name: _Point(point) for point in points}
        self.served = {name: point.served for name, point in self._points.items()}
        self.shown = {point.served.slot: point.show(False, False, False) for point in self._points.values()}
        self.uptime_s = 0
        self._heard_s = -math.inf
        self._touched: set[str] = set()
        self._conditions: dict[str, tuple[bool, bool, bool]] = {}

    def take(self, item: Record | AlarmChange, now_s: float) -> None:
        self._heard_s = now_s
        if point := self._points.get(item.point):
            self._touched.add(item.point)
            if isinstance(item, Record):
                point.take_record(item, now_s)
            else:
                point.take_change(item, now_s)

    def take_state(self, state: AlarmChange) -> None:
        """An alarm as it stands, which is no sign that its point is being watched."""
        if point := self._points.get(state.point):
            point.active[state.name] = state.active
            self._touched.add(state.point)

    def take_health(self, health: Health, now_s: float) -> None:
        self._heard_s, self.uptime_s = now_s, health.uptime_s
        for name, point in self._points.items():
            source, own = health.sources[point.served.source], health.points[name]
            point.clock_sound = source.clock_locked is not False and not own.problem
            if not source.up:
                point.expire()
            if point.source_up != source.up:
                point.source_up = source.up
                self._touched.add(name)

    def clock_sound(self, point: str) -> bool:
        return self._points[point].clock_sound

    def refresh(self, now_s: float) -> list[int]:
        """Brings `shown` up to date, and gives the slots that may have changed."""
        running, slots = now_s - self._heard_s <= STALLED_S, []
        for name, point in self._points.items():
            condition = (*point.freshness(now_s), running)
            if name in self._touched or condition != self._conditions.get(name):
                self._conditions[name] = condition
                self.shown[point.served.slot] = point.show(*condition)
                slots.append(point.served.slot)
        self._touched.clear()
        return slots
