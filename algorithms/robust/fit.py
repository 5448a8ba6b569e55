"""Fits the network impedance to the remembered fluctuations, by the generalised method of moments.

With Y = I/V, the source is ln E = ln V + ln(1 + Z·Y). The right Z leaves the fluctuations of E, in magnitude and in
angle, uncorrelated with the load's own. That gives four equations a band, in eight unknowns: R and X, how P and Q
follow the voltage, and four kinds of noise. The last six have priors, so what the data cannot tell about them widens
the interval of Z instead of biasing it.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from algorithms.robust.bands import BAND_BLOCKS, Floats, Scales
from algorithms.robust.evidence import Evidence, Noise, median
from algorithms.robust.history import Window

Complexes = NDArray[np.complex128]

ALPHA, ALPHA_SD = 0.8, 0.8  # prior of P ∝ V^α for a load; an exporter's mean is 0
BETA, BETA_SD = 1.5, 1.5  # and of Q ∝ V^β
HIDDEN_Q_SD = 0.2  # of |S|: capacitors can cancel the Q that answers the voltage
CONTROLLED_Q_SD = 1.5  # the same for an exporter, which may regulate the voltage
MODEL_ERROR = 0.02  # share of a swing that the model may miss: unequal filters, machine dynamics
NOISIEST = np.array([0.002, 0.002, 0.004, 0.004])  # relative, in the order of Noise
QUIETEST = 1e-6  # no residual of ln E is taken to be smaller
FORGETTING_TICKS = 400.0
# Rows overlap within and between bands, so this many count as one. The finest is sensitive to the noise's colour.
ROWS_PER_OBSERVATION = np.array([4.0, 3.0, 5.5, 14.0])
LEAST_ZY = 1e-5  # of the load's impedance: a smaller Z is a voltage that does not answer, and has no angle
NUISANCES = 6
CHANGE_SIGMAS = 5.0
CHANGE_SHARE = 0.12


@dataclass(frozen=True, slots=True)
class AnglePrior:
    mean_rad: float
    sd_rad: float


@dataclass(frozen=True, slots=True)
class Fit:
    z_ohm: complex
    nuisance: Floats  # α, β, and the noises: each in standard deviations from its prior
    covariance_ohm2: Floats  # of R and X
    step_ohm: float = 0.0  # the last step that was called for
    ticks_since_change: int | None = None  # set when the newest ticks disagree with the older ones
    cautious: bool = False


def cold_start(*, cautious: bool) -> Fit:
    """A bold start follows the largest swings, the best evidence. A cautious one allows that they are glitches."""
    return Fit(0j, np.zeros(NUISANCES), np.zeros((2, 2)), cautious=cautious)


@dataclass(frozen=True, slots=True)
class _Products:
    """Sums of products under a trial fit. Where complex, the real part is E's magnitude and the imaginary its angle."""

    energy: Floats  # [equation, band, tick]: of the residual
    load_energy: Floats  # [band, tick]: of the admittance, times the squared sensitivity to Z
    own_own: Floats  # [2, 2, band, tick]: the load's own movement with itself
    own_v: Floats  # [2, 2, band, tick]: with the voltage, times each exponent's prior deviation
    mismatch: Complexes  # [2, band, tick]: its product with the residual, less what noise explains
    slopes: Complexes  # [7, 2, band, tick]: of the mismatch by Z and by each nuisance


def refine(window: Window, scales: Scales, evidence: Evidence, angle: AnglePrior, fit: Fit) -> Fit:
    """One Gauss-Newton step, with outliers judged afresh against the fit so far."""
    products = _products(window, scales, evidence, fit)
    plain, robust = _weights(window, evidence, products, fit)
    robust = robust * np.exp(np.arange(-len(window), 0) / FORGETTING_TICKS)

    by_z = products.slopes[:1]
    terms = np.concatenate([products.mismatch[None], by_z, 1j * by_z, products.slopes[1:]])
    totals = np.stack(
        [np.einsum("kibt,bt->bik", part, weight) for part, weight in zip((terms.real, terms.imag), robust, strict=True)]
    )  # [equation, band, instrument, mismatch and eight slopes]
    spread = np.einsum("ijbt,ebt->ebij", products.own_own, robust) * ROWS_PER_OBSERVATION[:, None, None]
    size = spread[..., :1, :1] + spread[..., 1:, 1:]
    whiten = np.linalg.inv(np.linalg.cholesky(spread + (1e-6 * size + 1e-60) * np.eye(2)))
    # Exponents that explained all of the load's movement would satisfy every equation, with nothing left to test.
    # So their slopes leave out the part that merely shrinks the instrument (continuously updated weights).
    own_v = np.einsum("ijbt,ebt->ebij", products.own_v, robust) * ROWS_PER_OBSERVATION[:, None, None]
    totals[..., [0, 1], [3, 4]] -= (own_v @ whiten.swapaxes(-1, -2) @ whiten @ totals[..., :1])[..., 0]
    white = whiten @ totals
    equations = white.reshape(-1, 3 + NUISANCES)

    # R and X are solved for in units of the load's impedance, which keeps the system well scaled.
    unit_ohm = 1 / max(float(np.abs(window.y_s).max()), 1e-12)
    system = np.vstack([equations, _priors(fit, angle, unit_ohm)])
    residual, jacobian = system[:, 0], system[:, 1:] * ([unit_ohm] * 2 + [1] * NUISANCES)
    inverse = np.linalg.pinv(jacobian, rcond=1e-12)
    step = -inverse @ residual
    freedom = max(2 * int((size > 0).sum()) - 1, 1)
    # Bands and equations that disagree show that the model is off, and widen the interval.
    disagreement = max(1.0, float(np.sum((residual + jacobian @ step) ** 2)) / freedom)

    move_ohm = complex(step[0], step[1]) * unit_ohm
    step_ohm = abs(move_ohm)
    move_ohm *= min(1.0, 0.5 * unit_ohm / max(step_ohm, 1e-30))
    by_scale = white[..., 1:2] * fit.z_ohm.real + white[..., 2:3] * fit.z_ohm.imag
    return Fit(
        fit.z_ohm + move_ohm,
        np.clip(fit.nuisance + step[2:], -3, 3),
        inverse[:2] @ inverse[:2].T * unit_ohm**2 * disagreement,
        step_ohm,
        _find_change(products, plain, (whiten.swapaxes(-1, -2) @ by_scale)[..., 0]),
    )


