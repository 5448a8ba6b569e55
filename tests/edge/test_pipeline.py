"""Records, their independence of chunking, the choice of method, and what survives a restart."""

import json
import math
from itertools import pairwise
from typing import get_args

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from edge.records import Advice, GridEvent, Record
from edge.settings.point import Alarms, AlarmSettings, EstimatorSettings, Method, Scaled
from tests.edge.points import altered, block, changes, pipeline, records, run, second, simulated
from tools.simulator.circuit import START_US, Scenario, Switching, blocks, simulate

METHODS = get_args(Method)
EVERYTHING = {"estimator": EstimatorSettings(compare=METHODS), "nominal_kv": 138, "capacitor_mvar": 20}


@pytest.fixture(scope="module")
def steady():
    return simulated(Scenario(), 100)


@pytest.fixture(scope="module")
def stressed():
    return simulated(Scenario(loadability=0.95), 100)


@pytest.fixture(scope="module")
def eventful():
    """A line trip, then invalid samples, a gap, repeated rows and a step back of the clock."""
    whole = simulated(Scenario(loadability=0.6, switchings=(Switching(at_s=40, impedance=1.6),)), 90)
    rows = np.r_[0:2000, 2100:2300, 2290:2700, 300:400]
    return altered(whole, rows, valid=(rows < 1800) | (rows > 1850))


@pytest.mark.parametrize("interval_s", [1, 7])
def test_chunking_changes_nothing(eventful, interval_s):
    whole = run(pipeline(interval_s=interval_s, **EVERYTHING), eventful)
    assert len({type(output) for output in whole}) == 3
    random_cuts = np.unique(np.random.default_rng(1).integers(1, len(eventful), 60)).tolist()
    for cuts in (range(1, len(eventful)), random_cuts):
        parts = [altered(eventful, slice(*span)) for span in pairwise([0, *cuts, len(eventful)])]
        assert run(pipeline(interval_s=interval_s, **EVERYTHING), *parts) == whole


def test_a_record_comes_as_soon_as_its_second_ends(steady):
    point = pipeline()
    point.push(altered(steady, slice(0, 60)))
    assert [second(record) for record in point.push(altered(steady, slice(60, 61)))] == [2]
    assert point.flush() == []


def test_a_longer_interval_thins_the_records_but_not_the_alarms(stressed):
    every, tenth = run(pipeline(), stressed), run(pipeline(interval_s=10), stressed)
    assert [second(record) for record in records(tenth)] == [*range(0, 100, 10), 99.967]
    by_time = {record.time: record for record in records(every)}
    for record in records(tenth):
        assert msgspec.structs.replace(record, seq=by_time[record.time].seq) == by_time[record.time]
    assert changes(tenth, "loadability_critical") == changes(every, "loadability_critical") != []


@pytest.mark.parametrize(("interval_s", "expected_s"), [(1, range(0, 1201, 60)), (300, range(0, 1201, 300))])
def test_slow_readings_get_a_record_each(interval_s, expected_s):
    meter = simulated(Scenario(rate_hz=1 / 60), 1201)
    assert [second(record) for record in records(run(pipeline(interval_s=interval_s), meter))] == list(expected_s)


def test_seq_goes_on_without_gaps_whatever_the_clock_does(eventful):
    numbers = [record.seq for record in records(run(pipeline(next_seq=41), eventful))]
    assert numbers == list(range(41, 41 + len(numbers)))
    assert len(numbers) > 85


def test_compared_methods_leave_the_rest_of_the_record_alone(steady):
    plain = records(run(pipeline(), steady))
    compared = records(run(pipeline(estimator=EstimatorSettings(compare=("vpsi", "robust", "rls", "vpsi"))), steady))
    assert [msgspec.structs.replace(record, compared=msgspec.UNSET) for record in compared] == plain
    assert "compared" not in json.loads(msgspec.json.encode(plain[-1]))
    assert list(compared[-1].compared) == ["vpsi", "rls"]
    chosen = records(run(pipeline(estimator=EstimatorSettings(method="vpsi", compare=("robust",))), steady))
    assert [record.thevenin for record in chosen] == [record.compared["vpsi"].thevenin for record in compared]
    assert [record.compared["robust"].thevenin for record in chosen] == [record.thevenin for record in plain]
    assert chosen[-1].thevenin != plain[-1].thevenin


