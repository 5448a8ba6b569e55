"""Loadability from the slope of the P-V curve, in closed form.

After C. A. Fonseca Amaya, "Evaluación de la cargabilidad y determinación del equivalente Thévenin en sistemas
eléctricos de potencia en base al cálculo de la potencia de cortocircuito usando mediciones locales" (2021).
The indicator S·Vⁿ is level along the curve where n = −Δln S / Δln V, and that n fixes the place on the curve.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Solution:
    """A place on the normalised two-bus curve, and the equivalent that puts the measured point there."""

    a: float  # the thesis's A: 1 at no load, 0 at the nose
    s_share: float  # S / S_sc
    v_share: float  # V / E
    loadability: float
    s_sc_mva: float
    e_kv: float
    z_ohm: float
    past_nose: bool


def exponent(v1_kv: float, s1_mva: float, v2_kv: float, s2_mva: float) -> float:
    """The n at which two readings have the same S·Vⁿ. It belongs to their midpoint."""
    return -math.log(s2_mva / s1_mva) / math.log(v2_kv / v1_kv)


def solve(n: float, m: float, v_kv: float, s_mva: float) -> Solution | None:
    """The equivalent for exponent n, where m = cos(impedance angle − load angle). None if no circuit has that slope."""
    if -2 <= n <= -1 or m <= -1:
        return None
    past_nose = -1 < n < 0
    a = 0.0 if past_nose else n / (n + 2)
    radicand = m * m + (1 - m * m) * (1 - a * a)
    if radicand < 0 or (a >= 1 and m >= 0):
        return None
    root = math.sqrt(radicand)
    # Two forms of one root; each avoids the other's 0/0. Where V rises with S (a > 1) there is a second, lighter
    # solution: the heavier one is the safe side.
    s_share = (1 - a * a) / (2 * (m + root)) if m > 0 else (root - m) / (2 * (1 - m * m))
    v_share = math.sqrt((1 - 2 * m * s_share + a) / 2)
    s_sc_mva, e_kv = s_mva / s_share, v_kv / v_share
    loadability = min(1.0, 2 * (1 + m) * s_share)
    return Solution(a, s_share, v_share, loadability, s_sc_mva, e_kv, e_kv**2 / s_sc_mva, past_nose)
