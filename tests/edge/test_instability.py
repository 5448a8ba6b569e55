"""voltage_instability, on a load behind a tap changer, and its silence on all that only looks like a collapse."""

import pickle
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from edge.settings.point import Alarms, AlarmSettings, EstimatorSettings
from tests.edge.area import area_growth
from tests.edge.points import altered, between, changes, pipeline, records, run, second, simulated
from tools.simulator.ambient import Wander
from tools.simulator.circuit import Scenario, Switching
from tools.simulator.regulators import TapChanger
from tools.simulator.tap_circuit import ORDINARY_BUS, TAP_SCENARIOS, Change, simulate

NAME = "voltage_instability"
COLLAPSE = replace(TAP_SCENARIOS["tap-collapse"], rate_hz=10)
COARSE_TAPS = TapChanger(step=0.0125, first_delay_s=45, next_delay_s=30, dead_band=0.012, highest=8)
DAY_S = 86_400


@cache
def collapse():
    return simulated(COLLAPSE, 400)


@pytest.mark.parametrize("place", ["above", "below"])
@pytest.mark.parametrize(("rate_hz", "tap"), [(25, TapChanger()), (10, COARSE_TAPS), (1, TapChanger())])
def test_a_collapse_is_announced_before_the_undervoltage(place, rate_hz, tap):
    scenario = replace(COLLAPSE, place=place, rate_hz=rate_hz, tap=tap)
    outputs = run(pipeline(nominal_kv=scenario.measured_kv), simulated(scenario, 420, seed=3))
    [raised] = changes(outputs, NAME)
    bus_pu = np.concatenate([truth.bus_pu for _, truth in simulate(scenario, seed=3, duration_s=420)])
    assert raised.active
    assert second(raised) > scenario.trip_at_s + 30
    assert bus_pu[-1] < 0.88 < bus_pu[round(second(raised) * rate_hz)]
    assert all(second(low) > second(raised) for low in changes(outputs, "low_voltage"))
    for record in records(outputs):
        if record.time >= raised.time:
            assert (record.loadability.value, record.loadability.reason, record.advice.margin_mw) == (1, NAME, 0)
        elif second(record) > second(raised) - 10:
            assert record.loadability.quality == "none" or record.loadability.value >= 0.8


def test_the_message_gives_the_evidence_and_the_action():
    outputs = run(pipeline(), collapse())
    [raised] = changes(outputs, NAME)
    record = next(record for record in records(outputs) if record.time == raised.time)
    assert float(re.search(r"The bus is at (\S+) kV", raised.message)[1]) == pytest.approx(record.v_kv, rel=1e-3)
    assert re.search(r"conductance rose by .* the power .* voltage fell by", raised.message)
    assert "Block the tap changers" in raised.message


def test_no_voltage_is_promised_that_regulators_would_never_allow():
    found = records(run(pipeline(), collapse()))
    advised = [record.advice for record in found if record.advice.inject_mvar and record.loadability.basis == "trend"]
    assert len(advised) > 50
    assert max(advice.v_after_inject_kv or 0 for advice in advised) < 1.11 * found[0].v_kv
    assert None in [advice.v_after_inject_kv for advice in advised]


@pytest.mark.parametrize("place", ["above", "below"])
def test_taps_that_restore_the_load_raise_nothing(place):
    scenario = replace(TAP_SCENARIOS["tap-recovery"], place=place, rate_hz=10)
    assert changes(run(pipeline(), simulated(scenario, 450)), NAME) == []


@pytest.mark.parametrize("place", ["above", "below"])
def test_it_clears_once_shedding_has_restored_the_voltage(place):
    scenario = replace(COLLAPSE, place=place, changes=(Change(at_s=350, load=0.86),))
    outputs = run(pipeline(), simulated(scenario, 560))
    raised, cleared = changes(outputs, NAME)
    assert (raised.active, cleared.active) == (True, False)
    assert second(raised) < 350 < second(cleared) < 500
    assert changes(outputs, "wiring_suspect") == []
    assert records(outputs)[-1].loadability.basis != "trend"


def test_a_voltage_that_comes_to_rest_far_down_has_not_recovered():
    outputs = run(pipeline(), simulated(replace(COLLAPSE, rate_hz=1), 800))
    assert [change.active for change in changes(outputs, NAME)] == [True]
    assert records(outputs)[-1].v_kv == pytest.approx(records(outputs)[-200].v_kv, rel=0.01)


@pytest.mark.parametrize(("stop_s", "away_s"), [(150, 5), (360, 5), (360, 20_000)])
def test_it_survives_a_restart(stop_s, away_s):
    first = pipeline()
    before = run(first, altered(collapse(), between(collapse(), -1, stop_s)))
    after = run(pipeline(first.snapshot()), altered(collapse(), between(collapse(), stop_s, 400), later_s=away_s))
    assert [change.active for change in changes(before + after, NAME)] == [True]
    assert bool(changes(before, NAME)) == (stop_s > 300)
    assert (NAME in records(after)[-1].alarms, records(after)[-1].loadability.value) == (True, 1)


