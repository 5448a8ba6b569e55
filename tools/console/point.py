"""What the console knows of one point, and how old that is.

Neither clock can be trusted alone. A time stamp may come from a wrong clock or a recording. An arrival may be a
retained record, or the copy that a gateway sends after an outage. So a record's age counts from its arrival only if it
continues a stream, and otherwise from its time stamp.
"""

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from edge.alarms.payloads import AlarmState
from edge.records import Record
from tools.console.recent import TREND_STEP_US, Recent
from tools.history.messages import Event, previous_seq
from tools.history.reading import Step

MAX_EVENTS = 30
LONGEST_INTERVAL_S = 3600.0
GRACE_S = 5.0  # a record is overdue after one and a half intervals, and this
CLOCK_TOLERANCE_S = 10.0
STREAM_S = 30.0  # records that arrive within this of each other are a stream, even if a slow link skips some
SINKING_PAUSE_US = 60_000_000  # a sinking that resumes within this is the same one
CHANGE_LASTS_US = 900_000_000  # for so long, the lack of an estimate is put down to a change of the network

_SINKING = ("voltage_sinking", "voltage_instability")


class Now(NamedTuple):
    monotonic_s: float
    wall_s: float

    @staticmethod
    def read() -> "Now":
        return Now(time.monotonic(), time.time())


class Point:
    def __init__(self) -> None:
        self.newest: Record | None = None
        self.newest_us = 0
        self.recent = Recent()
        self.alarms: dict[str, AlarmState] = {}
        self.also_active: set[str] = set()  # alarms that the status lists, although their state does not say so
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.problem: str | None = None  # as its gateway tells it
        self.skew_s = 0.0  # how far the time stamps of a stream are behind this clock
        self.sinking_us: int | None = None  # since when its voltage has been sinking or unstable
        self._sank_us = 0  # and when it last was
        self._changed_us: int | None = None  # when the network last changed
        self._before_step = (0, 0)  # the newest seq and time when the clock last went back
        self._made_s: float | None = None
        self._arrived_s = -math.inf
        self._steps_s: deque[float] = deque(maxlen=3)

    @property
    def overdue_s(self) -> float:
        """The shortest recent step counts as the interval, so that an outage is not taken for one."""
        return self.heartbeat_s + 1.5 * min(self._steps_s, default=1.0) + GRACE_S

    @property
    def heartbeat_s(self) -> int:
        """How long its gateway has said that it may stay quiet, while nothing changes."""
        return self.newest.reported.heartbeat_s if self.newest and self.newest.reported else 0

    @property
    def off_clock(self) -> bool:
        return self.skew_s < -CLOCK_TOLERANCE_S or self.skew_s > max(
            CLOCK_TOLERANCE_S, self.overdue_s - self.heartbeat_s
        )

    @property
    def blinded_by_change(self) -> bool:
        """The reason moves on, as to `too_uncertain`, while the new impedance is still unknown."""
        if self.newest is None or self.newest.loadability.value is not None or self._changed_us is None:
            return False
        return abs(self.newest_us - self._changed_us) < CHANGE_LASTS_US

    def age_s(self, now: Now) -> float | None:
        return None if self._made_s is None else max(0.0, now.monotonic_s - self._made_s)

    def stale(self, now: Now) -> bool:
        age_s = self.age_s(now)
        return age_s is None or age_s > self.overdue_s

    def active_alarms(self) -> set[str]:
        """A state can go missing at a broker, so the lists in the record and the status count too."""
        listed = {name for name in (self.newest.alarms if self.newest else ()) if name not in self.alarms}
        return listed | self.also_active | {name for name, state in self.alarms.items() if state.active}

    def take_estimate(self, record: Record, time_us: int, retained: bool, now: Now) -> None:
        before, continues = self.newest, False
        if before and record.seq > before.seq:
            next_in_line = previous_seq(record) == before.seq
            continues = not retained and (next_in_line or now.monotonic_s - self._arrived_s < STREAM_S)
            if next_in_line and time_us > self.newest_us:
                step_s = (time_us - self.newest_us) / 1e6 / (record.seq - before.seq)
                self._steps_s.append(min(step_s, LONGEST_INTERVAL_S))
        elif before and not self._counts_anew(before, record, time_us, now):
            self.take_backfill(record, time_us)
            return
        if before and time_us <= self.newest_us:  # the clock went back, and one axis cannot show both times
            self.recent, self._before_step = Recent(), (before.seq, self.newest_us)
        stamp_age_s = now.wall_s - time_us / 1e6
        if continues:
            self._made_s, self.skew_s = now.monotonic_s, stamp_age_s
        else:
            from_the_future = stamp_age_s < -CLOCK_TOLERANCE_S
            self._made_s, self.skew_s = None if from_the_future else now.monotonic_s - max(stamp_age_s, 0), 0.0
        self._arrived_s = -math.inf if retained else now.monotonic_s
        self._follow(record.loadability.reason, time_us)
        self.newest, self.newest_us = record, time_us
        self.recent.add(record, time_us)

    def take_backfill(self, record: Record, time_us: int) -> None:
        from_before_a_clock_step = self.newest and record.seq <= self.newest.seq and time_us > self.newest_us
        if not from_before_a_clock_step:
            self.recent.add(record, time_us)

    def take_event(self, event: Event, time_us: int) -> None:
        if event not in self.events:
            self.events.append(event)
        if event.name == "network_change":
            self._changed_us = time_us

    def recall(self, steps: Sequence[Step]) -> None:
        """Takes what the history knows of the time before the console started."""
        for step in reversed(steps):
            if step.max_loadability is not None:
                self.recent.add_to_trend(step.number, step.max_loadability)
            if step.changed_ms is not None and self._changed_us is None:
                self._changed_us = 1000 * step.changed_ms
            if step.sinking_ms is not None and self.sinking_us is not None:
                earlier_us = self.sinking_us - 1000 * step.sinking_ms
                if 0 < earlier_us <= TREND_STEP_US + SINKING_PAUSE_US:
                    self.sinking_us -= earlier_us

    def _follow(self, reason: str | None, time_us: int) -> None:
        pause_us = SINKING_PAUSE_US + (1e6 * self.overdue_s if reason in _SINKING else 0)
        if not 0 <= time_us - self._sank_us <= pause_us:
            self.sinking_us = None
        if reason in _SINKING:
            self.sinking_us, self._sank_us = time_us if self.sinking_us is None else self.sinking_us, time_us
        elif reason == "network_changed":
            self._changed_us = time_us

    def _counts_anew(self, before: Record, record: Record, time_us: int, now: Now) -> bool:
        """Whether a `seq` that does not rise comes from a new store, rather than being late or a duplicate."""
        from_before_step = record.seq <= self._before_step[0] and time_us <= self._before_step[1]
        if (time_us > self.newest_us and not from_before_step) or record.seq == 1 < before.seq:
            return True
        return self.stale(now) and not self.recent.holds(time_us)
