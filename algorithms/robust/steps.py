"""Finds lasting steps between readings, and says which side made them."""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from algorithms.estimates import Impedance
from algorithms.record import record
from algorithms.robust.response import only_followed
from algorithms.robust.signals import ANGLES_UP_TO_PERIOD_S, median_of_five, middle, unwrap
from algorithms.robust.taps import LARGEST_TAP, SMALLEST_ANGLE_JUMP_RAD
from algorithms.samples import Samples, join
from algorithms.screen import Reading
from algorithms.twobus import admittance_s

SMALLEST_V_STEP = 0.0025  # of ln V
SMALLEST_S_STEP = 0.03  # of |S|
USUAL_INCREMENTS = 6.0  # a step is this many times the usual change between readings
LONGEST_STEP_READINGS = 6  # a movement that goes on for longer is a ramp
SUDDEN_US = 200_000
SUDDEN_SHARE = 0.4  # of a step must come within that time
LARGEST_BANK_STEP = 0.035  # without angles, only its size tells a line trip from a tap or a capacitor


@record
class OperatingPoint:
    v_kv: float
    s_mva: complex


@dataclass(frozen=True, slots=True)
class Step:
    cause: Literal["load", "source", "network"]
    time_us: int
    before: OperatingPoint
    after: OperatingPoint
    readings: int  # from the first that moved to the present one
    sudden: bool  # a switching, and not a slide over some seconds, as when a generator's limiter acts


class StepDetector:
    def __init__(self, last: OperatingPoint | None = None) -> None:
        self.last = last
        self._last_samples: Samples | None = None
        self._usual_v = self._usual_s_mva = 0.0
        self._seen = 0
        self._start: tuple[int, OperatingPoint] | None = None
        self._during: list[Samples] = []

    @property
    def moving(self) -> bool:
        return self._start is not None

    @property
    def leaping(self) -> bool:
        """A step is under way that is sudden, and larger than a tap."""
        if self._start is None or self.last is None:
            return False
        v_step = math.log(self.last.v_kv / self._start[1].v_kv)
        return abs(v_step) > LARGEST_TAP and _is_sudden(join(self._during), v_step)

    def update(self, reading: Reading, impedance: Impedance | None) -> Step | None:
        """Take a reading that has no problem. A step is reported once the values have come to rest."""
        last, now = self.last, OperatingPoint(reading.v_kv, reading.s_mva)
        last_samples, self.last, self._last_samples = self._last_samples, now, reading.samples
        if last is None:
            return None
        moved = self._learn(last, now)
        if self._start is None:
            if moved:
                self._start = (reading.time_us, last)
                self._during = [last_samples or reading.samples.take(slice(0)), reading.samples]
            return None
        self._during.append(reading.samples)
        if moved and len(self._during) <= LONGEST_STEP_READINGS:
            return None
        (time_us, before), self._start = self._start, None
        if not self._differ(before, now):
            return None
        samples = join(self._during)
        cause = self._cause(before, now, samples, impedance, reading.period_s)
        sudden = _is_sudden(samples, math.log(now.v_kv / before.v_kv))
        return Step(cause, time_us, before, now, len(self._during) - 1, sudden)

    def _limits(self, level: OperatingPoint) -> tuple[float, float]:
        return (
            max(SMALLEST_V_STEP, USUAL_INCREMENTS * self._usual_v),
            max(SMALLEST_S_STEP * abs(level.s_mva), USUAL_INCREMENTS * self._usual_s_mva),
        )

    def _differ(self, one: OperatingPoint, other: OperatingPoint) -> bool:
        v_limit, s_limit_mva = self._limits(one)
        return abs(math.log(other.v_kv / one.v_kv)) > v_limit or abs(other.s_mva - one.s_mva) > s_limit_mva

    def _learn(self, last: OperatingPoint, now: OperatingPoint) -> bool:
        """Updates the usual change between readings, and says whether this one was far larger."""
        v_change, s_change_mva = abs(math.log(now.v_kv / last.v_kv)), abs(now.s_mva - last.s_mva)
        v_limit, s_limit_mva = self._limits(last)
        moved = v_change > v_limit or s_change_mva > s_limit_mva
        self._seen += 1
        if self._seen <= 3:
            v_limit, s_limit_mva = SMALLEST_V_STEP, math.inf
        rate = 1 / min(self._seen, 30)
        self._usual_v += rate * (min(v_change, v_limit) - self._usual_v)
        self._usual_s_mva += rate * (min(s_change_mva, s_limit_mva or math.inf) - self._usual_s_mva)
        return moved

    def _cause(
        self,
        before: OperatingPoint,
        after: OperatingPoint,
        samples: Samples,
        impedance: Impedance | None,
        period_s: float,
    ) -> Literal["load", "source", "network"]:
        v_step = math.log(after.v_kv / before.v_kv)
        y_before, y_after = admittance_s(before.v_kv, before.s_mva), admittance_s(after.v_kv, after.s_mva)
        z_ohm = impedance.z_ohm if impedance else 0j
        by_load = cmath.log((1 + z_ohm * y_after) / (1 + z_ohm * y_before))
        e_step = v_step + by_load.real
        doubt = abs(by_load) * (0.15 + impedance.half_interval) if impedance else 0.0
        followed = only_followed(v_step, y_after - y_before, (y_after + y_before) / 2)
        if abs(e_step) < self._limits(before)[0] + doubt or not (impedance or followed):
            return "load"
        jump_rad = _angle_jump_rad(samples, z_ohm, period_s)
        if jump_rad is None:
            return "network" if abs(e_step) > LARGEST_BANK_STEP else "source"
        # Without an impedance, the angle that a constant-power load adds to a tap step has to be allowed for.
        allowed_rad = SMALLEST_ANGLE_JUMP_RAD + (doubt if impedance else 0.4 * abs(v_step))
        return "network" if jump_rad > allowed_rad else "source"


def _is_sudden(samples: Samples, v_step: float) -> bool:
    """A step between the two ends of a gap, or between slow readings, counts as sudden."""
    if len(samples) < 2:
        return True
    later = np.searchsorted(samples.time_us, samples.time_us + SUDDEN_US).clip(max=len(samples) - 1)
    log_v = np.log(samples.v_kv)
    largest = float(np.abs(log_v[later] - log_v).max())
    return largest >= SUDDEN_SHARE * abs(v_step) or abs(log_v[-1] - log_v[0]) < SUDDEN_SHARE * abs(v_step)


def _angle_jump_rad(samples: Samples, z_ohm: complex, period_s: float) -> float | None:
    """The sharpest change of the source's angle beyond its steady turning. None if the angles cannot tell."""
    span = max(2, round(0.15 / period_s))
    if period_s > ANGLES_UP_TO_PERIOD_S or len(samples) < 4 * span + 4 or np.isnan(samples.v_angle_rad).any():
        return None
    spacing_s = np.diff(samples.time_us) / 1e6
    if spacing_s.max() > 0.3 + period_s:
        return None
    angle = unwrap(samples.v_angle_rad + np.angle(1 + z_ohm * samples.s_mva.conj() / samples.v_kv**2))
    frames = np.concatenate([[0], np.cumsum(np.maximum(np.rint(spacing_s / period_s), 1))])
    steady = median_of_five(angle - frames * middle(np.diff(angle)))
    changes = steady[span:] - steady[:-span]
    return max(0.0, float(np.abs(changes).max() - 5 * middle(np.abs(changes))))
