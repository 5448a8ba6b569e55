"""How well a source's frames arrive: their rate, the gaps between them, and the device's clock."""

from collections import deque
from statistics import median_low

import numpy as np

from drivers.samples import Block

RATE_WINDOW_S = 10.0
_GAP_PERIODS = 1.5
_STEPS_KEPT = 15


class StreamStatistics:
    """The period is learnt from the time stamps, since a device may declare one rate and send another."""

    def __init__(self) -> None:
        self.gaps = 0
        self.clock_locked: bool | None = None
        self.clock_offset_s: float | None = None
        self._frames = 0
        self._arrivals: deque[tuple[float, int]] = deque()  # about one a second: when, and the frames until then
        self._newest = (0.0, 0)
        self._last_us: int | None = None
        self._steps_us: deque[int] = deque(maxlen=_STEPS_KEPT)
        self._period_us = 0

    def note(self, block: Block, now_s: float, wall_us: int) -> None:
        if not (count := len(block)):
            return
        self._frames += count
        self._newest = (now_s, self._frames)
        if not self._arrivals or now_s - self._arrivals[-1][0] >= 1:
            self._arrivals.append(self._newest)
            while len(self._arrivals) > 2 and now_s - self._arrivals[0][0] > RATE_WINDOW_S:
                self._arrivals.popleft()
        last_us = int(block.time_us[-1])
        # Nearly every block spans just what its frames should, and needs no closer look.
        if self._last_us is None or 2 * abs(last_us - self._last_us - count * self._period_us) >= self._period_us:
            self._count_gaps(block)
        self._last_us = last_us
        # Only a PMU says anything of its clock.
        is_pmu = block.stations[0].station.idcode is not None
        self.clock_locked = all(readings.clock_locked[-1] for readings in block.stations) if is_pmu else None
        self.clock_offset_s = round((last_us - wall_us) / 1e6, 1)

    def _count_gaps(self, block: Block) -> None:
        steps_us = np.diff(block.time_us, prepend=block.time_us[0] if self._last_us is None else self._last_us)
        self._steps_us.extend(steps_us[steps_us > 0][-_STEPS_KEPT:].tolist())
        if self._steps_us:
            period_us = median_low(self._steps_us)
            self.gaps += int(np.count_nonzero(steps_us > _GAP_PERIODS * period_us))
            if len(self._steps_us) == _STEPS_KEPT:
                self._period_us = period_us

    def note_down(self) -> None:
        self._arrivals.clear()
        self.clock_locked = self.clock_offset_s = None

    def frames_per_s(self, now_s: float) -> float | None:
        if not self._arrivals:
            return 0.0
        (first_s, first_frames), (last_s, last_frames) = self._arrivals[0], self._newest
        if last_s - first_s < 1:
            return None
        # A silence counts once it is longer than the pause between two blocks could be.
        span_s = max(last_s, now_s - 1 - self._period_us / 1e6) - first_s
        return float(f"{(last_frames - first_frames) / span_s:.3g}")
