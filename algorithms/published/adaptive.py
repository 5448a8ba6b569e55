"""Adaptive tracking of E and X, with no resistance: a wrong E makes X drift as the load moves, which shows its sign.

S. Corsi and G. N. Taranto, "A real-time voltage instability identification algorithm based on local phasor
measurements" (2008), as set out by A. Melgarejo Ramírez, "Cálculo de la impedancia de Thévenin por medio de mediciones
fasoriales sincronizadas" (2020). V, I and E are magnitudes, and θ is the load's angle.
"""

import cmath
import math

from algorithms.estimates import Estimate
from algorithms.published.common import ROUNDING, Results, refuse
from algorithms.screen import Reading

LARGEST_STEP_SHARE = 0.001  # the paper's k: larger is faster, and ripples more
SETTLING_STEPS = 300  # E starts up to 30 % from the truth, and moves by at most k a step


def largest_source_kv(v_kv: float, theta_rad: float) -> float:
    """The E for which X equals the load's impedance."""
    return v_kv * math.hypot(math.cos(theta_rad), 1 + math.sin(theta_rad))


def reactance_ohm(e_kv: float, v_kv: float, s_mva: complex) -> float | None:
    """X from E·cos β = V·cos θ and E·sin β = X·I + V·sin θ. None if E is too small for this sample."""
    theta_rad = cmath.phase(s_mva)
    radicand = e_kv**2 - (v_kv * math.cos(theta_rad)) ** 2
    return (math.sqrt(radicand) - v_kv * math.sin(theta_rad)) / (abs(s_mva) / v_kv) if radicand >= 0 else None


class Tracker:
    """With a dead band, which the paper lacks, a sample counts only once |Z_load| has moved by that share."""

    def __init__(self, v_kv: float, s_mva: complex, k: float = LARGEST_STEP_SHARE, dead_band: float = 0.0) -> None:
        self._k, self._dead_band = k, max(dead_band, ROUNDING)
        self._load_ohm = v_kv**2 / abs(s_mva)
        self.e_kv = (v_kv + largest_source_kv(v_kv, cmath.phase(s_mva))) / 2
        self.x_ohm = reactance_ohm(self.e_kv, v_kv, s_mva) or 0.0
        self.steps = 0

    def add(self, v_kv: float, s_mva: complex) -> bool:
        """False if no X fits the sample."""
        load_ohm = v_kv**2 / abs(s_mva)
        d_load_ohm = load_ohm - self._load_ohm
        trial_ohm = reactance_ohm(self.e_kv, v_kv, s_mva)
        if trial_ohm is None or abs(d_load_ohm) < self._dead_band * self._load_ohm:
            return trial_ohm is not None
        e_kv, e_max_kv = self.e_kv, largest_source_kv(v_kv, cmath.phase(s_mva))
        epsilon_kv = min(abs(e_kv - v_kv), abs(e_kv - e_max_kv), self._k * e_kv)
        if agreement := d_load_ohm * (trial_ohm - self.x_ohm):
            e_kv -= math.copysign(epsilon_kv, agreement)
            self.steps += 1
        x_ohm = reactance_ohm(e_kv, v_kv, s_mva)
        if x_ohm is not None:
            self.e_kv, self.x_ohm, self._load_ohm = e_kv, x_ohm, load_ohm
        return x_ohm is not None


class Adaptive:
    def __init__(self) -> None:
        self._tracker: Tracker | None = None
        self._results = Results()

    def update(self, reading: Reading) -> Estimate:
        if not len(reading.samples):
            return refuse("no_load_variation")
        # The method holds only for a lagging load.
        lagging = reading.samples.take(reading.samples.s_mva.imag > 1e-6 * abs(reading.s_mva))
        if reading.s_mva.imag <= 0 or not len(lagging):
            return refuse("not_physical")
        samples = list(zip(lagging.v_kv.tolist(), lagging.s_mva.tolist(), strict=True))
        tracker = self._tracker = self._tracker or Tracker(*samples[0])
        steps_before = tracker.steps
        if not sum(tracker.add(*sample) for sample in samples):
            # The voltage has overtaken E, which would then never move again.
            self._tracker = None
            return refuse("not_physical")
        if tracker.steps == steps_before and steps_before:
            return refuse("no_load_variation")
        if tracker.steps < SETTLING_STEPS:
            return refuse("warming_up")
        return self._results.estimate(1j * tracker.x_ohm, reading)
