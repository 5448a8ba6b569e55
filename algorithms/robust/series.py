"""Series of fixed length, [series, slot], with the newest last."""

from collections.abc import Sequence

import numpy as np

from algorithms.robust.signals import Floats


def push(series: Floats, newest: Sequence[float], slots: int) -> None:
    """Moves on by so many slots, along a straight line to the newest values."""
    flat = series.reshape(-1)  # one move for all: what spills over from the next series is overwritten
    flat[:-slots] = flat[slots:]
    if slots == 1:
        series[:, -1] = newest
    else:
        series[:, -slots - 1 :] = np.linspace(series[:, -slots - 1], newest, slots + 1, axis=1)
