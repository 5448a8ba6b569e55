"""What `study pv` says about a curve. The records are its JSON."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tools.study.solver.errors import listed
from tools.study.solver.growth import Growth
from tools.study.solver.modal_analysis import Sensitivity
from tools.study.solver.network import Network
from tools.study.solver.pv_curve import Curve, End
from tools.study.wording import power_format

_WEAK_BUSES = 10
_CURVES = 5


@dataclass(frozen=True)
class Assumptions:
    network: str
    q_limits: bool
    load_model: str
    growth: str | None
    islanded_buses: tuple[str, ...]
    notes: tuple[str, ...]

    @staticmethod
    def of(network: Network, growth: Growth | None = None) -> "Assumptions":
        described = growth.description if growth else None
        model = network.load_model.description
        notes = network.warnings + network.notes
        return Assumptions(network.name, network.q_limits, model, described, network.unsupplied, notes)

    @property
    def text(self) -> str:
        limits = "Generators obey their reactive limits." if self.q_limits else "Generators have no reactive limits."
        growth = f"{self.growth[0].upper()}{self.growth[1:]}. " if self.growth else ""
        return f"{growth}Loads: {self.load_model}. {limits}"


@dataclass(frozen=True)
class LimitHit:
    name: str
    bus: str
    state: Literal["q_max", "q_min", "regulating"]
    q_mvar: float
    at_lambda: float
    load_mw: float
    from_start: bool


@dataclass(frozen=True)
class WeakBus:
    bus: str
    participation: float
    start_v_pu: float
    nose_v_pu: float


@dataclass(frozen=True)
class Points:
    lambdas: list[float]
    load_mw: list[float]
    v_pu: dict[str, list[float]]  # by bus
    nose_index: int


@dataclass(frozen=True)
class PVResult:
    status: Literal["solved", "diverged"]  # of the network as it stands
    lambda_max: float | None
    lambda_at_most_power: float  # under `lambda_max` if the loads follow the voltage
    margin_mw: float
    base_mw: float
    end: End
    lowest_bus: str  # at the nose
    lowest_v_pu: float
    limits: list[LimitHit]
    weak_buses: list[WeakBus]
    warnings: list[str]
    assumptions: Assumptions
    curve: Points

    def power(self, value: float) -> str:
        return power_format([self.base_mw, self.margin_mw])(value)

    @property
    def headline(self) -> str:
        if self.lambda_max is None:
            return f"There is no nose: the load follows the voltage, and peaks {self.power(self.margin_mw)} MW higher."
        if self.status == "diverged":
            return (
                f"The power flow diverges: the nose is at λ = {self.lambda_max:.4f}, "
                f"so at least {self.power(-self.margin_mw)} MW must be shed."
            )
        return f"The nose is at λ = {self.lambda_max:.4f}, a margin of {self.power(self.margin_mw)} MW."

    @property
    def details(self) -> list[str]:
        now, most = self.power(self.base_mw), self.power(self.base_mw + self.margin_mw)
        verb = "ask for" if self.status == "diverged" else "draw"
        lines = [f"The growing loads {verb} {now} MW, and can get {most} MW at most."]
        if self.lambda_at_most_power != self.lambda_max:
            lines.append(f"Their power peaks at λ = {self.lambda_at_most_power:.4f}, and more demand then brings less.")
        if self.end == "limit_induced":
            lines.append(f"The curve ends abruptly, when {self.limits[-1].name} reaches its reactive limit.")
        where = "at the nose" if self.lambda_max else "at that peak"
        return [*lines, f"The lowest voltage {where} is {self.lowest_v_pu:.3f} pu, at bus {self.lowest_bus}."]


def summarise(curve: Curve, growth: Growth, watched: Sequence[str] = ()) -> PVResult:
    """`watched` are the buses whose curves are wanted. Without any, the weakest are taken."""
    network, v_pu, load_mw = curve.equations.network, curve.v_pu, curve.load_mw
    names, real = network.buses.names, network.real_buses
    shares = Sensitivity(curve.equations, curve.points[curve.nose_index]).participation()
    weak = [bus for bus in real[np.argsort(-shares[real], kind="stable")][:_WEAK_BUSES].tolist() if shares[bus] > 1e-4]
    lowest_bus, lowest_v_pu = curve.flow(curve.nose_index).lowest
    shown = list(watched) or [names[bus] for bus in weak[:_CURVES]] or [lowest_bus]
    return PVResult(
        status="solved" if curve.solvable else "diverged",
        lambda_max=curve.lambda_max,
        lambda_at_most_power=float(curve.loading[curve.peak_index]),
        margin_mw=curve.margin_mw,
        base_mw=curve.base_mw,
        end=curve.end,
        lowest_bus=lowest_bus,
        lowest_v_pu=lowest_v_pu,
        limits=[
            LimitHit(hit.name, hit.bus, hit.state, hit.q_mvar, hit.loading, float(load_mw[hit.index]), not hit.index)
            for hit in curve.limits
        ],
        weak_buses=[
            WeakBus(names[bus], float(shares[bus]), *v_pu[[0, curve.nose_index], bus].tolist()) for bus in weak
        ],
        warnings=_warnings(curve),
        assumptions=Assumptions.of(network, growth),
        curve=Points(
            curve.loading.round(6).tolist(),
            [float(f"{value:.7g}") for value in load_mw],
            {name: v_pu[:, network.bus(name)].round(5).tolist() for name in shown},
            curve.nose_index,
        ),
    )


def _warnings(curve: Curve) -> list[str]:
    network = curve.equations.network
    units, count = network.generators, len(network.buses.names)
    p_max_mw = np.where(np.isnan(units.p_max_mw), np.inf, units.p_max_mw)
    capacity_mw = np.bincount(units.bus, np.where(units.in_service, p_max_mw, 0), count)
    start_mw, nose_mw = (curve.flow(index).generation_mva.real for index in (0, curve.nose_index))
    over = (nose_mw > capacity_mw * 1.001) & (nose_mw > start_mw * 1.001) & (nose_mw > 1e-6)
    beyond = [units.names[unit] for unit in np.flatnonzero(units.machines & over[units.bus])]
    warnings = [f"Beyond their active capacity at the nose, which is not enforced: {listed(beyond)}."] * bool(beyond)
    slack = units.in_service & units.slack
    others_mvar = network.scheduled_mva.imag[np.isin(units.bus, units.bus[slack])].sum()
    given_mvar = curve.flow(curve.nose_index).generation_mva.imag[np.unique(units.bus[slack])].sum() - others_mvar
    if network.q_limits and given_mvar > (most_mvar := units.q_max_mvar[slack].sum()) > 0:
        warnings.append(
            f"The slack has no reactive limit, and gives {given_mvar:.4g} Mvar at the nose where its file allows "
            f"{most_mvar:.4g}. With another slack, by --slack NAME, that limit holds."
        )
    return warnings
