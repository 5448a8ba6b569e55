"""Keeps the effective equivalent when a growth stops near the nose.

The trend then has no slope to measure, and the network alone would call the bus safe, though nothing has improved.
Time alone improves nothing either, so the equivalent ages only while the load is lighter.
"""

import cmath
import math
from dataclasses import dataclass, replace

from algorithms.estimates import AgedImpedance, Impedance, Loading
from algorithms.relief import RESTORED
from algorithms.screen import Reading
from algorithms.twobus import admittance_s, factor_for_ratio, max_power_mva, network_loading, source_kv

WORTH_HOLDING = 0.7  # a lower loadability needs nobody's attention
REGAINED = 0.8  # of the voltage's fall: the bus is then as it was before the growth
UNKNOWN_FALL = 1.05  # assumed where a saved state does not say


@dataclass(frozen=True, slots=True)
class TrendMemory:
    effective: AgedImpedance
    measured_kv: tuple[float, float] | None  # V and E when the trend was last measured
    unstressed_kv: float | None = None  # V before that growth


class HeldTrend:
    def __init__(self, hold_s: float, memory: TrendMemory | None = None) -> None:
        self._hold_s = hold_s
        self.memory = memory

    def note(self, trend: Loading, reading: Reading, sag_depth: float) -> None:
        """Remember the impedances that give this trend's value and limits at the present load."""
        if trend.value < WORTH_HOLDING:
            self.memory = None
            return
        y_s, angle_rad = admittance_s(reading.v_kv, reading.s_mva), cmath.phase(trend.z_ohm)
        m = math.cos(angle_rad + cmath.phase(y_s))
        size_ohm, low_ohm, high_ohm = (_zy_size(x, m) / abs(y_s) for x in (trend.value, trend.low, trend.high))
        impedance = Impedance(cmath.rect(size_ohm, angle_rad), low_ohm, high_ohm)
        e_kv = source_kv(reading.v_kv, reading.s_mva, impedance.z_ohm)
        unstressed_kv = (self.memory and self.memory.unstressed_kv) or reading.v_kv * math.exp(max(sag_depth, 0.0))
        self.memory = TrendMemory(AgedImpedance(impedance, 0.0), (reading.v_kv, e_kv), unstressed_kv)

    def loading(self, reading: Reading, *, sagging: bool) -> Loading | None:
        """`sagging`: the voltage is under its usual level, or only taps hold it there."""
        if self.memory is None:
            return None
        effective = self.memory.effective
        impedance = effective.impedance
        v_kv, e_kv = self.memory.measured_kv or (reading.v_kv, source_kv(reading.v_kv, reading.s_mva, impedance.z_ohm))
        unstressed_kv = self.memory.unstressed_kv or UNKNOWN_FALL * v_kv
        if not sagging and reading.v_kv > max(RESTORED * v_kv, v_kv + REGAINED * (unstressed_kv - v_kv)):
            self.memory = None
            return None
        loading = network_loading(reading.v_kv, reading.s_mva, impedance)
        if reading.v_kv > v_kv and loading.e_kv > e_kv:
            loading = network_loading(reading.v_kv, reading.s_mva, _relieved(impedance, reading, e_kv))
        measured_max_mva = max_power_mva(e_kv, impedance.z_ohm, cmath.phase(reading.s_mva))
        lighter = loading.value < WORTH_HOLDING or abs(reading.s_mva) < WORTH_HOLDING * measured_max_mva
        older = effective.older(reading.interval_s, self._hold_s) if lighter else effective
        self.memory = TrendMemory(older, (v_kv, e_kv), unstressed_kv) if older else None
        return replace(loading, basis="trend", held=True) if loading.value >= WORTH_HOLDING else None


def _relieved(impedance: Impedance, reading: Reading, e_kv: float) -> Impedance:
    """When the neighbours shed load, the source stays and the effective impedance shrinks."""
    zy = impedance.z_ohm * admittance_s(reading.v_kv, reading.s_mva)
    k = min(max(factor_for_ratio(zy, e_kv / reading.v_kv), 1e-3), 1.0)
    return Impedance(k * impedance.z_ohm, k * impedance.low_ohm, k * impedance.high_ohm)


def _zy_size(loadability: float, m: float) -> float:
    """Inverts twobus.share_of_max on the upper branch."""
    half_sum = (1 + m) / max(loadability, 1e-6) - m
    return half_sum - math.sqrt(max(0.0, half_sum**2 - 1))
