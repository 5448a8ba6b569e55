"""A network as frozen arrays. Each change gives a new network that shares the rest, and costs microseconds.

Powers are in MW and Mvar (complex ones in MVA), and impedances in per unit on `base_mva`. No change renumbers anything.
Methods take a bus by name, or by its position in the arrays if given an int.
"""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from drivers.errors import InputError
from tools.study.solver.errors import listed
from tools.study.solver.loads import Complexes, Floats, LoadModel

Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Origin = tuple[str, int]  # pandapower's table and index, or MATPOWER's matrix and row from 0

STAND_INS = ("xward", "dcline")  # kinds of generator that stand for something else


@dataclass(frozen=True, eq=False)
class Buses:
    """Electrical nodes: buses that closed switches join are one, under the name of the first."""

    names: tuple[str, ...]
    aliases: Mapping[str, int]  # other names: of the buses fused into a node, and MATPOWER's numbers
    base_kv: Floats  # 0 where a MATPOWER file gives none
    zones: tuple[str, ...]  # "" for none
    load_mva: Complexes  # at 1 pu; this is what grows, and what follows the load model
    injection_mva: Complexes  # constant power that is neither load nor generator: storage, ward equivalents
    shunt_mva: Complexes  # drawn at 1 pu, so a capacitor's imaginary part is negative
    internal: Bools  # none of the user's: a three-winding transformer's star point, or a line's open end
    in_service: Bools


@dataclass(frozen=True, eq=False)
class Branches:
    """π sections behind an ideal transformer at the from end. A three-winding transformer is three of one name."""

    names: tuple[str, ...]
    kinds: tuple[str, ...]  # line, trafo, trafo3w, impedance, switch or xward
    origins: tuple[Origin, ...]
    from_bus: Ints
    to_bus: Ints
    z_pu: Complexes
    y_from_pu: Complexes  # the shunt legs
    y_to_pu: Complexes
    tap: Complexes
    rating_from_mva: Floats  # the rated current at each end, as MVA at 1 pu; inf if unrated
    rating_to_mva: Floats
    length_km: Floats  # NaN if unknown
    in_service: Bools

    def admittances(self) -> tuple[Complexes, Complexes, Complexes, Complexes]:
        """Y_ff, Y_ft, Y_tf and Y_tt, which are zero for a branch out of service."""
        series = self.in_service / self.z_pu
        y_ff = (series + self.in_service * self.y_from_pu) / np.abs(self.tap) ** 2
        return y_ff, -series / self.tap.conj(), -series / self.tap, series + self.in_service * self.y_to_pu


@dataclass(frozen=True, eq=False)
class Generators:
    """Units that hold a voltage, and static generators, which inject a fixed power."""

    names: tuple[str, ...]
    kinds: tuple[str, ...]  # ext_grid, gen, sgen, xward or dcline
    origins: tuple[Origin, ...]
    bus: Ints
    p_mw: Floats  # of a slack: its schedule, which the power flow ignores
    q_mvar: Floats  # only of a unit that does not regulate
    regulates: Bools
    v_pu: Floats
    slack: Bools  # its bus has a fixed angle and no reactive limit
    angle_deg: Floats
    q_min_mvar: Floats  # ±inf for no limit
    q_max_mvar: Floats
    p_min_mw: Floats  # NaN if unknown; no power flow enforces these two
    p_max_mw: Floats
    in_service: Bools

    @property
    def machines(self) -> Bools:
        """The units in service that hold a voltage and can be dispatched, as equivalents and converters cannot."""
        return self.in_service & self.regulates & ~np.isin(self.kinds, STAND_INS)