def test_a_blackout_keeps_it_and_a_bus_restored_clears_it():
    healthy = altered(collapse(), between(collapse(), 0, 100), later_s=500)
    dark = altered(collapse(), between(collapse(), 0, 100), later_s=400, factors=0)
    outputs = run(pipeline(), collapse(), dark, healthy)
    assert 500 < second(changes(outputs, NAME)[1]) < 560


def test_it_can_be_switched_off_and_does_not_depend_on_the_method():
    assert (
        changes(run(pipeline(alarms=Alarms(voltage_instability=AlarmSettings(enabled=False))), collapse()), NAME) == []
    )
    other = run(pipeline(estimator=EstimatorSettings(method="rls")), collapse())
    assert changes(other, NAME) == changes(run(pipeline(), collapse()), NAME)
    assert records(other)[-1].loadability.value == 1


def test_the_loadability_follows_the_admittance_while_the_power_stands_still():
    point = pipeline(alarms=Alarms(voltage_instability=AlarmSettings(enabled=False)))
    late = [record for record in records(run(point, collapse())) if 260 < second(record) < 320]
    assert late[-1].p_mw < 1.01 * late[0].p_mw
    known = [record.loadability for record in late if record.loadability.quality != "none"]
    assert len(known) > 0.8 * len(late)
    assert all(loadability.basis == "trend" and loadability.value > 0.9 for loadability in known)


# In the last three the load's own steps fall by chance like a train of taps, or like a corridor's swing.
@pytest.mark.parametrize(("seed", "p_exponent"), [(0, 0), (1, 0), (0, 1), (2, 1), (24, 0), (34, 0)])
def test_a_sagging_source_is_no_collapse_and_no_comfort(seed, p_exponent):
    scenario = Scenario(rate_hz=10, loadability=0.25, p_exponent=p_exponent, q_exponent=0, source_sag_per_s=3e-4)
    found = records(run(pipeline(), simulated(scenario, 400, seed=seed)))
    assert not [record for record in found if record.alarms]
    assert found[80].loadability.quality == "good"
    assert {(record.loadability.quality, record.loadability.reason) for record in found[250:]} == {
        ("none", "voltage_sinking")
    }
    assert found[-1].thevenin.z_ohm == pytest.approx(20, rel=0.1)


def test_a_deep_drop_that_the_network_explains_keeps_its_loadability():
    scenario = Scenario(rate_hz=10, loadability=0.45, p_exponent=1.6, recovery_s=60)
    outputs = run(pipeline(), simulated(replace(scenario, switchings=(Switching(at_s=100, impedance=1.9),)), 400))
    assert changes(outputs, NAME) == []
    assert all(record.loadability.value == pytest.approx(0.85, abs=0.06) for record in records(outputs)[250:])


def operations(days):
    """Each day a bank goes in and out, and the voltage is reduced by 5 % for an hour."""
    daily = ((7, {"bank_mvar": 20}), (17, {"set_point": 0.95}), (18, {"set_point": 1 / 0.95}), (22, {"bank_mvar": -20}))
    return tuple(Change(at_s=day * DAY_S + hour * 3600, **change) for day in range(days) for hour, change in daily)


def test_an_ordinary_week_raises_nothing():
    scenario = replace(ORDINARY_BUS, place="below", rate_hz=1 / 15, changes=operations(7))
    outputs = run(pipeline(interval_s=3600), simulated(scenario, 7 * DAY_S))
    voltages = [record.v_kv for record in records(outputs)]
    assert min(voltages) < 0.96 * np.median(voltages)
    assert changes(outputs, NAME) == []


@pytest.mark.parametrize("place", ["above", "below"])
def test_a_bank_and_a_voltage_reduction_in_quick_succession_raise_nothing(place):
    switched = (Change(at_s=60, bank_mvar=-35), Change(at_s=90, set_point=0.94), Change(at_s=330, set_point=1 / 0.94))
    scenario = replace(
        ORDINARY_BUS, place=place, rate_hz=10, changes=switched, tap=TapChanger(step=0.0125, next_delay_s=8)
    )
    assert changes(run(pipeline(), simulated(scenario, 540)), NAME) == []


@pytest.mark.parametrize("seed", range(10))
def test_an_area_that_grows_to_its_nose_is_never_missed(seed):
    outputs = run(pipeline(), area_growth(seed))
    assert second(changes(outputs, "loadability_critical")[0]) < 260
    assert records(outputs)[-1].loadability.value > 0.9
    assert all(second(change) > 230 for change in changes(outputs, NAME))


def test_memory_does_not_grow_during_a_long_sag():
    scenario = replace(COLLAPSE, rate_hz=1, load_wander=Wander(0.01, 20))
    whole, point, sizes = simulated(scenario, 3000), pipeline(), []
    for start_s in (0, 1500):
        point.push(altered(whole, between(whole, start_s, start_s + 1500)))
        sizes.append(len(pickle.dumps(point._methods.robust)))
    assert sizes[1] < 1.03 * sizes[0]