@pytest.mark.parametrize("method", METHODS[1:])
def test_events_and_the_saved_equivalent_do_not_depend_on_the_method(eventful, method):
    def lasting(point):
        events = [output for output in run(point, eventful) if isinstance(output, GridEvent)]
        return events, {
            key: value for key, value in json.loads(point.snapshot()).items() if key not in ("alarms", "peak")
        }

    events, saved = lasting(pipeline())
    assert events
    assert lasting(pipeline(estimator=EstimatorSettings(method=method))) == (events, saved)


def numbers_in(value):
    if isinstance(value, dict | list | tuple):
        return [n for item in (value.values() if isinstance(value, dict) else value) for n in numbers_in(item)]
    return [value] if isinstance(value, float) else []


SIZES = st.sampled_from([0, 1e-300, 1e-9, 1e-3, 1, 400, 8e4, 1e9, 1e300, math.inf, math.nan])
STRETCHES = st.tuples(
    st.sampled_from([1, 8e4, 8e4, 8e4]) | SIZES,  # volts
    st.just(400) | SIZES,  # amperes
    st.sampled_from([0, 20, 90, 180, -90, -100]),  # the load's angle
    st.sampled_from([0, 1e-15, 1e-4, 0.5]),  # noise
    st.sampled_from([1 / 30, 0.2, 1, 60, -1]),  # seconds between samples
    st.integers(1, 90),
)


@settings(max_examples=120)
@given(st.lists(STRETCHES, min_size=1, max_size=5), st.sampled_from(METHODS), st.booleans())
def test_no_input_gives_a_nan_a_crash_or_an_unreadable_snapshot(saved, stretches, method, restored):
    rng, now_us, parts = np.random.default_rng(0), START_US + 100_000_000, []
    for volts, amperes, load_deg, noise, step_s, count in stretches:
        time_us = now_us + np.rint(np.arange(1, count + 1) * step_s * 1e6)
        with np.errstate(all="ignore"):
            phasors = np.array([volts, amperes * np.exp(-1j * math.radians(load_deg))])
            parts.append(block(time_us, phasors * (1 + noise * (rng.standard_normal((count, 2, 2)) @ [1, 1j]))))
        now_us = time_us[-1]
    chosen = EVERYTHING | {"estimator": EstimatorSettings(method=method, compare=METHODS)}
    point = pipeline(saved[0] if restored else None, **chosen)
    outputs = run(point, *parts)
    assert all(map(math.isfinite, numbers_in(msgspec.to_builtins(outputs))))
    for record in records(outputs):
        assert msgspec.json.decode(msgspec.json.encode(record), type=Record) == record
        for each in (record, *record.compared.values()):
            z, x = each.thevenin, each.loadability
            assert z.reason if z.quality == "none" else z.z_low_ohm <= z.z_ohm <= z.z_high_ohm and z.x_ohm > 0
            assert x.reason if x.quality == "none" else 0 <= x.low <= x.value <= x.high <= 1
    assert pipeline(point.snapshot(), **chosen).snapshot() == point.snapshot()


@pytest.mark.parametrize("load_angle_deg", [18, -15, 170])
def test_advice_is_near_the_simulated_truth(load_angle_deg):
    scenario = Scenario(load_angle_deg=load_angle_deg, loadability=0.88)
    last = records(run(pipeline(nominal_kv=138, capacitor_mvar=5), simulated(scenario, 150)))[-1]
    *_, (_, truth) = simulate(scenario, duration_s=150)
    x, p_mw, advice = truth.loadability.mean(), truth.s_mva.real.mean(), last.advice
    assert advice.margin_mw == pytest.approx(abs(p_mw) * (1 / x - 1), abs=0.04 * abs(p_mw))
    needed, harmful = (advice.shed_mw, advice.curtail_mw) if p_mw > 0 else (advice.curtail_mw, advice.shed_mw)
    assert (needed, harmful) == (pytest.approx(abs(p_mw) * (1 - 0.8 / x), abs=0.03 * abs(p_mw)), None)
    assert advice.nose_kv < last.v_kv < advice.v_after_inject_kv
    assert advice.capacitor_step_kv > last.v_kv**3 * 5 / 138**2 / last.thevenin.s_sc_mva / 2


def test_advice_follows_the_warning_level_and_needs_an_estimate(steady):
    found = records(run(pipeline(), steady))
    assert found[0].advice == Advice()
    calm = found[-1].advice
    assert (calm.shed_mw, calm.curtail_mw, calm.inject_mvar, calm.capacitor_step_kv) == (0, 0, 0, None)
    strict = records(run(pipeline(alarms=Alarms(loadability_warning=AlarmSettings(level=0.3))), steady))[-1]
    assert strict.advice.shed_mw == pytest.approx(strict.p_mw * (1 - 0.3 / strict.loadability.value), rel=0.01)


