"""A solved operating point, in the user's units."""

from dataclasses import dataclass

import numpy as np

from tools.study.solver.loads import Complexes, Floats
from tools.study.solver.network import Bools, Network
from tools.study.solver.newton_raphson import Point, settle
from tools.study.solver.power_balance import Equations, Modes


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Arrays follow those of `network`. A bus out of service has a voltage of 0."""

    network: Network
    loading: float  # λ
    voltage: Complexes  # per unit
    load_mva: Complexes  # what each bus's load really draws
    generation_mva: Complexes  # of each bus's generators together, static ones too
    holds_voltage: Bools  # by bus: a slack, or generators within their limits
    at_limit: Modes  # by bus: +1 if its generators are at their upper reactive limit, −1 at the lower, else 0
    compensator_mvar: Floats  # by compensator; an injection is positive
    compensator_at_limit: Modes  # +1 capacitive, −1 inductive

    @property
    def v_pu(self) -> Floats:
        return np.abs(self.voltage)

    @property
    def lowest(self) -> tuple[str, float]:
        """The name and voltage of the lowest bus."""
        real = self.network.real_buses
        bus = real[self.v_pu[real].argmin()]
        return self.network.buses.names[bus], float(abs(self.voltage[bus]))

    def branch_mva(self) -> tuple[Complexes, Complexes]:
        """The power into each branch at its from end, and at its to end."""
        branches, base_mva = self.network.branches, self.network.base_mva
        i_from, i_to = self._currents()
        return (
            self.voltage[branches.from_bus] * i_from.conj() * base_mva,
            self.voltage[branches.to_bus] * i_to.conj() * base_mva,
        )

    def loading_percent(self) -> Floats:
        """Each branch's current against its rating, at the worse end. It is 0 for an unrated branch."""
        branches = self.network.branches
        i_from, i_to = self._currents()
        share = np.maximum(np.abs(i_from) / branches.rating_from_mva, np.abs(i_to) / branches.rating_to_mva)
        return np.asarray(100 * self.network.base_mva * share)

    def _currents(self) -> tuple[Complexes, Complexes]:
        branches = self.network.branches
        y_ff, y_ft, y_tf, y_tt = branches.admittances()
        v_from, v_to = self.voltage[branches.from_bus], self.voltage[branches.to_bus]
        return y_ff * v_from + y_ft * v_to, y_tf * v_from + y_tt * v_to


def operating_point_at(equations: Equations, point: Point) -> OperatingPoint:
    network, count, plants, x = equations.network, equations.count, equations.plants, point.x
    equations.set_modes(point.modes)
    live = network.buses.in_service
    at_limit = equations.pinned.copy()
    at_limit[equations.bus[:plants]] = point.modes[:plants]
    compensation = equations.compensation(x[count:-1])[0] if network.compensators else np.zeros(0)
    return OperatingPoint(
        network=network,
        loading=float(x[-1]),
        voltage=live * x[count:-1] * np.exp(1j * x[:count]),
        load_mva=live * equations.drawn(x) * network.base_mva,
        generation_mva=live
        * (equations.generation(x, point.shortfall) * network.base_mva - network.buses.injection_mva),
        holds_voltage=live & equations.held[count:],
        at_limit=at_limit,
        compensator_mvar=compensation * network.base_mva * live[equations.bus[plants:]],
        compensator_at_limit=point.modes[plants:],
    )


def settle_from(equations: Equations, start: OperatingPoint | None, loading: float = 1.0) -> Point | None:
    """A solution from a nearby one, or failing that from a cold start, or from the voltages of the file."""
    if start is not None:
        devices = np.zeros(len(equations.bus) - equations.plants, dtype=np.int8)
        if len(devices) == len(start.compensator_at_limit):
            devices = start.compensator_at_limit
        equations.start_in(np.concatenate([start.at_limit[equations.bus[: equations.plants]], devices]))
        if point := settle(equations, start.voltage, loading):
            return point
    equations.start_in(np.zeros(len(equations.bus), dtype=np.int8))
    point = settle(equations, equations.cold_voltage(loading), loading)
    if point is None and start is None and (saved := equations.network.saved_voltage) is not None and loading == 1:
        equations.start_in(np.zeros(len(equations.bus), dtype=np.int8))
        return settle(equations, saved)
    return point
