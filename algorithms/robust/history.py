"""A fixed ring of ticks: all that the network fit remembers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from algorithms.robust.bands import BAND_BLOCKS, Floats, Tick

CAPACITY_TICKS = 320  # about ten minutes of phasors, or ten hours of one-minute readings


@dataclass(frozen=True, slots=True)
class Window:
    """The remembered ticks, oldest first along the last axis."""

    moments: Floats  # [signal, signal, band, tick]
    rows: Floats  # [band, tick], like the next
    bend: Floats
    y_s: NDArray[np.complex128]
    has_angles: NDArray[np.bool_]
    v_resolution: float

    def __len__(self) -> int:
        return len(self.y_s)

    def newest(self, count: int) -> "Window":
        kept = slice(len(self) - count, None)
        return Window(
            self.moments[..., kept],
            self.rows[:, kept],
            self.bend[:, kept],
            self.y_s[kept],
            self.has_angles[kept],
            self.v_resolution,
        )


class History:
    def __init__(self) -> None:
        self._moments = np.zeros((4, 4, len(BAND_BLOCKS), CAPACITY_TICKS))
        self._rows = np.zeros((len(BAND_BLOCKS), CAPACITY_TICKS))
        self._bend = np.zeros_like(self._rows)
        self._y_s = np.zeros(CAPACITY_TICKS, complex)
        self._has_angles = np.zeros(CAPACITY_TICKS, bool)
        self._v_resolution = np.zeros(CAPACITY_TICKS)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, tick: Tick) -> None:
        for store, value in (
            (self._moments, tick.moments),
            (self._rows, tick.rows),
            (self._bend, tick.bend),
            (self._y_s, tick.y_s),
            (self._has_angles, tick.has_angles),
            (self._v_resolution, tick.v_resolution),
        ):
            store[..., :-1] = store[..., 1:]
            store[..., -1] = value
        self._count = min(self._count + 1, CAPACITY_TICKS)

    def keep_newest(self, count: int) -> None:
        self._count = min(self._count, count)

    def window(self) -> Window:
        resolution = float(self._v_resolution[-self._count :].min())
        return Window(self._moments, self._rows, self._bend, self._y_s, self._has_angles, resolution).newest(
            self._count
        )
