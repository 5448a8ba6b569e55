"""MATPOWER case files.

The model is MATPOWER's own, so the matrices are taken as they are. pandapower's converter would change the case: it
fixes the reactive power of a bus's second generator, and moves a tap to the high-voltage side.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.files import blaming
from tools.study.readers.common import (
    UNRATED_MVA,
    as_solvable,
    finished,
    label,
    numbered,
    read_text,
    saved_voltage,
    zones_of,
)
from tools.study.readers.mat_file import read_variables
from tools.study.readers.matlab_script import read_script
from tools.study.solver.errors import listed
from tools.study.solver.loads import Complexes, Floats
from tools.study.solver.network import Branches, Buses, Generators, Ints, Network

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_PQ, _SLACK, _ISOLATED = 1, 3, 4
# Tables of equipment that extensions of the format add, by a word in their names.
_EQUIPMENT = ("dc", "storage", "switch", "svc", "statcom", "tcsc", "upfc", "sssc", "facts", "vsc", "pst", "shunt", "3p")


def read_matrices(path: Path) -> dict[str, Any]:
    """The fields of the case, such as `gencost`, with `bus`, `gen`, `branch` and `dcline` checked for their shape."""
    case = _from_mat(path) if path.suffix.lower() == ".mat" else _from_script(path)
    for key in ("baseMVA", *_LEAST_COLUMNS):
        if key not in case:
            raise InputError(f"{path} has no mpc.{key}. Save it with MATPOWER's savecase, in version 2 of the format.")
    try:
        case["baseMVA"] = float(np.asarray(case["baseMVA"]).item())
        for key, least in (_LEAST_COLUMNS | ({"dcline": 17} if np.size(case.get("dcline", [])) else {})).items():
            case[key] = np.atleast_2d(np.asarray(case[key], dtype=float))
            if case[key].shape[1] < least:
                raise ValueError(f"mpc.{key} needs {least} columns, and has {case[key].shape[1]}")
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is not a MATPOWER case: {error}.") from None
    return case


def _from_mat(path: Path) -> dict[str, Any]:
    variables = read_variables(path)
    return _only(path, [each for each in (variables, *variables.values()) if isinstance(each, dict) and "bus" in each])


def _from_script(path: Path) -> dict[str, Any]:
    """The structure that has a `bus`, or the loose variables of the format's first version."""
    text = read_text(path)
    with blaming(path):
        variables = read_script(text)
    prefixes = [name.removesuffix("bus") for name in variables if name.partition(".")[2] == "bus"] or [""]
    return _only(
        path,
        [
            {name.removeprefix(prefix): value for name, value in variables.items() if name.startswith(prefix)}
            for prefix in prefixes
        ],
    )


def _only(path: Path, cases: list[dict[str, Any]]) -> dict[str, Any]:
    if len(cases) > 1:
        raise InputError(f"{path} holds several cases. Save one alone.")
    return cases[0] if cases else {}


