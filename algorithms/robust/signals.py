"""Turns readings into clean, evenly spaced signals, a segment of two readings at a time.

The four signals are ln V, the angle of V, and the load's conductance and susceptance.
"""

import math

import numpy as np
from numpy.typing import NDArray

from algorithms.record import record
from algorithms.samples import Samples

Floats = NDArray[np.float64]

LOG_V, ANGLE, G, B = range(4)  # along an axis of signals
READINGS_PER_SEGMENT = 2
ANGLES_UP_TO_PERIOD_S = 0.21  # at slower rates the frequency's drift hides the load's effect on the angle
BRIDGED_SAMPLES = 4  # gaps up to this many samples are interpolated
SPIKE_INCREMENTS = 8.0  # a spike stands this many typical increments from the median of five samples
LARGEST_SWING = 0.12  # of ln V: anything larger is a fault, where the linear model does not hold
COARSEST_RESOLUTION = 0.01  # of ln V


@record
class Signals:
    """The newest segment, behind as much of the past as the filters need."""

    values: Floats  # [signal, frame]
    sums: Floats  # [signal, frame + 1]: running sums, so that any block's mean is one difference
    gaps: Floats | None  # [frame + 1]: the running count of frames that were too long missing to bridge, if any
    new_frames: int
    end_us: int
    period_s: float
    has_angles: bool
    v_resolution: float  # the smallest change of ln V that was seen


class Segmenter:
    def __init__(self) -> None:
        self._waiting: list[Samples] = []
        self._time_us = np.empty(0, np.int64)  # of the samples before those
        self._measured = np.empty((4, 0))  # their V, its angle, P and Q

    @property
    def ready(self) -> bool:
        return len(self._waiting) >= READINGS_PER_SEGMENT

    def add(self, samples: Samples) -> None:
        if len(samples):
            self._waiting.append(samples)

    def take(self, period_s: float, past_samples: int) -> Signals | None:
        new, self._waiting = self._waiting, []
        self._time_us = np.concatenate([self._time_us[-past_samples:], *[part.time_us for part in new]])
        measured = [(part.v_kv, part.v_angle_rad, part.s_mva.real, part.s_mva.imag) for part in new]
        self._measured = np.concatenate([self._measured[:, -past_samples:], *measured], axis=1)
        return _clean(self._time_us, self._measured, sum(map(len, new)), period_s)


def _clean(time_us: NDArray[np.int64], measured: Floats, new_count: int, period_s: float) -> Signals | None:
    """The two samples at each end only help to recognise spikes."""
    if len(time_us) < 7:
        return None
    raw, has_angles = _raw_signals(measured, period_s)
    increments = np.abs(raw[:, 1:] - raw[:, :-1])
    increments.sort()
    smallest = increments[LOG_V].searchsorted(0.0, "right")
    v_resolution = min([*increments[LOG_V, smallest : smallest + 1].tolist(), COARSEST_RESOLUTION])
    placed = _place_on_frames(time_us, raw, _spikes(raw, increments, v_resolution), new_count, period_s)
    if placed is None:
        return None
    values, missing, new_frames, end_us = placed
    sums = np.zeros((4, values.shape[1] + 1))
    (values - values[:, -1:]).cumsum(axis=1, out=sums[:, 1:])
    gaps = None if missing is None else np.concatenate([[0.0], missing.cumsum()])
    return Signals(values, sums, gaps, new_frames, end_us, period_s, has_angles, v_resolution)


def _raw_signals(measured: Floats, period_s: float) -> tuple[Floats, bool]:
    """[signal, sample], and whether the angle is among them."""
    v_kv, angle_rad = measured[0], unwrap(measured[1])
    has_angles = period_s <= ANGLES_UP_TO_PERIOD_S and math.isfinite(angle_rad.item(-1))  # a NaN spreads to the end
    raw = measured / (v_kv * v_kv)
    raw[LOG_V], raw[ANGLE], raw[B] = np.log(v_kv), angle_rad if has_angles else 0.0, -raw[B]
    return raw, has_angles


