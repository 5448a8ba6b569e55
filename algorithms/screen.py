"""Decides which samples can be used, and sums up each slice as one reading."""

import math
from collections import deque
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from algorithms.record import record
from algorithms.samples import Samples
from algorithms.timeline import Slice

MAX_KV = 1e4  # beyond any grid: such a value is corrupt
MAX_MVA = 1e6
FREQUENCY_RANGE_HZ = (10.0, 75.0)
DEAD_SHARE = 0.1  # of the nominal voltage, or else of the last live one: under this the bus is off
DEAD_KV = 1e-4  # the same until either is known
USUAL_Q_PER_P = (0.1, 0.25)  # assumed of a load whose Q is not measured: under 1 kV, and above
FROZEN_PHASORS_S = 1.0  # live phasors never repeat to the last digit for this long
FROZEN_READINGS_S = 600.0  # a meter with a dead band may

Problem = Literal["bad_data", "no_voltage", "wiring_suspect"]
_Mask = NDArray[np.bool_]


@record
class Reading:
    """One slice: its typical values, and the samples that are fit for estimation."""

    time_us: int
    elapsed_s: float  # since the previous reading
    period_s: float  # between samples
    clock_went_back: bool
    v_kv: float  # NaN when unknown, like the next two
    s_mva: complex  # where the meter gives no Q, with a lagging one assumed
    freq_hz: float
    problem: Problem | None
    bad_share: float  # of the samples due since the previous reading: missing, disowned or frozen
    samples: Samples  # without any Q that was not measured with its sign
    live: Samples | None = None  # the same with the values that repeat, if any do

    @property
    def interval_s(self) -> float:
        """The usual time between readings."""
        return max(1.0, self.period_s)

    @property
    def has_q(self) -> bool:
        return self.samples.metering == "p_and_q"


class Screen:
    def __init__(self, nominal_kv: float | None, last_live_kv: float | None = None) -> None:
        self._nominal_kv = nominal_kv
        self._live_kv = deque([last_live_kv] * 3 if last_live_kv else [], maxlen=5)
        self._before: Samples | None = None
        self._unchanged_s = 0.0

    def read(self, piece: Slice) -> Reading:
        raw, period_s, dead_kv = piece.samples, piece.period_s or 1.0, self._dead_kv()
        (v_kv, p_mw, q_mvar, freq_hz), sound_count, live = _typical(raw, dead_kv)
        changed, frozen = self._changes(raw, piece.elapsed_s, period_s)
        problem: Problem | None = None
        if raw.swapped is not None and 2 * np.count_nonzero(raw.swapped) > len(raw):
            problem, v_kv, p_mw, q_mvar, live = "wiring_suspect", math.nan, math.nan, math.nan, np.zeros(len(raw), bool)
        elif v_kv <= dead_kv:
            problem, freq_hz = "no_voltage", math.nan
        elif frozen or not sound_count:
            problem = "bad_data"
        else:
            self._live_kv.append(v_kv)
        usable = changed if live is None else live if changed is None else live & changed
        samples = raw if usable is None else raw.take(usable)
        if raw.metering == "unsigned_q":
            samples = replace(samples, s_mva=samples.s_mva.real.astype(np.complex128))
        elif raw.metering != "p_and_q":
            q_mvar = max(p_mw, 0.0) * USUAL_Q_PER_P[v_kv >= 1]
        due = max(len(raw), round(piece.elapsed_s / period_s))
        return Reading(
            time_us=raw.time_us.item(-1),
            elapsed_s=piece.elapsed_s,
            period_s=period_s,
            clock_went_back=piece.clock_went_back,
            v_kv=v_kv,
            s_mva=complex(p_mw, q_mvar),
            freq_hz=freq_hz,
            problem=problem,
            bad_share=1.0 if problem == "bad_data" else 1 - sound_count / due,
            samples=samples,
            live=None if changed is None else raw if live is None else raw.take(live),
        )

    def _changes(self, raw: Samples, elapsed_s: float, period_s: float) -> tuple[_Mask | None, bool]:
        """Which samples differ from the one before, or None if all do; and whether the values are frozen."""
        before, self._before = self._before, raw
        v_kv = raw.v_kv
        if before is not None and v_kv.item(0) != before.v_kv.item(-1) and not np.count_nonzero(v_kv[1:] == v_kv[:-1]):
            self._unchanged_s = 0.0
            return None, False
        values = _compared(raw)
        previous = np.full((4, 1), np.inf) if before is None else _compared(before)[:, -1:]
        changed = np.asarray((values != np.concatenate([previous, values[:, :-1]], axis=1)).any(axis=0))
        self._unchanged_s = 0.0 if changed.any() else self._unchanged_s + elapsed_s
        longest_s = FROZEN_PHASORS_S if np.isfinite(raw.v_angle_rad).any() else FROZEN_READINGS_S
        return changed, self._unchanged_s >= max(10 * period_s, longest_s)

    def _dead_kv(self) -> float:
        if self._nominal_kv:
            return DEAD_SHARE * self._nominal_kv
        # The median, so that one wild value does not make a live bus look dead.
        return DEAD_SHARE * sorted(self._live_kv)[(len(self._live_kv) - 1) // 2] if len(self._live_kv) > 1 else DEAD_KV


def _compared(raw: Samples) -> NDArray[np.float64]:
    angle_rad = np.where(np.isfinite(raw.v_angle_rad), raw.v_angle_rad, 0.0)
    return np.array([raw.v_kv, raw.s_mva.real, raw.s_mva.imag, angle_rad])


def _typical(raw: Samples, dead_kv: float) -> tuple[list[float], int, _Mask | None]:
    """Typical V, P, Q and frequency; how many samples are sound; and which are live too, or None if all are."""
    ordered = np.array([raw.v_kv, raw.s_mva.real, raw.s_mva.imag, raw.freq_hz])
    ordered.sort()
    # NaN sorts last, so the two ends show at little cost that there is nothing to leave out.
    v_min, p_min, q_min, f_min = ordered[:, 0].tolist()
    v_max, p_max, q_max, f_max = ordered[:, -1].tolist()
    in_range = FREQUENCY_RANGE_HZ[0] < f_min <= f_max < FREQUENCY_RANGE_HZ[1] or math.isnan(f_min)
    if in_range and dead_kv < v_min <= v_max < MAX_KV and abs(p_min) + abs(p_max) + abs(q_min) + abs(q_max) < MAX_MVA:
        return _middle_mean(ordered), len(raw), None
    sound = (raw.v_kv >= 0) & (raw.v_kv < MAX_KV) & (np.abs(raw.s_mva) < MAX_MVA)
    has_frequency = sound & (raw.freq_hz > FREQUENCY_RANGE_HZ[0]) & (raw.freq_hz < FREQUENCY_RANGE_HZ[1])
    measured = np.array([raw.v_kv, raw.s_mva.real, raw.s_mva.imag])[:, sound]
    means = _middle_mean(np.sort(measured)) + _middle_mean(np.sort(raw.freq_hz[None, has_frequency]))
    return means, int(sound.sum()), sound & (raw.v_kv > dead_kv)


def _middle_mean(ordered: NDArray[np.float64]) -> list[float]:
    """The mean of each sorted row's middle half: nearly as quiet as the mean, and blind to spikes and short dips."""
    count = ordered.shape[1]
    if not count:
        return [math.nan] * len(ordered)
    trim = (count + 1) // 4
    return [total / (count - 2 * trim) for total in np.add.reduce(ordered[:, trim : count - trim], 1).tolist()]
