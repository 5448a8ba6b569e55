"""Keeps the network impedance up to date: when to fit, when to believe the fit, when to hold and when to forget."""

import cmath
import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from algorithms.estimates import SIGMAS_95, Impedance, Reason
from algorithms.robust import bands
from algorithms.robust.evidence import Evidence, weigh
from algorithms.robust.fit import LEAST_ZY, AnglePrior, Fit, cold_start, refine
from algorithms.robust.history import History, Window
from algorithms.samples import Samples, join
from algorithms.screen import Reading

READINGS_PER_TICK = 2
WARM_UP_TICKS = 8
WIDEST_HALF_INTERVAL = 0.42  # of ln |Z|: a wider interval is no estimate
NOSE_LIKE = 0.25  # of −Δln V / Δln Y, which is 0.5 at the nose
TRANSFORMER_ERROR = 0.015  # one standard deviation of |Z| from ratio errors, which no data reveal
SETTLED_SHARE = 0.03  # a step of the fit smaller than this share of |Z| needs no further step
PASSES_TO_BELIEVE = 3
MOST_STEPS = 8
VAGUE_HALF_INTERVAL = 0.1  # a fit this vague is tried afresh at each large swing
RESTART_FITS = 15  # and after this many fits
LONGEST_FIT_INTERVAL_S = 7.5
STALE_READINGS = 30  # after this many readings' time with no new tick, the impedance is held
FORGET_READINGS = 120  # and after this many the ticks are dropped


@dataclass(frozen=True, slots=True)
class Known:
    """An impedance, and how long ago it was measured."""

    impedance: Impedance
    age_s: float

    def older(self, elapsed_s: float, hold_s: float) -> "Known | None":
        return Known(self.impedance, self.age_s + elapsed_s) if self.age_s + elapsed_s <= hold_s else None


@dataclass(frozen=True, slots=True)
class _Result:
    fit: Fit
    impedance: Impedance | None
    reason: Reason | None  # why it is not fit to publish

    @property
    def half_interval(self) -> float:
        return math.inf if self.reason or self.impedance is None else _half_interval(self.impedance)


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
        self._since_tick_s = self._since_fit_s = 0.0
        self._fit: Fit | None = None
        self._fits_since_restart = self._passes = 0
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

    def update(self, reading: Reading, *, stepping: bool = False) -> None:
        self._age(reading)
        self._since_fit_s += reading.elapsed_s + (LONGEST_FIT_INTERVAL_S if stepping else 0.0)
        if len(reading.samples):
            self._recent.append(reading.samples)
            self._waiting_samples += len(reading.samples)
            self._waiting_readings += 1
        if reading.period_s >= 0.9:
            self.catch_up()

    def catch_up(self) -> None:
        """Digest the readings that are waiting, if they make a tick. It must precede the next update."""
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
            # A long history changes little with one more tick, and the fit is most of the daemon's work.
            due = self._since_fit_s >= min(LONGEST_FIT_INTERVAL_S, len(self._history) / 12)
            if due and (self._fit or len(self._history) >= WARM_UP_TICKS):
                self._since_fit_s = 0.0
                self._estimate(self._angle or usual_angle(float(self._recent[-1].v_kv[-1])))

    def _age(self, reading: Reading) -> None:
        self._since_tick_s += reading.elapsed_s
        self._best = self._best and self._best.older(reading.elapsed_s, self._hold_s)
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
        self._passes = 0
        self.reason = reason

    def _estimate(self, angle: AnglePrior) -> None:
        window, scales = self._history.window(), bands.scales_for(self._period_s)
        evidence = weigh(window, scales)
        self._fresh = None
        if not evidence.load_moves:
            self._fit, self.reason, self._passes = None, "no_load_variation", 0
            return
        self._fits_since_restart += 1
        results = [_solve(window, scales, evidence, angle, self._fit)] if self._fit else []
        # A fit can lock on to the wrong answer, and then takes the evidence against it for outliers.
        if not results or (
            (evidence.new_swing or self._fits_since_restart >= RESTART_FITS)
            and results[0].half_interval > VAGUE_HALF_INTERVAL
        ):
            self._fits_since_restart = 0
            results += [_solve(window, scales, evidence, angle, cold_start(cautious=way)) for way in (False, True)]
        result = min(results, key=lambda found: found.half_interval)

        since_change = result.fit.ticks_since_change
        if not result.reason and since_change is not None and since_change >= WARM_UP_TICKS // 2:
            newer = window.newest(since_change)
            after = _solve(newer, scales, weigh(newer, scales), angle, cold_start(cautious=False))
            if not after.reason:
                self._history.keep_newest(since_change)
                result = after
                if self._best and after.impedance and not _overlap(after.impedance, self._best.impedance):
                    self._fit, self._best, self.reason = after.fit, None, "network_changed"
                    return
        # Among many tries, a vague fit now and then passes by chance. It must last before it is believed.
        self._passes = 0 if result.reason else self._passes + 1
        if VAGUE_HALF_INTERVAL < result.half_interval < math.inf and self._passes < PASSES_TO_BELIEVE:
            result = replace(result, reason="too_uncertain")
        self._fit, self.reason = result.fit, result.reason
        self._remember(result)

    def _remember(self, result: _Result) -> None:
        best, found = self._best, result.impedance
        if found is None or _half_interval(found) > 1.25 * WIDEST_HALF_INTERVAL:
            return
        if best and not _overlap(found, best.impedance):
            self._best = best = None
        if result.reason:
            return
        self._fresh = found
        # As the informative ticks leave the ring the interval widens, and the sharper estimate is the one to hold.
        allowance = 1.1 + (best.age_s / (600 * max(1.0, self._period_s)) if best else 0.0)
        if best is None or result.half_interval <= allowance * _half_interval(best.impedance):
            self._best = Known(found, 0.0)


def _solve(window: Window, scales: bands.Scales, evidence: Evidence, angle: AnglePrior, fit: Fit) -> _Result:
    for _ in range(MOST_STEPS):
        before_ohm, fit = fit.z_ohm, refine(window, scales, evidence, angle, fit)
        small_ohm = max(SETTLED_SHARE * abs(fit.z_ohm), 0.5 * math.sqrt(np.trace(fit.covariance_ohm2)))
        if before_ohm and fit.step_ohm < small_ohm:
            break
    else:
        return _Result(fit, None, "too_uncertain")
    impedance = _with_interval(fit)
    if impedance is None or abs(fit.z_ohm) * np.abs(window.y_s).max() < LEAST_ZY:
        return _Result(fit, None, "too_uncertain")
    # A wandering source under a steady load fits the nose perfectly, so a fit near there needs proof of its own.
    zy = fit.z_ohm * window.y_s.mean()
    if (zy / (1 + zy)).real > NOSE_LIKE and not evidence.load_opposes:
        return _Result(fit, None, "no_load_variation")
    # A resistance a little under zero is an error of measurement; well under, the source is what moved.
    least_r_ohm = -0.05 * abs(fit.z_ohm) - SIGMAS_95 * math.sqrt(fit.covariance_ohm2[0, 0])
    sharp = _half_interval(impedance) <= WIDEST_HALF_INTERVAL
    if fit.z_ohm.imag <= 0 or fit.z_ohm.real < max(least_r_ohm, -0.3 * abs(fit.z_ohm)):
        return _Result(fit, None, "not_physical" if sharp else "too_uncertain")
    return _Result(fit, impedance, None if sharp else "too_uncertain")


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