def _place_on_frames(
    time_us: NDArray[np.int64], raw: Floats, spikes: NDArray[np.bool_] | None, new_count: int, period_s: float
) -> tuple[Floats, Floats | None, int, int] | None:
    """What `_fill_gaps` gives, then how many frames are new, and the time of the last. None if too few are left."""
    spacing_us = time_us[1:] - time_us[:-1]
    if spikes is None and not np.count_nonzero(spacing_us >= math.ceil(1.5e6 * period_s)):
        return raw[:, 2:-2], None, min(new_count, len(time_us) - 3), time_us.item(-3)
    # A long gap is shortened to one that is just too long to bridge, which bounds the work.
    frame = np.zeros(len(time_us), np.int64)
    frame[1:] = np.minimum(np.maximum(np.rint(spacing_us / (period_s * 1e6)), 1), BRIDGED_SAMPLES + 2).cumsum()
    kept = 2 + (np.arange(len(frame) - 4) if spikes is None else np.flatnonzero(~spikes))
    if len(kept) < 3:
        return None
    new_frames = int(frame[kept[-1]] - frame[max(0, len(frame) - new_count - 3)])
    return *_fill_gaps(frame[kept], raw[:, kept]), new_frames, time_us.item(kept[-1])


def unwrap(angle_rad: Floats) -> Floats:
    unwrapped = angle_rad.copy()
    unwrapped[1:] -= 2 * np.pi * np.rint((angle_rad[1:] - angle_rad[:-1]) / (2 * np.pi)).cumsum()
    return unwrapped


def median_of_five(signals: Floats) -> Floats:
    """A running median along the last axis, which loses two samples at each end."""
    a, b, c, d, e = (signals[..., k : signals.shape[-1] - 4 + k] for k in range(5))
    lower = np.maximum(np.minimum(a, b), np.minimum(c, d))
    upper = np.minimum(np.maximum(a, b), np.maximum(c, d))
    median: Floats = np.maximum(np.minimum(lower, upper), np.minimum(np.maximum(lower, upper), e))
    return median


def middle(values: Floats) -> Floats:
    """The median along the last axis, or the upper of the two middle values. Far quicker than numpy's."""
    ordered = values.copy()
    ordered.sort()
    return ordered[..., values.shape[-1] // 2]


def _spikes(raw: Floats, increments: Floats, v_resolution: float) -> NDArray[np.bool_] | None:
    """`increments` are each signal's, sorted by size. None if there is no spike."""
    g_s, b_s = (sorted(newest)[2] for newest in raw[G:, -5:].tolist())
    y_floor = 0.01 * math.hypot(g_s, b_s)
    floors = (0.001 + 1.5 * v_resolution, 0.003, y_floor, y_floor)
    typical = increments[:, increments.shape[1] // 2].tolist()
    limits = [max(SPIKE_INCREMENTS * each, floor) for each, floor in zip(typical, floors, strict=True)]
    # No sample is further from the median of five than two increments.
    if all(sum(largest) <= limit for largest, limit in zip(increments[:, -2:].tolist(), limits, strict=True)):
        return None
    spikes = np.asarray((limits < np.abs(raw[:, 2:-2] - median_of_five(raw)).T).any(axis=1))
    return spikes if spikes.any() else None


def _fill_gaps(frame: NDArray[np.int64], raw: Floats) -> tuple[Floats, Floats | None]:
    """The signals on every frame, and a 1 wherever a gap was too long to bridge, if any was."""
    every = np.arange(frame[0], frame[-1] + 1)
    missing = np.zeros(len(every))
    for gap in np.flatnonzero(np.diff(frame) > BRIDGED_SAMPLES + 1):
        missing[frame[gap] + 1 - frame[0] : frame[gap + 1] - frame[0]] = 1
    return np.array([np.interp(every, frame, signal) for signal in raw]), missing if missing.any() else None
