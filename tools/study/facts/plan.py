"""What a FACTS study is to try, and the limits by which it judges. Every key has a default."""

from typing import Annotated, Literal

from msgspec import Meta

from edge.settings.point import Section, Text
from tools.study.facts.controllers import Tuning

Kind = Literal["svc", "statcom", "bank", "tcsc"]
KIND_NAMES: dict[Kind, str] = {"svc": "SVC", "statcom": "STATCOM", "bank": "Bank", "tcsc": "TCSC"}
MAX_STEPS = 100

_Voltage = Annotated[float, Meta(ge=0.5, le=1.5)]
_Mvar = Annotated[float, Meta(ge=1e-4, le=1e5)]
_Share = Annotated[float, Meta(ge=0, le=1)]
_Percent = Annotated[float, Meta(ge=10, le=1000)]


class Limits(Section, frozen=True, kw_only=True):
    voltage_pu: tuple[_Voltage, _Voltage] = (0.95, 1.05)
    voltage_pu_by_kv: dict[str, tuple[_Voltage, _Voltage]] | None = None
    line_loading_percent: _Percent = 100.0
    transformer_loading_percent: _Percent = 80.0
    line_power_factor: _Share = 0.93
    light_loading_percent: Annotated[float, Meta(ge=0, le=100)] = 25.0  # below it a line's power factor says little
    delivery_power_factor: _Share = 0.96

    def __post_init__(self) -> None:
        by_kv = self.voltage_pu_by_kv or {}
        if any(low >= high for low, high in (self.voltage_pu, *by_kv.values())):
            raise ValueError("give the lower end of each voltage band first")
        if wrong := [kv for kv in by_kv if not (kv.isascii() and kv.replace(".", "", 1).isdigit())]:
            raise ValueError(f"{wrong[0]!r} under voltage_pu_by_kv must be a nominal voltage in kV, such as 230")


class Scenario(Section, frozen=True, kw_only=True):
    """Another year, season or hour: the studied network at another demand, or a network of its own."""

    network: Text | None = None
    demand: Annotated[float, Meta(ge=0.01, le=10)] = 1.0


class Design(Section, frozen=True, kw_only=True):
    """How each device is built and set. What is None is chosen for the site."""

    size_to_pu: _Voltage = 1.05
    mvar: _Mvar | None = None
    step_mvar: _Mvar | None = None
    slope: Annotated[float, Meta(ge=0.005, le=0.2)] = 0.03
    v_ref_pu: _Voltage | None = None
    compensation: Annotated[float, Meta(ge=0.01, le=0.4)] = 0.25  # a TCSC's capacitor, over the line's reactance
    flow_mw: Annotated[float, Meta(ge=0, le=1e5)] | None = None

    def __post_init__(self) -> None:
        if self.mvar and self.step_mvar and self.mvar > MAX_STEPS * self.step_mvar:
            raise ValueError(f"that makes more than {MAX_STEPS} steps. Give a larger step_mvar")


class Placed(Section, frozen=True, kw_only=True):
    """One device of an option. `at` is a bus, or a line for a TCSC. The rest overrides `design`."""

    kind: Kind = "svc"
    at: Text
    mvar: _Mvar | None = None
    step_mvar: _Mvar | None = None
    slope: Annotated[float, Meta(ge=0.005, le=0.2)] | None = None
    v_ref_pu: _Voltage | None = None
    compensation: Annotated[float, Meta(ge=0.01, le=0.4)] | None = None
    flow_mw: Annotated[float, Meta(ge=0, le=1e5)] | None = None


class Acceptance(Section, frozen=True, kw_only=True):
    gain: Annotated[float, Meta(ge=0, le=10)] = 0.15  # of each margin, in each state
    floor: _Share = 0.05  # the MW margin, over the zone's load


class Plan(Section, frozen=True, kw_only=True):
    zone: tuple[Text, ...] = ()
    scenarios: Annotated[dict[str, Scenario], Meta(max_length=36)] | None = None
    limits: Limits = Limits()
    outages: tuple[Text, ...] = ()
    devices: Kind | tuple[Kind, ...] = ()
    candidates: tuple[Text, ...] = ()
    lines: tuple[Text, ...] = ()
    design: Design = Design()
    options: Annotated[dict[str, tuple[Placed, ...]], Meta(max_length=50)] | None = None
    acceptance: Acceptance = Acceptance()
    controllers: Tuning = Tuning()
