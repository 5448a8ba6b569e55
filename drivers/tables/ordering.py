"""Repairs habits of exports that affect every row: newest first, times rounded until they repeat, and no steady rate.

A stray repeat, gap or step back is not repaired here. It is passed on, for the pipeline to judge.
"""

import tempfile
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

# Times in microseconds, and a row of values for each.
Rows = tuple[NDArray[np.int64], NDArray[np.float64]]


def is_newest_first(time_us: NDArray[np.int64]) -> bool:
    """Whether nearly every step goes back in time."""
    steps = np.diff(time_us)
    return bool((steps < 0).sum() > max(1, 9 * (steps > 0).sum()))


def oldest_first(batches: Iterable[Rows]) -> Iterator[Rows]:
    """The rows in reverse, by way of a temporary file."""
    with tempfile.TemporaryFile() as spool:
        starts = []
        for time_us, values in batches:
            starts.append(spool.tell())
            np.save(spool, time_us[::-1])
            np.save(spool, values[::-1])
        for start in reversed(starts):
            spool.seek(start)
            yield np.load(spool), np.load(spool)


def rounding_us(rows: Rows) -> int | None:
    """The step to which the times were rounded, if different readings share a time as a rule."""
    time_us, values = rows
    steps = np.abs(np.diff(time_us))
    changed = (np.diff(np.nan_to_num(values), axis=0) != 0).any(axis=1)
    if (steps > 0).sum() < 2 or ((steps == 0) & changed).sum() < max(3, len(steps) / 8):
        return None
    return int(np.median(steps[steps > 0]))


def spread(batches: Iterable[Rows], step_us: int) -> Iterator[Rows]:
    """Spaces the rows that share a time evenly over the step that follows it."""
    held: Rows | None = None
    for time_us, values in batches:
        if held:
            time_us, values = np.concatenate([held[0], time_us]), np.concatenate([held[1], values])
        # The last run may go on in the next batch.
        changes = np.flatnonzero(np.diff(time_us))
        cut = int(changes[-1]) + 1 if len(changes) else len(time_us) if held else 0
        held = time_us[cut:], values[cut:]
        yield _spread(time_us[:cut], step_us), values[:cut]
    if held:
        yield _spread(held[0], step_us), held[1]


def _spread(time_us: NDArray[np.int64], step_us: int) -> NDArray[np.int64]:
    starts = np.flatnonzero(np.diff(time_us, prepend=time_us[:1] - 1))
    lengths = np.diff(starts, append=len(time_us))
    place = np.arange(len(time_us)) - np.repeat(starts, lengths)
    return np.asarray(time_us + place * step_us // np.repeat(lengths, lengths), np.int64)


def at_steps(batches: Iterable[Rows], step_us: int) -> Iterator[Rows]:
    """Each column's last value in each step, at the step's end. A step without rows stays a gap."""
    held: Rows | None = None
    for time_us, values in batches:
        time_us = -(-time_us // step_us) * step_us
        if held:
            time_us, values = np.concatenate([held[0], time_us]), np.concatenate([held[1], values])
        if not len(time_us):
            continue
        starts = np.flatnonzero(np.diff(time_us, prepend=time_us[0] - 1))
        places = np.where(np.isfinite(values), np.arange(len(values))[:, None], -1)
        last = np.maximum.reduceat(places, starts)
        values = np.where(last < 0, np.nan, np.take_along_axis(values, last, axis=0))
        # The last step may go on in the next batch.
        held = time_us[-1:], values[-1:]
        if len(starts) > 1:
            yield time_us[starts[:-1]], values[:-1]
    if held:
        yield held
