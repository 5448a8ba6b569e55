"""A network as MATPOWER's matrices, for one that came from no such file."""

from typing import Any

import numpy as np

from tools.study.readers.matpower import BRANCH_NAMES, GENERATOR_NAMES
from tools.study.solver.network import Network

_PQ, _PV, _SLACK, _ISOLATED = 1, 2, 3, 4


def matrices_of(network: Network) -> dict[str, Any]:
    """The power flow is the same, except that the format has no load model."""
    buses, branches, units = network.buses, network.branches, network.generators
    count, regulating = len(buses.names), units.in_service & units.regulates
    is_numbered = np.array([name.isdecimal() and name.isascii() and name[0] != "0" for name in buses.names])
    given = np.array([int(name) if own else 0 for name, own in zip(buses.names, is_numbered, strict=True)])
    numbers = np.where(is_numbered, given, given.max() + np.cumsum(~is_numbered))

    # A branch has the same charging at both ends, so the rest of its legs goes to its buses.
    charging = np.where(branches.y_from_pu == branches.y_to_pu, branches.y_to_pu.imag, 0)
    admittance_mva = buses.shunt_mva.conj()
    for ends, legs in (
        (branches.from_bus, (branches.y_from_pu - 1j * charging) / np.abs(branches.tap) ** 2),
        (branches.to_bus, branches.y_to_pu - 1j * charging),
    ):
        np.add.at(admittance_mva, ends, legs * branches.in_service * network.base_mva)
    kinds, set_point, angle_deg = np.where(buses.in_service, _PQ, _ISOLATED), np.ones(count), np.zeros(count)
    kinds[units.bus[regulating]], set_point[units.bus[regulating]] = _PV, units.v_pu[regulating]
    slack = regulating & units.slack
    kinds[units.bus[slack]], angle_deg[units.bus[slack]] = _SLACK, units.angle_deg[slack]
    zones = [int(zone) if zone.isdecimal() else 1 for zone in buses.zones]
    bus = _table(
        numbers, kinds, buses.load_mva.real, buses.load_mva.imag, admittance_mva.real, admittance_mva.imag,
        zones, set_point, angle_deg, buses.base_kv, zones, 1.1, 0.9,
    )  # fmt: skip

    # Fixed injections become generators with no range, so that they do not grow as loads do.
    fixed = np.flatnonzero(buses.injection_mva)
    mva, injection_mva = units.p_mw + 1j * network.scheduled_mva.imag, buses.injection_mva[fixed]
    q_max, q_min = (np.where(units.regulates, limit, mva.imag) for limit in (units.q_max_mvar, units.q_min_mvar))
    p_max, p_min = (np.where(units.regulates, limit, 0) for limit in (units.p_max_mw, units.p_min_mw))
    gen = _table(
        numbers[units.bus], mva.real, mva.imag, q_max, q_min, set_point[units.bus], network.base_mva,
        units.in_service, p_max, p_min,
    )  # fmt: skip
    others = _table(
        numbers[fixed], injection_mva.real, *[injection_mva.imag] * 3, set_point[fixed], network.base_mva, 1, 0, 0
    )

    rating_mva = np.nan_to_num(np.minimum(branches.rating_from_mva, branches.rating_to_mva), posinf=0)
    ratio = np.where((np.array(branches.kinds) == "line") & (branches.tap == 1), 0, np.abs(branches.tap))
    branch = _table(
        numbers[branches.from_bus], numbers[branches.to_bus], branches.z_pu.real, branches.z_pu.imag, 2 * charging,
        rating_mva, 0, 0, ratio, np.angle(branches.tap, deg=True), branches.in_service, -360, 360,
    )  # fmt: skip
    return {
        "bus": bus,
        "gen": np.vstack([gen, others]),
        "branch": branch,
        "bus_name": list(buses.names),
        BRANCH_NAMES: list(branches.names),
        GENERATOR_NAMES: [*units.names, *(f"injection {buses.names[at]}" for at in fixed)],
    }


def _table(*columns: Any) -> Any:
    return np.column_stack(np.broadcast_arrays(*columns)).astype(float)
