"""From the diagnosis to the kind of reinforcement."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
from msgspec import Struct

from tools.study.facts.diagnosis import Finding, branch_rows, loading_limits
from tools.study.facts.plan import Kind
from tools.study.facts.states import Setting
from tools.study.solver.errors import listed
from tools.study.solver.operating_point import OperatingPoint
from tools.study.solver.power_flow import solved

Need = Literal[
    "fast_support", "steady_support", "absorption", "flow_control", "local_vars", "new_circuit", "power_factor", "none"
]

# From 1, low, to 3, high: transfer capacity, flow control, transient stability, voltage stability and damping.
EFFECTS = {
    "SVC": (1, 1, 1, 3, 2),
    "STATCOM": (1, 1, 2, 3, 2),
    "TCSC": (3, 2, 3, 1, 2),
    "SSSC": (3, 3, 3, 1, 2),
    "Phase shifter": (2, 2, 2, 1, 2),
    "IPFC": (3, 3, 3, 2, 2),
    "UPFC": (3, 3, 3, 3, 3),
}

_CANNOT_WAIT_PU = 0.9  # under this, motors may stall before a breaker closes
_MOST_OVERLOADS = 5
_ADDED_REACTANCE = (0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)


class Advice(Struct, frozen=True):
    """`devices` are the kinds that this study can try for the need, and `lines` where a series one would go."""

    need: Need
    text: str
    devices: tuple[Kind, ...] = ()
    lines: tuple[str, ...] = ()


def advise(findings: Sequence[Finding], tight: Sequence[str], scenarios: Mapping[str, Setting]) -> tuple[Advice, ...]:
    """`tight` names the states that collapse, or whose margin is under the floor."""
    overloads = [finding for finding in findings if finding.problem == "overload"][:_MOST_OVERLOADS]
    advice = [
        *_on_voltage(findings, tight, scenarios),
        *(_on_overload(finding, scenarios[finding.scenario]) for finding in overloads),
    ]
    if poor := [finding.element for finding in findings if finding.problem == "delivery_power_factor"]:
        text = f"The load of bus {listed(poor)} has a poor power factor. Correct it with capacitors at the load."
        advice.append(Advice("power_factor", text))
    return tuple(advice) or (Advice("none", "No limit is violated and the margins are ample, so nothing is needed."),)


def _on_voltage(
    findings: Sequence[Finding], tight: Sequence[str], scenarios: Mapping[str, Setting]
) -> Iterator[Advice]:
    low = [finding for finding in findings if finding.problem == "low_voltage"]
    deep = [finding.element for finding in low if finding.outage and finding.value < _CANNOT_WAIT_PU]
    if tight or deep:
        reasons = [
            *([f"the margin to collapse is too small or gone ({listed(tight, 4)})"] if tight else []),
            *([f"an outage takes bus {listed(deep, 4)} under {_CANNOT_WAIT_PU} pu"] if deep else []),
        ]
        text = f"Fast voltage support is needed, as {' and '.join(reasons)}. That calls for an SVC or a STATCOM."
        yield Advice("fast_support", text, ("svc", "statcom"))
    elif low:
        text = (
            f"The voltage is low at bus {listed([finding.element for finding in low])}, but no state is near collapse. "
            "A switched capacitor bank is enough."
        )
        yield Advice("steady_support", text, ("bank",))
    high = [each for each in findings if each.problem == "high_voltage"]
    if held := [each.element for each in high if _holds_voltage(scenarios[each.scenario], each.element)]:
        text = f"The generators of bus {listed(held)} are set above the voltage band. Lower them, or widen the band."
        yield Advice("absorption", text)
    if others := [each.element for each in high if each.element not in held]:
        text = (
            f"The voltage is high at bus {listed(others)}. A switched reactor cures that, or a thyristor-controlled "
            "one where it must act fast."
        )
        yield Advice("absorption", text)


def _holds_voltage(setting: Setting, bus: str) -> bool:
    return bool(setting.flow and setting.flow.holds_voltage[setting.network.bus(bus)])


def _on_overload(finding: Finding, setting: Setting) -> Advice:
    flow = solved(setting.state(finding.outage), setting.flow)
    when = f" with {finding.outage} out" if finding.outage else ""
    problem = f"{finding.element} is loaded to {finding.value:.0f} %{when}"
    if flow and (parallel := _spare_path(flow, finding.element, setting)) is not None:
        text = f"{problem}, and parallel paths have room. A series device can share the flow: TCSC, SSSC, UPFC or "
        return Advice("flow_control", f"{text}phase shifter.", ("tcsc",), parallel)
    factors = [row.power_factor for row in branch_rows(flow) if row.branch == finding.element] if flow else []
    if factors and (factor := factors[0] or 1.0) < setting.limits.line_power_factor:
        text = (
            f"{problem}, with no room on parallel paths and a power factor of {factor:.2f}. A shunt device at its "
            f"receiving end can take off at most about {1 - factor:.0%} of the current."
        )
        return Advice("local_vars", text, ("bank",))
    text = f"{problem}, with no room on parallel paths and a good power factor. Only a new circuit helps."
    return Advice("new_circuit", text)


def _spare_path(flow: OperatingPoint, branch: str, setting: Setting) -> tuple[str, ...] | None:
    """Pushes the excess off a branch by adding to its reactance. None if that overloads another; else a TCSC's line."""
    network = flow.network
    own, before = np.array(network.branches.names) == branch, flow.loading_percent()
    most = loading_limits(network, setting.limits)
    for added in _ADDED_REACTANCE:
        after = solved(network.with_series_compensation(branch, -added), flow)
        if after is None or ((loading := after.loading_percent()) > np.maximum(most, before + 0.5))[~own].any():
            return None
        if (loading <= most)[own].all():
            taken_mw = np.abs(after.branch_mva()[0].real) - np.abs(flow.branch_mva()[0].real)
            taken_mw *= np.array(network.branches.kinds) == "line"
            # Of the lines on that path, the one with most reactance gives a series capacitor most say.
            leverage = taken_mw * network.branches.z_pu.imag
            return (network.branches.names[leverage.argmax()],) if leverage.max() > 0 else ()
    return None
