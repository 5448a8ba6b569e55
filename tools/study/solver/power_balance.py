"""The power-flow equations in per unit, with every limit as a change of mode.

The state is x = (θ of each bus, V of each bus, λ). A quantity that is held keeps its place, with a trivial equation.
A regulator is the generators of one bus together, or a compensator. Its mode is 0 while it regulates, +1 at its
upper limit and −1 at its lower one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from tools.study.solver.errors import IslandedError
from tools.study.solver.growth import Direction
from tools.study.solver.loads import Complexes, Floats
from tools.study.solver.network import Network
from tools.study.solver.sparsity import Solver, pattern_of

Modes = NDArray[np.int8]

_LEAST_SLOPE = 1e-5  # stands in for a compensator's slope of zero
_SIDES = np.array([[1], [-1]])  # the rows of `headroom`: the upper limit and the lower


@dataclass(frozen=True)
class Linear:
    """The equations linearised at a point."""

    solve: Solver
    by_angle: Complexes  # the entries of ∂S/∂θ and ∂S/∂V, including those of the held rows
    by_voltage: Complexes
    by_lambda: Complexes
    tangent: Floats  # dx/dλ


class Equations:
    """`hold` is a bus and a voltage that an unlimited source of reactive power keeps there."""

    def __init__(
        self, network: Network, direction: Direction | None = None, hold: tuple[int, float] | None = None
    ) -> None:
        lost = network.cut_off()
        if (named := np.flatnonzero(lost & ~network.buses.internal)).size:
            raise IslandedError([network.buses.names[bus] for bus in named])
        self.network = network = network.drop_islands() if lost.any() else network
        buses, units, base = network.buses, network.generators, network.base_mva
        self.count = count = len(buses.names)
        self.pattern = pattern_of(network)
        self._workspace = self.pattern.workspace()
        self._y = self.pattern.admittances(network)
        self._matrix = sparse.csr_matrix((self._y, self.pattern.columns, self.pattern.row_starts), (count, count))

        # Very short branches put rounding errors into the mismatch.
        self.tolerance_pu = max(1e-8, 1e-14 * np.abs(self._y).max())
        self._model = None if network.load_model.constant else network.load_model
        self._load: Complexes = buses.load_mva / base
        self._injection = buses.injection_mva / base
        np.add.at(self._injection, units.bus, network.scheduled_mva / base)
        self.direction = direction or Direction(np.zeros(count, complex), np.zeros(count, complex))
        self._load_rate, self._injection_rate = self.direction.load_mva / base, self.direction.injection_mva / base

        slack = units.in_service & units.slack
        self._fixed = np.tile(~buses.in_service, 2)
        self._fixed[units.bus[slack]] = True
        self._target = np.concatenate([np.zeros(count), np.ones(count)])
        self._target[units.bus[slack]] = np.radians(units.angle_deg[slack])
        self._add_generators(hold)
        self._add_compensators()
        self.set_modes(np.zeros(len(self.bus), dtype=np.int8))

    def _add_generators(self, hold: tuple[int, float] | None) -> None:
        network, units, count = self.network, self.network.generators, self.count
        active = units.in_service & units.regulates
        at = units.bus[active]
        self._target[count + at] = units.v_pu[active]
        q_max, q_min = (
            np.bincount(at, limit[active], count) / network.base_mva for limit in (units.q_max_mvar, units.q_min_mvar)
        )
        regulated = np.bincount(at, minlength=count) > 0
        unlimited = regulated & (self._fixed[:count] | (not network.q_limits) | (np.isinf(q_max) & np.isinf(q_min)))
        self._fixed[count:] |= unlimited
        rigid = regulated & ~unlimited & (q_max - q_min < 1e-9)
        self.can_hold = True  # not against a generator that has no limit on that side
        self.pinned = np.zeros(count, dtype=np.int8)  # generators that `hold` drives to a limit
        if hold:
            bus, v_pu = hold
            if regulated[bus]:
                self.pinned[bus] = 1 if v_pu < self._target[count + bus] else -1
                q_max[bus] = q_max[bus] if self.pinned[bus] > 0 else q_min[bus]
                rigid[bus] = self.can_hold = bool(np.isfinite(q_max[bus]))
            self._fixed[count + bus], self._target[count + bus] = True, v_pu
        self._injection[rigid] += 1j * q_max[rigid]
        self.bus = np.flatnonzero(regulated & ~unlimited & ~rigid)
        self.plants = len(self.bus)  # the regulators that are generators come first
        self._q_limit = np.array([q_max[self.bus], q_min[self.bus]])
        self._knee = np.tile(self._target[count + self.bus], (2, 1))

    def _add_compensators(self) -> None:
        network, devices = self.network, self.network.compensators
        if not devices:
            return
        self._v_ref = np.array([device.v_ref_pu for device in devices])
        self._exponent = np.array([2 if device.kind == "svc" else 1 for device in devices])
        self._rating = np.array([(each.capacitive_mvar, -each.inductive_mvar) for each in devices]).T / network.base_mva
        self._gain = (self._rating[0] - self._rating[1]) / [max(device.slope, _LEAST_SLOPE) for device in devices]
        # The voltages at which the droop line meets the limits: (v_ref − V)·gain = rating·V^exponent.
        ratio = self._rating / self._gain
        knee = np.where(
            self._exponent == 2, 2 * self._v_ref / (1 + np.sqrt(1 + 4 * ratio * self._v_ref)), self._v_ref / (1 + ratio)
        )
        self.bus = np.concatenate([self.bus, [network.bus(device.bus) for device in devices]])
        self._knee = np.hstack([self._knee, knee])

    def set_modes(self, modes: Modes) -> None:
        self.modes = modes
        plants, at = modes[: self.plants], self.bus[: self.plants]
        self.held = self._fixed.copy()
        self.held[self.count + at[plants == 0]] = True
        self._scheduled = self._injection.copy()
        self._scheduled[at] += 1j * np.where(plants > 0, self._q_limit[0], np.where(plants < 0, self._q_limit[1], 0))
        self._watches_q = np.zeros(len(modes), dtype=bool)
        self._watches_q[: self.plants] = plants == 0

    def start_in(self, modes: Modes) -> None:
        """Takes the modes of another case, in which a generator may have had a limit that it lacks here."""
        modes, plants = modes.copy(), modes[: self.plants]
        modes[: self.plants][np.isinf(np.where(plants > 0, *self._q_limit))] = 0
        self.set_modes(modes)

    def switch(self, limit: int) -> int:
        """Crosses a limit, which is a position in `headroom`. Returns the regulator."""
        side, regulator = divmod(limit, len(self.bus))
        modes = self.modes.copy()
        modes[regulator] = 0 if modes[regulator] else 1 - 2 * side
        self.set_modes(modes)
        return regulator

    def compensation(self, v_pu: Floats) -> tuple[Floats, Floats]:
        """Each compensator's injection, and its derivative by the voltage."""
        modes, v = self.modes[self.plants :], v_pu[self.bus[self.plants :]]
        limit = np.where(modes > 0, self._rating[0], self._rating[1]) * v**self._exponent
        return (
            np.where(modes == 0, (self._v_ref - v) * self._gain, limit),
            np.where(modes == 0, -self._gain, limit * self._exponent / v),
        )

    def drawn(self, x: Floats) -> Complexes:
        nominal: Complexes = self._load + float(x[-1] - 1) * self._load_rate
        return self._model.drawn(nominal, x[self.count : -1]) if self._model else nominal

    def shortfall(self, x: Floats) -> Complexes:
        """The power that each bus lacks. Where a quantity is held, this is what its generators give."""
        v_pu = x[self.count : -1]
        voltage = v_pu * np.exp(1j * x[: self.count])
        power: Complexes = voltage * (self._matrix @ voltage).conj() + self.drawn(x) - self._scheduled
        power -= (x[-1] - 1) * self._injection_rate
        if self.network.compensators:
            np.subtract.at(power, self.bus[self.plants :], 1j * self.compensation(v_pu)[0])
        return power

    def generation(self, x: Floats, shortfall: Complexes) -> Complexes:
        """All that is injected at each bus of a solution, but for compensators."""
        return np.asarray(shortfall + self._scheduled + (x[-1] - 1) * self._injection_rate)

    def residual(self, x: Floats, shortfall: Complexes) -> Floats:
        return np.where(self.held, x[:-1] - self._target, np.concatenate([shortfall.real, shortfall.imag]))

    def linearise(self, x: Floats) -> Linear:
        """Raises RuntimeError if the Jacobian is singular."""
        pattern, count, v_pu = self.pattern, self.count, x[self.count : -1]
        voltage = v_pu * np.exp(1j * x[:count])
        terms = voltage[pattern.rows] * (self._y * voltage[pattern.columns]).conj()
        power = np.add.reduceat(terms, pattern.row_starts[:-1])
        by_angle, by_voltage = -1j * terms, terms / v_pu[pattern.columns]
        own, load_rate = np.asarray(power / v_pu, dtype=complex), self._load_rate
        if self._model:
            own += self._model.slope(self._load + (x[-1] - 1) * load_rate, v_pu)
            load_rate = self._model.drawn(load_rate, v_pu)
        if self.network.compensators:
            np.subtract.at(own, self.bus[self.plants :], 1j * self.compensation(v_pu)[1])
        by_angle[pattern.diagonal] += 1j * power
        by_voltage[pattern.diagonal] += own
        by_lambda = load_rate - self._injection_rate

        blocks = np.array([by_angle.real, by_voltage.real, by_angle.imag, by_voltage.imag])
        blocks[:2] *= ~self.held[pattern.rows]
        blocks[2:] *= ~self.held[count:][pattern.rows]
        blocks[0, pattern.diagonal] += self.held[:count]
        blocks[3, pattern.diagonal] += self.held[count:]
        solve = pattern.factorise(blocks, self._workspace)
        tangent = np.ones(len(x))
        tangent[:-1] = solve(np.concatenate([by_lambda.real, by_lambda.imag]) * (self.held - 1.0))
        return Linear(solve, by_angle, by_voltage, by_lambda, tangent)

    def headroom(self, x: Floats, shortfall: Complexes) -> Floats:
        """How far each regulator is from a change of mode: all upper limits, then all lower. Negative is beyond."""
        room = (x[self.count + self.bus] - self._knee) * np.where(self.modes == 0, _SIDES, -_SIDES)
        by_q = (self._q_limit - shortfall.imag[self.bus[: self.plants]]) * _SIDES
        np.copyto(room[:, : self.plants], by_q, where=self._watches_q[: self.plants])
        room[self.modes == -_SIDES] = np.inf
        return np.asarray(room.ravel())

    def headroom_rate(self, linear: Linear, change: Floats) -> Floats:
        """The derivative of `headroom` along a change of the state."""
        columns = self.pattern.columns
        terms = linear.by_angle.imag * change[columns] + linear.by_voltage.imag * change[self.count :][columns]
        q_rate = np.add.reduceat(terms, self.pattern.row_starts[:-1]) + linear.by_lambda.imag * change[-1]
        v_rate = change[self.count + self.bus]
        rate = np.where(self._watches_q, -q_rate[self.bus], np.where(self.modes == 0, v_rate, -v_rate))
        return np.concatenate([rate, -rate])

    def limit_equation(self, limit: int) -> tuple[Callable[[Floats, Complexes], float], Callable[[Linear], Floats]]:
        """A function that is zero at a limit, and its gradient."""
        side, regulator = divmod(limit, len(self.bus))
        bus, count = int(self.bus[regulator]), self.count
        row = slice(*self.pattern.row_starts[bus : bus + 2])

        def gradient(linear: Linear) -> Floats:
            result = np.zeros(2 * count + 1)
            if self._watches_q[regulator]:
                result[self.pattern.columns[row]] = linear.by_angle.imag[row]
                result[count + self.pattern.columns[row]] = linear.by_voltage.imag[row]
                result[-1] = linear.by_lambda.imag[bus]
            else:
                result[count + bus] = 1
            return result

        if self._watches_q[regulator]:
            return lambda _, shortfall: shortfall[bus].imag - self._q_limit[side, regulator], gradient
        return lambda x, _: x[count + bus] - self._knee[side, regulator], gradient

    @cached_property
    def weights(self) -> Floats:
        """Makes the parts of the state comparable, as per unit of voltage."""
        size = np.abs(self._load_rate).sum() + np.abs(self._injection_rate).sum()
        return np.concatenate([np.full(self.count, 0.25), np.ones(self.count), [size / np.abs(self._y).max()]])

    def state(self, voltage: Complexes, loading: float) -> Floats:
        """A start from these voltages, with the held quantities in place."""
        x = np.concatenate([np.angle(voltage), np.abs(voltage)])
        x[self.count :][x[self.count :] == 0] = 1
        return np.append(np.where(self.held, self._target, x), loading)

    def cold_voltage(self, loading: float) -> Complexes:
        """A first guess. Its angles are a DC power flow's, without which phase-shifting transformers defeat Newton."""
        branches, count = self.network.branches, self.count
        b = branches.in_service / np.abs(branches.z_pu) * np.where(branches.z_pu.imag < 0, -1, 1)
        ends = np.concatenate([branches.from_bus, branches.to_bus])
        incidence = sparse.csr_matrix(
            (np.repeat([1.0, -1.0], len(b)), (np.tile(np.arange(len(b)), 2), ends)), (len(b), count)
        )
        fixed = self._fixed[:count]
        power = (self._injection - self._load + (loading - 1) * (self._injection_rate - self._load_rate)).real
        power -= self.network.buses.shunt_mva.real / self.network.base_mva
        if (surplus := power[~fixed].sum()) > 0 and (demand := self._load.real.clip(0)).any():
            # A surplus may be the losses, which are spread out and do not flow to the slack.
            power -= demand * min(surplus / demand.sum(), 0.03)
        matrix = sparse.diags(1.0 * ~fixed) @ incidence.T @ sparse.diags(b) @ incidence + sparse.diags(1.0 * fixed)
        right = np.where(fixed, self._target[:count], power + incidence.T @ (b * np.angle(branches.tap)))
        try:
            angle = splu(matrix.tocsc()).solve(right)
        except RuntimeError:
            angle = np.zeros(count)
        return np.asarray(self._target[count:][self.held[count:]].mean() * np.exp(1j * angle))
