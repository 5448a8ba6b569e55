"""What the algorithms are fed: one point's measurements, whatever device they came from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Samples:
    """A row per sample, in the order of arrival. Whatever is missing, or disowned by the device, is NaN.

    Voltage is line to line and power is three-phase, or both belong to one phase: either way kV²/MVA is ohms.
    """

    time_us: NDArray[np.int64]
    v_kv: NDArray[np.float64]
    v_angle_rad: NDArray[np.float64]  # against UTC, wrapped; NaN without phasors or while the clock is adrift
    s_mva: NDArray[np.complex128]  # P + jQ, positive from the grid into the load
    freq_hz: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.time_us)

    def take(self, rows: NDArray[np.bool_] | slice) -> "Samples":
        return Samples(
            self.time_us[rows], self.v_kv[rows], self.v_angle_rad[rows], self.s_mva[rows], self.freq_hz[rows]
        )


def join(parts: Sequence[Samples]) -> Samples:
    return Samples(
        np.concatenate([part.time_us for part in parts]),
        np.concatenate([part.v_kv for part in parts]),
        np.concatenate([part.v_angle_rad for part in parts]),
        np.concatenate([part.s_mva for part in parts]),
        np.concatenate([part.freq_hz for part in parts]),
    )