@np.errstate(all="ignore")
def network_of(case: dict[str, Any], name: str, slack: Sequence[str] = ()) -> Network:
    """From MATPOWER's matrices. `slack` is as in `finished`."""
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    numbers = [label(number) for number in bus[:, 0]]
    position = {number: index for index, number in enumerate(numbers)}
    if len(position) < len(numbers):
        repeated = [number for index, number in enumerate(numbers) if position[number] != index]
        raise InputError(f"{name}: mpc.bus lists bus {listed(repeated)} more than once.")

    def positions(column: Floats, key: str) -> Ints:
        if unknown := [label(number) for number in column if label(number) not in position]:
            raise InputError(f"{name}: mpc.{key} names bus {listed(unknown)}, which mpc.bus lacks.")
        return np.array([position[label(number)] for number in column], dtype=np.intp)

    def named(key: str, defaults: list[str]) -> list[str]:
        given = np.atleast_1d(case.get(key, defaults))
        if len(given) != len(defaults):
            raise InputError(f"{name}: mpc.{key} has {len(given)} names for {len(defaults)} rows.")
        return [label(text) or default for text, default in zip(given, defaults, strict=True)]

    names = numbered(named("bus_name", numbers))
    live = bus[:, 1] != _ISOLATED
    demand_mva = (bus[:, 2] + 1j * bus[:, 3]) * live
    exports = demand_mva.real < 0  # embedded generation, which does not grow
    positions(_dc_lines(case)[:, :2].ravel(), "dcline")
    taken = set(names)
    buses = Buses(
        names=names,
        aliases={number: index for number, index in position.items() if number not in taken},
        base_kv=bus[:, 9].copy(),
        zones=zones_of(bus[:, 10], bus[:, 6]),
        load_mva=np.where(exports, 0, demand_mva),
        injection_mva=np.where(exports, -demand_mva, 0) + dc_injection_mva(case) * live,
        shunt_mva=bus[:, 4] - 1j * bus[:, 5],
        internal=np.zeros(len(bus), dtype=bool),
        in_service=live,
    )

    from_bus, to_bus = positions(branch[:, 0], "branch"), positions(branch[:, 1], "branch")
    transforms = (branch[:, 8] != 0) | (branch[:, 9] != 0) | (bus[from_bus, 9] != bus[to_bus, 9])
    kinds = tuple("trafo" if each else "line" for each in transforms)
    rating_mva = np.where((branch[:, 5] > 0) & (branch[:, 5] < UNRATED_MVA), branch[:, 5], np.inf)
    own = numbered(f"{kind} {numbers[a]}-{numbers[b]}" for kind, a, b in zip(kinds, from_bus, to_bus, strict=True))
    branches = Branches(
        names=own,
        kinds=kinds,
        origins=tuple(("branch", row) for row in range(len(branch))),
        from_bus=from_bus,
        to_bus=to_bus,
        z_pu=branch[:, 2] + 1j * branch[:, 3],
        y_from_pu=0.5j * branch[:, 4],
        y_to_pu=0.5j * branch[:, 4],
        tap=np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9])),
        rating_from_mva=rating_mva,
        rating_to_mva=rating_mva,
        length_km=np.full(len(branch), np.nan),
        in_service=(branch[:, 10] > 0) & live[from_bus] & live[to_bus],
    )

    at = positions(gen[:, 0], "gen")
    regulates = bus[at, 1] != _PQ
    generators = Generators(
        names=numbered(f"gen {numbers[index]}" for index in at),
        kinds=tuple("gen" if each else "sgen" for each in regulates),
        origins=tuple(("gen", row) for row in range(len(gen))),
        bus=at,
        p_mw=gen[:, 1].copy(),
        q_mvar=np.where(regulates, 0, gen[:, 2]),
        regulates=regulates,
        v_pu=gen[:, 5].copy(),
        slack=bus[at, 1] == _SLACK,
        angle_deg=bus[at, 8],
        q_min_mvar=np.where(np.isnan(gen[:, 4]) | ~regulates, -np.inf, gen[:, 4]),
        q_max_mvar=np.where(np.isnan(gen[:, 3]) | ~regulates, np.inf, gen[:, 3]),
        p_min_mw=gen[:, 9].copy(),
        p_max_mw=gen[:, 8].copy(),
        in_service=(gen[:, 7] > 0) & live[at],
    )
    network = Network(
        name, case["baseMVA"], None, buses, branches, generators,
        notes=tuple(_simplified(case, generators)), warnings=tuple(_left_out(case)),
        saved_voltage=saved_voltage(bus[:, 7], bus[:, 8]),
    )  # fmt: skip
    return finished(as_solvable(network), slack)


def _dc_lines(case: dict[str, Any]) -> Floats:
    """Those in service."""
    links = np.asarray(case.get("dcline", []))
    return links[links[:, 2] > 0] if links.size else np.zeros((0, 17))


def dc_injection_mva(case: dict[str, Any]) -> Complexes:
    """By bus. A link's losses are a constant and a share of its power."""
    numbers, total_mva = case["bus"][:, 0], np.zeros(len(case["bus"]), dtype=complex)
    for link in _dc_lines(case):
        sent_mw = link[3]
        total_mva[numbers == link[0]] += complex(-sent_mw, link[5])
        total_mva[numbers == link[1]] += complex(sent_mw - link[15] - link[16] * sent_mw, link[6])
    return total_mva


def _simplified(case: dict[str, Any], units: Generators) -> Iterator[str]:
    gen, names = case["gen"], np.array(units.names)
    if links := [f"dcline {label(row[0])}-{label(row[1])}" for row in _dc_lines(case)]:
        yield f"HVDC links are fixed injections of their saved MW and Mvar, and hold no voltage: {listed(links)}."
    if gen.shape[1] >= 16 and (curved := names[units.in_service & (gen[:, 10] != gen[:, 11])].tolist()):
        yield f"Capability curves are left out, as in MATPOWER's power flow, so QMAX and QMIN hold: {listed(curved)}."
    beyond = units.in_service & ~units.regulates & ((gen[:, 2] > gen[:, 3] + 1e-3) | (gen[:, 2] < gen[:, 4] - 1e-3))
    if beyond.any():
        yield f"On a PQ bus, and so at their saved Mvar, which pass their limits: {listed(names[beyond].tolist())}."


def _left_out(case: dict[str, Any]) -> Iterator[str]:
    if tables := [
        f"mpc.{key}"
        for key, value in case.items()
        if any(word in key.lower() for word in _EQUIPMENT)
        and not key.startswith("dcline")
        and (isinstance(value, list | dict) or np.size(value) > 1)
    ]:
        yield f"Left out, as MATPOWER's balanced power flow does not know them: {listed(tables)}."
