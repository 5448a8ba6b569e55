"""Which loads grow, and who supplies them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.errors import InputError
from tools.study.solver.errors import listed
from tools.study.solver.loads import Complexes, Floats
from tools.study.solver.network import Network, match

Supply = Literal["slack", "output", "capacity"]


@dataclass(frozen=True, eq=False)
class Direction:
    """What each bus gains for a unit of λ. The network as it stands is λ = 1."""

    load_mva: Complexes  # follows the load model
    injection_mva: Complexes


@dataclass(frozen=True)
class Growth:
    """The loads of these buses and zones, or else all, are multiplied by λ at constant power factor.

    The slack supplies the increase, or the generators in service share it in proportion to their `output` or their
    `capacity`. Static generators keep their power, the slack takes the losses, and no limit of active power applies.
    """

    buses: tuple[str, ...] = ()
    zones: tuple[str, ...] = ()
    supply: Supply = "slack"

    @property
    def description(self) -> str:
        places = [f"{what} {listed(names)}" for what, names in (("bus", self.buses), ("zone", self.zones)) if names]
        loads = f"the load of {' and '.join(places)} grows" if places else "all loads grow"
        supplier = "the slack" if self.supply == "slack" else f"the generators in proportion to their {self.supply}"
        return f"{loads}, supplied by {supplier}"

    def direction(self, network: Network) -> Direction:
        buses = network.buses
        chosen = np.full(len(buses.names), not (self.buses or self.zones))
        chosen[[network.bus(name) for name in self.buses]] = True
        for zone in self.zones:
            chosen |= np.array(buses.zones) == match(zone, sorted(set(buses.zones) - {""}), "zone")
        load_mva = buses.load_mva * (chosen & buses.in_service)
        if not load_mva.any():
            where = "there" if self.buses or self.zones else "in the network"
            raise InputError(f"nothing can grow: {self.description}, but there is no load {where}.")
        injection_mva = np.zeros_like(load_mva)
        if self.supply != "slack":
            np.add.at(injection_mva, network.generators.bus, self.shares(network) * load_mva.real.sum())
        return Direction(load_mva, injection_mva)

    def shares(self, network: Network) -> Floats:
        """Each generator's share of the increase."""
        units = network.generators
        sharing = units.machines
        slack = sharing & units.slack
        if self.supply == "capacity":
            if unknown := [units.names[unit] for unit in np.flatnonzero(sharing & ~np.isfinite(units.p_max_mw))]:
                raise InputError(f"no max_p_mw is given for {listed(unknown)}. Give it, or use --supply output.")
            weights = units.p_max_mw
        else:
            scheduled_mw = units.p_mw[units.in_service & ~slack].sum() + network.buses.injection_mva.real.sum()
            balance_mw = network.buses.load_mva.real.sum() - scheduled_mw
            weights = np.where(slack, balance_mw / max(slack.sum(), 1), units.p_mw) * (self.supply == "output")
        weights = np.where(sharing, np.maximum(weights, 0), 0.0)
        return np.asarray(weights / weights.sum() if weights.any() else slack / max(slack.sum(), 1))
