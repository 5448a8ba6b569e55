"""The check that comes before any study: whether the network as it stands is balanced, solves and keeps its limits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tools.study.solver.errors import listed
from tools.study.solver.network import Network
from tools.study.solver.operating_point import OperatingPoint
from tools.study.solver.power_flow import solved
from tools.study.solver.slack import distributed, slack_duty_mw
from tools.study.solver.violations import WIDEST, Violation, violations
from tools.study.wording import megawatts

# The dispatch is at fault if the slack passes its range by both of these shares.
_OF_THE_LOAD, _OF_ITS_CAPACITY = 0.02, 0.25
_OFF_SCHEDULE = 0.05  # of the load: a slack that far from its schedule is worth a remark


@dataclass(frozen=True)
class BaseCase:
    status: Literal["solved", "diverged"]
    load_mw: float
    slack: tuple[str, ...]
    slack_mw: float  # what it gives, or without an operating point what it would have to, less the losses
    slack_capacity_mw: float | None
    shortfall_mw: float | None  # of the scheduled generation, if that is at fault; a surplus is negative
    lowest_bus: str | None
    lowest_v_pu: float | None
    most_loaded: str | None
    loading_percent: float | None
    violations: tuple[Violation, ...]  # of the widest limits
    diagnosis: tuple[str, ...]  # the cause first, if one is known, and then the remedies


def check_base_case(network: Network) -> BaseCase:
    units, flow = network.generators, solved(network)
    slack = units.in_service & units.slack
    duty_mw, capacity_mw = slack_duty_mw(network, flow), float(units.p_max_mw[slack].sum())
    loading = flow.loading_percent() if flow else np.zeros(0)
    base = BaseCase(
        status="solved" if flow else "diverged",
        load_mw=float(network.buses.load_mva.real.sum()),
        slack=tuple(units.names[unit] for unit in np.flatnonzero(slack)),
        slack_mw=duty_mw,
        slack_capacity_mw=capacity_mw if np.isfinite(capacity_mw) else None,
        shortfall_mw=None,
        lowest_bus=flow.lowest[0] if flow else None,
        lowest_v_pu=flow.lowest[1] if flow else None,
        most_loaded=network.branches.names[loading.argmax()] if loading.any() else None,
        loading_percent=float(loading.max()) if loading.any() else None,
        violations=violations(flow, WIDEST) if flow else (),
        diagnosis=(),
    )
    base = replace(base, shortfall_mw=_shortfall_mw(network, base, flow))
    return replace(base, diagnosis=tuple(_diagnosis(network, base, flow)))


def _shortfall_mw(network: Network, base: BaseCase, flow: OperatingPoint | None) -> float | None:
    units = network.generators
    slack = units.in_service & units.slack
    if not (units.machines & ~slack).any():
        return None  # a lone source has no schedule to keep
    least_mw, most_mw = float(np.minimum(units.p_min_mw[slack], 0).sum()), base.slack_capacity_mw or np.nan
    within_mw = float(np.fmax(np.fmin(base.slack_mw, most_mw), least_mw))
    # An external grid has no schedule, and is expected to give whatever it can.
    lack_mw = slack_duty_mw(network, None) - (float(units.p_mw[slack].sum()) or within_mw)
    if abs(lack_mw) <= _OF_THE_LOAD * base.load_mw:
        return None
    beyond_mw = abs(base.slack_mw - within_mw)
    is_beyond = beyond_mw > np.fmax(_OF_THE_LOAD * base.load_mw, _OF_ITS_CAPACITY * most_mw)
    return lack_mw if is_beyond or (not flow and solved(distributed(network))) else None


def _diagnosis(network: Network, base: BaseCase, flow: OperatingPoint | None) -> Iterator[str]:
    capacity_mw, slack = base.slack_capacity_mw, f"The slack, {listed(base.slack, 3)},"
    duty = f"{slack} {'must' if flow else 'would have to'} {'give' if base.slack_mw > 0 else 'absorb'} "
    duty += megawatts(abs(base.slack_mw)) + (f", and its capacity is {megawatts(capacity_mw)}." if capacity_mw else ".")
    units = network.generators
    scheduled_mw, others = units.p_mw[units.in_service & units.slack].sum(), (units.machines & ~units.slack).any()
    if base.shortfall_mw is None:
        if capacity_mw and base.slack_mw > 1.001 * capacity_mw:
            yield duty
        elif scheduled_mw and others and abs(base.slack_mw - scheduled_mw) > _OFF_SCHEDULE * base.load_mw:
            yield (
                f"The dispatch is not balanced: {listed(base.slack, 3)}, as the slack, gives "
                f"{megawatts(base.slack_mw)} in place of its {megawatts(scheduled_mw)}. See --distributed-slack."
            )
        if not flow:
            yield from _reactive_causes(network)
        return
    yield (
        f"Generation is {megawatts(abs(base.shortfall_mw))} {'short of' if base.shortfall_mw > 0 else 'over'} the "
        f"load: {megawatts(base.load_mw - base.shortfall_mw)} is scheduled for {megawatts(base.load_mw)}."
    )
    yield duty + " The power flow diverges." * (not flow)
    shared = distributed(network)
    if base.shortfall_mw > (room_mw := float((units.p_max_mw - units.p_mw)[units.machines].sum())):
        yield f"All generators together have only {megawatts(max(room_mw, 0))} to spare, so more must be committed."
    yield (
        "Correct the dispatch, share the difference among the generators with --distributed-slack, or choose another "
        "slack with --slack NAME."
    )
    if not solved(shared):
        yield "A distributed slack alone does not bring an operating point."
        yield from _reactive_causes(shared, "With it, the")


def _reactive_causes(network: Network, lead: str = "The") -> Iterator[str]:
    units = network.generators
    if network.q_limits and solved(replace(network, q_limits=False)):
        yield f"{lead} power flow solves if the generators' reactive limits are ignored: --no-q-limits."
    if units.machines.sum() > 2 and (units.v_pu[units.machines] == 1).all():
        yield "Every voltage set point is 1 pu, as in an input to an optimal power flow. Save a solved case instead."
