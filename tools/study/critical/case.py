"""A network with what only its file knows: the units' costs, the separate loads, and how to write it back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from tools.study.readers.common import label, numbered
from tools.study.readers.networks import is_corrected, is_psse, matpower_file
from tools.study.solver.loads import Complexes, Floats
from tools.study.solver.network import Ints, Network

_PIECEWISE = 1  # MATPOWER's code for such a cost


@dataclass(frozen=True, eq=False)
class Loads:
    """The rows of pandapower's load table, and then for each bus whatever else it draws."""

    names: tuple[str, ...]  # of those rows; "" for none
    rows: tuple[int, ...]
    bus: Ints
    mva: Complexes


@dataclass(frozen=True, eq=False)
class Case:
    network: Network
    cost: Floats  # of a MWh at full output, by generator; NaN if unknown
    loads: Loads
    document: Any  # a pandapowerNet, MATPOWER's matrices, or None if only the network can be written
    is_matpower: bool  # whether it is written as such


def open_case(source: str | Path, network: Network) -> Case:
    """`network` is what was loaded from `source`, perhaps with elements taken out."""
    units = network.generators
    if is_psse(source):
        return Case(network, np.full(len(units.names), np.nan), _loads(network, None), None, False)
    if file := matpower_file(source):
        from tools.study.readers.matpower import read_matrices

        document = read_matrices(file)
    else:
        from tools.study.readers.pandapower_files import read_pandapower

        document = read_pandapower(source)
    try:
        costs = _matpower_costs(document) if file else _pandapower_costs(document, network)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{network.name}: the generators' costs cannot be read ({error}). Correct or remove them."
        ) from None
    cost = np.array([costs.get(origin, np.nan) for origin in units.origins], dtype=float)
    if is_corrected(source):  # pandapower's copy lends its costs, but is not the network to write back
        return Case(network, cost, _loads(network, None), None, False)
    return Case(network, cost, _loads(network, None if file else document), document, bool(file))


def pandapower_buses(net: Any, network: Network) -> dict[int, int]:
    """From pandapower's index of each supplied bus to its position in the network."""
    buses = network.buses
    positions = {name: position for position, name in enumerate(buses.names)} | dict(buses.aliases)
    names = numbered(label(name) or str(index) for index, name in net.bus.name.items())
    found = {int(index): positions.get(name) for index, name in zip(net.bus.index, names, strict=True)}
    return {index: at for index, at in found.items() if at is not None and buses.in_service[at]}


def _loads(network: Network, net: Any) -> Loads:
    rest_mva = network.buses.load_mva.copy()
    every_bus = np.arange(len(rest_mva))
    if net is None:
        return Loads((), (), every_bus, rest_mva)
    positions = pandapower_buses(net, network)
    table = net.load[net.load.in_service.astype(bool) & net.load.bus.isin(list(positions))]
    bus = np.array([positions[index] for index in table.bus], dtype=np.intp)
    mva = np.asarray((table.p_mw + 1j * table.q_mvar) * table.scaling, dtype=complex)
    np.subtract.at(rest_mva, bus, mva)
    rest_mva[np.abs(rest_mva) < 1e-9] = 0
    names, rows = tuple(map(label, table["name"])), tuple(map(int, table.index))
    return Loads(names, rows, np.concatenate([bus, every_bus]), np.concatenate([mva, rest_mva]))


def _matpower_costs(matrices: dict[str, Any]) -> dict[tuple[str, int], float]:
    costs = {}
    rows = np.atleast_2d(np.asarray(matrices.get("gencost", []), dtype=float))
    for index, (row, unit) in enumerate(zip(rows if rows.size else (), matrices["gen"], strict=False)):
        count = int(row[3])
        if row[0] == _PIECEWISE:
            costs["gen", index] = (row[3 + 2 * count] - row[5]) / (row[2 + 2 * count] - row[4] or np.nan)
        else:
            costs["gen", index] = np.polyval(row[4 : 3 + count], unit[8] if np.isfinite(unit[8]) else 0)
    return costs


def _pandapower_costs(net: Any, network: Network) -> dict[tuple[str, int], float]:
    units = network.generators
    full_mw = dict(zip(units.origins, np.nan_to_num(units.p_max_mw, posinf=0), strict=True))
    costs = {}
    for row in net.pwl_cost[net.pwl_cost.power_type == "p"].itertuples():
        low_mw, high_mw, price = np.asarray(row.points, dtype=float).T
        costs[row.et, int(row.element)] = float(price @ (high_mw - low_mw)) / (float(sum(high_mw - low_mw)) or np.nan)
    for row in net.poly_cost.itertuples():
        origin = row.et, int(row.element)
        costs[origin] = row.cp1_eur_per_mw + row.cp2_eur_per_mw2 * full_mw.get(origin, 0)
    return costs
