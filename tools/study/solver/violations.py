"""Voltages and currents outside their limits."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tools.study.solver.operating_point import OperatingPoint

Problem = Literal["low_voltage", "high_voltage", "overload"]


@dataclass(frozen=True)
class Criteria:
    v_min_pu: float = 0.95
    v_max_pu: float = 1.05
    max_loading_percent: float = 100.0


WIDEST = Criteria(0.9, 1.1, 100.0)  # no grid is run outside these for long


@dataclass(frozen=True)
class Violation:
    problem: Problem
    element: str  # a bus or a branch
    value: float  # per unit or per cent
    new: bool = True  # the intact network does not have it
    worse: bool = False  # the intact network has it, but less

    @property
    def severity(self) -> float:
        """Orders those of one problem."""
        return -self.value if self.problem == "low_voltage" else self.value

    @property
    def figure(self) -> str:
        return (
            f"{self.value:.{0 if self.value >= 101 else 1}f} %"
            if self.problem == "overload"
            else f"{self.value:.3f} pu"
        )

    @property
    def text(self) -> str:
        is_plain = self.problem == "overload" or self.element.casefold().startswith("bus")
        return f"{'' if is_plain else 'bus '}{self.element} at {self.figure}"


def violations(flow: OperatingPoint, criteria: Criteria) -> tuple[Violation, ...]:
    """Low voltages, high voltages and overloads, each with the worst first."""
    network, v_pu, loading = flow.network, flow.v_pu, flow.loading_percent()
    rising = network.real_buses[np.argsort(v_pu[network.real_buses], kind="stable")]
    names = network.buses.names
    low, high = rising[v_pu[rising] < criteria.v_min_pu - 1e-7], rising[v_pu[rising] > criteria.v_max_pu + 1e-7][::-1]
    overloads: dict[str, float] = {}  # a three-winding transformer counts once
    for branch in np.argsort(-loading)[: np.count_nonzero(loading > criteria.max_loading_percent)]:
        overloads.setdefault(network.branches.names[branch], float(loading[branch]))
    return (
        *(Violation("low_voltage", names[bus], float(v_pu[bus])) for bus in low),
        *(Violation("high_voltage", names[bus], float(v_pu[bus])) for bus in high),
        *(Violation("overload", name, percent) for name, percent in overloads.items()),
    )


def gravest(found: Iterable[Violation]) -> list[Violation]:
    """The worst of each problem."""
    ordered = sorted(found, key=lambda each: each.severity)
    worst = {each.problem: each for each in ordered}
    return [worst[problem] for problem in ("low_voltage", "overload", "high_voltage") if problem in worst]
