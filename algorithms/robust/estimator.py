"""Joins the network fit, the step detector and the trend into one estimator."""

import cmath
import math
from dataclasses import dataclass, replace

from algorithms.estimates import Estimate, Loading, Reason
from algorithms.robust.fit import AnglePrior
from algorithms.robust.network import Known, NetworkTracker, usual_angle
from algorithms.robust.plateau import Plateau
from algorithms.robust.steps import Level, Step, StepDetector
from algorithms.robust.trend import SHARP_HALF_INTERVAL, TrendTracker
from algorithms.screen import Reading
from algorithms.twobus import network_loading

STATED_ANGLE_SD_DEG = 5.0  # how far an impedance angle from the settings is trusted


@dataclass(frozen=True, slots=True)
class Memory:
    """What is worth keeping over a restart. The level shows whether the network changed meanwhile."""

    known: Known | None = None
    level: Level | None = None
    effective: Known | None = None


class RobustEstimator:
    def __init__(
        self, *, hold_s: float = 3600.0, impedance_angle_deg: float | None = None, memory: Memory | None = None
    ) -> None:
        memory = memory or Memory()
        self._angle = None
        if impedance_angle_deg is not None:
            self._angle = AnglePrior(math.radians(impedance_angle_deg), math.radians(STATED_ANGLE_SD_DEG))
        self._network = NetworkTracker(hold_s, self._angle, memory.known)
        self._steps = StepDetector(memory.level)
        self._trend = TrendTracker()
        self._plateau = Plateau(hold_s, memory.effective)
        self.step: Step | None = None  # the one that the latest reading completed

    @property
    def memory(self) -> Memory:
        return Memory(self._network.known, self._steps.last, self._plateau.known)

    def work_ahead(self) -> None:
        """Do the next update's heavy part now, so that it delays no record. The results are the same either way."""
        self._network.catch_up()

    def update(self, reading: Reading) -> Estimate:
        self.work_ahead()
        self._trend.add(reading)
        self._plateau.age(reading.elapsed_s)
        self._follow_steps(reading)
        self._network.update(reading, stepping=self._steps.moving or self.step is not None)
        known = self._network.known
        if reading.problem == "no_voltage":
            return Estimate(None, None, "no_voltage")
        reason: Reason | None = reading.problem or self._network.reason
        if reason is None and self._steps.moving:
            reason = "disturbance"
        impedance, age_s = (known.impedance, known.age_s) if known else (None, 0.0)
        loading = None if reading.problem else self._loading(reading, known)
        return Estimate(impedance, loading, reason, age_s if reason else 0.0)

    def _follow_steps(self, reading: Reading) -> None:
        known = self._network.known
        self.step = None if reading.problem else self._steps.update(reading, known.impedance if known else None)
        if self.step and self.step.cause == "network":
            self._network.forget()
            self._trend.forget()
            # A stronger network ends the danger; a weaker one only adds to it.
            if self.step.after.v_kv > self.step.before.v_kv:
                self._plateau.known = None
        elif self.step and self.step.cause == "source":
            self._trend.remove(self.step)

    def _loading(self, reading: Reading, known: Known | None) -> Loading | None:
        network = network_loading(reading.v_kv, reading.s_mva, known.impedance) if known else None
        angle_rad = cmath.phase(known.impedance.z_ohm) if known else (self._angle or usual_angle(reading.v_kv)).mean_rad
        trend = self._trend.loading(reading, angle_rad)
        # The trend sees what the network fit cannot, but a vague one that agrees with it adds nothing.
        if trend and (not network or trend.high - trend.low <= 2 * SHARP_HALF_INTERVAL or trend.low > network.value):
            self._plateau.note(trend, reading)
            return trend
        if trend and network:
            return replace(network, growth_per_s=trend.growth_per_s)
        held = self._plateau.loading(reading)
        return held if held and (not network or held.low > network.high) else network