def test_margins_go_with_the_trend_and_the_bank_with_the_network():
    """Other loads grow too, so the source sags as this one rises."""
    scenario = Scenario(loadability=0.4, growth_start_s=100, growth_s=1500, source_sag_per_s=2e-4, step_size=0.004)
    found = records(run(pipeline(nominal_kv=138, capacitor_mvar=1), simulated(scenario, 400)))
    record = [each for each in found if each.loadability.basis == "trend" and each.advice.time_to_limit_s][-1]
    z, x, advice = record.thevenin, record.loadability, record.advice
    assert x.z_ohm > 1.3 * z.z_ohm
    assert advice.margin_mw == pytest.approx(record.p_mw * (1 / x.value - 1), rel=0.005)
    # dV/dQ of the network's equivalent, from the quartic of the two-bus circuit.
    v2, drop = record.v_kv**2, z.r_ohm * record.p_mw + z.x_ohm * record.q_mvar
    per_mvar = (z.x_ohm * v2 + z.z_ohm**2 * record.q_mvar) / (record.v_kv * (2 * v2 + 2 * drop - z.e_kv**2))
    assert advice.capacitor_step_kv == pytest.approx(per_mvar * v2 / 138**2, rel=0.01)


def test_a_bank_needs_its_voltage():
    with pytest.raises(InputError, match="give nominal_kv"):
        pipeline(capacitor_mvar=10)


@pytest.fixture(scope="module")
def saved(stressed):
    point = pipeline()
    last = records(run(point, stressed))[-1]
    assert "loadability_critical" in last.alarms
    return point.snapshot(), last


def resumed(snapshot, stressed, away_s=20, **settings):
    """The first record after a restart, on the load that the point left."""
    point = pipeline(snapshot, **settings)
    outputs = run(point, altered(stressed, slice(-29, None), later_s=away_s))
    return records(outputs)[0], [output for output in outputs if not isinstance(output, Record)]


def test_the_equivalent_and_the_alarms_survive_a_restart(saved, stressed):
    snapshot, before = saved
    first, others = resumed(snapshot, stressed)
    assert (first.thevenin.quality, first.alarms, others) == ("held", before.alarms, [])
    assert first.thevenin.z_ohm == pytest.approx(before.thevenin.z_ohm, rel=0.03)
    assert 20 <= first.thevenin.age_s < 60
    standing = {state.name: state for state in pipeline(snapshot).alarm_states(0)}
    assert "shed at least" in standing["loadability_critical"].message


@pytest.mark.parametrize(
    "change",
    [{"away_s": 3700}, {"away_s": -500}, {"reverse": True}, {"current": Scaled(channel="I1", scale=2)}, {"phases": 1}],
)
def test_an_old_or_rewired_equivalent_is_dropped_and_the_alarms_stay(saved, stressed, change):
    first, _ = resumed(saved[0], stressed, **change)
    assert (first.thevenin.quality, first.loadability.quality, first.alarms) == ("none", "none", saved[1].alarms)


def test_an_alarm_that_was_switched_off_is_published_as_cleared(saved):
    point = pipeline(saved[0], alarms=Alarms(loadability_critical=AlarmSettings(enabled=False)))
    states = {state.name: state.active for state in point.alarm_states(0)}
    assert (states["loadability_critical"], states["loadability_warning"]) == (False, True)


@pytest.mark.parametrize("damaged", [b"", b"\xff\x00", b'{"time_us": "x"}'])
def test_an_unreadable_snapshot_means_a_fresh_start(stressed, damaged, caplog):
    first, _ = resumed(damaged, stressed)
    assert (first.thevenin.reason, first.alarms) == ("warming_up", ())
    assert "starts afresh" in caplog.text


@pytest.mark.parametrize("reference", ["V1", "I1", "VA", "IA"])
def test_angles_that_a_device_refers_to_its_own_channel_do_not_bias_the_impedance(reference):
    phases = {"voltage": ("VA", "VB", "VC"), "current": ("IA", "IB", "IC")} if "A" in reference else {}
    point, outputs = pipeline(**phases), []
    for part in blocks(Scenario(rate_hz=10), duration_s=600):
        [readings] = part.stations
        own = readings.phasors[:, [channel.name for channel in readings.station.phasors].index(reference)]
        readings.phasors[:] *= (abs(own) / own)[:, None]
        outputs += point.push(part)
    assert [each for each in outputs if isinstance(each, Record)][-1].thevenin.z_ohm == pytest.approx(20, rel=0.15)
