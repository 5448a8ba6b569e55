"""What a two-bus equivalent says to do, in closed form. The load is taken to hold its power as the voltage moves.

All of it follows from one line: a load P + jQ uses the share 2·(|Z|·|S| + R·P + X·Q) / E² of the power that it can be
given at its power factor. That holds in all four quadrants.
"""

import cmath
import math

from algorithms.estimates import Loading
from algorithms.record import record
from algorithms.twobus import admittance_s, factor_for_ratio, max_power_mva, source_kv


@record
class Margins:
    """How far the nose is, along the equivalent behind the loadability."""

    mw: float | None  # more import or export, at this power factor
    mvar: float | None  # more reactive load, at this active power
    nose_kv: float | None
    time_to_limit_s: float | None


@record
class Remedy:
    """Two ways to bring the loadability down to a level, of which either is enough."""

    reduce_mw: float  # less import or export, at this power factor
    inject_mvar: float | None  # None where no injection gets there
    injected_kv: float | None  # the voltage with that injection


def upper_voltage_kv(e_kv: float, z_ohm: complex, s_mva: complex) -> float | None:
    """The stable root of V⁴ + V²·(2(R·P + X·Q) − E²) + |Z·S|² = 0. None if the load cannot be served."""
    half = e_kv**2 / 2 - (z_ohm * s_mva.conjugate()).real
    drop = abs(z_ohm * s_mva)
    return math.sqrt(half + math.sqrt(half**2 - drop**2)) if half >= drop else None


def largest_q_mvar(e_kv: float, z_ohm: complex, p_mw: float, share: float = 1.0) -> float | None:
    """The largest Q at which the loadability is `share`. None if P alone is too much, whatever Q."""
    r_ohm, x_ohm = z_ohm.real, z_ohm.imag
    room = share * e_kv**2 / 2 - r_ohm * p_mw
    if room <= abs(r_ohm * p_mw):
        return None
    # This form of the quadratic's root stays sound as R goes to zero.
    return (room**2 - abs(z_ohm * p_mw) ** 2) / (room * x_ohm + abs(z_ohm) * math.sqrt(room**2 - (r_ohm * p_mw) ** 2))


def margins(s_mva: complex, loading: Loading) -> Margins:
    load_angle_rad = cmath.phase(s_mva)
    nose_mva = max_power_mva(loading.e_kv, loading.z_ohm, load_angle_rad)
    # At the nose the load's impedance V²/S equals |Z|. No load has no power factor, and so no nose.
    has_nose = bool(s_mva) and math.isfinite(nose_mva)
    nose_kv = math.sqrt(nose_mva * abs(loading.z_ohm)) if has_nose else None
    if loading.value >= 1:
        return Margins(0.0, 0.0, nose_kv, 0.0 if loading.growth_per_s else None)
    q_mvar = largest_q_mvar(_source_kv(s_mva, loading), loading.z_ohm, s_mva.real)
    spare = max(loading.s_max_mva / abs(s_mva) - 1, 0.0) if has_nose else None
    return Margins(
        mw=None if spare is None else spare * abs(s_mva.real),
        mvar=None if q_mvar is None else max(q_mvar - s_mva.imag, 0.0),
        nose_kv=nose_kv,
        time_to_limit_s=spare / loading.growth_per_s if spare is not None and loading.growth_per_s else None,
    )


def margin_to_voltage_mw(v_kv: float, s_mva: complex, loading: Loading, nose: Margins, limit_kv: float) -> float | None:
    """More power, at this power factor, before the voltage falls to the limit or the nose comes first."""
    to_nose_mw = nose.mw
    if v_kv <= limit_kv or not to_nose_mw:
        return 0.0 if v_kv <= limit_kv else to_nose_mw
    zy = loading.z_ohm * admittance_s(limit_kv, s_mva)
    growth = factor_for_ratio(zy, source_kv(v_kv, s_mva, loading.z_ohm) / limit_kv)
    if growth * abs(zy) >= 1:  # the limit lies on the lower branch
        return to_nose_mw
    return min(max(growth - 1, 0.0) * abs(s_mva.real), to_nose_mw)


def remedy(s_mva: complex, loading: Loading, level: float) -> Remedy:
    """Past the nose the demand exceeds the power that flows, so there these are lower bounds."""
    if loading.value <= level:
        return Remedy(0.0, 0.0, None)
    reduce_mw = abs(s_mva.real) * (1 - level / loading.value)
    e_kv = _source_kv(s_mva, loading)
    q_mvar = largest_q_mvar(e_kv, loading.z_ohm, s_mva.real, level)
    # A load that leads too much on a resistive grid is only made worse.
    if q_mvar is None or q_mvar > s_mva.imag:
        return Remedy(reduce_mw, None, None)
    return Remedy(reduce_mw, s_mva.imag - q_mvar, upper_voltage_kv(e_kv, loading.z_ohm, complex(s_mva.real, q_mvar)))


def capacitor_step_kv(v_kv: float, s_mva: complex, z_ohm: complex, susceptance_s: float) -> float | None:
    """The rise on closing a bank, where Z is the network's. None past the nose, or past the bank's resonance with Z."""
    divider = 1 + 1j * susceptance_s * z_ohm
    if divider.real <= 0 or abs(z_ohm * admittance_s(v_kv, s_mva)) >= 1:
        return None
    after_kv = upper_voltage_kv(source_kv(v_kv, s_mva, z_ohm) / abs(divider), z_ohm / divider, s_mva)
    return None if after_kv is None else after_kv - v_kv


def _source_kv(s_mva: complex, loading: Loading) -> float:
    """The E that gives exactly this loadability at this load. A trend's own E is from the middle of its window."""
    if loading.basis == "network" and loading.value < 1:
        return loading.e_kv
    used = abs(loading.z_ohm * s_mva) + (loading.z_ohm * s_mva.conjugate()).real
    return math.sqrt(2 * max(used, 0.0) / loading.value)
