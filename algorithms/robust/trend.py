"""Loadability along the growth that is actually happening: VPSI on the trends of ln S and ln V."""

import cmath
import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from algorithms import vpsi
from algorithms.estimates import SIGMAS_95, Loading
from algorithms.robust.sag import LOG_S, LOG_V, Sag
from algorithms.robust.series import push
from algorithms.robust.signals import Floats
from algorithms.robust.steps import Step
from algorithms.screen import Reading

WINDOWS = (25, 50, 100, 200, 400)  # in readings
START_SIGMAS = 4.0  # how clearly the load must grow, against a random walk, for a trend to begin
KEEP_SIGMAS = 2.0
LEAST_GROWTH = 0.02  # of ln S over 50 readings; longer windows need more
AMPLE_GROWTH, AMPLE_DROP, AMPLE_SIGMAS = 0.12, 0.04, 1.5  # of ln S and ln V over a window, and the test then
LEAST_DROP = 0.001  # of ln V over the window
REGULATED_AFTER_S = 600.0
LEAST_UNREGULATED_DROP = 0.04  # the same over a longer window: more than a tap changer's dead band and step
LEAST_RECOVERY_DROP = 0.025  # the same where only the admittance grows
SHARP_HALF_INTERVAL = 0.05
ENOUGH_INTERVAL = 0.06  # no longer window is tried once the interval is this narrow
WIDEST_HALF_INTERVAL = 0.22
NEAR_NOSE = 0.85  # from here on the power may stop growing though the load does not
SLACK_SHARE = 0.6  # of the admittance's earlier pace: under this the growth has ended
LONGEST_GAP_READINGS = 15
ASK_EVERY_S = 3.0  # whether a trend has begun
LAG_READINGS = 3  # increments over this many readings show the random walk rather than the noise


@dataclass(frozen=True, slots=True)
class _Line:
    """Straight lines through ln S and ln V over one window, with slopes per reading."""

    count: int
    s_mean: float
    v_mean: float
    s_slope: float
    v_slope: float
    covariance: tuple[float, float, float]  # of the slopes: SS, SV, VV

    def error(self, s_weight: float, v_weight: float) -> float:
        ss, sv, vv = self.covariance
        return math.sqrt(max(s_weight**2 * ss + 2 * s_weight * v_weight * sv + v_weight**2 * vv, 1e-24))

    @property
    def y_slope(self) -> float:
        return self.s_slope - 2 * self.v_slope

    @property
    def admittance_grows(self) -> bool:
        return self.y_slope > KEEP_SIGMAS * self.error(1, -2)


@lru_cache(maxsize=len(WINDOWS))
def _slope_weights(count: int) -> Floats:
    centred = np.arange(count) - (count - 1) / 2
    weights: Floats = centred / (centred @ centred)
    return weights


def _least_slope(count: int) -> float:
    return LEAST_GROWTH * math.sqrt(count / 50) / count


def _fit_line(logs: Floats) -> _Line:
    """`logs` is ln S and ln V over the window."""
    count = logs.shape[1]
    slopes = logs @ _slope_weights(count)
    increments = logs[:, LAG_READINGS:] - logs[:, :-LAG_READINGS] - LAG_READINGS * slopes[:, None]
    # The slope of a line through a random walk has 6/5 of the variance of its mean increment.
    scale = 1.2 / count / LAG_READINGS / (count - 2 * LAG_READINGS)
    (ss, sv), (_, vv) = (increments @ increments.T * scale).tolist()
    s_mean, v_mean = (logs.sum(axis=1) / count).tolist()
    return _Line(count, s_mean, v_mean, float(slopes[0]), float(slopes[1]), (ss, sv, vv))


def recovery_loading(sag: Sag, reading: Reading, z_angle_rad: float) -> Loading | None:
    """The same while taps or thermostats raise the admittance, when the power may hardly grow at all.

    The caller must know that the load is what moves.
    """
    logs = sag.series[[LOG_S, LOG_V]]
    logs += np.log([[abs(reading.s_mva)], [reading.v_kv]]) - logs[:, -1:]
    lines = [_fit_line(logs[:, -count:]) for count in WINDOWS if count <= sag.undisturbed_s]
    if not any(-line.v_slope * line.count >= LEAST_RECOVERY_DROP and line.admittance_grows for line in lines):
        return None
    if -lines[min(1, len(lines) - 1)].v_slope * WINDOWS[1] < LEAST_RECOVERY_DROP / 4:
        return None
    return _choose([_solve(line, reading, z_angle_rad) for line in lines])


