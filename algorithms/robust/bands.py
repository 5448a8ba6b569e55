"""Turns raw samples into second moments of their fluctuations, at several time scales.

The four signals are ln V, the angle of V, and the load's conductance and susceptance. Each band is a high difference
of block means, so neither an off-nominal frequency nor a steady growth of load gets through.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from algorithms.samples import Samples

Floats = NDArray[np.float64]

FINEST_BLOCK_S = 0.1  # at least two frames of a PMU, whose noise is correlated, or one slower reading
BAND_BLOCKS = (1, 2, 4, 12)  # each band's block, in finest blocks
ANGLES_UP_TO_PERIOD_S = 0.21  # at slower rates the frequency's drift hides the load's effect on the angle
BRIDGED_SAMPLES = 4  # gaps up to this many samples are interpolated
SPIKE_INCREMENTS = 8.0  # a spike stands this many typical increments from the median of five samples
LARGEST_SWING = 0.12  # of ln V: anything larger is a fault, where the linear model does not hold
COARSEST_RESOLUTION = 0.01  # of ln V
NOISE_CORRELATION = 0.3  # between neighbouring frames, from a PMU's own filter


@dataclass(frozen=True, slots=True)
class Scales:
    """What a sampling rate implies for each band."""

    block_samples: NDArray[np.int64]
    difference: Floats  # the weights of consecutive block means
    noise_gain: Floats  # variance of a row per unit variance of noise
    walk_gain: Floats  # the same for a random walk's increments


@dataclass(frozen=True, slots=True)
class Tick:
    """The fluctuations of a couple of seconds, or a couple of readings."""

    moments: Floats  # [signal, signal, band]: sums of products
    rows: Floats  # [band]: how many products each sum has
    bend: Floats  # [band]: which way the admittance's size curved, as 1, 0 or −1
    y_s: complex  # the admittance around which the load moved
    has_angles: bool
    v_resolution: float  # the smallest change of ln V that was seen


@lru_cache(maxsize=16)
def _scales(finest_samples: int, is_pmu: bool) -> Scales:
    blocks = finest_samples * np.array(BAND_BLOCKS)
    # The angle's drift is so steep that it takes a third difference to keep it out.
    difference = np.array([1.0, -3.0, 3.0, -1.0] if is_pmu else [1.0, -2.0, 1.0])
    filters = [np.repeat(difference, block) / block for block in blocks]
    correlation = NOISE_CORRELATION if is_pmu else 0.0
    return Scales(
        blocks,
        difference,
        noise_gain=np.array([taps @ taps + 2 * correlation * (taps[1:] @ taps[:-1]) for taps in filters]),
        walk_gain=np.array([np.sum(np.cumsum(taps) ** 2) for taps in filters]),
    )


def scales_for(period_s: float) -> Scales:
    is_pmu = period_s <= ANGLES_UP_TO_PERIOD_S
    return _scales(max(2 if is_pmu else 1, round(FINEST_BLOCK_S / period_s + 0.1)), is_pmu)


def samples_needed(period_s: float) -> int:
    """How many samples before the new ones the slowest band looks at."""
    scales = scales_for(period_s)
    return len(scales.difference) * int(scales.block_samples[-1]) + 4


def measure(samples: Samples, new_count: int, period_s: float) -> Tick | None:
    """The moments of the newest `new_count` samples, less two that only help to recognise spikes."""
    if len(samples) < 7:
        return None
    has_angles = period_s <= ANGLES_UP_TO_PERIOD_S and bool(np.isfinite(samples.v_angle_rad).all())
    y_s = samples.s_mva.conj() / samples.v_kv**2
    angle = unwrap(samples.v_angle_rad) if has_angles else np.zeros(len(samples))
    signals = np.array([np.log(samples.v_kv), angle, y_s.real, y_s.imag])
    v_changes = np.abs(np.diff(signals[0]))
    v_resolution = float(v_changes.min(where=v_changes > 0, initial=COARSEST_RESOLUTION))

    # A long gap is shortened to one that is just too long to bridge, which bounds the work.
    spacing = np.clip(np.rint(np.diff(samples.time_us) / (period_s * 1e6)), 1, BRIDGED_SAMPLES + 2)
    frame = np.concatenate([[0], np.cumsum(spacing)]).astype(np.int64)
    first_new = frame[max(0, len(frame) - new_count - 3)]
    kept = ~_spikes(signals, v_resolution)
    grid, missing, origin = _fill_gaps(frame[2:-2][kept], signals[:, 2:-2][:, kept])
    if grid.shape[1] < 3:
        return None

    scales = scales_for(period_s)
    blocks = scales.block_samples
    count = max(1, round((origin + grid.shape[1] - 1 - first_new) / blocks[0]))
    ends = grid.shape[1] - blocks[0] * np.arange(count)
    edges = ends[None, :, None] - blocks[:, None, None] * np.arange(len(scales.difference) + 1)  # [band, row, edge]
    whole = edges[..., -1] >= 0
    edges = np.maximum(edges, 0)
    sums = np.zeros((5, grid.shape[1] + 1))
    np.cumsum(np.vstack([grid - grid[:, -1:], missing]), axis=1, out=sums[:, 1:])
    at_edges = sums[:, edges]
    whole &= at_edges[4, ..., 0] == at_edges[4, ..., -1]
    rows = at_edges[:4] @ np.convolve(scales.difference, [1, -1]) / blocks[:, None]  # [signal, band, row]
    whole &= (np.abs(rows[0]) < LARGEST_SWING).all(axis=1, keepdims=True, where=whole)
    rows *= whole
    if not whole.any():
        return None
    moments = np.einsum("ibr,jbr->ijb", rows, rows)
    centre = _centre(grid[2:, max(0, ends[-1] - len(scales.difference) * blocks[2]) :])
    bend = np.sign((centre.real * rows[2] + centre.imag * rows[3]).sum(axis=1))
    return Tick(moments, whole.sum(axis=1).astype(float), bend, centre, has_angles, v_resolution)


def unwrap(angle_rad: Floats) -> Floats:
    turns = np.concatenate([[0.0], np.cumsum(np.rint(np.diff(angle_rad) / (2 * np.pi)))])
    unwrapped: Floats = angle_rad - 2 * np.pi * turns
    return unwrapped


def median_of_five(signals: Floats) -> Floats:
    """A running median along the last axis, which loses two samples at each end."""
    a, b, c, d, e = (signals[..., k : signals.shape[-1] - 4 + k] for k in range(5))
    lower = np.maximum(np.minimum(a, b), np.minimum(c, d))
    upper = np.minimum(np.maximum(a, b), np.maximum(c, d))
    median: Floats = np.maximum(np.minimum(lower, upper), np.minimum(np.maximum(lower, upper), e))
    return median


def _spikes(signals: Floats, v_resolution: float) -> NDArray[np.bool_]:
    increments = np.abs(np.diff(signals))
    middle = increments.shape[1] // 2
    typical = np.partition(increments, middle, axis=1)[:, middle]
    smooth = median_of_five(signals)
    y_floor = 0.01 * np.hypot(smooth[2, -1], smooth[3, -1])
    limits = np.maximum(SPIKE_INCREMENTS * typical, [0.001 + 1.5 * v_resolution, 0.003, y_floor, y_floor])
    spikes: NDArray[np.bool_] = (np.abs(signals[:, 2:-2] - smooth) > limits[:, None]).any(axis=0)
    return spikes


def _fill_gaps(frame: NDArray[np.int64], signals: Floats) -> tuple[Floats, Floats, int]:
    """The signals on every frame, a 1 wherever a gap was too long to bridge, and the first frame's number."""
    if not len(frame) or frame[-1] - frame[0] + 1 == len(frame):
        return signals, np.zeros(len(frame)), int(frame[0]) if len(frame) else 0
    every = np.arange(frame[0], frame[-1] + 1)
    missing = np.zeros(len(every))
    for gap in np.flatnonzero(np.diff(frame) > BRIDGED_SAMPLES + 1):
        missing[frame[gap] + 1 - frame[0] : frame[gap + 1] - frame[0]] = 1
    return np.array([np.interp(every, frame, signal) for signal in signals]), missing, int(frame[0])


def _centre(admittance: Floats) -> complex:
    """The mean admittance weighted by movement, so that a large step is linearised about its middle."""
    movement = (np.diff(admittance) ** 2).sum(axis=0) + 1e-60
    g_s, b_s = (admittance[:, 1:] + admittance[:, :-1]) @ movement / (2 * movement.sum())
    return complex(g_s, b_s)
