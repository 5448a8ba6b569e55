"""A network as pandapower's tables, for one that came from neither pandapower nor a MATPOWER file."""

from typing import Any

import numpy as np
import pandapower

from tools.study.readers.common import UNRATED_MVA
from tools.study.solver.network import Network


def pandapower_copy(network: Network) -> Any:
    """With the same power flow under loads of constant power, and the same names."""
    buses, count = network.buses, len(network.buses.names)
    net = pandapower.create_empty_network(sn_mva=network.base_mva, f_hz=network.frequency_hz or 50.0)
    base_kv = np.where(buses.base_kv > 0, buses.base_kv, 1.0)
    pandapower.create_buses(net, count, base_kv, name=buses.names, zone=buses.zones, in_service=buses.in_service)
    shunt_mva = buses.shunt_mva + _add_branches(net, network, base_kv)
    loaded, shunted, fed = (np.flatnonzero(mva) for mva in (buses.load_mva, shunt_mva, buses.injection_mva))
    pandapower.create_loads(net, loaded, buses.load_mva.real[loaded], buses.load_mva.imag[loaded])
    pandapower.create_shunts(net, shunted, shunt_mva.imag[shunted], shunt_mva.real[shunted], vn_kv=base_kv[shunted])
    # Wards, unlike loads, do not grow.
    pandapower.create_wards(net, fed, -buses.injection_mva.real[fed], -buses.injection_mva.imag[fed], 0.0, 0.0)
    _add_generators(net, network)
    return net


def _add_branches(net: Any, network: Network, base_kv: Any) -> Any:
    """Returns what each bus's shunt must draw in place of the legs that the tables cannot hold."""
    branches, base_mva = network.branches, network.base_mva
    start, end, names = branches.from_bus, branches.to_bus, np.array(branches.names, dtype=object)
    rating_mva = np.minimum(np.minimum(branches.rating_from_mva, branches.rating_to_mva), 1.01 * UNRATED_MVA)
    is_line = (branches.tap == 1) & (base_kv[start] == base_kv[end]) & (np.array(branches.kinds) != "trafo")
    charging_pu = np.where(is_line & (branches.y_from_pu == branches.y_to_pu), branches.y_to_pu.imag, 0)

    at = np.flatnonzero(is_line)
    base_ohm = base_kv[start[at]] ** 2 / base_mva
    z_ohm, c_nf = branches.z_pu[at] * base_ohm, 1e9 * charging_pu[at] / base_ohm / (np.pi * net.f_hz)
    max_i_ka = rating_mva[at] / np.sqrt(3) / base_kv[start[at]]
    pandapower.create_lines_from_parameters(
        net, start[at], end[at], 1.0, z_ohm.real, z_ohm.imag, c_nf, max_i_ka,
        name=names[at], in_service=branches.in_service[at],
    )  # fmt: skip

    at = np.flatnonzero(~is_line)
    z_percent, tap = 100 * branches.z_pu[at] * rating_mva[at] / base_mva, branches.tap[at]
    pandapower.create_transformers_from_parameters(
        net, start[at], end[at], rating_mva[at], base_kv[start[at]] * np.abs(tap), base_kv[end[at]],
        vkr_percent=z_percent.real, vk_percent=np.copysign(np.abs(z_percent), z_percent.imag), pfe_kw=0.0,
        i0_percent=0.0, shift_degree=np.angle(tap, deg=True), name=names[at], in_service=branches.in_service[at],
    )  # fmt: skip

    legs_mva = np.zeros(len(base_kv), dtype=complex)
    for ends, legs_pu in ((start, branches.y_from_pu / np.abs(branches.tap) ** 2), (end, branches.y_to_pu)):
        np.add.at(legs_mva, ends, (legs_pu - 1j * charging_pu).conj() * branches.in_service * base_mva)
    return legs_mva


def _add_generators(net: Any, network: Network) -> None:
    units = network.generators
    shared = {"name": np.array(units.names, dtype=object), "in_service": units.in_service}
    limits = {"min_p_mw": units.p_min_mw, "max_p_mw": units.p_max_mw}
    limits |= {"min_q_mvar": units.q_min_mvar, "max_q_mvar": units.q_max_mvar}
    shared |= {key: np.where(np.isfinite(limit), limit, np.nan) for key, limit in limits.items()}
    for create, chosen, own in (
        (pandapower.create_gens, units.regulates, {"vm_pu": units.v_pu, "slack": units.slack}),
        (pandapower.create_sgens, ~units.regulates, {"q_mvar": units.q_mvar}),
    ):
        if chosen.any():
            create(net, units.bus[chosen], units.p_mw[chosen], **{k: v[chosen] for k, v in (shared | own).items()})