def _products(window: Window, scales: Scales, evidence: Evidence, fit: Fit) -> _Products:
    m, y_s, noise = window.moments, window.y_s, evidence.noise
    divisor = 1 + fit.z_ohm * y_s
    divisor = np.where(np.abs(divisor) < 0.1, 0.1, divisor)
    c, c_by_z = fit.z_ohm / divisor, divisor**-2  # the residual is Δln V + c·ΔY

    # The load's own movement is ΔY + k·Δln|V|, for conductance and susceptance.
    hidden_sd = np.where(y_s.real < 0, CONTROLLED_Q_SD, HIDDEN_Q_SD) * np.abs(y_s)
    k_sd = np.array([ALPHA_SD * np.abs(y_s.real), np.hypot(BETA_SD * y_s.imag, hidden_sd)])
    k_mean = np.array([(2 - ALPHA * (y_s.real > 0)) * y_s.real, (2 - BETA) * y_s.imag])
    k = (k_mean + fit.nuisance[:2, None] * k_sd)[:, None]

    with_y = m[:, 2] + 1j * m[:, 3]
    with_residual = m[:, 0] + 1j * m[:, 1] + c * with_y
    g, b = with_residual[2], with_residual[3]
    energy = np.array(
        [
            with_residual[0].real + c.real * g.real - c.imag * b.real,
            with_residual[1].imag + c.imag * g.imag + c.real * b.imag,
        ]
    )
    own_v = m[2:, 0] + k * m[0, 0]
    own_own = m[2:, 2:] + k[:, None] * m[0, 2:] + own_v[:, None] * k

    # Each noise is in the residual and in the instrument alike. Phasors put V's into Y once, and V, P and Q twice.
    v_in_y, i_in_y = np.where(window.has_angles, -1, -2) * y_s, noise.current_scale_s * np.exp(1j * np.angle(y_s))
    in_y = np.array([v_in_y, -1j * y_s * window.has_angles, i_in_y, 1j * i_in_y])  # [noise, tick]
    in_residual = c * in_y + np.array([1, 1j, 0, 0])[:, None]
    in_own = np.stack([in_y.real, in_y.imag], axis=1)  # [noise, 2, tick]
    in_own[0] += k[:, 0]
    gain = scales.noise_gain[:, None] * window.rows
    variance, error = _believable(noise, in_residual, energy[0, 0], gain[0], window.v_resolution)
    variance = (variance + fit.nuisance[2:] * error)[:, None, None]
    shared = in_own * in_residual[:, None]

    slopes = np.zeros((7, 2, *gain.shape), complex)
    slopes[0] = c_by_z * (with_y[2:] + k * with_y[0] - (variance * in_own * in_y[:, None]).sum(axis=0)[:, None] * gain)
    slopes[1, 0], slopes[2, 1] = k_sd[:, None] * (with_residual[0] - variance[0] * in_residual[0] * gain)
    slopes[3:] = (-error[:, None, None] * shared)[:, :, None] * gain
    mismatch = with_residual[2:] + k * with_residual[0] - (variance * shared).sum(axis=0)[:, None] * gain
    return _Products(
        energy, (m[2, 2] + m[3, 3]) * np.abs(c_by_z) ** 2, own_own, k_sd[:, None, None] * own_v, mismatch, slopes
    )


