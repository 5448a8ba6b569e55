"""An hour in AC: its network, the L-index of Kessel and Glavitsch, the NVSI of its lines, and its growth factor λ."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from tools.study.critical.dispatch import Dispatch
from tools.study.critical.year import Year
from tools.study.solver.errors import DivergedError
from tools.study.solver.growth import Growth
from tools.study.solver.loads import Complexes, Floats
from tools.study.solver.network import Bools, Network
from tools.study.solver.operating_point import OperatingPoint
from tools.study.solver.pv_curve import trace
from tools.study.solver.sparsity import admittance_matrix
from tools.study.solver.violations import WIDEST, Violation, gravest, violations

CRITICAL_INDEX = 0.9


@dataclass(frozen=True, eq=False)
class Setting:
    """What sets an hour apart. It is small, since it travels to a worker."""

    load_mva: Complexes
    p_mw: Floats
    in_service: Bools
    sharing: Bools  # the committed units, which alone supply a growth

    def applied_to(self, network: Network) -> Network:
        units = network.generators
        idle = units.regulates & ~self.sharing
        return network.with_buses(load_mva=self.load_mva).with_generators(
            p_mw=self.p_mw,
            in_service=self.in_service,
            p_min_mw=np.where(idle, 0, units.p_min_mw),
            p_max_mw=np.where(idle, 0, units.p_max_mw),
        )


@dataclass(frozen=True, slots=True)
class Judged:
    """An hour without a power flow has indices of 1. If not even a lighter load solves, it has no λ either."""

    converged: bool
    l_index: float = 1.0
    nvsi: float = 1.0
    lambda_max: float = math.nan
    margin_mw: float = math.nan
    weakest_bus: str | None = None  # the lowest at the nose
    violations: tuple[Violation, ...] = ()  # the gravest, by the widest limits

    @property
    def index(self) -> float:
        return max(self.l_index, self.nvsi)


def condensers(year: Year) -> Bools:
    """Units that the file has in service at 0 MW go on holding their voltage when they are not committed."""
    units = year.network.generators
    return np.asarray(year.synchronous & (units.p_mw == 0) & ~units.slack)


def setting(year: Year, dispatch: Dispatch, hour: int) -> Setting:
    committed = dispatch.committed[hour]
    stopped = year.synchronous & ~committed & ~condensers(year)
    return Setting(year.bus_mva[hour], dispatch.p_mw[hour], year.network.generators.in_service & ~stopped, committed)


def judge(study: tuple[Network, Growth], hour: Setting) -> Judged:
    network = hour.applied_to(study[0])
    try:
        curve = trace(network, study[1], step_pu=0.1, lower_branch=False)
    except DivergedError:
        return Judged(converged=False)
    margin_mw = curve.margin_mw
    # Loads that give way without end have no nose, only a peak of their power.
    lambda_max = 1 + margin_mw / curve.base_mw if curve.lambda_max is None else curve.lambda_max
    flow = curve.base_flow()
    indices = (l_index(flow), nvsi(flow)) if flow else (1.0, 1.0)
    worst = tuple(gravest(violations(flow, WIDEST))) if flow else ()
    return Judged(flow is not None, *indices, lambda_max, margin_mw, curve.flow(curve.nose_index).lowest[0], worst)


def l_index(flow: OperatingPoint) -> float:
    """The largest |1 − V₀/V|, where V₀ is a bus's voltage without any load. A generator at a limit counts as a load."""
    buses = flow.network.buses
    loads = np.flatnonzero(buses.in_service & ~flow.holds_voltage)
    if not loads.size:
        return 0.0
    rows = admittance_matrix(flow.network)[loads]
    try:
        unloaded = -splu(rows[:, loads].tocsc()).solve(rows @ (flow.voltage * flow.holds_voltage))
    except RuntimeError:  # a shunt in resonance with the network
        return 1.0
    return float(np.abs(1 - unloaded / flow.voltage[loads])[~buses.internal[loads]].max(initial=0))


def nvsi(flow: OperatingPoint) -> float:
    """The largest 2·X·|S| / |V² − 2·Q·X| of any line, with S as it arrives and V at the end whose angle leads."""
    branches = flow.network.branches
    lines = branches.in_service & (np.array(branches.kinds) == "line")
    v_from, v_to = flow.voltage[branches.from_bus[lines]], flow.voltage[branches.to_bus[lines]]
    into_from, into_to = (mva[lines] / flow.network.base_mva for mva in flow.branch_mva())
    forward = np.angle(v_from / v_to) >= 0
    arriving, v_sending = -np.where(forward, into_to, into_from), np.abs(np.where(forward, v_from, v_to))
    x_pu = branches.z_pu.imag[lines]
    return float(np.abs(2 * x_pu * arriving / (v_sending**2 - 2 * arriving.imag * x_pu)).max(initial=0))
