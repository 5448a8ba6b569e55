"""What the algorithms are fed: one point's measurements, whatever device they came from."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from algorithms.record import record

# What the meter tells of the power. `s_mva` then holds P + jQ, P + j|Q|, P + 0j, or ±|S| + 0j.
Metering = Literal["p_and_q", "unsigned_q", "p_only", "s_only"]


@record
class Samples:
    """A row per sample, in the order of arrival. Whatever is missing, or disowned by the device, is NaN.

    Voltage is line to line and power is three-phase, or both belong to one phase: either way kV²/MVA is ohms.
    """

    time_us: NDArray[np.int64]
    v_kv: NDArray[np.float64]
    v_angle_rad: NDArray[np.float64]  # against UTC, wrapped; NaN without phasors or while the clock is adrift
    s_mva: NDArray[np.complex128]  # P + jQ, positive from the grid into the load
    freq_hz: NDArray[np.float64]
    metering: Metering = "p_and_q"
    # Where the negative sequence clearly exceeds the positive. None unless three phasors are measured.
    swapped: NDArray[np.bool_] | None = None

    def __len__(self) -> int:
        return len(self.time_us)

    def take(self, rows: NDArray[np.bool_] | slice) -> "Samples":
        return Samples(
            self.time_us[rows],
            self.v_kv[rows],
            self.v_angle_rad[rows],
            self.s_mva[rows],
            self.freq_hz[rows],
            self.metering,
            None if self.swapped is None else self.swapped[rows],
        )


def join(parts: Sequence[Samples]) -> Samples:
    """The parts in turn. Should a new configuration have changed the metering between them, the newest counts."""
    swapped = None
    if any(part.swapped is not None for part in parts):
        swapped = np.concatenate([np.zeros(len(p), np.bool_) if p.swapped is None else p.swapped for p in parts])
    return Samples(
        np.concatenate([part.time_us for part in parts]),
        np.concatenate([part.v_kv for part in parts]),
        np.concatenate([part.v_angle_rad for part in parts]),
        np.concatenate([part.s_mva for part in parts]),
        np.concatenate([part.freq_hz for part in parts]),
        parts[-1].metering,
        swapped,
    )
