"""The curves of a source behind an impedance, and the equivalent that a record's loadability rests on."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from algorithms.advice import largest_q_mvar
from algorithms.twobus import max_power_mva, source_kv
from edge.records import Record

_Reals = NDArray[np.float64]
_CURVE_POINTS = 241
_ANGLE_SLACK_RAD = 0.1  # what the records' rounding can add to an angle


@dataclass(frozen=True, slots=True)
class Equivalent:
    """A source and an impedance, and the load that they fed."""

    e_kv: float
    z_ohm: complex
    v_kv: float
    s_mva: complex

    @property
    def nose_mva(self) -> float:
        return max_power_mva(self.e_kv, self.z_ohm, cmath.phase(self.s_mva))

    @property
    def nose_kv(self) -> float:
        return math.sqrt(self.nose_mva * abs(self.z_ohm))

    @property
    def margin_mvar(self) -> float | None:
        q_mvar = largest_q_mvar(self.e_kv, self.z_ohm, self.s_mva.real)
        return None if q_mvar is None else q_mvar - self.s_mva.imag


def equivalent_of(record: Record) -> Equivalent | None:
    """The equivalent that gives the record's own margins. None if it has no loadability, or numbers of no circuit."""
    v_kv, load, network = record.v_kv, record.loadability, record.thevenin
    if not (v_kv and load.value and load.z_ohm and load.s_max_mva) or record.p_mw is None or record.q_mvar is None:
        return None
    s_mva = complex(record.p_mw, record.q_mvar)
    if not all(1e-12 < size < 1e12 for size in (v_kv, abs(s_mva), load.z_ohm, load.s_max_mva)):
        return None
    if load.basis == "network" and network.r_ohm is not None and network.x_ohm is not None:
        angles_rad = [math.atan2(network.x_ohm, network.r_ohm)]
    else:
        angles_rad = _trend_angles_rad(record, cmath.phase(s_mva))
    found = []
    for angle_rad in angles_rad:
        if not -_ANGLE_SLACK_RAD <= angle_rad <= math.pi / 2 + _ANGLE_SLACK_RAD:
            continue
        z_ohm = cmath.rect(load.z_ohm, angle_rad)
        # At and past the nose the record's maximum is only the present power, so the curve goes through the reading.
        through_reading = load.basis == "network" or load.value >= 1
        e_kv = math.sqrt(load.s_max_mva / max_power_mva(1, z_ohm, cmath.phase(s_mva)))
        found.append(Equivalent(source_kv(v_kv, s_mva, z_ohm) if through_reading else e_kv, z_ohm, v_kv, s_mva))
    sound = [each for each in found if each.e_kv > 0 and math.isfinite(each.nose_mva)]
    return min(sound, key=lambda each: abs((each.margin_mvar or 0) - (record.advice.margin_mvar or 0)), default=None)


def pv_curve(equivalent: Equivalent) -> tuple[_Reals, _Reals]:
    """Apparent power and voltage at the load's power factor, from no load through the nose to a short circuit."""
    # |Z·Y| is the tangent of an even sweep, so the middle point is the nose.
    y_s = np.tan(np.linspace(0, math.pi / 2, _CURVE_POINTS)) / abs(equivalent.z_ohm)
    v_kv = equivalent.e_kv / np.abs(1 + equivalent.z_ohm * y_s * cmath.rect(1, -cmath.phase(equivalent.s_mva)))
    return v_kv**2 * y_s, v_kv


def qv_curve(equivalent: Equivalent, highest_kv: float) -> tuple[_Reals, _Reals]:
    """Each voltage at which the load can be served, and the reactive power that must be injected to hold it."""
    z_ohm, p_mw = equivalent.z_ohm, equivalent.s_mva.real
    v_kv = np.linspace(0, highest_kv, 2 * _CURVE_POINTS)
    # The two-bus equation, as a quadratic in Q.
    rest = v_kv**4 + v_kv**2 * (2 * z_ohm.real * p_mw - equivalent.e_kv**2) + abs(z_ohm * p_mw) ** 2
    radicand = (z_ohm.imag * v_kv**2) ** 2 - abs(z_ohm) ** 2 * rest
    v_kv, radicand = v_kv[radicand >= 0], radicand[radicand >= 0]
    return v_kv, equivalent.s_mva.imag - (np.sqrt(radicand) - z_ohm.imag * v_kv**2) / abs(z_ohm) ** 2


def _trend_angles_rad(record: Record, load_angle_rad: float) -> list[float]:
    """A record has only the size of a trend's impedance. The nose's voltage gives its angle from the load's, ± sign."""
    e_kv, nose_kv = record.loadability.e_kv, record.advice.nose_kv
    if not (e_kv and nose_kv and 0 < e_kv / nose_kv < 1e6):
        return []
    apart_rad = math.acos(min((e_kv / nose_kv) ** 2 / 2 - 1, 1.0))
    return [math.remainder(load_angle_rad + sign * apart_rad, math.tau) for sign in (1, -1)]
