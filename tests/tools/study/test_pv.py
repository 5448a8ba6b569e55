import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from tests.tools.study.kit import case, small
from tools.bench.study import stepped_nose
from tools.study.readers.pandapower_files import read_pandapower
from tools.study.readers.pandapower_tables import from_pandapower
from tools.study.solver.errors import DivergedError, IslandedError
from tools.study.solver.growth import Growth
from tools.study.solver.loads import LoadModel
from tools.study.solver.modal_analysis import Sensitivity
from tools.study.solver.network import Compensator
from tools.study.solver.power_flow import solve
from tools.study.solver.pv_curve import nose, trace
from tools.study.solver.sparsity import admittance_matrix
from tools.study.solver.vq_curve import injection_for, reactive_margin, vq_curve

TWO_BUS = small({2: 80}, [(1, 2, 0.5j)])


@settings(max_examples=25)
@given(st.floats(0.01, 2), st.floats(0.3, math.pi / 2), st.floats(-0.4, 1.2), st.floats(0.01, 2.5))
def test_the_nose_of_two_buses_is_exact_even_when_overloaded(z_pu, z_angle, load_angle, share):
    most_mva = 100 / (2 * z_pu * (1 + math.cos(z_angle - load_angle)))
    found = nose(small({2: cmath.rect(share * most_mva, load_angle)}, [(1, 2, cmath.rect(z_pu, z_angle))]))
    assert found.lambda_max == pytest.approx(1 / share, rel=1e-5)
    assert found.margin_mw == pytest.approx((1 - share) * most_mva * math.cos(load_angle), abs=1e-5 * most_mva)
    assert found.flow.v_pu[1] ** 2 == pytest.approx(z_pu * most_mva / 100, rel=1e-3)


def test_the_curve_goes_on_through_the_nose():
    curve = trace(TWO_BUS)
    v_pu = curve.v_pu[:, 1]
    assert curve.load_mw == pytest.approx(200 * v_pu * np.sqrt(1 - v_pu**2))
    assert (np.diff(v_pu) < 0).all()
    assert v_pu[-1] < 0.5


@pytest.mark.parametrize(("q_max", "end"), [(20, "saddle_node"), (150, "limit_induced")])
def test_a_limit_is_located_exactly_and_can_be_the_nose(q_max, end):
    found = nose(small({2: 30}, [(1, 2, 0.5j)], [(1, 0, 1, 999), (2, 0, 1, q_max / 2), (2, 0, 1, q_max / 2)]))
    at_limit_mw = 200 * math.sqrt(1 - (1 - q_max / 200) ** 2)
    (limit,) = found.limits
    assert (limit.name, limit.state, limit.q_mvar, found.end) == ("gen 2 + gen 2#2", "q_max", q_max, end)
    assert 30 * limit.loading == pytest.approx(at_limit_mw)
    assert 30 * found.lambda_max == pytest.approx(at_limit_mw if q_max > 100 else 100 * math.sqrt(1 + q_max / 50))


def test_twin_generators_reach_their_limits_together():
    units = [(1, 0, 1, 999), (2, 0, 1, 20), (3, 0, 1, 20)]
    found = nose(small({2: 30, 3: 30}, [(1, 2, 0.5j), (1, 3, 0.5j), (2, 3, 0.1j)], units))
    assert found.limits[0].loading == pytest.approx(found.limits[1].loading)
    assert 30 * found.lambda_max == pytest.approx(100 * math.sqrt(1.4))


def test_a_generator_comes_off_its_lower_limit():
    found = nose(small({2: 10 + 5j}, [(1, 2, 0.2j)], [(1, 0, 1.1, 999), (2, 0, 1, 15)]))
    assert [limit.state for limit in found.limits] == ["q_min", "regulating", "q_max"]


def test_case14_without_limits():
    assert nose(replace(case("case14"), q_limits=False)).lambda_max == pytest.approx(4.0045, abs=1e-4)


def test_case118_agrees_with_stepping_runpp(monkeypatch):
    monkeypatch.setattr("tools.bench.study._HAS_NUMBA", False)  # compiling takes longer than it saves
    net = read_pandapower("case118")
    stepped, _ = stepped_nose(net, q_limits=True, accuracy=4e-3)
    assert stepped <= nose(from_pandapower(net)).lambda_max <= stepped + 4e-3


