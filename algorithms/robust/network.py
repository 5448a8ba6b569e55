"""Keeps the network impedance up to date: when to fit, which fit to believe, when to hold and when to forget."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from algorithms.estimates import SIGMAS_95, AgedImpedance, Impedance, Reason
from algorithms.robust import bands, corridor
from algorithms.robust.band_fit import BandFit, cold_start, refine
from algorithms.robust.evidence import Evidence, weigh
from algorithms.robust.history import CAPACITY_SEGMENTS, History, Window
from algorithms.robust.jump_fit import LEAST_JUMPS, fit_jumps
from algorithms.robust.jumps import Jump
from algorithms.robust.signals import Signals
from algorithms.robust.verdict import WIDEST_HALF_INTERVAL, AnglePrior, Solution, Verdict, angle_prior, judge
from algorithms.robust.wiring import WiringCheck
from algorithms.screen import Reading

WARM_UP_SEGMENTS = 8
MOST_JUMPS = 24
NOSE_LIKE = 0.25  # of −Δln V / Δln Y, which is 0.5 at the nose
SETTLED_SHARE = 0.03  # a step of the fit smaller than this share of |Z| needs no further step
PASSES_TO_BELIEVE = 3
MOST_STEPS = 8
VAGUE_HALF_INTERVAL = 0.1  # a fit this vague is tried afresh at each large swing
VAGUE_BANDS_DOUBT = 2.2  # beside jumps, such a fit counts as this much vaguer still: machines may have misled it
FAIR_HALF_INTERVAL = 0.3
RESTART_FITS = 15  # a vague fit is also tried afresh after this many
LONGEST_FIT_READINGS = 24  # between fits; a slow meter gets them more often
SETTLED_PACE = 2.5  # times as long, while sharp fits only repeat each other
STALE_READINGS = 30  # after this many readings' time with no new segment, the impedance is held
FORGET_READINGS = 120  # and after this many the segments are dropped
Q_PER_P_SD = 0.15  # how far the ratio of an unmeasured Q's movement to P's may lie from the load's own Q/P


@dataclass(frozen=True, slots=True)
class _Problem:
    """All that a fit to the bands needs."""

    window: Window
    scales: bands.Scales
    evidence: Evidence
    angle: AnglePrior
    hidden_q_per_p: float | None

    def solve(self, fit: BandFit) -> tuple[BandFit, Verdict]:
        for _ in range(MOST_STEPS):
            before_ohm, fit = fit.z_ohm, refine(self.window, self.scales, self.evidence, self.angle, fit)
            small_ohm = max(SETTLED_SHARE * abs(fit.z_ohm), 0.5 * math.sqrt(np.trace(fit.covariance_ohm2)))
            if before_ohm and fit.step_ohm < small_ohm:
                break
        else:
            return fit, Verdict(None, "too_uncertain")
        verdict = self.judge(Solution(fit.z_ohm, fit.covariance_ohm2))
        # A wandering source under a steady load fits the nose perfectly, so a fit near there needs proof of its own.
        zy = fit.z_ohm * self.window.y_s.mean()
        fitted = verdict.impedance is not None or verdict.reason == "not_physical"
        if fitted and (zy / (1 + zy)).real > NOSE_LIKE and not self.evidence.load_opposes:
            return fit, Verdict(None, "no_load_variation")
        return fit, verdict

    def judge(self, solution: Solution) -> Verdict:
        if self.hidden_q_per_p is not None:
            # A load is taken to lag. An exporter, whose ratio is negative here, may as well go either way.
            q_per_p = max(self.hidden_q_per_p, 0.0)
            solution = solution.with_hidden_q(q_per_p, math.hypot(Q_PER_P_SD, self.hidden_q_per_p - q_per_p / 2))
        return judge(solution, float(np.abs(self.window.y_s).max()), self.angle)


class NetworkTracker:
    def __init__(
        self,
        hold_s: float,
        stated_angle_deg: float | None,
        stated_corridor: bool | None,
        held: AgedImpedance | None = None,
        corridor_share: float | None = None,
    ) -> None:
        self._hold_s, self._stated_angle_deg, self._stated_corridor = hold_s, stated_angle_deg, stated_corridor
        self._history = History()
        self._jumps: deque[tuple[int, Jump]] = deque(maxlen=MOST_JUMPS)  # the load's, each with its segment's number
        self._jump_solution: Solution | None = None
        self._segments = 0
        self._angle = angle_prior(0.0, stated_angle_deg)
        self._hidden_q = _HiddenQ()
        self._since_segment_s = self._since_fit_s = 0.0
        self._fit_asked = self._settled = False
        self._fit: BandFit | None = None
        self._fits_since_restart = self._passes = 0
        self._wiring = WiringCheck()
        self._held = held  # what to fall back on
        self._fresh: Impedance | None = None
        self._reason: Reason | None = "warming_up"
        self.vote = corridor.CorridorVote(corridor_share)

    @property
    def is_corridor(self) -> bool:
        return self.vote.is_corridor if self._stated_corridor is None else self._stated_corridor

    @property
    def miswired(self) -> bool:
        return self._wiring.suspect and not self.is_corridor

    @property
    def reason(self) -> Reason | None:
        return "corridor" if self.is_corridor else self._reason

    @property
    def latest(self) -> AgedImpedance | None:
        """Freshly measured while `reason` is None, and otherwise held."""
        if self.is_corridor:
            return None
        return AgedImpedance(self._fresh, self._since_segment_s) if self._fresh else self._held

    def restart(self) -> None:
        """The readings no longer join on to the remembered ones."""
        self._keep_newest(0)
        self._since_segment_s = 0.0
        self._fit = self._fresh = None
        self._passes, self._settled = 0, False
        self._reason = "warming_up"

    def forget(self) -> None:
        """The network has changed: nothing measured before still holds."""
        self.restart()
        self._held, self._reason = None, "network_changed"

    def age(self, reading: Reading, *, stepping: bool) -> None:
        self._since_segment_s += reading.elapsed_s
        self._since_fit_s += reading.elapsed_s
        self._fit_asked |= stepping
        self._held = self._held and self._held.older(reading.elapsed_s, self._hold_s)
        if reading.problem == "no_voltage" or not reading.s_mva:
            self._wiring.note_outage()
        if not reading.problem:
            self._angle = angle_prior(reading.v_kv, self._stated_angle_deg)
            self._hidden_q.add(reading)
        if self._since_segment_s > STALE_READINGS * reading.interval_s:
            self._fresh, self._reason = None, "no_load_variation"
            if self._since_segment_s > FORGET_READINGS * reading.interval_s:
                self._keep_newest(0)

    def add(self, signals: Signals, jumps: list[Jump], v_kv: float, *, disturbed: bool) -> None:
        segment = bands.measure(signals)
        if segment is None:
            return
        self._history.add(segment)
        self._segments += 1
        self._since_segment_s = 0.0
        own = [(self._segments, jump) for jump in jumps if jump.side == "load" and jump.angle_error_rad is not None]
        self._jumps += own
        if own or (self._jumps and self._jumps[0][0] <= self._segments - CAPACITY_SEGMENTS):
            self._keep_newest(len(self._history))
        # A long history changes little with one more segment, and the fit is most of the daemon's work.
        readings = min(LONGEST_FIT_READINGS, len(self._history) / 12)
        pace = max(SETTLED_PACE if self._settled and not disturbed else 1.0, min(signals.period_s, 10.0))
        due = self._fit_asked or self._since_fit_s >= readings * pace
        if due and (self._fit or len(self._history) >= WARM_UP_SEGMENTS):
            before = self._fresh
            self._estimate(signals.period_s, v_kv, disturbed)
            is_full = len(self._history) == CAPACITY_SEGMENTS  # until then, each fit knows more than the last
            self._settled = is_full and not self._fit_asked and _repeats(self._fresh, before)
            self._since_fit_s, self._fit_asked = 0.0, False

    def _keep_newest(self, segments: int) -> None:
        self._history.keep_newest(segments)
        while self._jumps and self._jumps[0][0] <= self._segments - segments:
            self._jumps.popleft()
        self._jump_solution = None

    def _pose(self, window: Window, period_s: float) -> _Problem:
        scales = bands.scales_for(period_s)
        return _Problem(window, scales, weigh(window, scales, period_s), self._angle, self._hidden_q.per_p)

    def _estimate(self, period_s: float, v_kv: float, disturbed: bool) -> None:
        problem = self._pose(self._history.window(), period_s)
        verdict = self._from_bands(problem, period_s)
        sharp = verdict.half_interval <= VAGUE_HALF_INTERVAL
        if verdict.reason != "network_changed":
            verdict = self._with_jumps(problem, verdict)
        # A disturbance drowns a corridor's ordinary swings, and makes a load swing.
        undisturbed = not disturbed or self.vote.share is None
        if problem.window.has_angles[-1] and self._stated_corridor is None and undisturbed:
            window, evidence = problem.window, problem.evidence
            ratio = corridor.swing_ratio(evidence.walk_energy, v_kv, window.y_s[-1].real)
            self.vote.add(ratio, len(window), self._since_fit_s, sharp_fit=sharp, one_swing=evidence.one_swing)
            if self.vote.in_doubt and not verdict.reason:
                verdict = Verdict(verdict.impedance, "too_uncertain")
        interval_s = max(1.0, period_s)
        self._wiring.add(
            verdict.reason, self._since_fit_s / interval_s, importing=bool(problem.window.y_s[-1].real > 0)
        )
        self._reason = verdict.reason
        self._remember(verdict, interval_s)

    def _with_jumps(self, problem: _Problem, from_bands: Verdict) -> Verdict:
        """Unlike the bands, jumps hold where machines swing. But they never give an answer that is sharp."""
        self._jump_solution = self._jump_solution or fit_jumps([jump for _, jump in self._jumps], self._angle)
        solution = self._jump_solution
        if solution is None:
            return from_bands
        if from_bands.impedance and from_bands.half_interval <= VAGUE_HALF_INTERVAL:
            verdict = problem.judge(solution)
            apart = abs(math.log(abs(from_bands.impedance.z_ohm) / max(abs(solution.z_ohm), 1e-12)))
            return verdict if apart > verdict.half_interval else from_bands
        if self._fit and (from_bands.impedance or from_bands.reason == "not_physical"):
            doubted = Solution(self._fit.z_ohm, VAGUE_BANDS_DOUBT**2 * self._fit.covariance_ohm2)
            pooled = solution.pooled(doubted)
            if pooled is None:
                return problem.judge(solution)
            solution = pooled
        elif from_bands.reason == "no_load_variation" and len(self._jumps) <= LEAST_JUMPS:
            return from_bands
        verdict = problem.judge(solution)
        # Jumps that say little must not spoil what the bands know.
        return (
            from_bands if from_bands.half_interval < min(0.8 * verdict.half_interval, FAIR_HALF_INTERVAL) else verdict
        )

    def _from_bands(self, problem: _Problem, period_s: float) -> Verdict:
        if not problem.evidence.load_moves:
            self._fit, self._passes = None, 0
            return Verdict(None, "no_load_variation")
        self._fits_since_restart += 1
        tries = [problem.solve(self._fit)] if self._fit else []
        # A fit can lock on to the wrong answer, and then takes the evidence against it for outliers.
        doubted = problem.evidence.new_swing or self._fits_since_restart >= RESTART_FITS
        if not tries or (doubted and tries[0][1].half_interval > VAGUE_HALF_INTERVAL):
            self._fits_since_restart = 0
            afresh = [problem.solve(cold_start(cautious=way)) for way in (False, True)]
            # Near the nose there is a second answer, with a negative R. It must not displace the first.
            tries += [each for each in afresh if not tries or each[0].z_ohm.real > -0.05 * abs(each[0].z_ohm)]
        self._fit, verdict = min(tries, key=lambda each: each[1].half_interval)

        since_change = self._fit.segments_since_change
        if not verdict.reason and since_change is not None and since_change >= WARM_UP_SEGMENTS // 2:
            fit, after = self._pose(problem.window.newest(since_change), period_s).solve(cold_start(cautious=False))
            if after.impedance and not after.reason:
                self._keep_newest(since_change)
                self._fit, verdict = fit, after
                if self._held and not after.impedance.overlaps(self._held.impedance):
                    self._held = None
                    return Verdict(None, "network_changed")
        # Among many tries, a vague fit now and then passes by chance. It must last before it is believed.
        self._passes = 0 if verdict.reason else self._passes + 1
        if VAGUE_HALF_INTERVAL < verdict.half_interval < math.inf and self._passes < PASSES_TO_BELIEVE:
            return Verdict(verdict.impedance, "too_uncertain")
        return verdict

    def _remember(self, verdict: Verdict, interval_s: float) -> None:
        held, found = self._held, verdict.impedance
        self._fresh = None if verdict.reason else found
        if self.miswired or self.is_corridor:
            self._held = None
            return
        if found is None or (verdict.reason and found.half_interval > 1.25 * WIDEST_HALF_INTERVAL):
            return
        if held and not found.overlaps(held.impedance):
            self._held = held = None
        # As the informative segments leave the ring the interval widens, and the sharper estimate is the one to hold.
        allowance = 1.1 + (held.age_s / (600 * interval_s) if held else 0.0)
        if self._fresh and (held is None or found.half_interval <= allowance * held.impedance.half_interval):
            self._held = AgedImpedance(found, 0.0)


def _repeats(found: Impedance | None, before: Impedance | None) -> bool:
    """It is sharp, and has moved by less than a standard deviation."""
    if found is None or before is None or found.half_interval > VAGUE_HALF_INTERVAL:
        return False
    return abs(math.log(abs(found.z_ohm / before.z_ohm))) < found.half_interval / SIGMAS_95


class _HiddenQ:
    """Q/P of a load whose Q the fit does not see, weighted to its heavier hours."""

    READINGS = 300

    def __init__(self) -> None:
        self._qp = self._pp = 0.0

    @property
    def per_p(self) -> float | None:
        return self._qp / self._pp if self._pp else None

    def add(self, reading: Reading) -> None:
        if reading.has_q:
            self._qp = self._pp = 0.0
            return
        p_mw, q_mvar = reading.s_mva.real, reading.s_mva.imag
        self._qp += (q_mvar * p_mw - self._qp) / self.READINGS
        self._pp += (p_mw * p_mw - self._pp) / self.READINGS
