"""From pandapower's tables to a Network.

pandapower itself works out the branch models, taps and switches, so that they are those of `runpp`.
"""

import copy
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from drivers.errors import InputError
from tools.study.readers.common import UNRATED_MVA, finished, label, numbered
from tools.study.readers.pandapower_controls import LINK, described, settle_controls
from tools.study.solver.errors import listed
from tools.study.solver.loads import Complexes, Floats, LoadModel
from tools.study.solver.network import Branches, Buses, Generators, Ints, Network

MAX_INDEX = 20_000_000

# The columns of each table that name a bus.
_MODELLED = {
    **dict.fromkeys(("load", "motor", "asymmetric_load", "sgen", "asymmetric_sgen", "storage"), ("bus",)),
    **dict.fromkeys(("gen", "ext_grid", "shunt", "ward", "xward", "switch"), ("bus",)),
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}


@contextmanager
def quietly() -> Iterator[None]:
    """Silences pandapower's advice to programmers."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


def from_pandapower(net: Any, name: str = "the network", slack: Sequence[str] = ()) -> Network:
    """Leaves `net` as it is. Raises InputError for elements that cannot be represented."""
    with quietly():
        try:
            net = copy.deepcopy(net)
            _refuse_unmodelled(net, name)
            _refuse_huge_indices(net, name)
            notes = [*settle_controls(net)]
            case = _build_case(net, name)
            buses, load_model = _buses(net, case)
            branches, generators = _named(net, _branches(net, case, name), _generators(net))
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, UserWarning) as error:
            raise InputError(
                f"{name}: pandapower cannot make a power flow of it ({type(error).__name__}: {error}). "
                "Its diagnostic() function helps to find the faulty data."
            ) from error
        network = Network(
            name, float(net.sn_mva), float(net.f_hz), buses, branches, generators, (), load_model, notes=tuple(notes)
        )
        return finished(network, slack)


def _refuse_unmodelled(net: Any, name: str) -> None:
    found = []
    for kind, table in net.items():
        if not isinstance(table, pd.DataFrame) or kind.startswith(("res_", "_")) or table.empty:
            continue
        if kind in _MODELLED:
            stray = ~table[list(_MODELLED[kind])].isin(list(net.bus.index)).all(axis=1)
            if stray.any():
                raise InputError(
                    f"{name}: a bus that does not exist is named by {listed(described(table[stray], kind))}."
                )
        elif "in_service" in table and any("bus" in str(column).split("_") for column in table):
            found += described(table[table.in_service.astype(bool)], kind)
    if found:
        raise InputError(
            f"{name} has elements that the studies cannot represent: {listed(found)}. "
            "Take them out of service, or replace them with generators, loads, shunts or impedances."
        )


def _refuse_huge_indices(net: Any, name: str) -> None:
    """For these tables, pandapower makes arrays as long as the highest index."""
    for kind in ("bus", "gen", "ext_grid", "xward"):
        if len(net[kind]) and (highest := net[kind].index.max()) > MAX_INDEX:
            raise InputError(
                f"{name}: its table {kind} has the index {highest:,}, and the limit is {MAX_INDEX:,}. "
                "Renumber the network with pandapower's create_continuous_elements_index."
            )


def _build_case(net: Any, name: str) -> Any:
    """pandapower's arrays in MATPOWER's form, with what is out of service still in them."""
    if not (net.ext_grid.in_service.any() or net.gen.in_service.any()):
        raise InputError(f"{name} has no slack in service. Add an external grid or a generator.")
    for option in ("init", "init_vm_pu", "init_va_degree", "check_connectivity", "calculate_voltage_angles"):
        net.user_pf_options.pop(option, None)
    _init_runpp_options(
        net, algorithm="nr", calculate_voltage_angles=True, init="flat", max_iteration="auto", tolerance_mva=1e-8,
        trafo_model="t", trafo_loading="current", enforce_p_lims=False, enforce_q_lims=True, check_connectivity=False,
        voltage_depend_loads=False, passed_parameters={}, numba=False, lightsim2grid=False,
    )  # fmt: skip
    # The set points and the slack are checked later, with the generators' names.
    given = net.gen.vm_pu.copy(), net.ext_grid.vm_pu.copy(), net.gen.slack.copy()
    net.gen["vm_pu"] = net.ext_grid["vm_pu"] = 1.0
    net.gen["slack"] |= not net.ext_grid.in_service.any()
    case, _ = _pd2ppc(net)
    net.gen["vm_pu"], net.ext_grid["vm_pu"], net.gen["slack"] = given
    return case


def _nodes(net: Any, buses: Any) -> Ints:
    return np.asarray(net._pd2ppc_lookups["bus"][np.asarray(buses, dtype=np.intp)], dtype=np.intp)


def _column(table: Any, name: str, default: float) -> Floats:
    values = table[name].astype(float).fillna(default) if name in table else np.full(len(table), default)
    return np.asarray(values, dtype=float)


def _power(net: Any, kind: str) -> Complexes:
    """Of each element of a table, whether in service or not."""
    table = net[kind]
    if kind == "motor":
        p_mw = table.pn_mech_mw / table.efficiency_percent * table.loading_percent
        power = p_mw + 1j * p_mw * np.tan(np.arccos(table.cos_phi.astype(float)))
    elif kind.startswith("asymmetric"):
        power = sum(table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"] for phase in "abc")
    elif kind.endswith("ward"):
        return np.asarray(table.ps_mw + 1j * table.qs_mvar, dtype=complex)
    else:
        power = table.p_mw + 1j * table.q_mvar
    return np.asarray(power * table.scaling, dtype=complex)


def _buses(net: Any, case: Any) -> tuple[Buses, LoadModel]:
    count = len(case["bus"])

    def by_bus(kind: str, weights: Any = 1.0) -> Complexes:
        total = np.zeros(count, dtype=complex)
        if len(net[kind]):
            power = np.where(net._is_elements[kind], _power(net, kind) * weights, 0)
            np.add.at(total, _nodes(net, net[kind].bus), power)
        return total

    load_mva = by_bus("load") + by_bus("motor") + by_bus("asymmetric_load")
    z_mva, i_mva = (
        by_bus("load", _column(net.load, f"const_{law}_p_percent", 0) / 100).real
        + 1j * by_bus("load", _column(net.load, f"const_{law}_q_percent", 0) / 100).imag
        for law in "zi"
    )

    names, zones, aliases = [f"(internal {node})" for node in range(count)], [""] * count, {}
    internal = np.ones(count, dtype=bool)
    live = net.bus.in_service.to_numpy(dtype=bool)
    for name, zone, node in zip(
        np.array(_bus_names(net))[live].tolist(), net.bus.zone[live], _nodes(net, net.bus.index[live]), strict=True
    ):
        if internal[node]:
            names[node], internal[node] = name, False
        else:
            aliases[name] = int(node)
        zones[node] = zones[node] or label(zone)
    buses = Buses(
        names=tuple(names),
        aliases=aliases,
        base_kv=case["bus"][:, idx_bus.BASE_KV].copy(),
        zones=tuple(zones),
        load_mva=load_mva,
        injection_mva=by_bus("asymmetric_sgen") - by_bus("storage") - by_bus("ward") - by_bus("xward"),
        shunt_mva=case["bus"][:, idx_bus.GS] - 1j * case["bus"][:, idx_bus.BS],
        internal=internal,
        # pandapower switches off a bus without branches, which must be reported as islanded instead.
        in_service=(case["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE) | ~internal,
    )
    return buses, LoadModel.by_bus(load_mva, z_mva, i_mva)


def _bus_names(net: Any) -> tuple[str, ...]:
    return numbered(label(name) or str(index) for index, name in net.bus.name.items())


def _branches(net: Any, case: Any, name: str) -> dict[str, Any]:
    rows = case["branch"].real
    origins: list[tuple[str, int]] = []
    for kind, (first, last) in sorted(net._pd2ppc_lookups["branch"].items(), key=lambda item: item[1]):
        indices = net[kind].index[net._impedance_bb_switches] if kind == "switch" else net[kind].index
        origins += [(kind, int(index)) for index in np.resize(indices, last - first)]
    kinds = np.array([kind for kind, _ in origins])
    from_bus, to_bus = (rows[:, end].astype(np.intp) for end in (idx_brch.F_BUS, idx_brch.T_BUS))
    live = case["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE
    in_service = (rows[:, idx_brch.BR_STATUS] > 0) & live[from_bus] & live[to_bus]
    lopsided = in_service & (np.abs(rows[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]]) > 0).any(axis=1)
    if lopsided.any():
        table = net.impedance.loc[[origins[row][1] for row in np.flatnonzero(lopsided)]]
        raise InputError(
            f"{name}: the studies need the same impedance both ways in {listed(described(table, 'impedance'))}."
        )

    base_kv = case["bus"][:, idx_bus.BASE_KV]
    rated_ka, length_km = np.full((2, len(rows)), np.inf), np.full(len(rows), np.nan)
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    max_i_ka = _column(line, "max_i_ka", np.inf)
    unrated = np.sqrt(3) * max_i_ka * base_kv[from_bus[kinds == "line"]] >= UNRATED_MVA
    rated_ka[:, kinds == "line"] = np.where(unrated, np.inf, max_i_ka * line.df * line.parallel)
    length_km[kinds == "line"] = line.length_km
    sn_mva = np.where(trafo.sn_mva >= UNRATED_MVA, np.inf, trafo.sn_mva * trafo.df * trafo.parallel)
    sn_mva[np.isclose(trafo.sn_mva.astype(float), 99.999, rtol=1e-9)] = np.inf  # the converted cases' 99999 kVA
    rated_ka[:, kinds == "trafo"] = [sn_mva / np.sqrt(3) / trafo[side] for side in ("vn_hv_kv", "vn_lv_kv")]
    windings = np.flatnonzero(kinds == "trafo3w").reshape(3, -1)
    for end, side, winding in zip((0, 1, 1), ("hv", "mv", "lv"), windings, strict=True):
        rated_ka[end, winding] = trafo3w[f"sn_{side}_mva"] / np.sqrt(3) / trafo3w[f"vn_{side}_kv"]
    rating_mva = np.sqrt(3) * np.where(rated_ka > 0, rated_ka, np.inf) * base_kv[np.array([from_bus, to_bus])]
    y_pu = rows[:, idx_brch.BR_G] + 1j * rows[:, idx_brch.BR_B]
    ratio = np.where(rows[:, idx_brch.TAP] == 0, 1, rows[:, idx_brch.TAP])
    return {
        "kinds": tuple(kinds.tolist()),
        "origins": tuple(origins),
        "from_bus": from_bus,
        "to_bus": to_bus,
        "z_pu": rows[:, idx_brch.BR_R] + 1j * rows[:, idx_brch.BR_X],
        "y_from_pu": y_pu / 2,
        "y_to_pu": (y_pu + rows[:, idx_brch.BR_G_ASYM] + 1j * rows[:, idx_brch.BR_B_ASYM]) / 2,
        "tap": ratio * np.exp(1j * np.radians(rows[:, idx_brch.SHIFT])),
        "rating_from_mva": rating_mva[0],
        "rating_to_mva": rating_mva[1],
        "length_km": length_km,
        "in_service": in_service,
    }


def _generators(net: Any) -> dict[str, Any]:
    parts, origins = [], []
    for kind in ("ext_grid", "gen", "sgen", "xward"):
        table = net[kind]
        in_service = np.asarray(net._is_elements[kind], dtype=bool) if len(table) else np.zeros(0, dtype=bool)
        zeros = np.zeros(len(table))
        power = _power(net, kind) if kind == "sgen" else table.p_mw * table.scaling + 0j if kind == "gen" else zeros
        q_min, q_max = (_column(table, f"{end}_q_mvar", sign * np.inf) for end, sign in (("min", -1), ("max", 1)))
        q_min, q_max = np.where(np.abs([q_min, q_max]) >= 1e9, np.sign([q_min, q_max]) * np.inf, [q_min, q_max])
        if kind == "sgen":  # `runpp` limits the Mvar before it scales them
            q_min, q_max = np.sort(np.nan_to_num(np.array([q_min, q_max]) * _column(table, "scaling", 1)), axis=0)
        at = net._pd2ppc_lookups["aux"]["xward"] if kind == "xward" and len(table) else table.bus
        links = table[LINK] if LINK in table else np.full(len(table), np.nan)
        origins += [
            (kind, int(index)) if np.isnan(link) else ("dcline", int(link))
            for index, link in zip(table.index, links, strict=True)
        ]
        parts.append(
            {
                "bus": _nodes(net, at),
                "p_mw": np.asarray(power).real,
                "q_mvar": np.asarray(power).imag,
                "regulates": np.full(len(table), kind != "sgen"),
                "v_pu": _column(table, "vm_pu", np.nan),
                "slack": table.slack.to_numpy(dtype=bool) if kind == "gen" else np.full(len(table), kind == "ext_grid"),
                "angle_deg": _column(table, "va_degree", 0),
                "q_min_mvar": q_min,
                "q_max_mvar": q_max,
                "p_min_mw": _column(table, "min_p_mw", np.nan),
                "p_max_mw": _column(table, "max_p_mw", np.nan),
                "in_service": in_service,
            }
        )
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return {"kinds": tuple(kind for kind, _ in origins), "origins": tuple(origins), **columns}


def _named(net: Any, branches: dict[str, Any], generators: dict[str, Any]) -> tuple[Branches, Generators]:
    """An element without a name is called after its kind and its buses: `line 2-3`, `gen 6`."""
    bus_names = dict(zip(net.bus.index, _bus_names(net), strict=True))
    origins = list(dict.fromkeys(branches["origins"] + generators["origins"]))
    wanted = []
    for kind, index in origins:
        table = net[kind]
        ends = ("bus", "element") if kind == "switch" else _MODELLED[kind]
        wanted.append(
            label(table.at[index, "name"]) or f"{kind} {'-'.join(bus_names[table.at[index, end]] for end in ends)}"
        )
    names = dict(zip(origins, numbered(wanted), strict=True))
    return (
        Branches(names=tuple(names[origin] for origin in branches["origins"]), **branches),
        Generators(names=tuple(names[origin] for origin in generators["origins"]), **generators),
    )
