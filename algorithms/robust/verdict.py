"""Decides whether a fitted R and X may be published, and with what interval."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from algorithms.estimates import SIGMAS_95, Impedance, Reason
from algorithms.robust.signals import Floats

WIDEST_HALF_INTERVAL = 0.42  # of ln |Z|, or of ln R where X is unknown: a wider interval is no estimate
TRANSFORMER_ERROR = 0.015  # one standard deviation of |Z| from ratio errors, which no data reveal
LEAST_ZY = 1e-5  # of the load's impedance: a smaller Z is a voltage that does not answer, and has no angle
STEEPEST_ANGLE_RAD = math.radians(85)  # bounds |Z| where only R was measured
STEEPEST_CABLE_ANGLE_RAD = math.radians(72)  # the same at low voltage, where X/R is seldom over 3
RESISTIVE_UP_TO_RAD = math.radians(76)  # on a more inductive grid, R says next to nothing of |Z|
CONTRADICTION_SIGMAS = 3.5
STATED_ANGLE_SD_DEG = 5.0  # how far an impedance angle from the settings is trusted


@dataclass(frozen=True, slots=True)
class AnglePrior:
    mean_rad: float
    sd_rad: float

    def row(self, z_ohm: complex, unit_ohm: float) -> Floats:
        """The prior as an equation of a fit: its residual, and its slopes by R and by X.

        It holds the angle to a line through the origin, so that a reversed current shows as a negative impedance.
        """
        z_ohm = z_ohm if abs(z_ohm) > LEAST_ZY * unit_ohm else cmath.rect(0.1 * unit_ohm, self.mean_rad)
        off_rad = (cmath.phase(z_ohm) - self.mean_rad + math.pi / 2) % math.pi - math.pi / 2
        row: Floats = np.array([off_rad, (1 / z_ohm).imag, (1 / z_ohm).real]) / self.sd_rad
        return row


def _in_degrees(mean_deg: float, sd_deg: float) -> AnglePrior:
    return AnglePrior(math.radians(mean_deg), math.radians(sd_deg))


_LOW_VOLTAGE, _MEDIUM_VOLTAGE, _HIGH_VOLTAGE = _in_degrees(30, 25), _in_degrees(75, 14), _in_degrees(80, 9)


def angle_prior(v_kv: float, stated_deg: float | None = None) -> AnglePrior:
    """What the impedance angle tends to be at a voltage level, unless the settings state it."""
    if stated_deg is not None:
        return _in_degrees(stated_deg, STATED_ANGLE_SD_DEG)
    return _LOW_VOLTAGE if v_kv < 1 else _MEDIUM_VOLTAGE if v_kv < 35 else _HIGH_VOLTAGE


@dataclass(frozen=True, slots=True)
class Solution:
    z_ohm: complex
    covariance_ohm2: Floats  # of R and X

    def relative_sd(self, across: bool = False) -> float:
        """Of ln |Z|, or across Z, of its angle."""
        direction = self.z_ohm * (1j if across else 1) / max(abs(self.z_ohm) ** 2, 1e-60)
        vector = np.array([direction.real, direction.imag])
        return math.sqrt(max(vector @ self.covariance_ohm2 @ vector, 0.0))

    def error_axes_ohm(self) -> tuple[complex, complex]:
        """One standard deviation along each axis of the error ellipse."""
        (rr, rx), (_, xx) = self.covariance_ohm2.tolist()
        mean, (spread, twice_rad) = (rr + xx) / 2, cmath.polar(complex((rr - xx) / 2, rx))
        along = cmath.rect(1, twice_rad / 2)
        return along * math.sqrt(max(mean + spread, 0)), 1j * along * math.sqrt(max(mean - spread, 0))

    def with_error(self, share: float) -> "Solution":
        along = np.array([self.z_ohm.real, self.z_ohm.imag])
        return Solution(self.z_ohm, self.covariance_ohm2 + share**2 * np.outer(along, along))

    def pooled(self, other: "Solution") -> "Solution | None":
        """The weighted mean of two that rest on different evidence. None if they contradict each other."""
        gap = np.array([(other.z_ohm - self.z_ohm).real, (other.z_ohm - self.z_ohm).imag])
        precision = np.linalg.pinv(self.covariance_ohm2 + other.covariance_ohm2)
        if gap @ precision @ gap > CONTRADICTION_SIGMAS**2:
            return None
        gain = self.covariance_ohm2 @ precision
        return Solution(self.z_ohm + complex(*gain @ gap), self.covariance_ohm2 - gain @ self.covariance_ohm2)

    def with_hidden_q(self, q_per_p: float, q_per_p_sd: float) -> "Solution":
        """A fit to P alone finds R + X·ΔQ/ΔP in place of R: equation 5 of docs/method.md."""
        x_per_r = min(abs(math.tan(cmath.phase(self.z_ohm))), math.tan(STEEPEST_ANGLE_RAD))
        divisor = 1 + x_per_r * q_per_p
        # A steeper angle than the one assumed leaves less of the measured slope to R.
        slope_r, slope_x = 1 + 2 * x_per_r * q_per_p, -q_per_p
        jacobian = np.array([[slope_r, slope_x], [x_per_r**2 * q_per_p, 1.0]]) / divisor**2
        corrected = Solution(self.z_ohm / divisor, jacobian @ self.covariance_ohm2 @ jacobian.T)
        return corrected.with_error(x_per_r * q_per_p_sd / divisor)


@dataclass(frozen=True, slots=True)
class Verdict:
    impedance: Impedance | None
    reason: Reason | None  # why it is not fit to publish

    @property
    def half_interval(self) -> float:
        return math.inf if self.reason or self.impedance is None else self.impedance.half_interval


def judge(solution: Solution, y_size_s: float, angle: AnglePrior) -> Verdict:
    solution = solution.with_error(TRANSFORMER_ERROR)
    z_ohm, size_ohm = solution.z_ohm, abs(solution.z_ohm)
    if size_ohm * y_size_s < LEAST_ZY:
        return Verdict(None, "too_uncertain")
    half_interval = SIGMAS_95 * solution.relative_sd()
    r_half_ohm = SIGMAS_95 * math.sqrt(solution.covariance_ohm2[0, 0])
    sharp = half_interval <= WIDEST_HALF_INTERVAL
    only_r = (
        not sharp and angle.mean_rad <= RESISTIVE_UP_TO_RAD and r_half_ohm <= WIDEST_HALF_INTERVAL * abs(z_ohm.real)
    )
    # A resistance a little under zero is an error of measurement. Well under, it is miswiring, or the source moved.
    if z_ohm.imag <= 0 or z_ohm.real < max(-0.05 * size_ohm - r_half_ohm, -0.3 * size_ohm):
        return Verdict(None, "not_physical" if sharp or (only_r and z_ohm.real < 0) else "too_uncertain")
    if only_r:
        return Verdict(_from_resistance(solution, r_half_ohm / z_ohm.real, angle), None)
    if half_interval >= 1:
        return Verdict(None, "too_uncertain")
    impedance = Impedance(
        cmath.rect(size_ohm, min(cmath.phase(z_ohm), math.pi / 2)),
        size_ohm * math.exp(-half_interval),
        size_ohm * math.exp(half_interval),
        solution.error_axes_ohm(),
    )
    return Verdict(impedance, None if sharp else "too_uncertain")


def _from_resistance(solution: Solution, r_half_interval: float, prior: AnglePrior) -> Impedance:
    """R is measured and X is not: |Z| = R / cos θ, over every angle θ that is still possible."""
    angle_rad, half_rad = cmath.phase(solution.z_ohm), SIGMAS_95 * solution.relative_sd(across=True)
    limit_rad = STEEPEST_ANGLE_RAD if prior.mean_rad > math.pi / 4 else STEEPEST_CABLE_ANGLE_RAD
    flattest, steepest = max(angle_rad - half_rad, 0.0), max(min(angle_rad + half_rad, limit_rad), angle_rad)
    r_ohm = solution.z_ohm.real
    low_ohm = r_ohm * math.exp(-r_half_interval) / math.cos(flattest)
    return Impedance(solution.z_ohm, low_ohm, r_ohm * math.exp(r_half_interval) / math.cos(steepest))
