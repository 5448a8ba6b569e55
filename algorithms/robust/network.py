"""Keeps the network impedance up to date: when to fit, when to believe the fit, when to hold and when to forget."""

import cmath
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from algorithms.estimates import SIGMAS_95, Impedance, Reason
from algorithms.robust import bands
from algorithms.robust.evidence import weigh
from algorithms.robust.fit import AnglePrior, Fit, cold_start, refine
from algorithms.robust.history import History
from algorithms.samples import Samples, join
from algorithms.screen import Reading

READINGS_PER_TICK = 2
WARM_UP_TICKS = 8
WIDEST_HALF_INTERVAL = 0.35  # of ln |Z|: a wider interval is no estimate
TRANSFORMER_ERROR = 0.015  # one standard deviation of |Z| from ratio errors, which no data reveal
SETTLED_SHARE = 0.03  # a step of the fit smaller than this share of |Z| needs no further step
STALE_READINGS = 30  # after this many readings' time with no new tick, the impedance is held
FORGET_READINGS = 120  # and after this many the ticks are dropped


@dataclass(frozen=True, slots=True)
class Known:
    """An impedance, and how long ago it was measured."""

    impedance: Impedance
    age_s: float


def usual_angle(v_kv: float) -> AnglePrior:
    """What the impedance angle tends to be at a voltage level."""
    mean_deg, sd_deg = (35, 25) if v_kv < 1 else (75, 14) if v_kv < 35 else (80, 9)
    return AnglePrior(math.radians(mean_deg), math.radians(sd_deg))


class NetworkTracker:
    def __init__(self, hold_s: float, angle: AnglePrior | None, known: Known | None = None) -> None:
        self._hold_s, self._angle = hold_s, angle
        self._history = History()
        self._recent: deque[Samples] = deque()
        self._waiting_readings = self._waiting_samples = 0
        self._period_s = math.nan
        self._since_tick_s = 0.0
        self._fit: Fit | None = None
        self._best = known  # what to fall back on
        self._fresh: Impedance | None = None
        self.reason: Reason | None = "warming_up"

    @property
    def known(self) -> Known | None:
        """Freshly measured while `reason` is None, and otherwise held."""
        return Known(self._fresh, self._since_tick_s) if self._fresh else self._best

    def forget(self) -> None:
        """The network has changed: nothing measured before still holds."""
        self._restart("network_changed")
        self._best = None

    def update(self, reading: Reading) -> None:
        self._age(reading)
        if len(reading.samples):
            self._recent.append(reading.samples)
            self._waiting_samples += len(reading.samples)
            self._waiting_readings += 1
        if self._waiting_readings < READINGS_PER_TICK:
            return
        needed = self._waiting_samples + bands.samples_needed(self._period_s)
        while sum(map(len, self._recent)) - len(self._recent[0]) >= needed:
            self._recent.popleft()
        tick = bands.measure(join(self._recent), self._waiting_samples, self._period_s)
        self._waiting_readings = self._waiting_samples = 0
        if tick is not None:
            self._history.add(tick)
            self._since_tick_s = 0.0
            if len(self._history) >= WARM_UP_TICKS:
                self._estimate(self._angle or usual_angle(float(self._recent[-1].v_kv[-1])))

    def _age(self, reading: Reading) -> None:
        self._since_tick_s += reading.elapsed_s
        if self._best:
            age_s = self._best.age_s + reading.elapsed_s
            self._best = Known(self._best.impedance, age_s) if age_s <= self._hold_s else None
        reading_s = max(1.0, reading.period_s)
        same_rate = 0.6 < reading.period_s / self._period_s < 1.6
        if not same_rate or reading.clock_went_back or reading.elapsed_s > FORGET_READINGS * reading_s:
            self._period_s = reading.period_s
            self._restart("warming_up")
        elif self._since_tick_s > STALE_READINGS * reading_s:
            self._fresh, self.reason = None, "no_load_variation"
            if self._since_tick_s > FORGET_READINGS * reading_s:
                self._history.keep_newest(0)

    def _restart(self, reason: Reason) -> None:
        self._history.keep_newest(0)
        self._recent.clear()
        self._waiting_readings = self._waiting_samples = 0
        self._since_tick_s = 0.0
        self._fit = self._fresh = None
        self.reason = reason

    def _estimate(self, angle: AnglePrior) -> None:
        window, scales = self._history.window(), bands.scales_for(self._period_s)
        evidence = weigh(window, scales)
        fit, self._fit, self._fresh = self._fit or cold_start(), None, None
        if not evidence.load_moves:
            self.reason = "no_load_variation"
            return
        for _ in range(6):
            before_ohm, fit = fit.z_ohm, refine(window, scales, evidence, angle, fit)
            small_ohm = max(SETTLED_SHARE * abs(fit.z_ohm), 0.5 * math.sqrt(np.trace(fit.covariance_ohm2)))
            if before_ohm and abs(fit.z_ohm - before_ohm) < small_ohm:
                break
        else:
            self.reason = "too_uncertain"
            return
        if fit.ticks_since_change is not None:
            self._history.keep_newest(fit.ticks_since_change)
            self._best, self.reason = None, "network_changed"
            return
        self._judge(fit)

    def _judge(self, fit: Fit) -> None:
        impedance = _with_interval(fit)
        if self._best and impedance and not _overlap(impedance, self._best.impedance):
            self._best = None
        if impedance is None or _half_interval(impedance) > WIDEST_HALF_INTERVAL:
            self.reason = "too_uncertain"
            return
        z_ohm = fit.z_ohm
        # A resistance a little under zero is an error of measurement; well under, the source is what moved.
        if z_ohm.imag <= 0 or z_ohm.real < -0.05 * abs(z_ohm) - SIGMAS_95 * math.sqrt(fit.covariance_ohm2[0, 0]):
            self.reason = "not_physical"
            return
        self._fit, self._fresh, self.reason = fit, impedance, None
        # As the informative ticks leave the ring the interval widens. The sharper estimate is the one to hold.
        if not self._best or _half_interval(impedance) <= _half_interval(self._best.impedance) * (
            1.1 + self._best.age_s / (60 * max(1.0, self._period_s)) * 0.1
        ):
            self._best = Known(impedance, 0.0)


def _with_interval(fit: Fit) -> Impedance | None:
    """None where the fit cannot even tell the impedance from zero."""
    size_ohm = abs(fit.z_ohm)
    along = np.array([fit.z_ohm.real, fit.z_ohm.imag])
    covariance = fit.covariance_ohm2 + TRANSFORMER_ERROR**2 * np.outer(along, along)
    if not along @ covariance @ along < (size_ohm**2 / SIGMAS_95) ** 2:
        return None
    half_interval = SIGMAS_95 * math.sqrt(along @ covariance @ along) / size_ohm**2
    variances, axes = np.linalg.eigh(covariance)
    return Impedance(
        cmath.rect(size_ohm, min(cmath.phase(fit.z_ohm), math.pi / 2)),
        size_ohm * math.exp(-half_interval),
        size_ohm * math.exp(half_interval),
        tuple(complex(*axis) * math.sqrt(max(variance, 0)) for variance, axis in zip(variances, axes.T, strict=True)),
    )


def _half_interval(impedance: Impedance) -> float:
    return math.log(impedance.high_ohm / impedance.low_ohm) / 2


def _overlap(one: Impedance, other: Impedance) -> bool:
    return one.low_ohm <= other.high_ohm and other.low_ohm <= one.high_ohm
