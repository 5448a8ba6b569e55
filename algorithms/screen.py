"""Decides which samples can be used, and sums up each slice as one reading."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from algorithms.samples import Samples
from algorithms.timeline import Slice

MAX_KV = 1e4  # beyond any grid: such a value is corrupt
MAX_MVA = 1e6
FREQUENCY_RANGE_HZ = (10.0, 75.0)
DEAD_SHARE = 0.1  # of nominal voltage: under this the bus is off
DEAD_KV = 1e-4  # the same where the nominal voltage is unknown
FROZEN_PHASORS_S = 1.0  # live phasors never repeat to the last digit for this long
FROZEN_READINGS_S = 600.0  # a meter with a dead band may

Problem = Literal["bad_data", "no_voltage"]


@dataclass(frozen=True, slots=True)
class Reading:
    """One slice: its typical values, and the samples that are fit for estimation."""

    time_us: int
    elapsed_s: float  # since the previous reading
    period_s: float  # between samples
    clock_went_back: bool
    v_kv: float  # NaN when unknown, like the next two
    s_mva: complex
    freq_hz: float
    problem: Problem | None
    bad_share: float  # of the samples due since the previous reading: missing, disowned or frozen
    samples: Samples


class Screen:
    def __init__(self, nominal_kv: float | None) -> None:
        self._dead_kv = DEAD_SHARE * nominal_kv if nominal_kv else DEAD_KV
        self._newest = np.full((4, 1), np.inf)
        self._unchanged_s = 0.0

    def read(self, piece: Slice) -> Reading:
        raw = piece.samples
        period_s = piece.period_s or 1.0
        sound = (raw.v_kv >= 0) & (raw.v_kv < MAX_KV) & (np.abs(raw.s_mva) < MAX_MVA)
        values = np.array([raw.v_kv, raw.s_mva.real, raw.s_mva.imag, raw.v_angle_rad])
        has_angles = np.isfinite(values[3])
        values[3, ~has_angles] = 0.0
        changed = (values != np.concatenate([self._newest, values[:, :-1]], axis=1)).any(axis=0)
        self._newest = values[:, -1:]
        self._unchanged_s = 0.0 if changed.any() else self._unchanged_s + piece.elapsed_s
        frozen = self._unchanged_s >= max(10 * period_s, FROZEN_PHASORS_S if has_angles.any() else FROZEN_READINGS_S)

        v_kv, p_mw, q_mvar = _middle_mean(values[:3, sound])
        problem: Problem | None = None
        if v_kv <= self._dead_kv:
            problem = "no_voltage"
        elif frozen or not sound.any():
            problem = "bad_data"
        in_range = sound & (raw.freq_hz > FREQUENCY_RANGE_HZ[0]) & (raw.freq_hz < FREQUENCY_RANGE_HZ[1])
        (freq_hz,) = _middle_mean(raw.freq_hz[None, in_range & (problem != "no_voltage")])
        due = max(len(raw), round(piece.elapsed_s / period_s))
        usable = sound & changed & (raw.v_kv > self._dead_kv)
        return Reading(
            time_us=int(raw.time_us[-1]),
            elapsed_s=piece.elapsed_s,
            period_s=period_s,
            clock_went_back=piece.clock_went_back,
            v_kv=v_kv,
            s_mva=complex(p_mw, q_mvar),
            freq_hz=freq_hz,
            problem=problem,
            bad_share=1.0 if problem == "bad_data" else 1 - int(sound.sum()) / due,
            samples=raw if usable.all() else raw.take(usable),
        )


def _middle_mean(rows: NDArray[np.float64]) -> list[float]:
    """The mean of each row's middle half: nearly as quiet as the mean, and blind to spikes and short dips."""
    count = rows.shape[1]
    if not count:
        return [np.nan] * len(rows)
    trim = (count + 1) // 4
    middle = np.sort(rows, axis=1)[:, trim : count - trim]
    means: list[float] = (middle.sum(axis=1) / middle.shape[1]).tolist()
    return means