def _believable(
    noise: Noise, in_residual: Complexes, energy: Floats, gain: Floats, v_resolution: float
) -> tuple[Floats, Floats]:
    """The noise variances and their errors, given the finest band's residual.

    A load that jumps about from sample to sample looks like noise. But noise cannot exceed the residual that it would
    leave, and beyond what instruments are known to have it is only a possibility.
    """
    ordinary = energy <= 25 * np.partition(energy, len(energy) // 2)[len(energy) // 2] + 8 * v_resolution**2
    left_by_noise = noise.variance @ in_residual.real**2 @ (gain * ordinary)
    share = min(1.0, 1.3 * max(energy @ ordinary, 0) / max(left_by_noise, 1e-60))
    possible = share * noise.variance
    likely = np.minimum(possible, NOISIEST**2 + np.array([v_resolution**2 / 12, 0, 0, 0]))
    return likely, np.maximum(share * noise.error, (possible - likely) / 2)


def _weights(window: Window, evidence: Evidence, products: _Products, fit: Fit) -> tuple[Floats, Floats]:
    """Inverse variances of the rows, [equation, band, tick]: plain, and falling to nothing for outliers."""
    # A step of the source's magnitude leaves its angle alone, so that equation keeps such ticks.
    present = np.array([evidence.usable, evidence.fluctuating & window.has_angles])
    rows = np.maximum(window.rows, 1)
    energy, load_energy = np.maximum(products.energy, 0) / rows, products.load_energy / rows
    freedom = np.maximum(rows / np.array(BAND_BLOCKS)[:, None] / 1.5, 1)
    outlier = 1 + 4 * np.sqrt(2 / freedom)

    # A coarsely rounded voltage mostly stands still; its rare flips are the signal, not outliers.
    rounding = np.array([window.v_resolution**2, 0.0])[:, None, None]
    rough = median(energy / (1 - 2 / (9 * freedom)) ** 3, present)
    ordinary = present & (energy <= outlier * (rough + rounding))
    count = ordinary.sum(axis=-1, keepdims=True)
    usual = (energy * ordinary).sum(axis=-1, keepdims=True) / np.maximum(count, 1)
    # A variance from few observations is a guess, and a low guess would weigh the most.
    observations = (rows * ordinary).sum(axis=-1, keepdims=True) / ROWS_PER_OBSERVATION[:, None]
    usual = usual * (1 + 8 / np.maximum(observations, 0.1)) + rounding / 50 + QUIETEST**2
    present &= observations >= 3

    variance = usual + MODEL_ERROR**2 * abs(fit.z_ohm) ** 2 * load_energy
    # A swing that the fit's own error could explain is no outlier.
    expected = outlier * (variance + rounding) + (9 * np.trace(fit.covariance_ohm2) + fit.step_ohm**2) * load_energy
    plain = present / variance
    robust = present / np.maximum(variance, energy / outlier) * np.minimum(1, expected / np.maximum(energy, 1e-60))
    if fit.cautious:
        cap = 9 * median(load_energy, evidence.usable) + 1e-60
        robust *= cap / np.maximum(load_energy, cap)
    elif not fit.z_ohm:
        robust = plain
    return plain, robust


def _priors(fit: Fit, angle: AnglePrior, unit_ohm: float) -> Floats:
    """Rows of the same form as the whitened equations: a residual and its eight slopes."""
    rows = np.zeros((3 + NUISANCES, 3 + NUISANCES))
    rows[3:, 0], rows[3:, 3:] = fit.nuisance, np.eye(NUISANCES)
    rows[1:3, 0], rows[1:3, 1:3] = (fit.z_ohm.real, fit.z_ohm.imag), np.eye(2)
    rows[1:3] /= 3 * unit_ohm
    # The angle is held to a line through the origin, so that a reversed current shows as a negative impedance.
    z_ohm = fit.z_ohm if abs(fit.z_ohm) > LEAST_ZY * unit_ohm else cmath.rect(0.1 * unit_ohm, angle.mean_rad)
    off_rad = (cmath.phase(z_ohm) - angle.mean_rad + math.pi / 2) % math.pi - math.pi / 2
    rows[0, :3] = np.array([off_rad, (1 / z_ohm).imag, (1 / z_ohm).real]) / angle.sd_rad
    return rows


def _find_change(products: _Products, weights: Floats, direction: Floats) -> int | None:
    """How many ticks ago |Z| stepped, if it clearly did. `direction` [equation, band, 2] turns mismatch into score."""
    mismatch = np.array([products.mismatch.real, products.mismatch.imag])
    score = np.einsum("ebt,ebt->t", np.einsum("eibt,ebi->ebt", mismatch, direction), weights)
    pairs = direction[..., :, None] * direction[..., None, :] * ROWS_PER_OBSERVATION[:, None, None]
    information = np.einsum("ebt,ebt->t", np.einsum("ijbt,ebij->ebt", products.own_own, pairs), weights)
    # No tick counts for more than two standard deviations, so a change takes several.
    limit = np.minimum(1, 4 * np.maximum(information, 0) / np.maximum(score**2, 1e-60))
    old_score, old_information = np.cumsum(score * limit), np.cumsum(np.maximum(information, 0) * limit) + 1e-12
    new_score, new_information = old_score[-1] - old_score, old_information[-1] - old_information + 1e-12
    shift = np.abs(new_score / new_information - old_score / old_information)
    sigmas = shift / np.sqrt(1 / new_information + 1 / old_information) * (shift > CHANGE_SHARE)
    split = int(np.argmax(sigmas))
    return len(score) - 1 - split if sigmas[split] > CHANGE_SIGMAS else None
