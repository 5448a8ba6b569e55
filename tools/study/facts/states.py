"""The cases that the study runs in parallel: a state's flags, its margins with some devices, and its curves."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

from tools.study.facts.devices import Device, Installed, Output, install
from tools.study.facts.diagnosis import Flag, flags
from tools.study.facts.plan import Limits
from tools.study.outages.screening import after_outage
from tools.study.qv.bus_margins import Points, curve_points
from tools.study.solver.errors import DivergedError
from tools.study.solver.growth import Growth
from tools.study.solver.network import Network
from tools.study.solver.operating_point import OperatingPoint
from tools.study.solver.power_flow import solved
from tools.study.solver.pv_curve import nose, trace
from tools.study.solver.vq_curve import VQCurve, deciding, has_vq_curve, reactive_margin

Case = tuple[tuple[Device, ...], str | None]  # the devices, and the outage if there is one


@dataclass(frozen=True)
class Setting:
    """What the cases share. `tested` are the buses whose V-Q margins count."""

    network: Network
    growth: Growth
    limits: Limits
    flow: OperatingPoint | None
    tested: tuple[str, ...] = ()

    def state(self, outage: str | None) -> Network:
        return self.network if outage is None else after_outage(self.network, outage, self.growth)

    def installed(self, case: Case) -> Installed:
        return install(self.state(case[1]), case[0], self.flow)


class AtBus(Struct, frozen=True):
    v_pu: float | None
    margin_mvar: float


class Margins(Struct, frozen=True, kw_only=True):
    """Where the power flow diverges, the margins are deficits and there are no voltages."""

    outage: str | None
    status: Literal["solved", "diverged"]
    margin_mw: float | None
    margin_mvar: float | None
    margin_mvar_bus: str | None
    margin_mvar_is_lower_bound: bool
    lowest_bus: str | None
    lowest_v_pu: float | None
    buses: dict[str, AtBus]  # those that were tested
    flags: tuple[Flag, ...]
    outputs: tuple[Output, ...]

    @property
    def diverged(self) -> bool:
        return self.status == "diverged"


class Curves(Struct, frozen=True, kw_only=True):
    option: str | None
    outage: str | None
    bus: str
    load_mw: tuple[float, ...]
    v_pu: tuple[float, ...]
    vq: Points | None


def state_flags(setting: Setting, outage: str | None) -> tuple[Flag, ...] | str:
    """The flags, or else "islanded" or "diverged"."""
    network = setting.state(outage)
    if len(network.unsupplied) > len(setting.network.unsupplied):
        return "islanded"
    flow = solved(network, setting.flow)
    return tuple(flags(flow, setting.limits)) if flow else "diverged"


def margins(setting: Setting, case: Case) -> Margins:
    installed = setting.installed(case)
    network, flow = installed.network, installed.flow
    start, margin_mw = flow, None
    with suppress(DivergedError):
        end = nose(network, setting.growth, flow)
        start, margin_mw = flow or end.flow, end.margin_mw
    curves: dict[str, VQCurve] = {}
    for bus in setting.tested:
        if has_vq_curve(network, bus):
            with suppress(DivergedError):
                curves[bus] = reactive_margin(network, bus, start)
    worst = deciding(curves.values(), flow)
    return Margins(
        outage=case[1],
        status="solved" if flow else "diverged",
        margin_mw=margin_mw,
        margin_mvar=worst.margin_mvar if worst else None,
        margin_mvar_bus=worst.bus if worst else None,
        margin_mvar_is_lower_bound=bool(worst and worst.lower_bound),
        lowest_bus=flow.lowest[0] if flow else None,
        lowest_v_pu=flow.lowest[1] if flow else None,
        buses={
            bus: AtBus(float(flow.v_pu[network.bus(bus)]) if flow else None, curve.margin_mvar)
            for bus, curve in curves.items()
        },
        flags=tuple(flags(flow, setting.limits)) if flow else (),
        outputs=installed.outputs,
    )


def curves(setting: Setting, request: tuple[str | None, Case, str]) -> Curves:
    """The P-V and V-Q curves of a bus, for the option of that name."""
    option, case, bus = request
    installed = setting.installed(case)
    network, load_mw, v_pu = installed.network, [], []
    with suppress(DivergedError):
        curve = trace(network, setting.growth, installed.flow, lower_branch=False)
        load_mw, v_pu = curve.load_mw.tolist(), curve.v_pu[:, network.bus(bus)].tolist()
    vq = curve_points((network, installed.flow), bus) if has_vq_curve(network, bus) else None
    return Curves(option=option, outage=case[1], bus=bus, load_mw=tuple(load_mw), v_pu=tuple(v_pu), vq=vq)
