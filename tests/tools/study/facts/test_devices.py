import numpy as np
import pytest

from tools.study.examples import resolve
from tools.study.facts.advice import advise
from tools.study.facts.devices import Tcsc, install, size_shunt
from tools.study.facts.diagnosis import flags, gather
from tools.study.facts.plan import Design, Limits
from tools.study.facts.siting import need
from tools.study.facts.states import Setting
from tools.study.readers.networks import load_network
from tools.study.solver.growth import Growth
from tools.study.solver.power_flow import solve, solved
from tools.study.solver.pv_curve import nose

NETWORK = load_network(resolve("modified9"))
LINES = np.array(NETWORK.branches.kinds) == "line"


def shunt(kind, bus="8", **design):
    return size_shunt(kind, bus, 114.0, 1.05, 0.95, Design(**design))


@pytest.mark.parametrize(
    ("kind", "design", "ratings"),
    [
        ("svc", {}, (120, 30, 4)),
        ("svc", {"step_mvar": 20}, (120, 20, 6)),
        ("svc", {"mvar": 100}, (100, 25, 4)),
        ("svc", {"mvar": 100, "step_mvar": 60}, (100, 50, 2)),
        ("statcom", {"step_mvar": 5}, (110, 110, None)),
        ("bank", {"step_mvar": 5}, (105, 0, 21)),
    ],
)
def test_ratings(kind, design, ratings):
    device = shunt(kind, **design)
    assert (device.capacitive_mvar, device.inductive_mvar, device.steps) == ratings


def test_a_device_on_a_high_bus_is_not_set_to_absorb():
    assert size_shunt("svc", "8", 10, 1.05, 1.0362, Design()).v_ref_pu == 1.036


def test_at_its_limit_a_statcom_holds_its_current_and_outdoes_an_svc():
    weak = NETWORK.without("line 7-8")
    svc, statcom = (install(weak, (shunt(kind, mvar=40),)) for kind in ("svc", "statcom"))
    assert svc.outputs[0].mvar == pytest.approx(40 * svc.outputs[0].v_pu ** 2)
    assert statcom.outputs[0].mvar == pytest.approx(40 * statcom.outputs[0].v_pu)
    assert statcom.outputs[0].at_limit
    assert nose(statcom.network).margin_mw > nose(svc.network).margin_mw + 3


def test_an_svc_absorbs_up_to_its_reactor():
    (output,) = install(NETWORK, (shunt("svc", v_ref_pu=0.85),)).outputs
    assert (output.mvar, output.steps_in, output.firing_deg) == (
        pytest.approx(-30 * output.v_pu**2),
        0,
        pytest.approx(0, abs=1e-6),
    )


@pytest.mark.parametrize("outages", [(), ("line 8-9",), ("line 7-8",)])
def test_a_bank_closes_all_the_steps_that_the_voltage_allows(outages):
    network = NETWORK.without(*outages)
    (output,) = install(network, (shunt("bank", mvar=200, step_mvar=10),)).outputs
    now, more = (solve(network.with_bank("8", 10 * steps)).v_pu[7] for steps in (output.steps_in, output.steps_in + 1))
    assert now == pytest.approx(output.v_pu)
    assert now <= 1.05 < more


def test_a_bank_brings_back_a_collapsed_state():
    network = NETWORK.without("line 7-8").with_buses(load_mva=NETWORK.buses.load_mva * 1.1)
    assert solved(network) is None
    assert install(network, (shunt("bank"),)).outputs[0].v_pu > 0.9
    assert install(network, (shunt("bank", mvar=1),)).flow is None


@pytest.mark.parametrize(("flow_mw", "capacitive"), [(117, True), (103, False)])
def test_a_tcsc_holds_the_flow_on_either_side_of_its_resonance(flow_mw, capacitive):
    (output,) = install(NETWORK, (Tcsc(at="line 7-8", compensation=0.25, flow_mw=flow_mw),)).outputs
    assert (output.flow_mw, output.at_limit) == (pytest.approx(flow_mw, abs=1e-3), False)
    assert (output.firing_deg > 53.4, output.compensation > 0, output.mvar > 0) == (capacitive,) * 3


@pytest.mark.parametrize("flow_mw", [None, 500])
def test_a_tcsc_stops_short_of_its_resonance(flow_mw):
    installed = install(NETWORK, (Tcsc(at="line 7-8", compensation=0.25, flow_mw=flow_mw),))
    (output,) = installed.outputs
    assert (output.firing_deg, output.at_limit) == (pytest.approx(53.4, abs=0.01), True)
    x_pu = NETWORK.branches.z_pu[2].imag
    assert installed.network.branches.z_pu[2].imag == pytest.approx(x_pu * (1 - output.compensation))
    assert output.compensation == pytest.approx(0.51, abs=0.005)


def test_sizing_on_a_resistive_feeder_takes_the_near_root():
    feeder = load_network("case33bw")
    setting = Setting(feeder, Growth(), Limits(), solve(feeder))
    needs = [need(setting, bus, 1.05).mvar for bus in ("15", "16", "17")]
    assert needs == sorted(needs, reverse=True)


def advice_on(network, **limits):
    setting = Setting(network, Growth(), Limits(delivery_power_factor=0, **limits), solve(network))
    findings = gather([("only", None, flags(setting.flow, setting.limits))])
    return advise(findings, [], {"only": setting})


def rated(mva_by_line, others_mva=1000):
    ratings = [
        mva_by_line.get(name, others_mva) if line else 1000
        for name, line in zip(NETWORK.branches.names, LINES, strict=True)
    ]
    return NETWORK.with_branches(rating_from_mva=ratings, rating_to_mva=ratings)


@pytest.mark.parametrize(
    ("network", "limits", "expected"),
    [
        (rated({}), {}, "none"),
        (rated({}), {"voltage_pu": (0.96, 1.05)}, "steady_support"),
        (rated({}), {"voltage_pu_by_kv": {"230": (0.9, 1.01)}}, "absorption"),
        (rated({"line 7-8": 105}), {}, "flow_control"),
        (rated({"line 7-8": 105, "line 8-9": 72}), {}, "new_circuit"),
        (rated({"line 8-9": 65, "line 7-8": 116}), {}, "local_vars"),
    ],
)
def test_the_kind_of_reinforcement(network, limits, expected):
    assert [advice.need for advice in advice_on(network, **limits)] == [expected]


def test_a_tcsc_on_the_advised_line_relieves_the_overload():
    network = rated({"line 7-8": 112})
    (advice,) = advice_on(network)
    flow = install(network, (Tcsc(at=advice.lines[0], compensation=0.25, flow_mw=None),)).flow
    assert flow.loading_percent()[2] < 100 < solve(network).loading_percent()[2]
