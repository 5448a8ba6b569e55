"""Sampled waveforms into synchrophasors, one per nominal cycle.

Each is a weighted least-squares fit over three cycles, at the samples' own times: a constant, the harmonics, and a
fundamental that may drift. The drift corrects the frequency, and the fit is repeated at that. So neither an
off-nominal frequency nor uneven sampling leaks into the result, as both would in a Fourier transform.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError

WINDOW_CYCLES = 3
LEAST_SAMPLES_PER_CYCLE = 3.5
FREQUENCY_RANGE = 0.2  # of nominal, either way

_HIGHEST_HARMONIC = 7  # the window's taper deals with those above
_DEAD_SHARE = 0.05  # of the largest RMS so far
_SETTLED_HZ = 1e-3
_MOST_PASSES = 8
_MAX_WINDOW_CELLS = 4_000_000

_Reals = NDArray[np.float64]
_Phasors = NDArray[np.complex128]


class PhasorFitter:
    """Takes samples in batches of any size. Times count from a whole second, to which the angles refer."""

    def __init__(self, nominal_hz: float, skews_s: Sequence[float], references: Sequence[float]) -> None:
        """`references` weighs each channel in the frequency: into volts for a voltage, and 0 to leave it out."""
        self._nominal_hz = self._hz = nominal_hz
        self._skews_s, self._references = np.array(skews_s), np.array(references)
        self._time_s, self._values = np.empty(0), np.empty((0, 0))
        self._cycle = -math.inf
        self._largest_variance = 0.0
        self.unsteady = 0  # cycles in which the reference channels were live, but held no steady wave

    def push(self, time_s: _Reals, values: _Reals) -> tuple[_Reals, _Reals, _Phasors, _Reals]:
        """Times, frequencies and RMS phasors. Columns beyond the waveforms are returned as they were at those times."""
        if len(self._time_s):
            time_s, values = np.concatenate([self._time_s, time_s]), np.concatenate([self._values, values])
        rising = np.diff(np.maximum.accumulate(time_s), prepend=-np.inf) > 0
        time_s, values = time_s[rising], values[rising]
        count, reach = len(self._skews_s), WINDOW_CYCLES / 2
        cycles = time_s * self._nominal_hz
        times, frequencies, phasors, middles = [], [], [], []
        self._cycle = max(self._cycle, math.ceil(cycles[0] + reach - 1e-6))
        while self._cycle + reach <= cycles[-1]:
            start, middle, end = np.searchsorted(cycles, self._cycle + np.array([-reach, 0, reach]))
            # The samples on either side show whether the window is covered to its edges.
            steps = np.diff(cycles[max(start - 1, 0) : end + 1])
            if (longest := steps.max()) > 1 / LEAST_SAMPLES_PER_CYCLE:
                self._cycle = max(self._cycle + 1, math.floor(cycles[max(start - 1, 0) + steps.argmax() + 1]))
                continue
            times.append(self._cycle / self._nominal_hz)
            hz, fitted = self._track(time_s[start:end] - times[-1], values[start:end, :count], longest)
            frequencies.append(hz)
            phasors.append(fitted)
            middles.append(middle)
            self._cycle += 1
        keep = max(int(np.searchsorted(cycles, self._cycle - reach)) - 1, 0)
        self._time_s, self._values = time_s[keep:], values[keep:]
        if len(self._time_s) * (values.shape[1] + 4 * _HIGHEST_HARMONIC) > _MAX_WINDOW_CELLS:
            raise InputError("it has too many samples in a cycle to be turned into phasors. Export it at a lower rate.")
        return (
            np.array(times),
            np.array(frequencies),
            np.array(phasors, complex).reshape(-1, count),
            values[middles, count:],
        )

    def _track(self, time_s: _Reals, values: _Reals, longest_step_cycles: float) -> tuple[float, _Phasors]:
        """Without a steady wave the frequency is NaN, and so are the phasors unless the bus is dead."""
        nominal_hz = self._nominal_hz
        weights = np.cos(np.pi * time_s * nominal_hz / WINDOW_CYCLES) ** 2 * np.gradient(time_s)
        weights /= weights.sum()
        # A harmonic near half the sample rate could not be told from a lower one.
        harmonics = max(1, min(_HIGHEST_HARMONIC, int(0.4 / longest_step_cycles)))
        whole = np.isfinite(values).all(axis=0)
        values = np.where(whole, values, 0.0)
        gains = self._references**2
        variance = gains @ (weights @ (values - weights @ values) ** 2)
        hz, found_hz = self._hz, math.nan
        for _ in range(_MOST_PASSES):
            phasors, drifts = _fit(time_s, values, weights, hz, harmonics)
            power = gains @ np.abs(phasors) ** 2
            if not power > 1e-3 * variance > 0:
                break
            error_hz = gains @ (phasors.conj() * drifts).imag / power * hz / (2 * np.pi)
            if abs(error_hz) < _SETTLED_HZ:
                found_hz = hz + error_hz if power > variance / 2 else math.nan
                break
            hz = min(max(hz + error_hz, nominal_hz * (1 - FREQUENCY_RANGE)), nominal_hz * (1 + FREQUENCY_RANGE))
        self._largest_variance = max(self._largest_variance, variance)
        if math.isnan(found_hz) and variance > _DEAD_SHARE**2 * self._largest_variance:
            self.unsteady += 1
            whole = np.zeros_like(whole)
        self._hz = nominal_hz if math.isnan(found_hz) else found_hz
        return found_hz, np.where(whole, phasors * np.exp(-2j * np.pi * hz * self._skews_s), np.nan)


def _fit(time_s: _Reals, values: _Reals, weights: _Reals, hz: float, harmonics: int) -> tuple[_Phasors, _Phasors]:
    """Each channel's phasor at time 0, and its change in a cycle."""
    turn = np.exp(-2j * np.pi * hz * time_s)
    waves = np.vstack([turn * time_s * hz, np.cumprod(np.broadcast_to(turn, (harmonics, len(turn))), axis=0)])
    basis = np.vstack([waves.real, waves.imag, np.ones(len(turn))])
    weighted = basis * weights
    parts = np.linalg.solve(weighted @ basis.T + 1e-12 * np.eye(len(basis)), weighted @ values) / math.sqrt(2)
    return parts[1] + 1j * parts[len(waves) + 1], parts[0] + 1j * parts[len(waves)]


def nominal_frequency(time_s: _Reals, values: _Reals, stated_hz: float | None) -> float:
    """The stated frequency, unless the first tenth of a second plainly shows the other of 50 and 60 Hz."""
    if stated_hz not in (None, 50, 60):
        return stated_hz or 50.0
    early = np.abs(time_s - time_s[0]) < 0.1
    waves = np.nan_to_num(values[early])
    waves = waves - waves.mean(axis=0)
    at_50, at_60 = (np.abs(np.exp(-2j * np.pi * hz * time_s[early]) @ waves).sum() for hz in (50, 60))
    if stated_hz and max(at_50, at_60) <= 4 * min(at_50, at_60):
        return stated_hz
    return 50.0 if at_50 >= at_60 else 60.0
