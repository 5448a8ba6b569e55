"""A published case by name gives the published result. NOSEPOINT_ALL_CASES=1 adds those that are slow to load."""

import os
from dataclasses import replace

import numpy as np
import pandapower.networks
import pytest

from tests.tools.study.kit import case
from tools.study.readers.matpower import network_of, read_matrices
from tools.study.readers.named_cases import CORRECTED, EXACT_COPIES, UNCHECKED, published_files
from tools.study.readers.networks import load_network
from tools.study.readers.pandapower_files import read_pandapower
from tools.study.readers.pandapower_tables import from_pandapower
from tools.study.solver.power_flow import solve
from tools.study.solver.pv_curve import nose

FILES = published_files()
# Whether reactive limits were on in the solution that a file holds, and how closely it holds it. The IEEE cases' old
# solutions fit their own data no better than this. The other files hold a flat start, or no solution of their dispatch.
SAVED = {
    **dict.fromkeys(("case14", "case_ieee30"), (False, 0.0025)),
    **dict.fromkeys(("case57", "case300"), (False, 0.01)),
    "case118": (False, 0.018),
    **dict.fromkeys(("case39", "case60nordic", "case3375wp"), (False, 1e-4)),
    **dict.fromkeys(("case145", "case_activsg200", "case_activsg500", "case_activsg2000"), (True, 2e-4)),
    **dict.fromkeys(("case_activsg10k", "case_activsg25k", "case_activsg70k"), (True, 2e-3)),
    **dict.fromkeys(("case1888rte", "case1951rte", "case2848rte", "case3012wp", "case6468rte"), (False, 2e-3)),
    **dict.fromkeys(("case6470rte", "case6495rte", "case6515rte", "case8387pegase"), (False, 2e-3)),
}
LOWEST_PU = {"case33bw": 0.9131, "case69": 0.9092, "case85": 0.8739, "case118zh": 0.8688, "case136ma": 0.9307}
SLOW = pytest.mark.skipif(not os.environ.get("NOSEPOINT_ALL_CASES"), reason="set NOSEPOINT_ALL_CASES=1")


def is_slow(name):
    """Large, or a second spent in pandapower that no other test shares."""
    shared = ("case14", "case30", "case33bw", "case118", "case_ieee30", "case57", "case24_ieee_rts", "case300")
    return name not in shared and (name in EXACT_COPIES + CORRECTED or FILES[name].stat().st_size > 80_000)


@pytest.mark.parametrize("name", [pytest.param(name, marks=[SLOW] * is_slow(name)) for name in FILES])
def test_the_base_voltages_are_the_published_ones(name):
    matrices = read_matrices(FILES[name])
    q_limits, tolerance_pu = SAVED.get(name, (False, None))
    flow = solve(replace(case(name), q_limits=q_limits))
    if tolerance_pu:
        assert flow.v_pu == pytest.approx(matrices["bus"][:, 7], abs=tolerance_pu)
    if name in LOWEST_PU:
        assert flow.lowest[1] == pytest.approx(LOWEST_PU[name], abs=1e-4)
    # The published equations, written out apart from the solver.
    bus, branch, voltage = matrices["bus"], matrices["branch"][matrices["branch"][:, 10] > 0], flow.voltage
    order = np.argsort(bus[:, 0])
    first, second = (order[np.searchsorted(bus[order, 0], branch[:, end])] for end in (0, 1))
    inner = voltage[first] / (np.where(branch[:, 8], branch[:, 8], 1) * np.exp(1j * np.radians(branch[:, 9])))
    through = (inner - voltage[second]) / (branch[:, 2] + 1j * branch[:, 3])
    drawn = bus[:, 2] + 1j * bus[:, 3] + (bus[:, 4] - 1j * bus[:, 5]) * np.abs(voltage) ** 2
    for at, v, current in ((first, inner, through), (second, voltage[second], -through)):
        np.add.at(drawn, at, matrices["baseMVA"] * v * (current + 0.5j * branch[:, 4] * v).conj())
    sources = [*matrices["gen"][:, 0], *np.atleast_2d(matrices.get("dcline", []))[:, :2].ravel()]
    assert drawn[~np.isin(bus[:, 0], sources) & (bus[:, 1] != 4)] == pytest.approx(0, abs=5e-3)
    if name in EXACT_COPIES + CORRECTED:
        published = network_of(matrices, name)
        assert solve(case(name)).v_pu == pytest.approx(solve(published).v_pu, abs=1e-6)


@pytest.mark.parametrize(("name", "margin_mw"), [("case57", 508.8), ("case24_ieee_rts", 1456.1), ("case300", 575.6)])
def test_the_margin_is_that_of_the_published_file(name, margin_mw):
    assert nose(case(name)).margin_mw == pytest.approx(margin_mw, abs=0.1)


@pytest.mark.parametrize("name", [name if name == "case300" else pytest.param(name, marks=SLOW) for name in CORRECTED])
def test_pandapowers_names_mean_what_they_did(name):
    old, new = from_pandapower(read_pandapower(name)), case(name)

    def places(network):
        branches, units = network.branches, network.generators
        ends = map(frozenset, zip(branches.from_bus, branches.to_bus, strict=True))
        return {*zip(branches.names, ends, strict=True), *zip(units.names, units.bus, strict=True)}

    assert (new.buses.names, new.buses.zones, new.buses.aliases) == (old.buses.names, old.buses.zones, {})
    assert new.buses.load_mva.real == pytest.approx(old.buses.load_mva.real)
    assert places(old) <= places(new)


def test_every_test_case_of_pandapower_is_accounted_for():
    names = {name.casefold() for name in vars(pandapower.networks.power_system_test_cases) if name.startswith("case")}
    assert names <= {*EXACT_COPIES, *CORRECTED, *UNCHECKED}
    assert "not been checked" in load_network("case11_iwamoto").notes[0]