@dataclass(frozen=True)
class Compensator:
    """A shunt device with droop: Q = (v_ref − V)·(capacitive + inductive)/slope, within its limits.

    At a limit an SVC is a susceptance (Q ∝ V²) and a STATCOM a current (Q ∝ V). Both ratings are positive, at 1 pu.
    The slope is on the whole range, so 0.03 is 3 %. These limits hold whatever `Network.q_limits` says.
    """

    name: str
    bus: str | int
    capacitive_mvar: float
    inductive_mvar: float
    v_ref_pu: float = 1.0
    slope: float = 0.03
    kind: Literal["svc", "statcom"] = "svc"


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    base_mva: float
    frequency_hz: float | None
    buses: Buses
    branches: Branches
    generators: Generators
    compensators: tuple[Compensator, ...] = ()
    load_model: LoadModel = LoadModel()  # noqa: RUF009 (it is frozen)
    q_limits: bool = True  # whether generators obey their reactive limits
    unsupplied: tuple[str, ...] = ()  # buses in service that have no path to a slack, and are left out
    notes: tuple[str, ...] = ()  # what the user should know about how the file was read
    warnings: tuple[str, ...] = ()  # such notes as put the margins in doubt
    saved_voltage: Complexes | None = None  # the file's own solution, in per unit
    circuits: Mapping[str, str] = field(default_factory=dict)  # the file's identifiers of circuits and machines

    def __post_init__(self) -> None:
        for table in (self.buses, self.branches, self.generators):
            for column in vars(table).values():
                if isinstance(column, np.ndarray):
                    column.flags.writeable = False

    def bus(self, name: str | int) -> int:
        """A bus's position in the arrays."""
        if not isinstance(name, str):
            return int(name)
        if name in self.unsupplied:
            raise InputError(f"bus {name} is islanded: no path leads to it from a slack generator.")
        names = (*self.buses.names, *self.buses.aliases)
        found = match(name, names, "bus in service")
        return self.buses.aliases[found] if found in self.buses.aliases else names.index(found)

    @property
    def real_buses(self) -> Ints:
        """The positions of the user's own buses that are in service."""
        return np.flatnonzero(self.buses.in_service & ~self.buses.internal)

    @property
    def scheduled_mva(self) -> Complexes:
        """What each generator is set to give. A static generator's Mvar stay within its limits, if those count."""
        units = self.generators
        q_mvar = np.clip(units.q_mvar, units.q_min_mvar, units.q_max_mvar) if self.q_limits else units.q_mvar
        return np.asarray(units.in_service * (units.p_mw + 1j * np.where(units.regulates, 0, q_mvar)))

    def element(self, name: str) -> str:
        """The exact name of a branch or generator."""
        return match(name, self.branches.names + self.generators.names, "branch or generator")

    def without(self, *names: str) -> "Network":
        """Takes branches and generators out of service. Solving the result may raise IslandedError."""
        gone = {self.element(name) for name in names}
        branches, generators = (
            table.in_service & np.array([name not in gone for name in table.names], dtype=bool)
            for table in (self.branches, self.generators)
        )
        return self.with_branches(in_service=branches).with_generators(in_service=generators)

    def with_buses(self, **columns: ArrayLike) -> "Network":
        """Replaces whole columns, as in `with_buses(load_mva=p + 1j * q)`."""
        return replace(self, buses=_with_columns(self.buses, columns))

    def with_branches(self, **columns: ArrayLike) -> "Network":
        return replace(self, branches=_with_columns(self.branches, columns))

    def with_generators(self, **columns: ArrayLike) -> "Network":
        """Replaces whole columns, as in `with_generators(p_mw=dispatch, in_service=committed)`."""
        return replace(self, generators=_with_columns(self.generators, columns))

    def with_bank(self, bus: str | int, mvar: float) -> "Network":
        """Adds a fixed capacitor of this rating at 1 pu, or a reactor if it is negative."""
        shunt_mva = self.buses.shunt_mva.copy()
        shunt_mva[self.bus(bus)] -= 1j * mvar
        return self.with_buses(shunt_mva=shunt_mva)

    def with_compensator(self, device: Compensator) -> "Network":
        ratings = (device.capacitive_mvar, device.inductive_mvar)
        if not (min(ratings) >= 0 and 0 < sum(ratings) < np.inf and 0 <= device.slope <= 0.2 and device.v_ref_pu > 0):
            raise InputError(f"{device.name} needs positive ratings and set point, and a slope from 0 to 20 %.")
        self.bus(device.bus)
        return replace(self, compensators=(*self.compensators, device))

    def with_series_compensation(self, branch: str, share: float) -> "Network":
        """Cancels this share of a branch's series reactance. A negative share adds to it."""
        if not share < 1:
            raise InputError(f"the series compensation of {branch} must be under 100 %.")
        chosen = np.array(self.branches.names) == match(branch, self.branches.names, "branch")
        z_pu = self.branches.z_pu
        return self.with_branches(z_pu=z_pu - 1j * share * chosen * z_pu.imag)

    def islands(self) -> Ints:
        """A number for each bus, which those that branches in service join have in common."""
        branches, count = self.branches, len(self.buses.names)
        ends = branches.from_bus[branches.in_service], branches.to_bus[branches.in_service]
        _, island = connected_components(sparse.csr_matrix((np.ones(len(ends[0])), ends), (count, count)), False)
        return np.asarray(island)

    def cut_off(self) -> Bools:
        """Marks the buses in service that have no path to a slack generator."""
        units, island = self.generators, self.islands()
        supplied = np.zeros(len(island), dtype=bool)
        supplied[island[units.bus[units.slack & units.in_service]]] = True
        return np.asarray(self.buses.in_service & ~supplied[island])

    def drop_islands(self) -> "Network":
        """Takes the buses that are cut off out of service with all that is on them, and names them in `unsupplied`."""
        lost = self.cut_off()
        if not lost.any():
            return self
        buses, live = self.buses, self.buses.in_service & ~lost
        names = tuple(buses.names[bus] for bus in np.flatnonzero(lost & ~buses.internal))
        rest = (
            self.with_buses(in_service=live, load_mva=buses.load_mva * live, injection_mva=buses.injection_mva * live)
            .with_branches(in_service=self.branches.in_service & live[self.branches.from_bus])
            .with_generators(in_service=self.generators.in_service & live[self.generators.bus])
        )
        fused = tuple(  # a number beside a name is the same bus
            name
            for name, bus in buses.aliases.items()
            if lost[bus] and not (name.isdigit() or buses.names[bus].isdigit())
        )
        devices = tuple(replace(device, bus=self.bus(device.bus)) for device in self.compensators)
        return replace(rest, unsupplied=self.unsupplied + names + fused, compensators=devices)


def match(name: str, names: Sequence[str], what: str) -> str:
    """The one of `names` that the user means, whatever its case and spacing."""
    if name in names:
        return name
    folded = " ".join(name.casefold().split())
    alike = {known for known in names if " ".join(known.casefold().split()) == folded}
    if len(alike) == 1:
        return alike.pop()
    known = list(dict.fromkeys(names))
    close = [] if name.isdigit() else difflib.get_close_matches(name, known, 4)
    hint = f"Did you mean {' or '.join(map(repr, close))}?" if close else f"It has: {listed(known, 15) or 'none'}."
    raise InputError(f"the network has no {what} named {name!r}. {hint}")


def _with_columns(table: Any, columns: Mapping[str, ArrayLike]) -> Any:
    old = vars(table)
    new = {key: np.broadcast_to(value, old[key].shape).astype(old[key].dtype) for key, value in columns.items()}
    return replace(table, **new)