class TrendTracker:
    def __init__(self) -> None:
        self._series = np.zeros((3, WINDOWS[-1]))  # newest last
        self._logs = self._series[:2]  # ln S and ln V
        self._measured_log_v = self._series[2]  # with the source's steps left in
        self._count = 0
        self._since_s = self._unasked_s = 0.0
        self.following: Loading | None = None
        self._pace = 0.0  # the fastest that the admittance has surely grown in this trend

    def forget(self) -> None:
        self._count, self.following, self._pace = 0, None, 0.0

    def remove(self, step: Step) -> None:
        """Take a step of the source out of the trend: it says nothing about the P-V curve."""
        first = self._logs.shape[1] - step.readings
        before = self._logs[:, first - 1 : first].copy()
        self._logs[:, first:] = before
        self._logs += np.log([[abs(step.after.s_mva) or 1e-12], [step.after.v_kv]]) - before

    def add(self, reading: Reading) -> None:
        self._since_s += reading.elapsed_s
        if reading.clock_went_back:
            self.forget()
        if reading.problem or not reading.s_mva:
            return
        slots = max(1, round(self._since_s / reading.interval_s))
        self._since_s = 0.0
        if slots > LONGEST_GAP_READINGS:
            self.forget()
        slots = slots if self._count else 1
        log_s, log_v = math.log(abs(reading.s_mva)), math.log(reading.v_kv)
        push(self._series, (log_s, log_v, log_v), slots)
        self._count = min(self._count + slots, WINDOWS[-1])

    def loading(self, reading: Reading, z_angle_rad: float) -> Loading | None:
        counts = WINDOWS[: bisect_right(WINDOWS, self._count)]
        if not self.following and not self._starts(counts, reading):
            return None
        lines = [_fit_line(self._logs[:, -count:]) for count in counts]
        if self.following and any(
            line.y_slope + 2 * line.error(1, -2) < SLACK_SHARE * self._pace for line in lines[:2]
        ):
            self.forget()
            return None
        growing = [line for line in lines if self._grows(line) and self._unregulated(line.count, reading)]
        if not growing:
            self.following, self._pace = None, 0.0
            return None
        steady = growing[-1]
        self._pace = max(0.998 * self._pace, steady.y_slope - steady.error(1, -2))
        self.following = _choose([_solve(line, reading, z_angle_rad) for line in lines])
        if self.following and steady.s_slope > KEEP_SIGMAS * steady.error(1, 0):
            pace = min(growing, key=lambda line: abs(line.count - 100)).s_slope
            return replace(self.following, growth_per_s=pace / reading.interval_s if pace > 0 else None)
        return self.following

    def _starts(self, counts: tuple[int, ...], reading: Reading) -> bool:
        """Most of a quiet bus's work would be this question, so it is put cheaply, and not at every reading."""
        self._unasked_s += reading.interval_s
        if self._unasked_s < ASK_EVERY_S:
            return False
        self._unasked_s = 0.0
        likely = (count for count in counts if self._logs[0, -count:] @ _slope_weights(count) > _least_slope(count))
        return any(self._grows(_fit_line(self._logs[:, -count:])) for count in likely)

    def _unregulated(self, count: int, reading: Reading) -> bool:
        """Over a long window the taps undo an ordinary day's drop, and the slope between them is not a limit's."""
        if count * reading.interval_s <= REGULATED_AFTER_S:
            return True
        return bool(-self._measured_log_v[-count:] @ _slope_weights(count) * count >= LEAST_UNREGULATED_DROP)

    def _grows(self, line: _Line) -> bool:
        """Whether the load is what moves. A sagging source under a flat load has the very slopes of a nose."""
        # A short window knows its own scatter poorly.
        sigmas = (KEEP_SIGMAS if self.following else START_SIGMAS) * (1 + 10 / line.count)
        if -line.v_slope < max(0.75 * sigmas * line.error(0, 1), LEAST_DROP / line.count):
            return False
        least = _least_slope(line.count)
        if self.following and self.following.value >= NEAR_NOSE:
            return line.y_slope > max(sigmas * line.error(1, -2), least)
        # A restless load hides its growth from that test until the power is flat at the nose. Its size still shows it.
        if line.s_slope * line.count >= AMPLE_GROWTH and -line.v_slope * line.count >= AMPLE_DROP:
            sigmas = min(sigmas, AMPLE_SIGMAS)
        return line.s_slope > max(sigmas * line.error(1, 0), least)


def _choose(by_window: list[Loading | None]) -> Loading | None:
    """Lengthen the window while that sharpens the answer and agrees with every shorter one.

    A long window that spans a generator's limit is sharp and wrong, and only the short ones can show it.
    """
    best: Loading | None = None
    low, high = 0.0, 1.0
    for found in filter(None, by_window):
        width = found.high - found.low
        if not low - width / 4 <= found.value <= high + width / 4:
            break
        low, high = max(low, found.low), min(high, found.high)
        if best is None or width < best.high - best.low:
            best = found
        if width <= ENOUGH_INTERVAL:
            break
    return best if best and best.high - best.low <= 2 * WIDEST_HALF_INTERVAL else None


def _solve(line: _Line, reading: Reading, z_angle_rad: float) -> Loading | None:
    if -line.v_slope <= SIGMAS_95 * line.error(0, 1):
        return None
    m = math.cos(z_angle_rad - cmath.phase(reading.s_mva))
    n = -line.s_slope / line.v_slope
    n_error = SIGMAS_95 * (1 + 10 / line.count) * line.error(1, n) / -line.v_slope
    s_mid_mva, v_mid_kv = math.exp(line.s_mean), math.exp(line.v_mean)
    middle, low, high = (
        vpsi.solve(max(trial, -0.5), m, v_mid_kv, s_mid_mva) for trial in (n, n + n_error, n - n_error)
    )
    if middle is None or low is None or high is None or n <= -1:
        return None

    # The slope belongs to the window's middle. The equivalent found there is carried forward to the present load.
    s_mva = abs(reading.s_mva)
    y_ratio = s_mva / reading.v_kv**2

    def now(solution: vpsi.Solution) -> float:
        beyond = solution.past_nose or solution.z_ohm * y_ratio >= 1
        return 1.0 if beyond else min(1.0, solution.loadability * s_mva / s_mid_mva)

    value = now(middle)
    return Loading(
        basis="trend",
        value=value,
        low=min(now(low), value),
        high=max(now(high), value),
        s_max_mva=s_mva / value,
        e_kv=middle.e_kv,
        z_ohm=cmath.rect(middle.z_ohm, z_angle_rad),
        past_nose=n + n_error < 0,
    )
