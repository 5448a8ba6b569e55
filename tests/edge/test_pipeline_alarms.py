"""Each alarm, raised and cleared by what happens on a simulated bus."""

import re

import numpy as np
import pytest

from drivers.errors import InputError
from edge.settings.point import Alarms, AlarmSettings, EstimatorSettings
from tests.edge.points import (
    altered,
    between,
    block,
    changes,
    events,
    metered,
    pipeline,
    records,
    run,
    second,
    simulated,
)
from tools.simulator.circuit import START_US, Scenario, Switching


def raised_and_cleared(outputs, name):
    raised, cleared = changes(outputs, name)
    assert (raised.active, cleared.active) == (True, False)
    for record in records(outputs):
        assert (name in record.alarms) == (raised.time <= record.time < cleared.time)
    return raised, cleared


@pytest.fixture(scope="module")
def steady():
    return simulated(Scenario(), 150)


def test_the_loadability_alarms_give_the_remedy_and_clear_once_load_is_shed():
    outputs = run(pipeline(), simulated(Scenario(loadability=0.95, switchings=(Switching(at_s=90, load=0.5),)), 150))
    for name in ("loadability_warning", "loadability_critical"):
        raised, cleared = raised_and_cleared(outputs, name)
        assert second(raised) < 60
        assert 105 <= second(cleared) <= 110
        advice = next(record.advice for record in records(outputs) if record.time == raised.time)
        said = re.search(r"inject at least (\S+) Mvar \(giving (\S+) kV\) or shed at least (\S+) MW", raised.message)
        expected = (advice.inject_mvar, advice.v_after_inject_kv, advice.shed_mw)
        assert tuple(map(float, said.groups())) == pytest.approx(expected, rel=0.006)


@pytest.mark.parametrize(
    ("first", "then", "said"),
    [
        (1, 0.85, "Switch in reactive reserves"),
        (1, 0.577, "Switch in reactive reserves"),
        (0.85, 0.85, "Switch in reactive reserves"),
        (1, 0.02, "dead, or a VT fuse"),
        (1, 1.2, "Switch out capacitor banks"),
        (0.577, 0.577, "check nominal_kv and the scale"),
        (1.732, 1.732, "check nominal_kv and the scale"),
    ],
)
def test_only_a_voltage_that_no_bus_could_have_blames_the_scale(first, then, said):
    v_kv = 0.23 * np.where(np.arange(40) < 15, first, then) * (1 + 1e-4 * np.sin(np.arange(40)))
    outputs = run(*metered(np.arange(40.0), 0.23, V=v_kv, P=np.full(40, 0.003), Q=np.full(40, 0.001)))
    [raised] = changes(outputs, "low_voltage") + changes(outputs, "high_voltage")
    assert (said in raised.message, "scale" in raised.message) == (True, "scale" in said)
    assert float(re.search(r"is at (\S+) V\.", raised.message)[1]) == pytest.approx(230 * then, rel=0.002)


def test_messages_at_low_voltage_are_in_volts_and_kilowatts():
    circuit = {"rate_hz": 10, "nominal_kv": 0.4, "e_kv": 0.41, "z_ohm": 0.2 + 0.25j, "loadability": 0.87}
    outputs = run(pipeline(), simulated(Scenario(**circuit, switchings=(Switching(at_s=80, load=0.5),)), 95))
    [step] = [event.message for event in events(outputs) if event.name == "load_step"]
    assert re.fullmatch(r"The load stepped from [\d.]+ to [\d.]+ kW, and from [\d.]+ to [\d.]+ kvar\.", step)
    remedy = changes(outputs, "loadability_warning")[0].message
    assert re.search(r"[\d.]+ kvar \(giving \d+ V\) or shed at least [\d.]+ kW", remedy)


def test_an_exporter_is_told_to_curtail():
    [raised] = changes(
        run(pipeline(), simulated(Scenario(loadability=0.87, load_angle_deg=170), 90)), "loadability_warning"
    )
    assert "curtail the export by" in raised.message
    assert "shed" not in raised.message


