"""Cuts a stream of samples into seconds of measurement time, the same way however the stream was chunked."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from algorithms.samples import Samples

SECOND_US = 1_000_000
JUMP_US = 10 * SECOND_US  # a larger step of the clock counts only once the next sample confirms it
SLOW_PERIOD_US = 900_000  # readings this far apart get a slice each
MAX_SLICE_SAMPLES = 20_000  # bounds memory when a clock stands still
STALLED_SAMPLES = 3000  # this many in a row with no advance: the clock has stopped

_Row = tuple[int, float, float, complex, float]


@dataclass(frozen=True, slots=True)
class Slice:
    """The samples of one second, which includes its end; or one reading, if those come slower."""

    samples: Samples
    period_s: float | None  # the usual spacing, once two samples have shown it
    elapsed_s: float  # since the end of the previous slice; 0 for the first
    clock_went_back: bool


class Timeline:
    """Drops repeated and stray time stamps, follows real steps of the clock, and closes each slice at once."""

    def __init__(self) -> None:
        self._rows: list[_Row] = []
        self._last: _Row | None = None
        self._unconfirmed: _Row | None = None
        self._spacings_us: deque[int] = deque(maxlen=31)
        self._period_us = 0
        self._end_us: int | None = None  # of the open slice, or else of the last one closed
        self._closed_us: int | None = None
        self._went_back = False
        self._without_advance = 0

    @property
    def stalled(self) -> bool:
        return self._without_advance >= STALLED_SAMPLES

    def push(self, samples: Samples) -> list[Slice]:
        slices: list[Slice] = []
        columns = (samples.time_us, samples.v_kv, samples.v_angle_rad, samples.s_mva, samples.freq_hz)
        quiet_until_us = 0.0
        for row in zip(*(column.tolist() for column in columns), strict=True):
            # Nearly every frame just follows the last inside an open second, and needs no further thought.
            if quiet_until_us and self._last and self._last[0] < row[0] < quiet_until_us:
                self._spacings_us.append(row[0] - self._last[0])
                self._rows.append(row)
                self._last = row
            else:
                self._consider(row, slices)
                quiet_until_us = self._quiet_until_us()
        return slices

    def flush(self) -> list[Slice]:
        """Close the open slice, as no more samples are expected for now."""
        slices: list[Slice] = []
        if self._rows and self._rows[-1][0] != self._closed_us:
            slices.append(self._close())
        return slices

    def _quiet_until_us(self) -> float:
        """Before this time, a sample that advances only joins the open slice. Zero if that is not sure."""
        steady = len(self._spacings_us) == self._spacings_us.maxlen and self._period_us < SLOW_PERIOD_US
        if not (steady and self._rows and self._end_us) or self._unconfirmed or self._without_advance:
            return 0.0
        return self._end_us - 0.9 * self._period_us

    def _consider(self, row: _Row, slices: list[Slice]) -> None:
        if self._last is None:
            self._accept(row, slices)
            return
        if self._unconfirmed is not None:
            self._settle_jump(self._unconfirmed, self._last[0], row[0], slices)
        step_us = row[0] - self._last[0]
        self._without_advance = 0 if step_us > 0 else self._without_advance + 1
        # A few seconds sent twice are skipped, but a short recording played in a loop would be skipped for ever.
        back = step_us < -JUMP_US or (step_us < 0 and (self._without_advance - 2) * self._period_us > JUMP_US)
        if back or (self._spacings_us and step_us > max(JUMP_US, 10 * self._period_us)):
            self._unconfirmed = row
        elif step_us > 0:
            self._spacings_us.append(step_us)
            if len(self._spacings_us) < 31 or not self._rows:
                self._period_us = sorted(self._spacings_us)[(len(self._spacings_us) - 1) // 2]
            self._accept(row, slices)
        elif step_us == 0 and row != self._last and len(self._rows) < MAX_SLICE_SAMPLES:
            # A new value under a rounded time stamp.
            self._accept(row, slices)

    def _settle_jump(self, jumped: _Row, before_us: int, next_us: int, slices: list[Slice]) -> None:
        self._unconfirmed = None
        back = jumped[0] < before_us
        if next_us <= jumped[0] or (back and next_us >= before_us):
            return
        slices.extend(self.flush())
        self._rows.clear()
        if back:
            self._end_us = self._closed_us = None
            self._went_back = True
        else:
            self._spacings_us.append(jumped[0] - before_us)
        self._accept(jumped, slices)

    def _accept(self, row: _Row, slices: list[Slice]) -> None:
        time_us = row[0]
        if self._rows and self._end_us is not None and time_us > self._end_us:
            slices.extend(self.flush())
            self._rows.clear()
        slow = self._period_us >= SLOW_PERIOD_US
        if not self._rows or self._end_us is None:
            end_us = -(-time_us // SECOND_US) * SECOND_US
            # A sample that comes after its second was closed joins the next.
            self._end_us = end_us if slow or self._end_us is None else max(end_us, self._end_us + SECOND_US)
        self._last = row
        if time_us == self._closed_us:
            self._end_us = max(self._end_us, time_us + max(SECOND_US, 2 * self._period_us))
        self._rows.append(row)
        if time_us != self._closed_us and (slow or time_us + 0.9 * self._period_us >= self._end_us):
            slices.append(self._close())

    def _close(self) -> Slice:
        time_us, v_kv, v_angle_rad, s_mva, freq_hz = zip(*self._rows, strict=True)
        closed = Slice(
            Samples(
                np.array(time_us, np.int64), np.array(v_kv), np.array(v_angle_rad), np.array(s_mva), np.array(freq_hz)
            ),
            period_s=self._period_us / SECOND_US or None,
            elapsed_s=0.0 if self._closed_us is None else (time_us[-1] - self._closed_us) / SECOND_US,
            clock_went_back=self._went_back,
        )
        self._rows.clear()
        self._closed_us, self._went_back = time_us[-1], False
        return closed
