"""The second moments of the signals' fluctuations, at four time scales.

Each band is a high difference of block means, so neither an off-nominal frequency nor a steady growth of load gets
through.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from algorithms.record import record
from algorithms.robust.signals import ANGLES_UP_TO_PERIOD_S, LARGEST_SWING, LOG_V, Floats, G, Signals

FINEST_BLOCK_S = 0.1  # at least two frames of a PMU, whose noise is correlated, or one slower reading
BAND_BLOCKS = np.array([1, 2, 4, 12])  # each band's block, in finest blocks
NOISE_CORRELATION = 0.3  # between neighbouring frames, from a PMU's own filter


@dataclass(frozen=True, slots=True, eq=False)
class Scales:
    """What a sampling rate implies for each band."""

    block_samples: NDArray[np.int64]
    weights: Floats  # of the running sums at the blocks' boundaries, newest first
    noise_gain: Floats  # variance of a row per unit variance of noise
    walk_gain: Floats  # the same for a random walk's increments


@record
class Segment:
    """The fluctuations of a couple of seconds, or a couple of readings."""

    moments: Floats  # [signal, signal, band]: sums of products
    rows: Floats  # [band]: how many products each sum has
    bend: Floats  # [band]: which way the admittance's size curved, as 1, 0 or −1
    y_s: complex  # the admittance around which the load moved
    has_angles: bool
    v_resolution: float


@lru_cache(maxsize=16)  # so that periods that differ by a rounding share one object, and its cached boundaries
def _scales(finest_samples: int, is_pmu: bool) -> Scales:
    blocks = finest_samples * BAND_BLOCKS
    # The angle's drift is so steep that it takes a third difference to keep it out.
    difference = np.array([1.0, -3.0, 3.0, -1.0] if is_pmu else [1.0, -2.0, 1.0])
    filters = [np.repeat(difference, block) / block for block in blocks]
    correlation = NOISE_CORRELATION if is_pmu else 0.0
    return Scales(
        blocks,
        weights=np.convolve(difference, [1.0, -1.0]),
        noise_gain=np.array([taps @ taps + 2 * correlation * (taps[1:] @ taps[:-1]) for taps in filters]),
        walk_gain=np.array([np.sum(np.cumsum(taps) ** 2) for taps in filters]),
    )


def scales_for(period_s: float) -> Scales:
    is_pmu = period_s <= ANGLES_UP_TO_PERIOD_S
    return _scales(max(2 if is_pmu else 1, round(FINEST_BLOCK_S / period_s + 0.1)), is_pmu)


def past_samples(period_s: float) -> int:
    """How many samples before the new ones the slowest band looks at."""
    scales = scales_for(period_s)
    return (len(scales.weights) - 1) * scales.block_samples.item(-1) + 4


@lru_cache(maxsize=32)
def _boundaries(scales: Scales, frames: int, rows: int) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """[band, row, boundary]: the frames between each row's blocks, newest first. And [band, row]: if all are there."""
    blocks = scales.block_samples
    ends = frames - blocks[0] * np.arange(rows)
    boundaries = ends[:, None] - blocks[:, None, None] * np.arange(len(scales.weights))
    return np.maximum(boundaries, 0), boundaries[..., -1] >= 0


def measure(signals: Signals) -> Segment | None:
    """None if gaps or a fault spoil every row."""
    scales = scales_for(signals.period_s)
    blocks = scales.block_samples
    boundaries, whole = _boundaries(scales, signals.values.shape[1], max(1, round(signals.new_frames / blocks.item(0))))
    if signals.gaps is not None:
        whole = whole & (signals.gaps[boundaries[..., 0]] == signals.gaps[boundaries[..., -1]])
    rows = signals.sums.take(boundaries, axis=1) @ scales.weights * (whole / blocks[:, None])  # [signal, band, row]
    if (sizes := np.abs(rows[LOG_V])).max() >= LARGEST_SWING:
        whole = whole & (sizes < LARGEST_SWING).all(axis=1, keepdims=True)
        rows *= whole
    counts = whole.sum(axis=1, dtype=float)
    if not any(counts.tolist()):
        return None
    centre = _centre(signals.values[G:, boundaries.item(2, -1, -1) :])
    bend = np.sign(np.dot((centre.real, centre.imag), rows[G:].sum(axis=2)))
    moments = np.einsum("ibr,jbr->ijb", rows, rows)
    return Segment(moments, counts, bend, centre, signals.has_angles, signals.v_resolution)


def _centre(admittance: Floats) -> complex:
    """The mean admittance weighted by movement, so that a large step is linearised about its middle."""
    later, earlier = admittance[:, 1:], admittance[:, :-1]
    g_moves, b_moves = np.square(later - earlier)
    movement = g_moves + b_moves + 1e-60
    return complex(*((later + earlier) @ movement).tolist()) / (2 * float(movement.sum()))
