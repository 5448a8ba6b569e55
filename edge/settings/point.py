"""The settings of one measurement point: its channels, estimator and alarms."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from algorithms.published.methods import PublishedMethod

Text = Annotated[str, Meta(min_length=1, max_length=1024)]
Positive = Annotated[float, Meta(gt=0, le=1e9)]
Seconds = Annotated[float, Meta(ge=0, le=31 * 86400)]
IntervalSeconds = Annotated[int, Meta(ge=1, le=3600, description="Seconds of measurement time per record.")]
Method = Literal["robust", PublishedMethod]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Base of all settings: immutable, and a misspelt key is an error."""


class Scaled(Section, frozen=True, kw_only=True):
    """A channel, or three phases, with a correction."""

    channel: str | tuple[str, str, str]
    scale: Annotated[Positive, Meta(description="Multiplies the values, such as a transformer's ratio.")] = 1.0
    reverse: Annotated[bool, Meta(description="Changes the sign.")] = False


# A channel's name, the names of phases A, B and C, or either with a correction.
Signal = str | tuple[str, str, str] | Scaled


class EstimatorSettings(Section, frozen=True, kw_only=True):
    """How the equivalent is estimated."""

    method: Annotated[Method, Meta(description="The method whose numbers are published and alarmed on.")] = "robust"
    compare: Annotated[tuple[Method, ...], Meta(description="Further methods to run beside it.")] = ()
    hold_s: Annotated[Seconds, Meta(description="How long the last good impedance may be held.")] = 3600.0
    impedance_angle_deg: (
        Annotated[float, Meta(ge=5, le=90, description="The grid's impedance angle, if a study has given it.")] | None
    ) = None
    corridor: Annotated[
        bool | None, Meta(description="The point is a line into an area, not a load. Null: told from the data.")
    ] = None

    @property
    def compared(self) -> tuple[Method, ...]:
        """Each method of `compare` once, without the one that is published anyway."""
        return tuple(name for name in dict.fromkeys(self.compare) if name != self.method)


class AlarmSettings(Section, frozen=True, kw_only=True):
    """One alarm. A key that is left out keeps that alarm's own default."""

    enabled: bool = True
    level: Annotated[Positive, Meta(description="The value at which the alarm is raised.")] | None = None
    dead_band: Annotated[float, Meta(ge=0, le=1e9, description="How far back the value must go to clear.")] | None = (
        None
    )
    on_delay_s: Seconds | None = None
    off_delay_s: Seconds | None = None


class Alarms(Section, frozen=True, kw_only=True):
    """A point's alarms. Voltage levels are per unit of nominal_kv; fault_level_high is in kA, and off without one."""

    voltage_instability: AlarmSettings = AlarmSettings()
    loadability_warning: AlarmSettings = AlarmSettings()
    loadability_critical: AlarmSettings = AlarmSettings()
    low_voltage: AlarmSettings = AlarmSettings()
    high_voltage: AlarmSettings = AlarmSettings()
    grid_weakened: AlarmSettings = AlarmSettings()
    fault_level_high: AlarmSettings = AlarmSettings()
    data_quality: AlarmSettings = AlarmSettings()
    source_lost: AlarmSettings = AlarmSettings()
    wiring_suspect: AlarmSettings = AlarmSettings()
    no_estimate: AlarmSettings = AlarmSettings()


class PointSettings(Section, frozen=True, kw_only=True):
    """A bus and the load that it feeds. Give voltage, and the current, the feeders' currents or the power."""

    source: Annotated[str, Meta(description="A name under sources.")]
    station: Annotated[str | int | None, Meta(description="Name or ID code, in a stream of several stations.")] = None
    voltage: Signal
    current: Signal | None = None
    feeders: Annotated[tuple[Signal, ...], Meta(description="Several currents, to be summed.")] = ()
    active_power: Signal | None = None
    reactive_power: Signal | None = None
    power_factor: Annotated[Signal | None, Meta(description="For a meter without Q. Its sign is ignored.")] = None
    nominal_kv: Annotated[
        Positive | None, Meta(description="Line to line; across the load if single-phase. Null: no voltage alarms.")
    ]
    phases: Literal[1, 3] = 3
    reverse: Annotated[bool, Meta(description="The measurements count power into the grid as positive.")] = False
    interval_s: IntervalSeconds | None = None
    capacitor_mvar: Annotated[Positive, Meta(description="A bank that could be closed, at nominal_kv.")] | None = None
    scada_slot: Annotated[int, Meta(ge=1, le=600, description="Fixes its SCADA addresses.")] | None = None
    estimator: EstimatorSettings = EstimatorSettings()
    alarms: Alarms = Alarms()

    def __post_init__(self) -> None:
        if self.reactive_power is not None and self.active_power is None:
            raise ValueError("reactive_power needs active_power: give both")
        without_q = self.current is not None or (self.active_power is not None and self.reactive_power is None)
        if [without_q, bool(self.feeders), self.reactive_power is not None].count(True) != 1:
            raise ValueError(
                "give exactly one of: current, feeders, or active_power with reactive_power. "
                "For a meter without Q, give current, active_power or both, and power_factor if it has one"
            )
        if self.power_factor is not None and not without_q:
            raise ValueError("power_factor is for a meter without Q: leave it out beside feeders or reactive_power")
