"""A source behind an impedance, feeding one load. Line-to-line kV and three-phase MVA go with ohms."""

import cmath
import math

from algorithms.estimates import SIGMAS_95, Impedance, Loading


def admittance_s(v_kv: float, s_mva: complex) -> complex:
    return s_mva.conjugate() / v_kv**2


def source_kv(v_kv: float, s_mva: complex, z_ohm: complex) -> float:
    return abs(v_kv + z_ohm * s_mva.conjugate() / v_kv)


def max_power_mva(e_kv: float, z_ohm: complex, load_angle_rad: float) -> float:
    """The nose of the P-V curve at a constant power factor. Infinite where the load cancels the impedance."""
    spread = 2 * abs(z_ohm) * (1 + math.cos(cmath.phase(z_ohm) - load_angle_rad))
    return e_kv**2 / spread if spread else math.inf


def share_of_max(zy: complex) -> float:
    """S / S_max from Z times the load's admittance. It stays at 1 past the nose, where the power falls again."""
    return 1.0 if abs(zy) >= 1 else 2 * (abs(zy) + zy.real) / abs(1 + zy) ** 2


def factor_for_ratio(zy: complex, e_per_v: float) -> float:
    """The larger k at which |1 + k·Z·Y| = E/V, or else the one that comes nearest."""
    radicand = zy.real**2 + abs(zy) ** 2 * (e_per_v**2 - 1)
    return (math.sqrt(max(radicand, 0.0)) - zy.real) / max(abs(zy) ** 2, 1e-60)


def at_the_nose(v_kv: float, s_mva: complex, z_angle_rad: float) -> Loading:
    """The equivalent of a load that can get no more: its impedance is as large as the load's."""
    z_ohm = cmath.rect(v_kv**2 / abs(s_mva), z_angle_rad)
    return Loading("trend", 1.0, 1.0, 1.0, abs(s_mva), source_kv(v_kv, s_mva, z_ohm), z_ohm)


def network_loading(v_kv: float, s_mva: complex, impedance: Impedance) -> Loading:
    """The loadability if this bus's load alone grows, at its present power factor."""
    z_ohm, y_s = impedance.z_ohm, admittance_s(v_kv, s_mva)
    zy = z_ohm * y_s
    value = share_of_max(zy)
    if impedance.error_axes_ohm:
        down = up = 0.0
        for axis_ohm in impedance.error_axes_ohm:
            error = SIGMAS_95 * axis_ohm * y_s
            ends = share_of_max(zy - error), share_of_max(zy + error), value
            down, up = math.hypot(down, value - min(ends)), math.hypot(up, max(ends) - value)
        low, high = value - down, value + up
    else:
        low, high = (share_of_max(zy * ohm / abs(z_ohm)) for ohm in (impedance.low_ohm, impedance.high_ohm))
    e_kv = source_kv(v_kv, s_mva, z_ohm)
    return Loading(
        basis="network",
        value=value,
        low=max(low, 0.0),
        high=min(high, 1.0),
        s_max_mva=max_power_mva(e_kv, z_ohm, cmath.phase(s_mva)),
        e_kv=e_kv,
        z_ohm=z_ohm,
        past_nose=abs(zy) >= 1,
    )
