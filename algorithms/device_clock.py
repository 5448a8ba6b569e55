"""Judges a device's time stamps, and passes on samples whose time can be relied on.

A stamp that does not follow the last good one is in doubt, until one of three things happens:

- The old time goes on. The doubtful samples were strays, or were sent twice, and are dropped.
- The new time runs steadily for a while. There was a gap, or the clock has stepped, and the samples are passed on.
- Neither does. The clock has failed, and time is kept here until it runs again: holdover.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from algorithms import cadence
from algorithms.arrivals import Arrival, StampOffset
from algorithms.holdover import Holdover
from algorithms.samples import Samples, join

SECOND_US = 1_000_000
JUMP_US = 10 * SECOND_US  # anything less is a short gap, or some seconds sent twice
JUMP_SPACINGS = 10  # the same for a slow meter
CONFIRM_US = 2 * SECOND_US  # more than the one second that a frozen seconds counter repeats
CONFIRM_ADVANCES = 2
JUMP_CREDIT_US = CONFIRM_US // 8  # a further jump says little for a new time: random stamps often rise twice
FAILED_US = 3 * SECOND_US  # without a usable stamp
FAILED_SPACINGS = 3.5  # the same for a slow meter
RECOVERED_US = JUMP_US + CONFIRM_US  # more than any loop that is too short to count as a step
UNSTEADY_STEPS = 3  # this many steps back within the next are a failure too, as no estimate could form between them
UNSTEADY_US = 60 * SECOND_US
MOST_HELD = 20_000  # bounds memory

_Row = tuple[Samples, int]  # a block, and a place in it


@dataclass(frozen=True, slots=True)
class ClockStep:
    time_us: int  # the first stamp after it
    step_s: float


@dataclass(slots=True)
class Stretch:
    """Samples whose stamps never go back, unless `step` says so of the first."""

    samples: Samples
    step: ClockStep | None = None
    holdover: bool = False  # the stamps are not the device's


@dataclass(slots=True)
class _Run:
    """Consecutive stamps of the device that might be a running clock's."""

    first_us: int
    last_us: int
    arrival: Arrival | None  # of the first
    rows: list[_Row]
    advances: int = 0
    steady_us: int = 0

    def lasted(self, duration_us: int) -> bool:
        return self.steady_us >= duration_us and self.advances >= CONFIRM_ADVANCES


