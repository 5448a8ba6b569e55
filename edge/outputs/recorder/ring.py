"""A point's newest samples in fixed memory, on a time axis that never goes back."""

import numpy as np
from numpy.typing import NDArray

from algorithms.arrivals import Arrival
from algorithms.device_clock import DeviceClock
from algorithms.samples import Samples
from edge.outputs.recorder.channels import Layout

UNLOCKED, STEPPED = 1, 2  # a row's flags
LONGEST_GAP_STEP_S = 600.0  # a longer step forward is closed up, like any step back
_ASSUMED_RATE_HZ = 60.0  # of a source that states none
_SPARE_S, _SPARE_ROWS = (
    30.0,
    4096,
)  # a trigger comes after its samples, and much later from a stream that is played fast
_MOST_ROWS = 500_000

RowArray = NDArray[np.void]


def row_type(channels: int) -> np.dtype[np.void]:
    return np.dtype([("time_us", "<i8"), ("flags", "u1"), ("values", "<f4", (channels,))])


class Ring:
    """It judges the device's stamps as the point does. Its own time is the device's plus `offset_us`."""

    def __init__(self, layout: Layout, before_s: float) -> None:
        self.layout = layout
        self.offset_us = self.newest_us = self.spacing_us = 0
        self.count = 0  # of all the rows that it has had
        length = round((before_s + _SPARE_S) * (layout.rate_hz or _ASSUMED_RATE_HZ)) + _SPARE_ROWS
        self._rows = np.empty(min(length, _MOST_ROWS), row_type(len(layout.channels)))
        self._clock = DeviceClock()

    def add(
        self, time_us: NDArray[np.int64], values: NDArray[np.float64], locked: NDArray[np.bool_], arrival: Arrival
    ) -> list[RowArray]:
        """Gives the rows that it has taken. Those with a doubtful stamp come later, or never."""
        # The clock looks only at the stamps, and picks the rows of whatever comes with them.
        carrier = Samples(time_us, values, locked.astype(np.float64), np.empty(len(time_us), complex), values[:, 0])
        taken = []
        for stretch in self._clock.push(carrier, arrival):
            kept = stretch.samples
            rows = np.empty(len(kept), self._rows.dtype)
            rows["flags"] = UNLOCKED * ((kept.v_angle_rad != 1) | stretch.holdover)
            if stretch.step:
                rows["flags"][0] |= STEPPED
                if not 0 < stretch.step.step_s <= LONGEST_GAP_STEP_S:
                    self.offset_us = self.newest_us + self.spacing_us - int(kept.time_us[0])
            rows["time_us"] = kept.time_us + self.offset_us
            rows["values"] = np.where(np.abs(kept.v_kv) < 3e38, kept.v_kv, np.nan)
            self._put(rows)
            taken.append(rows)
        return taken

    def _put(self, rows: RowArray) -> None:
        times_us, size = rows["time_us"], len(self._rows)
        if self.count or len(rows) > 1:
            self.spacing_us = int(times_us[-1]) - (int(times_us[-2]) if len(rows) > 1 else self.newest_us)
        self.newest_us, self.count = int(times_us[-1]), self.count + len(rows)
        rows = rows[-size:]
        start = (self.count - len(rows)) % size
        fitting = min(len(rows), size - start)
        self._rows[start : start + fitting], self._rows[: len(rows) - fitting] = rows[:fitting], rows[fitting:]

    @property
    def oldest_us(self) -> int:
        size = len(self._rows)
        return int(self._rows["time_us"][self.count % size if self.count > size else 0])

    def since(self, time_us: int) -> RowArray:
        """A copy, oldest first."""
        split = self.count % len(self._rows)
        parts = (self._rows[split : self.count], self._rows[:split])
        return np.concatenate([part[part["time_us"] >= time_us] for part in parts])
