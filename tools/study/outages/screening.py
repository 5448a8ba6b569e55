"""Outages: what each one violates, and the margins that it leaves."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tools.study.parallel import map_cases
from tools.study.pv.result import Assumptions
from tools.study.readers.contingencies import Contingency
from tools.study.solver.errors import DivergedError
from tools.study.solver.growth import Growth
from tools.study.solver.modal_analysis import Sensitivity
from tools.study.solver.network import STAND_INS, Ints, Network
from tools.study.solver.operating_point import OperatingPoint
from tools.study.solver.power_flow import solve
from tools.study.solver.pv_curve import Curve, trace
from tools.study.solver.violations import Criteria, Violation, violations
from tools.study.solver.vq_curve import deciding, has_vq_curve, reactive_margin, require_vq_curve

Status = Literal["solved", "diverged", "islanded"]

NO_SLACK = "no slack is left for the network"
NO_GROWTH = "it cuts off all the load that grows"

_ALL_TESTED_UP_TO = 12  # load buses. Of more, only the likeliest get a V-Q curve
_MOST_SENSITIVE, _MOST_PARTICIPATING = 4, 2
_WORSE_PU, _WORSE_PERCENT = 0.002, 1.0  # by how much an outage must add to a violation of the intact network


@dataclass(frozen=True)
class Outage:
    """After islanding, the figures are those of the part that keeps a slack."""

    name: str
    kind: str
    status: Status
    lambda_max: float | None = None
    margin_mw: float | None = None
    margin_mvar: float | None = None
    margin_mvar_bus: str | None = None
    margin_mvar_is_lower_bound: bool = False
    rank_mw: int | None = None  # 1 is the worst. Outages that island have no rank
    rank_mvar: int | None = None
    lowest_bus: str | None = None
    lowest_v_pu: float | None = None
    most_loaded: str | None = None
    loading_percent: float | None = None
    violations: tuple[Violation, ...] = ()
    islanded_buses: tuple[str, ...] = ()
    lost_load_mw: float = 0.0
    lost_generation_mw: float = 0.0
    reason: str | None = None  # why figures are missing
    elements: tuple[str, ...] = ()  # what is lost


@dataclass(frozen=True)
class Screening:
    intact: Outage
    outages: list[Outage]  # those that diverge, then the solved by rising MW margin, then those that island
    criteria: Criteria
    assumptions: Assumptions

    def having(self, status: Status) -> list[Outage]:
        return [outage for outage in self.outages if outage.status == status]


@dataclass(frozen=True)
class _Job:
    network: Network
    growth: Growth
    criteria: Criteria
    tested: tuple[str, ...]
    start: OperatingPoint | None


def screen(
    network: Network,
    growth: Growth,
    criteria: Criteria,
    *,
    elements: Sequence[str] = (),
    contingencies: Sequence[Contingency] = (),
    tested: Sequence[str] = (),
    scheduler: str | None = None,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Screening:
    """Takes out each of `elements` and `contingencies`, or else every branch and generator.

    `tested` are the buses for the V-Q margin.
    """
    names = [*map(network.element, elements)] if elements or contingencies else candidates(network)
    cases = list(dict.fromkeys([*(Contingency(name, (name,)) for name in names), *contingencies]))
    for name in tested:
        require_vq_curve(network, name)
    curve = trace(network, growth, step_pu=0.1, lower_branch=False)
    job = _Job(network, growth, criteria, tuple(tested), curve.flow(0))
    intact = _assess(job, Outage("intact", "none", "solved"), network)
    known = {(each.problem, each.element): each for each in intact.violations}

    def beside_intact(found: Violation) -> Violation:
        if before := known.get((found.problem, found.element)):
            step = _WORSE_PERCENT if found.problem == "overload" else _WORSE_PU
            return replace(found, new=False, worse=found.severity > before.severity + step)
        return found

    def marked(outage: Outage) -> Outage:
        return replace(outage, violations=tuple(map(beside_intact, outage.violations)))

    outages = map_cases(_study, job, cases, scheduler=scheduler, jobs=jobs, progress=progress)
    return Screening(marked(intact), _ranked([*map(marked, outages)]), criteria, Assumptions.of(network, growth))


def candidates(network: Network) -> list[str]:
    """Every branch and generator in service, but for equivalents of other networks."""
    return list(
        dict.fromkeys(
            name
            for table in (network.branches, network.generators)
            for name, kind, in_service in zip(table.names, table.kinds, table.in_service, strict=True)
            if in_service and kind not in STAND_INS
        )
    )


def after_outage(network: Network, lost: str | Sequence[str], growth: Growth) -> Network:
    """What is left, with lost generation made up by those who supply the growth."""
    rest = network.without(*([lost] if isinstance(lost, str) else lost)).drop_islands()
    if growth.supply == "slack" or not rest.real_buses.size:
        return rest
    lacking_mw = _scheduled_mw(network) - _scheduled_mw(rest) - _load_mw(network) + _load_mw(rest)
    return rest.with_generators(p_mw=rest.generators.p_mw + lacking_mw * growth.shares(rest))


def worst_curves(network: Network, growth: Growth, result: Screening, count: int = 4) -> dict[str, Curve]:
    """The P-V curves of the intact network and of the worst outages, to draw."""
    worst = [each for each in result.outages if each.rank_mw and each.margin_mw is not None][:count]
    cases = {"Intact": network} | {each.name: after_outage(network, each.elements, growth) for each in worst}
    return {name: trace(case, growth, lower_branch=False) for name, case in cases.items()}


def _scheduled_mw(network: Network) -> float:
    units = network.generators
    return float(units.p_mw[units.in_service & ~units.slack].sum())


def _load_mw(network: Network) -> float:
    return float(network.buses.load_mva.real.sum())


def _study(job: _Job, case: Contingency) -> Outage:
    network, lost = job.network, case.elements
    kinds = dict(
        zip(
            network.branches.names + network.generators.names,
            network.branches.kinds + network.generators.kinds,
            strict=True,
        )
    )
    bare = network.without(*lost).drop_islands()
    islanded = bare.unsupplied[len(network.unsupplied) :]
    outage = Outage(
        case.name,
        kinds[lost[0]] if len(lost) == 1 else "multiple",
        "islanded" if islanded else "solved",
        islanded_buses=islanded,
        lost_load_mw=_load_mw(network) - _load_mw(bare),
        lost_generation_mw=_scheduled_mw(network) - _scheduled_mw(bare),
        elements=lost,
    )
    if not bare.branches.in_service.any():
        return replace(outage, reason=NO_SLACK)
    return _assess(job, outage, after_outage(network, lost, job.growth))


def _assess(job: _Job, outage: Outage, network: Network) -> Outage:
    supplied = tuple(name for name in job.growth.buses if network.buses.in_service[job.network.bus(name)])
    growing = job.growth.direction(job.network).load_mva * network.buses.in_service != 0
    if not growing.any():
        return replace(outage, reason=NO_GROWTH)
    failed: Status = "islanded" if outage.islanded_buses else "diverged"
    try:
        curve = trace(network, replace(job.growth, buses=supplied), job.start, step_pu=0.1, lower_branch=False)
    except DivergedError as error:
        outage = replace(outage, reason=str(error))
        try:  # there may be an operating point without a nose, as when only the slack's own load is left to grow
            return _with_violations(outage, solve(network, job.start), job.criteria)
        except DivergedError:
            return replace(outage, status=failed)
    outage = replace(outage, lambda_max=curve.lambda_max, margin_mw=curve.margin_mw)
    flow = curve.base_flow()
    if flow is None:
        outage = replace(outage, status=failed, reason="there is no operating point: the nose is under the load")
    else:
        outage = _with_violations(outage, flow, job.criteria)

    margins = []
    for bus in _tested(job, network, curve, np.flatnonzero(growing)):
        with contextlib.suppress(DivergedError):  # support at this bus alone cannot save the case
            margins.append(reactive_margin(network, bus, flow or curve.flow(curve.nose_index)))
    worst = deciding(margins, flow)
    if worst is None:
        return outage
    return replace(
        outage, margin_mvar=worst.margin_mvar, margin_mvar_bus=worst.bus, margin_mvar_is_lower_bound=worst.lower_bound
    )


def _tested(job: _Job, network: Network, curve: Curve, growing: Ints) -> list[int]:
    pool = [job.network.bus(name) for name in job.tested] or growing.tolist()
    buses = np.array([bus for bus in pool if network.buses.in_service[bus] and has_vq_curve(network, bus)], dtype=int)
    if job.tested or len(buses) <= _ALL_TESTED_UP_TO:
        return list(buses.tolist())
    # Behind a reactance X, a bus at V can take about V²/4X more. The mode at the nose adds what limits will do.
    softness = Sensitivity(curve.equations, curve.points[0]).own(buses) / curve.v_pu[0, buses] ** 2
    shares = Sensitivity(curve.equations, curve.points[curve.nose_index]).participation()[buses]
    chosen = [*np.argsort(-softness)[:_MOST_SENSITIVE], *np.argsort(-shares)[:_MOST_PARTICIPATING]]
    return list(dict.fromkeys(buses[chosen].tolist()))


def _with_violations(outage: Outage, flow: OperatingPoint, criteria: Criteria) -> Outage:
    loading = flow.loading_percent()
    return replace(
        outage,
        lowest_bus=flow.lowest[0],
        lowest_v_pu=flow.lowest[1],
        most_loaded=flow.network.branches.names[loading.argmax()] if loading.any() else None,
        loading_percent=float(loading.max()) if loading.any() else None,
        violations=violations(flow, criteria),
    )


def _ranked(outages: list[Outage]) -> list[Outage]:
    def size(outage: Outage, margin: float | None) -> float:
        if margin is None:
            return -np.inf if outage.status == "diverged" else np.inf
        return float(f"{margin:.6g}")  # so that rounding errors do not order equal circuits

    whole = [outage for outage in outages if outage.status != "islanded"]
    whole.sort(key=lambda each: (each.status != "diverged", size(each, each.margin_mw), size(each, each.margin_mvar)))
    by_mvar = sorted(whole, key=lambda each: (each.status != "diverged", size(each, each.margin_mvar)))
    rank_mvar = {each.name: rank for rank, each in enumerate(by_mvar, 1) if each.margin_mvar is not None}
    islanded = sorted((each for each in outages if each.status == "islanded"), key=lambda each: -each.lost_load_mw)
    return [
        replace(each, rank_mw=rank, rank_mvar=rank_mvar.get(each.name)) for rank, each in enumerate(whole, 1)
    ] + islanded
