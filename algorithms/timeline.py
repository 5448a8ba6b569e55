"""Cuts a stream of samples into seconds of measurement time, the same way however the stream was chunked."""

from bisect import bisect_left
from collections import deque
from operator import sub
from typing import Literal

from algorithms import cadence
from algorithms.arrivals import Arrival
from algorithms.device_clock import JUMP_US, SECOND_US, ClockStep, DeviceClock, Stretch
from algorithms.record import record
from algorithms.samples import Samples, join

SLOW_PERIOD_US = 900_000  # readings this far apart get a slice each
MAX_SLICE_SAMPLES = 20_000  # bounds memory when a clock stands still
CRAWL_US = JUMP_US + 5 * SECOND_US  # of frames that complete no slice: more than a short step back costs

ClockFault = Literal["failed", "crawling"]
_Row = tuple[int, Samples, int]  # a sample's time, its block, and its place there


@record
class Slice:
    """The samples of one second, which includes its end; or one reading, if those come slower."""

    samples: Samples
    period_s: float | None  # the usual spacing, once two samples have shown it
    elapsed_s: float  # since the end of the previous slice; 0 for the first
    clock_step: ClockStep | None = None  # just before it
    holdover: bool = False  # the device's clock has failed, and the stamps are counted on from its last good one
    irregular: bool = False  # the stamps keep no period

    @property
    def clock_went_back(self) -> bool:
        return self.clock_step is not None and self.clock_step.step_s < 0


class _OpenSlice:
    """Runs of consecutive rows, which stay in their blocks until the slice closes."""

    def __init__(self) -> None:
        self.count = 0
        self._runs: list[tuple[Samples, int, int]] = []

    def add(self, block: Samples, start: int, stop: int) -> None:
        self.count += stop - start
        if start and self._runs and self._runs[-1][0] is block and self._runs[-1][2] == start:
            start = self._runs.pop()[1]
        self._runs.append((block, start, stop))

    def clear(self) -> None:
        self.count = 0
        self._runs.clear()

    def samples(self) -> Samples:
        parts = [
            block if stop - start == len(block.time_us) else block.take(slice(start, stop))
            for block, start, stop in self._runs
        ]
        return parts[0] if len(parts) == 1 else join(parts)


def _values(row: _Row) -> tuple[float, float, complex, float]:
    _, block, at = row
    return block.v_kv.item(at), block.v_angle_rad.item(at), block.s_mva.item(at), block.freq_hz.item(at)


class Timeline:
    """Takes the samples that the device's clock can vouch for, drops repeats, and closes each slice at once."""

    def __init__(self) -> None:
        self._clock = DeviceClock()
        self._open = _OpenSlice()
        self._last: _Row | None = None
        self._spacings_us: deque[int] = deque(maxlen=31)
        self._period_us = 0
        self._irregular = self._holdover = False
        self._end_us: int | None = None  # of the open slice, or else of the last one closed
        self._closed_us: int | None = None
        self._step: ClockStep | None = None
        self._sliceless_since_us: int | None = None  # by the monotonic clock
        self._crawling = False

    @property
    def clock_fault(self) -> ClockFault | None:
        return "failed" if self._clock.failed else "crawling" if self._crawling else None

    def push(self, samples: Samples, arrival: Arrival | None = None) -> list[Slice]:
        slices = self._cut(self._clock.push(samples, arrival))
        if slices:
            self._sliceless_since_us, self._crawling = None, False
        elif arrival:
            if self._sliceless_since_us is None:
                self._sliceless_since_us = arrival.monotonic_us
            self._crawling |= arrival.monotonic_us - self._sliceless_since_us > max(CRAWL_US, 5 * self._period_us)
        return slices

    def flush(self) -> list[Slice]:
        """Close the open slice, as no more samples are expected for now."""
        self._sliceless_since_us = None
        return self._cut(self._clock.flush()) + self._close_early()

    def _cut(self, stretches: list[Stretch]) -> list[Slice]:
        slices: list[Slice] = []
        for stretch in stretches:
            if stretch.step:
                slices += self._close_early()
                self._open.clear()
                self._step = stretch.step
                if stretch.step.step_s < 0:
                    self._last = self._end_us = self._closed_us = None
            samples, self._holdover = stretch.samples, stretch.holdover
            times_us: list[int] = samples.time_us.tolist()
            at = 0
            while at < len(times_us):
                at = self._take_quiet_run(samples, times_us, at)
                if at < len(times_us):
                    self._consider((times_us[at], samples, at), slices)
                    at += 1
        return slices

    def _close_early(self) -> list[Slice]:
        return [self._close()] if self._open.count and self._last and self._last[0] != self._closed_us else []

    def _take_quiet_run(self, block: Samples, times_us: list[int], start: int) -> int:
        """Nearly every frame just follows the last inside an open second. Takes those, and returns where they end."""
        if not (self._open.count and self._last and self._end_us):
            return start
        if len(self._spacings_us) != self._spacings_us.maxlen or self._period_us >= SLOW_PERIOD_US:
            return start
        if times_us[start] == self._last[0]:
            return start
        until_us = self._end_us - 0.9 * self._period_us
        run_us = times_us[start : bisect_left(times_us, until_us, start)]
        spacings_us = list(map(sub, run_us, [self._last[0], *run_us]))
        if 0 in spacings_us:
            del spacings_us[spacings_us.index(0) :]
        stop = start + len(spacings_us)
        if stop > start:
            self._spacings_us.extend(spacings_us)
            self._open.add(block, start, stop)
            self._last = times_us[stop - 1], block, stop - 1
        return stop

    def _consider(self, row: _Row, slices: list[Slice]) -> None:
        if self._last is None:
            self._accept(row, slices)
            return
        if step_us := row[0] - self._last[0]:
            self._spacings_us.append(step_us)
            if len(self._spacings_us) < 31 or not self._open.count:
                ordered_us = sorted(self._spacings_us)
                self._period_us, self._irregular = cadence.median_us(ordered_us), cadence.is_irregular(ordered_us)
            self._accept(row, slices)
        elif _values(row) != _values(self._last) and self._open.count < MAX_SLICE_SAMPLES:
            # A new value under a rounded time stamp.
            self._accept(row, slices)

    def _accept(self, row: _Row, slices: list[Slice]) -> None:
        time_us, block, at = row
        if self._open.count and self._end_us is not None and time_us > self._end_us:
            slices += self._close_early()
            self._open.clear()
        slow = self._period_us >= SLOW_PERIOD_US
        if not self._open.count or self._end_us is None:
            end_us = -(-time_us // SECOND_US) * SECOND_US
            # A sample that comes after its second was closed joins the next.
            self._end_us = end_us if slow or self._end_us is None else max(end_us, self._end_us + SECOND_US)
        self._last = row
        if time_us == self._closed_us:
            self._end_us = max(self._end_us, time_us + max(SECOND_US, 2 * self._period_us))
        self._open.add(block, at, at + 1)
        if time_us != self._closed_us and (slow or time_us + 0.9 * self._period_us >= self._end_us):
            slices.append(self._close())

    def _close(self) -> Slice:
        samples = self._open.samples()
        end_us: int = samples.time_us.item(-1)
        closed = Slice(
            samples,
            period_s=self._period_us / SECOND_US or None,
            elapsed_s=0.0 if self._closed_us is None else (end_us - self._closed_us) / SECOND_US,
            clock_step=self._step,
            holdover=self._holdover,
            irregular=self._irregular,
        )
        self._open.clear()
        self._closed_us, self._step = end_us, None
        return closed
