"""The power flow."""

from itertools import islice

import numpy as np

from tools.study.solver.continuation import at_loading, follow
from tools.study.solver.errors import DivergedError
from tools.study.solver.growth import Direction
from tools.study.solver.network import Network
from tools.study.solver.newton_raphson import Point
from tools.study.solver.operating_point import OperatingPoint, operating_point_at, settle_from
from tools.study.solver.power_balance import Equations

_LIGHTER = (0.9, 0.7, 0.4, 0.1)  # values of λ from which to approach a case that does not solve at once
MOST_STEPS = 20_000


def solve(network: Network, start: OperatingPoint | None = None) -> OperatingPoint:
    """The operating point, with every generator and compensator within its limits.

    `start` is a solution of a like case of the same network, which saves time. Raises IslandedError or DivergedError.
    """
    equations = Equations(network)
    if point := settle_from(equations, start):
        return operating_point_at(equations, point)
    equations = Equations(network, whole_system(network))
    return operating_point_at(equations, approach(equations))


def solved(network: Network, start: OperatingPoint | None = None) -> OperatingPoint | None:
    """As `solve`, with None if it diverges."""
    try:
        return solve(network, start)
    except DivergedError:
        return None


def whole_system(network: Network) -> Direction:
    """Scales all loads and generation together."""
    units, injection_mva = network.generators, network.buses.injection_mva.copy()
    np.add.at(injection_mva, units.bus, network.scheduled_mva)
    return Direction(network.buses.load_mva, injection_mva)


def lighter_point(equations: Equations) -> Point:
    """A solution at some λ under 1."""
    for loading in _LIGHTER:
        if point := settle_from(equations, None, loading):
            return point
    raise DivergedError(
        f"the power flow of {equations.network.name} diverges, even with a tenth of the load. "
        "Check the units of its impedances and powers, its transformers' ratios and its generators' reactive limits."
    )


def approach(equations: Equations) -> Point:
    """The solution at λ = 1, by continuation from a lighter load. That tells a collapse from a failure of Newton."""
    last = lighter_point(equations)
    for step in islice(follow(equations, last, 0.05), MOST_STEPS):
        if (loading := step.point.x[-1]) >= 1:
            if point := at_loading(equations, last, step.point, 1.0):
                return point
            break
        if not step.rising:
            raise DivergedError(
                f"the power flow of {equations.network.name} diverges: the voltage collapses at "
                f"{loading:.1%} of its load and generation. Lower the load or add reactive support."
            )
        last = step.point
    raise DivergedError(
        f"the power flow of {equations.network.name} diverges beyond {last.x[-1]:.1%} of its load and generation. "
        "Check its data."
    )