@pytest.mark.parametrize("seed", range(6))
def test_the_nose_does_not_depend_on_the_step_and_every_point_obeys_the_limits(seed):
    rng, network = np.random.default_rng(seed), case("case118")
    network = network.with_buses(load_mva=network.buses.load_mva * rng.uniform(0.7, 1.3, 118))
    growth = Growth(("27",) if seed % 2 else (), supply=("slack", "output", "capacity")[seed % 3])
    curve = trace(network, growth, step_pu=0.02, lower_branch=False)
    assert nose(network, growth).lambda_max == pytest.approx(curve.lambda_max, rel=1e-6)
    units = network.generators
    for index in range(len(curve.points)):
        flow = curve.flow(index)
        q_mvar, above_pu = flow.generation_mva.imag[units.bus], flow.v_pu[units.bus] - units.v_pu
        assert (units.slack | ((q_mvar < units.q_max_mvar + 1e-3) & (q_mvar > units.q_min_mvar - 1e-3))).all()
        assert (above_pu * flow.at_limit[units.bus] < 1e-5).all()


def test_growth_of_a_zone_with_shared_generation():
    network = case("case14").with_generators(p_max_mw=[300, 100, 0, 0, 100])
    network = replace(network, buses=replace(network.buses, zones=("HV",) * 5 + ("LV",) * 9))
    found = nose(network, Growth(("2",), ("lv",), "capacity"))
    grown = found.flow.load_mva - network.buses.load_mva
    assert np.flatnonzero(grown).tolist() == [1, 5, 8, 9, 10, 11, 12, 13]
    assert grown.real.sum() == pytest.approx(found.margin_mw)
    share_mw = found.margin_mw / 5
    assert found.flow.generation_mva.real[[1, 2, 7]] == pytest.approx([40 + share_mw, 0, share_mw], abs=1e-5)
    assert Growth(supply="output").shares(network) == pytest.approx(np.array([219, 40, 0, 0, 0]) / 259)


@pytest.mark.parametrize(
    ("model", "lambda_max"),
    [
        (LoadModel.zip((1, 0, 0)), None),
        (LoadModel.exponential(1.5, 2.5), None),
        (LoadModel.zip((0.5, 0, 0.5)), 1 / (0.8 * 0.5 * math.sqrt(2))),
    ],
)
def test_loads_that_follow_the_voltage_peak_at_the_same_power(model, lambda_max):
    found = nose(replace(TWO_BUS, load_model=model))
    assert found.base_mw + found.margin_mw == pytest.approx(100, abs=1e-3)
    assert found.base_mw < 80
    assert found.lambda_max == (lambda_max and pytest.approx(lambda_max))


@pytest.mark.parametrize("kind", ["svc", "statcom"])
def test_a_compensator_follows_its_droop_and_then_its_limit(kind):
    network = small({2: 30}, [(1, 2, 0.5j)]).with_compensator(Compensator("C", "2", 40, 10, 1.01, 0.03, kind))
    curve = trace(network)
    for index in range(len(curve.points)):
        flow = curve.flow(index)
        v_pu = flow.v_pu[1]
        expected = min((1.01 - v_pu) * 50 / 0.03, 40 * v_pu ** (2 if kind == "svc" else 1))
        assert flow.compensator_mvar[0] == pytest.approx(expected, abs=1e-4)
    assert [limit.name for limit in curve.limits] == ["C"]
    assert kind != "svc" or 30 * curve.lambda_max == pytest.approx(100 / (1 - 0.4 * 0.5))


def test_a_bank_and_series_compensation_move_the_nose():
    assert 80 * nose(TWO_BUS.with_bank("2", 40)).lambda_max == pytest.approx(125)
    assert 80 * nose(TWO_BUS.with_series_compensation("line 1-2", 0.5)).lambda_max == pytest.approx(200)


