"""Writes an hour as a network file: MATPOWER for one that was read as such, and else pandapower JSON."""

import copy
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError, NosepointError
from tools.study.critical.case import pandapower_buses
from tools.study.critical.study import Study
from tools.study.critical.year import ADDED
from tools.study.readers.matpower import dc_injection_mva
from tools.study.solver.network import Network

_OURS = re.compile(r"hour_\d{8}_\d{4}\.(?:m|json)")
_PQ, _PV, _ISOLATED = 1, 2, 4  # MATPOWER's types of bus


def check_folder(folder: Path) -> None:
    """Raises before the work what writing would raise after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        earlier = sorted(path.name for path in folder.iterdir() if _OURS.fullmatch(path.name))
    except OSError as error:
        raise InputError(f"cannot write in the folder {folder}: {error.strerror}. Choose another.") from None
    if earlier:
        raise InputError(f"{folder} holds an earlier selection, such as {earlier[0]}. Remove it, or choose another.")


def write_hours(study: Study, hours: Sequence[int], folder: Path) -> list[Path]:
    paths = []
    for hour in hours:
        # MATLAB needs a case's name to be that of a function.
        stem = "hour_" + re.sub("[-:]", "", study.year.time(hour)[:16]).replace("T", "_")
        if study.year.case.is_matpower:
            path, text = folder / f"{stem}.m", "\n".join(_matpower(study, hour, stem)) + "\n"
        else:
            path, text = folder / f"{stem}.json", _pandapower(study, hour)
        try:
            path.write_text(text, encoding="utf-8")
        except OSError as error:
            raise NosepointError(f"cannot write {path}: {error.strerror}. Check the disk.") from None
        paths.append(path)
    return paths


def _matpower(study: Study, hour: int, name: str) -> Iterator[str]:
    case, network = study.year.case.document, study.network_at(hour)
    fields = _changed(case, network)
    yield f"function mpc = {name}\n% The operating point of {study.year.time(hour)}.\nmpc.version = '2';"
    yield f"mpc.baseMVA = {network.base_mva:.17g};"
    for key, value in fields.items():
        if isinstance(value, list):
            texts = (str(text).replace("'", "''") for text in value)
            yield f"mpc.{key} = {{\n" + "".join(f"\t'{text}';\n" for text in texts) + "};"
        else:
            yield f"mpc.{key} = ["
            yield from ("\t" + "\t".join(f"{number:.12g}" for number in row) + ";" for row in value)
            yield "];"


def _changed(case: dict[str, Any], network: Network) -> dict[str, Any]:
    """The file's own matrices, with this hour's loads and dispatch."""
    bus, branch, units = case["bus"].copy(), case["branch"].copy(), network.generators
    demand_mva = network.buses.load_mva - network.buses.injection_mva + dc_injection_mva(case)
    bus[:, 2], bus[:, 3] = demand_mva.real, demand_mva.imag
    bus[~network.buses.in_service, 1] = _ISOLATED
    branch[:, 10] = network.branches.in_service
    added = len(units.names) - len(case["gen"])
    gen = np.pad(case["gen"], ((0, added), (0, 0)))
    gen[:, 0], gen[:, 1], gen[:, 7] = bus[units.bus, 0], units.p_mw, units.in_service
    gen[:, 8], gen[:, 9] = units.p_max_mw, units.p_min_mw
    # An added plant has no reactive range. It needs its bus's set point, and must not be left to regulate alone.
    set_point, regulating = np.ones(len(bus)), units.in_service & units.regulates
    set_point[units.bus[regulating]] = units.v_pu[regulating]
    for row in range(len(gen) - added, len(gen)):
        at = units.bus[row]
        gen[row, 5], gen[row, 6] = set_point[at], case["baseMVA"]
        if bus[at, 1] == _PV and at not in units.bus[regulating]:
            bus[at, 1] = _PQ
    matrices: dict[str, Any] = {"bus": bus, "gen": gen, "branch": branch}
    if len(cost := np.atleast_2d(case.get("gencost", []))) >= len(case["gen"]) and cost.size:
        free = np.pad([[2, 0, 0, 1]] * added, ((0, 0), (0, cost.shape[1] - 4))) if added else cost[:0]
        matrices["gencost"] = np.vstack([cost[: len(case["gen"])], free])
    if np.size(case.get("dcline", [])):
        matrices["dcline"] = case["dcline"]
    if "bus_name" in case:
        matrices["bus_name"] = list(np.atleast_1d(case["bus_name"]))
    return matrices


def _pandapower(study: Study, hour: int) -> str:
    import pandapower

    from tools.study.critical.pandapower_copy import pandapower_copy
    from tools.study.readers.pandapower_tables import quietly

    network = study.network_at(hour)
    with quietly():
        net = pandapower_copy(network) if study.year.case.document is None else _changed_net(study, hour, network)
        net.name = f"{network.name} at {study.year.time(hour)}"
        return str(pandapower.to_json(net))


def _changed_net(study: Study, hour: int, network: Network) -> Any:
    """The file's own tables, with this hour's loads and dispatch."""
    import pandapower

    year = study.year
    net = copy.deepcopy(year.case.document)
    index_of = {at: index for index, at in reversed(pandapower_buses(net, network).items())}
    loads, mva = year.case.loads, year.load_mva[hour]
    rows = len(loads.rows)
    _set(net.load, list(loads.rows), p_mw=mva[:rows].real, q_mvar=mva[:rows].imag, scaling=1.0)
    # Motors keep their rows, and a further load makes up the difference.
    for at, more in zip(loads.bus[rows:], mva[rows:] - loads.mva[rows:], strict=True):
        if more:
            pandapower.create_load(net, index_of[at], more.real, more.imag, name="profile")
    _set_generators(net, network, index_of)
    switched_in = {each for each, on in zip(network.branches.origins, network.branches.in_service, strict=True) if on}
    for kind, index in set(network.branches.origins) - switched_in:
        net[kind].loc[index, "closed" if kind == "switch" else "in_service"] = False
    for key in [key for key in net if key.startswith("res_")]:
        net[key] = net[key].iloc[:0]
    return net


def _set_generators(net: Any, network: Network, index_of: dict[int, int]) -> None:
    import pandapower

    units, kinds = network.generators, np.array([kind for kind, _ in network.generators.origins])
    for kind in ("ext_grid", "gen", "sgen"):
        own, table = kinds == kind, net[kind]
        rows = [index for origin, index in units.origins if origin == kind]
        _set(table, rows, in_service=units.in_service[own])
        if kind != "ext_grid":
            _set(table, rows, p_mw=units.p_mw[own], scaling=1.0)
        if kind == "sgen":
            low, high = (np.where(np.abs(q) < 1e9, q, np.nan)[own] for q in (units.q_min_mvar, units.q_max_mvar))
            _set(table, rows, q_mvar=units.q_mvar[own], min_q_mvar=low, max_q_mvar=high)
        else:
            _set(table, rows, min_p_mw=units.p_min_mw[own], max_p_mw=units.p_max_mw[own])
    for unit in np.flatnonzero((kinds == ADDED) & units.in_service):
        pandapower.create_sgen(net, index_of[units.bus[unit]], units.p_mw[unit], name=units.names[unit])


def _set(table: Any, rows: list[int], **columns: Any) -> None:
    for name, values in columns.items() if rows else ():
        if name in table and name != "in_service":
            table[name] = table[name].astype(float)  # a workbook gives whole numbers as integers
        table.loc[rows, name] = values