class DeviceClock:
    """Without arrivals, the result is the same however the samples are cut into blocks."""

    def __init__(self) -> None:
        self._good_us: deque[int] = deque(maxlen=32)  # the newest stamps that were believed
        self._first_us = self._now_us = 0  # the first and the newest time passed on
        self._offset: StampOffset | None = None
        self._holdover: Holdover | None = None
        self._run: _Run | None = None
        self._stalled_rows = 0  # since the time last advanced
        self._stalled_since: Arrival | None = None
        self._steps_back: deque[int] = deque(maxlen=UNSTEADY_STEPS - 1)  # each as the time passed until then
        self._passed_before_us = 0  # the time passed, less the present time
        self._kept: list[tuple[_Row, int]] = []  # rows to pass on, with their time
        self._stretches: list[Stretch] = []

    @property
    def failed(self) -> bool:
        return self._holdover is not None

    def push(self, samples: Samples, arrival: Arrival | None = None) -> list[Stretch]:
        before_us = self._now_us
        if self._just_goes_on(samples):
            self._good_us.extend(samples.time_us[-32:].tolist())
            self._now_us = self._good_us[-1]
            stretches = [Stretch(samples)]
        else:
            for at, time_us in enumerate(samples.time_us.tolist()):
                if self._holdover:
                    self._now_us = self._holdover.stamp_us(arrival, len(samples) - 1 - at)
                    self._kept.append(((samples, at), self._now_us))
                    self._await_recovery(time_us)
                else:
                    self._judge((samples, at), time_us, arrival)
            stretches = self._finish()
        if arrival and not self._holdover and self._now_us != before_us:
            self._offset = self._offset or StampOffset(self._now_us, arrival)
            self._offset.note(self._now_us, arrival)
        return stretches

    def flush(self) -> list[Stretch]:
        """No more samples are expected for now. A recording may well end soon after a jump."""
        run = self._run
        if run and run.rows and run.advances and run.arrival is None:
            self._follow(run)
        self._end_doubt()
        return self._finish()

    def _just_goes_on(self, samples: Samples) -> bool:
        """True of nearly every block, which then needs no look at each row."""
        times_us = samples.time_us
        if self._holdover or self._stalled_rows or not self._good_us or not len(times_us):
            return False
        if not 0 < times_us.item(0) - self._now_us <= JUMP_US:
            return False
        if len(times_us) == 1:
            return True
        steps_us = times_us[1:] - times_us[:-1]
        if np.count_nonzero(steps_us <= 0):
            return False
        return bool(times_us.item(-1) - self._now_us <= JUMP_US or steps_us.max() <= JUMP_US)

    def _judge(self, row: _Row, time_us: int, arrival: Arrival | None) -> None:
        if not self._good_us:
            self._first_us = time_us
        elif time_us <= self._now_us or (self._is_jump(time_us) and not self._was_away(time_us, arrival)):
            self._doubt(row, time_us, arrival)
            return
        self._end_doubt()
        self._believe(row, time_us)

    def _doubt(self, row: _Row, time_us: int, arrival: Arrival | None) -> None:
        self._stalled_rows += 1
        self._stalled_since = self._stalled_since or arrival
        rising = time_us > (self._run.last_us if self._run else self._now_us)
        run = self._extend_run(time_us, arrival)
        if time_us == self._now_us:
            self._kept.append((row, time_us))  # perhaps a new value under a rounded stamp
        elif self._is_jump(run.first_us) and len(run.rows) < MOST_HELD:
            run.rows.append(row)
        if run.rows and run.lasted(CONFIRM_US):
            self._follow(run)
        elif not rising and self._has_failed(arrival):
            self._begin_holdover(arrival)

    def _extend_run(self, time_us: int, arrival: Arrival | None) -> _Run:
        run = self._run
        if run is None or time_us < run.last_us or (not self._holdover and run.last_us <= self._now_us < time_us):
            run = self._run = _Run(time_us, time_us, arrival, [])
        elif step_us := time_us - run.last_us:
            run.steady_us += step_us if step_us <= JUMP_US or step_us <= self._longest_gap_us() else JUMP_CREDIT_US
            run.last_us = time_us
            run.advances += 1
        return run

    def _follow(self, run: _Run) -> None:
        """Goes over to the run's time."""
        step_us = self._unexplained_us(run.first_us, run.arrival)
        if run.first_us < self._now_us:
            passed_us = self._passed_before_us + self._now_us
            if len(self._steps_back) == self._steps_back.maxlen and passed_us - self._steps_back[0] < UNSTEADY_US:
                self._begin_holdover(run.arrival)
                return
            self._steps_back.append(passed_us)
        elif run.arrival is None or step_us <= self._longest_gap_us():
            step_us = 0  # a gap. In a recording, nothing tells one from a step forward
        self._cut()
        self._end_doubt()
        self._passed_before_us += self._now_us - run.first_us
        for block, at in run.rows:
            self._believe((block, at), block.time_us.item(at))
        self._cut(ClockStep(run.first_us, step_us / SECOND_US) if step_us else None)
        if step_us:
            self._offset = None

    def _believe(self, row: _Row, time_us: int) -> None:
        self._good_us.append(time_us)
        self._now_us = time_us
        self._kept.append((row, time_us))

    def _end_doubt(self) -> None:
        if self._run and self._run.last_us == self._now_us and not self._holdover:
            self._good_us.append(self._now_us)  # this device repeats stamps, so its frames are no measure of time
        self._run, self._stalled_rows, self._stalled_since = None, 0, None

    def _spacings_us(self) -> list[int]:
        return sorted(later - earlier for earlier, later in pairwise(self._good_us) if later >= earlier)

    def _usual_spacing_us(self) -> int:
        return cadence.median_us([spacing_us for spacing_us in self._spacings_us() if spacing_us])

    def _longest_gap_us(self) -> float:
        """That is taken on trust. Any is, until two stamps have shown the rate."""
        spacing_us = self._usual_spacing_us()
        return max(JUMP_US, JUMP_SPACINGS * spacing_us) if spacing_us else math.inf

    def _is_jump(self, time_us: int) -> bool:
        step_us = time_us - self._now_us
        return step_us < -JUMP_US or (step_us > JUMP_US and step_us > self._longest_gap_us())

    def _was_away(self, time_us: int, arrival: Arrival | None) -> bool:
        """The device has been silent for as long as its stamps say."""
        return arrival is not None and abs(self._unexplained_us(time_us, arrival)) <= self._longest_gap_us()

    def _unexplained_us(self, time_us: int, arrival: Arrival | None) -> float:
        """By how much a stamp is later than the one that was due."""
        due_us: float = self._now_us + self._usual_spacing_us()
        if arrival and self._offset and self._offset.time_us(arrival) - due_us > CONFIRM_US:  # it has been silent
            expected_us, drift_us = self._offset.time_us(arrival), self._offset.drift_us(arrival)
            due_us = min(max(time_us, expected_us - drift_us), expected_us + drift_us)
        return time_us - due_us

    def _has_failed(self, arrival: Arrival | None) -> bool:
        since = self._stalled_since
        waited_us = arrival.monotonic_us - since.monotonic_us if arrival and since else 0
        # Lines that are stamped on arrival share a stamp, however many come at once.
        if self._stalled_rows < FAILED_SPACINGS or (arrival and not waited_us):
            return False
        counted_us = self._stalled_rows * (cadence.frame_period_us(self._spacings_us()) or 0)
        return max(waited_us, counted_us) >= max(FAILED_US, FAILED_SPACINGS * self._usual_spacing_us())

    def _begin_holdover(self, arrival: Arrival | None) -> None:
        period_us = cadence.frame_period_us(self._spacings_us())
        if arrival is None:
            period_us = period_us or self._usual_spacing_us() or SECOND_US
        elif self._offset is None or 0 <= self._now_us - self._first_us < CONFIRM_US:
            # The device's clock never ran, so the gateway's is the better guess.
            self._offset = StampOffset(max(arrival.wall_us, self._now_us), arrival)
        self._cut()
        self._holdover = Holdover(self._now_us + self._stalled_rows * (period_us or 0), period_us, self._offset)
        self._end_doubt()
        self._steps_back.clear()

    def _await_recovery(self, time_us: int) -> None:
        if self._extend_run(time_us, None).lasted(RECOVERED_US):
            self._cut()
            self._end_doubt()
            self._holdover = None

    def _cut(self, step: ClockStep | None = None) -> None:
        """Makes a stretch of the rows that were kept."""
        if not self._kept:
            return
        parts = []
        for _, group in groupby((row for row, _ in self._kept), key=lambda row: id(row[0])):
            rows = list(group)
            block, chosen = rows[0][0], np.zeros(len(rows[0][0]), np.bool_)
            chosen[[at for _, at in rows]] = True
            parts.append(block.take(chosen))
        samples = join(parts) if len(parts) > 1 else parts[0]
        if self._holdover:
            # Angles are measured against the clock that has failed.
            times_us = np.array([time_us for _, time_us in self._kept], np.int64)
            samples = replace(samples, time_us=times_us, v_angle_rad=np.full(len(samples), np.nan))
        self._kept.clear()
        self._stretches.append(Stretch(samples, step, holdover=self.failed))

    def _finish(self) -> list[Stretch]:
        self._cut()
        stretches, self._stretches = self._stretches, []
        return stretches
