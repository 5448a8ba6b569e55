"""Keeps the effective equivalent when a growth stops near the nose.

The trend then has no slope to measure, and the network alone would call the bus safe, though nothing has improved.
"""

import cmath
import math
from dataclasses import replace

from algorithms.estimates import Impedance, Loading
from algorithms.robust.network import Known
from algorithms.screen import Reading
from algorithms.twobus import admittance_s, network_loading

WORTH_HOLDING = 0.7  # a lower loadability needs nobody's attention


class Plateau:
    def __init__(self, hold_s: float, known: Known | None = None) -> None:
        self._hold_s = hold_s
        self.known = known

    def age(self, elapsed_s: float) -> None:
        self.known = self.known and self.known.older(elapsed_s, self._hold_s)

    def note(self, trend: Loading, reading: Reading) -> None:
        """Remember the impedances that give this trend's value and limits at the present load."""
        if trend.value < WORTH_HOLDING:
            self.known = None
            return
        y_s, angle_rad = admittance_s(reading.v_kv, reading.s_mva), cmath.phase(trend.z_ohm)
        m = math.cos(angle_rad + cmath.phase(y_s))
        size_ohm, low_ohm, high_ohm = (_zy_size(x, m) / abs(y_s) for x in (trend.value, trend.low, trend.high))
        self.known = Known(Impedance(cmath.rect(size_ohm, angle_rad), low_ohm, high_ohm), 0.0)

    def loading(self, reading: Reading) -> Loading | None:
        if self.known is None:
            return None
        loading = network_loading(reading.v_kv, reading.s_mva, self.known.impedance)
        return replace(loading, basis="trend", held=True) if loading.value >= WORTH_HOLDING else None


def _zy_size(loadability: float, m: float) -> float:
    """Inverts twobus.share_of_max on the upper branch."""
    half_sum = (1 + m) / max(loadability, 1e-6) - m
    return half_sum - math.sqrt(max(0.0, half_sum**2 - 1))
