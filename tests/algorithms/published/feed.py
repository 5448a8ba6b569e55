"""Phasors into an estimator, through the real timeline and screen."""

import numpy as np

from algorithms.samples import Samples
from algorithms.screen import Screen
from algorithms.timeline import Timeline


def estimates(estimator, v, i, rate_hz=1, angles=True):
    """An estimate per second, or per sample at one a second."""
    v, i = np.asarray(v, complex), np.asarray(i, complex)
    unknown = np.full(len(v), np.nan)
    time_us = np.rint((1 + np.arange(len(v))) * 1e6 / rate_hz).astype(np.int64)
    timeline, screen = Timeline(), Screen(None)
    slices = timeline.push(Samples(time_us, np.abs(v), np.angle(v) if angles else unknown, v * i.conj(), unknown))
    return [estimator.update(screen.read(piece)) for piece in slices + timeline.flush()]


def polar(size, degrees):
    return np.asarray(size) * np.exp(1j * np.radians(degrees))
