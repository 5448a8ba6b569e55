"""The alarm changes that wait for the masters, and how far each group of masters has confirmed them. It has no I/O."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from edge.alarms.payloads import AlarmState
from edge.outputs.scada.addresses import ALARM_NUMBERS
from edge.records import AlarmChange, parse_time


class Event(NamedTuple):
    point: bytes  # the key of its name: a slot may be another point's by the time that this is sent
    alarm: int
    active: bool
    time_ms: int
    clock_sound: bool = True


def key_of(name: str) -> bytes:
    return hashlib.blake2s(name.encode(), digest_size=8).digest()


def event_of(change: AlarmChange, *, clock_sound: bool = True) -> Event:
    time_ms = parse_time(change.time) // 1000
    return Event(key_of(change.point), ALARM_NUMBERS[change.name], change.active, time_ms, clock_sound)


class EventQueue:
    """Events are numbered from 1. The newest `limit` are kept, confirmed or not, since a slower master may lack one."""

    def __init__(
        self, limit: int, groups: Iterable[bytes], events: Mapping[int, Event], confirmed: Mapping[bytes, int]
    ) -> None:
        self.newest = max([0, *events, *confirmed.values()])
        self.events: dict[int, Event] = {}
        # A group that is new is owed only what no master has had.
        self.confirmed = {group: confirmed.get(group, max(confirmed.values(), default=0)) for group in groups}
        self._limit = limit
        self._active: dict[tuple[bytes, int], bool] = {}  # these two by point and alarm, as the events tell it
        self._raised_ms: dict[tuple[bytes, int], int] = {}
        for number in sorted(events):
            self._keep(number, events[number])

    @property
    def dropped(self) -> int:
        """The number of the newest event that is no longer kept."""
        return max(0, self.newest - self._limit)

    @property
    def waiting(self) -> int:
        return self.newest - max(self.dropped, min(self.confirmed.values()))

    def add(self, event: Event) -> None:
        self.newest += 1
        self.events.pop(self.dropped, None)
        self._keep(self.newest, event)

    def _keep(self, number: int, event: Event) -> None:
        if number > self.dropped:
            self.events[number] = event
        self._active[event.point, event.alarm] = event.active
        if event.active:
            self._raised_ms[event.point, event.alarm] = event.time_ms

    def confirm(self, group: bytes, number: int) -> None:
        self.confirmed[group] = max(self.confirmed[group], number)

    def catch_up(self, state: AlarmState) -> None:
        """Adds an alarm's newest raise and its clearing, if the events lack them."""
        event = event_of(state)
        key = event.point, event.alarm
        raised_ms = parse_time(state.raised_time or state.time) // 1000
        raised_since = state.raised_time is not None and self._raised_ms.get(key, raised_ms) != raised_ms
        if raised_since or (state.active and not self._active.get(key)):
            self.add(event._replace(active=True, time_ms=raised_ms))
        if self._active.get(key) and not state.active:
            self.add(event)
