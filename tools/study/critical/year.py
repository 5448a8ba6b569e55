"""A network with the demand and the given generation of every hour."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np
from scipy import sparse

from drivers.errors import InputError
from drivers.recording_options import Warn
from edge.records import format_time
from tools.study.critical.case import Case
from tools.study.critical.headings import Column, Kind, understand
from tools.study.critical.profiles import Profiles, Times
from tools.study.solver.errors import listed
from tools.study.solver.loads import Complexes, Floats
from tools.study.solver.network import Bools, Generators, Ints, Network
from tools.study.wording import counted

ADDED = "added"  # the origin of a plant that only the profiles have

_MOST_VALUES = 50_000_000  # hours times buses and branches
_SCOPES = get_args(Kind)[:4]


@dataclass(frozen=True, eq=False)
class Year:
    """Arrays are by hour, and then by load, bus or generator."""

    case: Case
    network: Network  # with the plants that the profiles add
    time_us: Times
    load_mva: Complexes  # by `case.loads`
    given_mw: Floats  # what a renewable plant can give, or what any other generator gave; else its file's value
    renewable: Bools  # free and curtailable
    recorded: Bools

    @cached_property
    def bus_mva(self) -> Complexes:
        return np.asarray(self.load_mva @ gathering(self.case.loads.bus, len(self.network.buses.names)))

    @cached_property
    def demand_mw(self) -> Floats:
        return np.asarray(self.load_mva.real.sum(axis=1))

    @property
    def synchronous(self) -> Bools:
        return self.network.generators.machines & ~self.renewable

    def time(self, hour: int | np.integer) -> str:
        return format_time(int(self.time_us[hour]))


def gathering(places: Ints, count: int) -> sparse.csr_matrix:
    """The matrix that adds up columns by their places."""
    return sparse.csr_matrix((np.ones(len(places)), (np.arange(len(places)), places)), (len(places), count))


def build_year(case: Case, profiles: Profiles, default_unit: str | None, warn: Warn) -> Year:
    hours, size = len(profiles.time_us), len(case.loads.bus) + len(case.network.branches.names)
    if hours * size > _MOST_VALUES:
        raise InputError(f"{hours:,} hours are too many for this network. Give up to {_MOST_VALUES // size:,}.")
    columns = understand(case, profiles, default_unit, warn)
    load_mva = _demand(case, [column for column in columns if column.target.kind in _SCOPES], hours, warn)
    plants = [column for column in columns if column.target.kind == "plant"]
    network = _with_plants(case.network, plants)
    units = network.generators
    given_mw = np.tile(units.p_mw * units.in_service, (hours, 1))
    renewable, recorded = np.zeros((2, len(units.names)), dtype=bool)
    own = [(column.target.index, column) for column in columns if column.target.kind in ("output", "available")]
    for unit, column in [*own, *enumerate(plants, len(case.network.generators.names))]:
        if not units.in_service[unit]:
            warn(f"Column {column.heading!r} has no effect: that generator is out of service.")
            continue
        given_mw[:, unit] = _generation_mw(units, unit, column)
        (recorded if column.target.kind == "output" else renewable)[unit] = True
    if (slack := renewable & units.slack).any():
        raise InputError(f"{units.names[int(slack.argmax())]} is the slack, so it cannot be a wind or solar plant.")
    year = Year(case, network, profiles.time_us, load_mva, given_mw, renewable, recorded)
    if (idle := np.flatnonzero(year.demand_mw <= 0)).size:
        raise InputError(f"there is no demand at {year.time(idle[0])}. Empty that row's cells if it was not measured.")
    warn(
        f"Took {counted(hours, 'hour')} from {year.time(0)} to {year.time(-1)}: a demand of {year.demand_mw.min():.5g} "
        f"to {year.demand_mw.max():.5g} MW, and {counted(int(renewable.sum()), 'wind or solar plant')}."
        + f" The output of {counted(int(recorded.sum()), 'unit')} is recorded."
        * bool(recorded.any())
    )
    return year


def _generation_mw(units: Generators, unit: int, column: Column) -> Floats:
    if column.unit == "Mvar":
        raise InputError(f"column {column.heading!r}: the power flow finds a generator's Mvar. Use --skip-column.")
    if column.unit == "MW":
        return column.values
    full_mw = units.p_max_mw[unit] if np.isfinite(units.p_max_mw[unit]) else units.p_mw[unit]
    if not full_mw > 0:
        raise InputError(f"column {column.heading!r} is per unit of a capacity that the network lacks. Give it in MW.")
    return np.asarray(column.values * full_mw)


def _demand(case: Case, columns: Sequence[Column], hours: int, warn: Warn) -> Complexes:
    """A narrower column wins. One in MW is the total of its scope, so the other loads there share what is left."""
    loads, buses = case.loads, case.network.buses
    p_mw, q_mvar = (np.tile(part, (hours, 1)) for part in (loads.mva.real, loads.mva.imag))
    has_p, has_q = np.zeros((2, len(loads.bus)), dtype=bool)
    for column in sorted(columns, key=lambda each: (each.unit == "Mvar", _SCOPES.index(each.target.kind))):
        target, reactive = column.target, column.unit == "Mvar"
        scope = {
            "load": np.arange(len(loads.bus)) == target.index,
            "bus": loads.bus == target.index,
            "zone": np.array(buses.zones)[loads.bus] == target.zone,
            "system": np.ones(len(loads.bus), dtype=bool),
        }[target.kind] & buses.in_service[loads.bus]
        power, done, nominal = (q_mvar, has_q, loads.mva.imag) if reactive else (p_mw, has_p, loads.mva.real)
        free = scope & ~done
        if not scope.any() or (done[scope].any() and not nominal[free].any()):
            warn(f"Column {column.heading!r} has no effect: its loads are out of service, or have their own columns.")
            continue
        rest = column.values - power[:, scope & done].sum(axis=1)
        if column.unit != "pu" and not reactive and done[scope].any() and rest.min() < -1e-6:
            raise InputError(f"column {column.heading!r} is a total, yet less than the columns of the loads within it.")
        if column.unit == "pu" and not loads.mva[free].any():
            raise InputError(f"column {column.heading!r} is per unit of a load that the network lacks. Give it in MW.")
        if column.unit == "pu" or abs(nominal[free].sum()) > 1e-9:
            factor = column.values if column.unit == "pu" else rest / nominal[free].sum()
            power[:, free] = np.outer(factor, nominal[free])
            if not reactive:
                q_mvar[:, free] = np.outer(factor, loads.mva.imag[free])
        elif target.kind in ("load", "bus"):
            power[:, free] = 0
            power[:, free.argmax()] = rest
        else:
            raise InputError(f"column {column.heading!r}: the network has no load there to share it out by.")
        done |= free
    if (constant := ~has_p & (loads.mva.real != 0)).any():
        names = list(dict.fromkeys(buses.names[bus] for bus in loads.bus[constant]))
        warn(f"{loads.mva.real[constant].sum():.4g} MW of load has no profile and stays constant: bus {listed(names)}.")
    return np.asarray(p_mw + 1j * q_mvar)


def _with_plants(network: Network, plants: Sequence[Column]) -> Network:
    """Adds static generators at unity power factor."""
    units, count = network.generators, len(plants)
    bus = np.array([plant.target.index for plant in plants], dtype=np.intp)
    added = {"bus": bus, "in_service": network.buses.in_service[bus], "v_pu": np.ones(count)}
    arrays = {
        key: np.concatenate([column, added.get(key, np.zeros(count, column.dtype))])
        for key, column in vars(units).items()
        if isinstance(column, np.ndarray)
    }
    generators = Generators(
        names=units.names + tuple(plant.name for plant in plants),
        kinds=units.kinds + ("sgen",) * count,
        origins=units.origins + tuple((ADDED, index) for index in range(count)),
        **arrays,
    )
    return replace(network, generators=generators)
