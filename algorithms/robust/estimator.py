"""Joins the network's fit, the trend and the detection of instability into one estimator."""

import cmath
import math
from dataclasses import dataclass, field, replace

from algorithms.estimates import AgedImpedance, Estimate, Instability, Loading, Reason
from algorithms.robust import bands
from algorithms.robust.held_trend import HeldTrend, TrendMemory
from algorithms.robust.instability import InstabilityDetector, InstabilityMemory
from algorithms.robust.jumps import find_jumps, rotors_swing
from algorithms.robust.network import FORGET_READINGS, NetworkTracker
from algorithms.robust.sag import SHALLOW
from algorithms.robust.signals import Segmenter
from algorithms.robust.steps import OperatingPoint, Step, StepDetector
from algorithms.robust.trend import SHARP_HALF_INTERVAL, TrendTracker, recovery_loading
from algorithms.robust.verdict import angle_prior
from algorithms.screen import Reading
from algorithms.twobus import network_loading

WIDEST_LOADING_INTERVAL = 0.6  # only an impedance whose X is unknown gives a wider one
COMFORTABLE = 0.8  # while the voltage sinks, only a growth that is being measured may claim less than this


@dataclass(frozen=True, slots=True)
class Memory:
    """What is worth keeping over a restart. The operating point shows whether the network changed meanwhile."""

    network: AgedImpedance | None = None
    operating_point: OperatingPoint | None = None
    trend: TrendMemory | None = None
    corridor_share: float | None = None
    instability: InstabilityMemory = field(default_factory=InstabilityMemory)


class RobustEstimator:
    def __init__(
        self,
        *,
        hold_s: float = 3600.0,
        impedance_angle_deg: float | None = None,
        corridor: bool | None = None,
        memory: Memory | None = None,
    ) -> None:
        memory = memory or Memory()
        self._stated_angle_deg = impedance_angle_deg
        self._segmenter = Segmenter()
        self._period_s = self._v_kv = math.nan
        self._last_jump_us = 0
        self._network = NetworkTracker(hold_s, impedance_angle_deg, corridor, memory.network, memory.corridor_share)
        self._steps = StepDetector(memory.operating_point)
        self._trend = TrendTracker()
        self._held_trend = HeldTrend(hold_s, memory.trend)
        self._detector = InstabilityDetector(memory.instability)
        self.step: Step | None = None  # the one that the latest reading completed
        self.instability = Instability(None, recovered=False)

    @property
    def memory(self) -> Memory:
        network = self._network
        return Memory(
            network.latest, self._steps.last, self._held_trend.memory, network.vote.share, self._detector.memory
        )

    @property
    def miswired(self) -> bool:
        """The load's fluctuations show an impedance clearly, but of a sign or angle that no grid has."""
        return self._network.miswired

    def z_angle_rad(self, reading: Reading) -> float:
        """The network's impedance angle as measured, or else as assumed."""
        latest = self._network.latest
        return (
            cmath.phase(latest.impedance.z_ohm)
            if latest
            else angle_prior(reading.v_kv, self._stated_angle_deg).mean_rad
        )

    def work_ahead(self) -> None:
        """Do the next update's heavy part now, so that it delays no record. The results are the same either way."""
        if not self._segmenter.ready:
            return
        signals = self._segmenter.take(self._period_s, bands.past_samples(self._period_s))
        if signals is None:
            return
        jumps = find_jumps(signals, self._last_jump_us)
        for jump in jumps:
            self._detector.note(jump)
            self._last_jump_us = jump.time_us
        if rotors_swing(signals):
            self._detector.note_contingency()
        self._network.add(signals, jumps, self._v_kv, disturbed=self._detector.disturbed)

    def update(self, reading: Reading) -> Estimate:
        self.work_ahead()
        self._trend.add(reading)
        self._follow_steps(reading)
        self._take_samples(reading)
        latest = self._network.latest
        self.instability = self._detector.update(
            reading,
            self.step,
            stepping=self._steps.leaping,
            impedance=latest.impedance if latest else None,
            is_corridor=self._network.is_corridor,
            growth=self._trend.following,
        )
        if reading.problem in ("no_voltage", "wiring_suspect"):
            return Estimate(None, None, reading.problem)
        if self.miswired and not reading.problem:
            return Estimate(None, None, "not_physical")
        reason: Reason | None = reading.problem or self._network.reason
        if reason is None and self._steps.moving:
            reason = "disturbance"
        impedance, age_s = (latest.impedance, latest.age_s if reason else 0.0) if latest else (None, 0.0)
        if reading.problem:
            return Estimate(impedance, None, reason, age_s)
        loading = self._loading(reading, latest)
        measured = loading is not None and loading.basis == "trend" and not loading.held
        no_loading: Reason | None = None if loading or reason else "too_uncertain"
        if self._detector.sinking and not measured and (loading is None or loading.value < COMFORTABLE):
            loading, no_loading = None, "voltage_sinking"
        usual = self._detector.sag.usual
        return Estimate(impedance, loading, reason, age_s, None, no_loading, math.exp(usual.v) if usual else None)

    def _follow_steps(self, reading: Reading) -> None:
        latest = self._network.latest
        self.step = None if reading.problem else self._steps.update(reading, latest.impedance if latest else None)
        if self.step and self.step.cause == "network":
            self._network.forget()
            self._segmenter = Segmenter()
            self._trend.forget()
        elif self.step and self.step.cause == "source":
            self._trend.remove(self.step)

    def _take_samples(self, reading: Reading) -> None:
        self._network.age(reading, stepping=self._steps.moving or self.step is not None)
        same_rate = 0.6 < reading.period_s / self._period_s < 1.6
        if not same_rate or reading.clock_went_back or reading.elapsed_s > FORGET_READINGS * reading.interval_s:
            self._period_s, self._segmenter, self._last_jump_us = reading.period_s, Segmenter(), 0
            self._network.restart()
        self._segmenter.add(reading.samples)
        if not reading.problem:
            self._v_kv = reading.v_kv
        if reading.period_s >= 0.9:
            self.work_ahead()

    def _loading(self, reading: Reading, latest: AgedImpedance | None) -> Loading | None:
        network = network_loading(reading.v_kv, reading.s_mva, latest.impedance) if latest else None
        if network and network.high - network.low > WIDEST_LOADING_INTERVAL:
            network = None
        angle_rad = self.z_angle_rad(reading)
        trend = self._trend.loading(reading, angle_rad)
        if reading.s_mva.real < 0 and latest is None:
            # A growing load behind a reversed current looks like an exporter at its nose. Only Z's sign tells.
            trend = None
        elif trend is None and self._detector.recovering and reading.s_mva.real > 0:
            trend = recovery_loading(self._detector.sag, reading, angle_rad)
        # The trend sees what the network fit cannot, but a vague one that agrees with it adds nothing.
        if trend and (not network or trend.high - trend.low <= 2 * SHARP_HALF_INTERVAL or trend.low > network.value):
            self._held_trend.note(trend, reading, self._detector.sag.depth)
            return trend
        held = self._held_trend.loading(reading, sagging=self._detector.sag.primary_depth > SHALLOW)
        if held and (not network or held.low > min(network.high, network.value + 2 * SHARP_HALF_INTERVAL)):
            return held
        return replace(network, growth_per_s=trend.growth_per_s) if trend and network else network
