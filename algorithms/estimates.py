"""What an estimator is, and what it returns."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

from algorithms.record import record
from algorithms.screen import Reading

SIGMAS_95 = 1.96

Reason = Literal[
    "warming_up",
    "no_load_variation",
    "too_uncertain",
    "not_physical",
    "network_changed",
    "disturbance",
    "bad_data",
    "no_voltage",
    "index_only",
    "no_load",
    "needs_angles",
    "corridor",
    "wiring_suspect",
    "voltage_sinking",
    "irregular_time_stamps",
]


@dataclass(frozen=True, slots=True)
class Impedance:
    """The network's Thévenin impedance, with 95 % limits on its magnitude."""

    z_ohm: complex
    low_ohm: float
    high_ohm: float
    # One standard deviation along each axis of the error ellipse, where the method knows it.
    error_axes_ohm: tuple[complex, ...] = ()

    @property
    def half_interval(self) -> float:
        """Of ln |Z|."""
        return math.log(self.high_ohm / self.low_ohm) / 2

    def overlaps(self, other: "Impedance") -> bool:
        return self.low_ohm <= other.high_ohm and other.low_ohm <= self.high_ohm


@record
class AgedImpedance:
    """An impedance, and how long ago it was measured."""

    impedance: Impedance
    age_s: float

    def older(self, elapsed_s: float, hold_s: float) -> "AgedImpedance | None":
        return AgedImpedance(self.impedance, self.age_s + elapsed_s) if self.age_s + elapsed_s <= hold_s else None


@record
class Loading:
    """The loadability with its 95 % limits, and the equivalent that gives it."""

    basis: Literal["trend", "network"]
    value: float
    low: float
    high: float
    s_max_mva: float
    e_kv: float
    z_ohm: complex
    past_nose: bool = False
    unstable: bool = False  # the value is 1 because a collapse is under way
    held: bool = False  # the equivalent is that of a trend that has ended
    growth_per_s: float | None = None  # of ln S, when the load is clearly growing


@record
class Estimate:
    """An estimator's view after one reading. With a reason, the impedance is either absent or held."""

    impedance: Impedance | None
    loading: Loading | None
    reason: Reason | None = None
    age_s: float = 0.0  # since the impedance was last measured
    index: float | None = None  # of a method that gives one in place of an impedance
    no_loading: Reason | None = None  # why there is no loading, where `reason` does not say
    usual_kv: float | None = None  # the bus's voltage before any sag


@dataclass(frozen=True, slots=True)
class CollapseEvidence:
    """The voltage sinks, and the load gains nothing by it. All sizes are shares."""

    index: float  # how far that has gone: from 1 on, a collapse is under way
    window_s: int
    drop: float  # of the voltage within the window, as it is above any tap changer
    gain: float  # of the active power within the window
    pull: float  # the rise of the load's conductance within the window, as it is above any tap changer
    depth: float  # of the bus's voltage under its usual level
    taps: int  # raising steps of late, where they can be told


@record
class Instability:
    """With neither evidence nor recovery, nothing can be said either way."""

    evidence: CollapseEvidence | None
    recovered: bool


class Estimator(Protocol):
    def update(self, reading: Reading) -> Estimate:
        """Take the next reading, whether or not it has a problem. Memory must not grow."""
        ...