@pytest.mark.parametrize("loss", [{"valid": False}, {"factors": 0}, {"factors": np.nan}])
def test_losing_the_estimate_never_clears_a_loadability_alarm(loss):
    stressed = simulated(Scenario(loadability=0.95), 80)
    outputs = run(pipeline(estimator=EstimatorSettings(hold_s=10)), stressed, altered(stressed, later_s=80, **loss))
    last = records(outputs)[-1]
    assert (last.loadability.quality, last.thevenin.quality) == ("none", "none")
    for name in ("loadability_warning", "loadability_critical"):
        assert name in last.alarms
        assert [change.active for change in changes(outputs, name)] == [True]


@pytest.mark.parametrize(("name", "factor"), [("low_voltage", 0.85), ("high_voltage", 1.2)])
def test_voltage(steady, name, factor):
    moved = altered(steady, factors=np.where(between(steady, 20, 50), factor, 1)[:, None])
    raised, cleared = raised_and_cleared(run(pipeline(nominal_kv=135), moved), name)
    assert (second(raised), second(cleared)) == (31, 61)
    assert changes(run(pipeline(), moved), name) == []


def test_a_gap_does_not_count_towards_a_delay(steady):
    low = altered(steady, between(steady, 0, 3) | between(steady, 100, 103), factors=0.8)
    assert changes(run(pipeline(nominal_kv=135), low), "low_voltage") == []


def test_grid_weakened():
    trip_and_return = (Switching(at_s=120, impedance=1.6), Switching(at_s=260, impedance=1 / 1.6))
    outputs = run(pipeline(), simulated(Scenario(switchings=trip_and_return), 420))
    raised, cleared = raised_and_cleared(outputs, "grid_weakened")
    assert 130 <= second(raised) <= 190
    assert 320 <= second(cleared) <= 400
    assert raised.value == pytest.approx(1 - 1 / 1.6, abs=0.1)


def test_fault_level_high():
    """146 kV behind 20 ohms is 4.2 kA, and 2.6 kA once a line is out."""
    recording = simulated(Scenario(switchings=(Switching(at_s=120, impedance=1.6),)), 260)
    outputs = run(pipeline(alarms=Alarms(fault_level_high=AlarmSettings(level=3.4))), recording)
    raised, cleared = raised_and_cleared(outputs, "fault_level_high")
    assert second(raised) < 120
    assert second(cleared) >= 180
    assert (raised.value, cleared.value) == pytest.approx((4.21, 2.63), rel=0.1)


@pytest.mark.parametrize("fault", ["invalid", "frozen", "missing"])
def test_data_quality(steady, fault):
    bad = between(steady, 20, 50)
    frozen = np.where(bad[:, None], steady.stations[0].phasors[600], steady.stations[0].phasors)
    recording = {
        "invalid": altered(steady, valid=~bad),
        "frozen": block(steady.time_us, frozen),
        "missing": altered(steady, ~bad | (np.arange(len(steady)) % 30 < 12)),
    }[fault]
    raised, cleared = raised_and_cleared(run(pipeline(), recording), "data_quality")
    assert 30 <= second(raised) <= 50
    assert second(cleared) >= 80


def test_source_lost_runs_on_the_monotonic_clock():
    point = pipeline()
    said = [point.watch_source("connection refused", now_s, START_US) for now_s in range(100, 110)]
    assert [n for n, outputs in enumerate(said) if outputs] == [5]
    assert (said[5][0].active, said[5][0].message) == (True, "No data: connection refused")
    [cleared] = point.watch_source(None, 110, START_US)
    assert (cleared.name, cleared.active) == ("source_lost", False)


@pytest.mark.parametrize(
    ("alarms", "message"),
    [
        ({"loadability_warning": AlarmSettings(level=80)}, "not a percentage"),
        ({"loadability_warning": AlarmSettings(level=0.95)}, "above the level of loadability_critical"),
        ({"grid_weakened": AlarmSettings(dead_band=0.2)}, "could never clear"),
        ({"source_lost": AlarmSettings(level=1)}, "only its delays"),
    ],
)
def test_levels_that_make_no_sense_are_refused(alarms, message):
    with pytest.raises(InputError, match=message):
        pipeline(alarms=Alarms(**alarms))