def test_failures_are_named():
    with pytest.raises(DivergedError, match=r"collapses at 80\.0%"):
        solve(small({2: 125}, [(1, 2, 0.5j)]))
    with pytest.raises(DivergedError, match="even with a tenth"):
        nose(small({2: 1e5}, [(1, 2, 0.5j)]))
    with pytest.raises(DivergedError, match="no limit"):
        nose(small({1: 10, 2: 10}, [(1, 2, 0.5j)]), Growth(("1",)))
    with pytest.raises(IslandedError, match="bus 8"):
        solve(case("case14").without("trafo 7-8"))
    with pytest.raises(InputError, match="no load there"):
        nose(case("case14"), Growth(("7",)))


@pytest.mark.parametrize("name", ["case14", "case118"])
def test_participation_is_that_of_the_dense_reduced_jacobian(name):
    curve = trace(case(name), step_pu=0.1)
    flow, y = curve.flow(curve.nose_index), admittance_matrix(case(name)).toarray()
    v = flow.voltage
    by_angle = 1j * v[:, None] * (np.diag(y @ v) - y * v).conj()
    by_voltage = v[:, None] * (y * v / abs(v)).conj() + np.diag((y @ v).conj() * v / abs(v))
    free = np.flatnonzero(~flow.holds_voltage)
    turning = np.setdiff1d(range(len(v)), flow.network.generators.bus[flow.network.generators.slack])
    through_angles = np.linalg.solve(by_angle.real[np.ix_(turning, turning)], by_voltage.real[np.ix_(turning, free)])
    values, right = np.linalg.eig(
        by_voltage.imag[np.ix_(free, free)] - by_angle.imag[np.ix_(free, turning)] @ through_angles
    )
    mode = abs(values).argmin()
    shares = Sensitivity(curve.equations, curve.points[curve.nose_index]).participation()
    assert shares[free] == pytest.approx((right[:, mode] * np.linalg.inv(right)[mode]).real, abs=1e-6)


@pytest.mark.parametrize("p_mw", [40, 80, 120])
def test_the_vq_curve_of_two_buses_is_exact_even_in_deficit(p_mw):
    network, p = small({2: p_mw + 5j}, [(1, 2, 0.5j)]), p_mw / 100
    curve = vq_curve(network, "2")
    upper = curve.v_pu >= curve.bottom_v_pu
    v_pu = curve.v_pu[upper]
    assert curve.q_mvar[upper] == pytest.approx(5 + 100 * (2 * v_pu**2 - np.sqrt(4 * v_pu**2 - p**2)), abs=1e-4)
    for found in (curve, reactive_margin(network, "2")):
        assert (found.margin_mvar, found.lower_bound) == (pytest.approx(100 * (0.5 - p**2 / 2) - 5), False)
    assert injection_for(network, "2", 1.0) == pytest.approx(5 + 100 * (2 - math.sqrt(4 - p**2)))
    assert vq_curve(network, "2", v_min_pu=0.9).lower_bound


@pytest.mark.parametrize("demand", [1, 3.7])  # the feeder has no operating point at the second
def test_on_a_resistive_feeder_the_injection_is_the_near_root(demand):
    feeder = case("case33bw")
    feeder = feeder.with_buses(load_mva=feeder.buses.load_mva * demand)
    for bus in ("14", "16", "17", "31"):
        # On the far root, a higher voltage takes fewer Mvar.
        needs = [injection_for(feeder, bus, v_pu) for v_pu in ((1.0, 1.04, 1.05, 1.06) if demand == 1 else (0.65, 0.7))]
        assert needs == sorted(needs)
        curve = vq_curve(feeder, bus, step_pu=0.05)
        assert (np.diff(curve.v_pu) < 0).all()
        assert curve.q_mvar[0] > curve.q_mvar[1]
    assert injection_for(feeder, "16", 1.5) is None


def test_a_generators_own_reserve_is_part_of_its_bus_margin():
    network = small({2: 40}, [(1, 2, 0.5j)], [(1, 0, 1, 999), (2, 0, 1, 30)])
    assert vq_curve(network, "2").margin_mvar == pytest.approx(42 + 30)
    with pytest.raises(InputError, match="no V-Q curve"):
        vq_curve(network, "1")
