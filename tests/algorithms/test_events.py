from dataclasses import replace

import pytest

from algorithms.estimates import Estimate, Impedance
from algorithms.events import Baseline
from tests.algorithms.feed import STEADY, estimate, events_of, record
from tools.simulator.circuit import START_US, Switching


def happened(*switchings, duration_s=100):
    return events_of(estimate(record(replace(STEADY, switchings=switchings), duration_s)))


def test_ordinary_fluctuation_and_single_spikes_are_no_event():
    recording = record(STEADY, 200)
    recording.samples.v_kv[500::700] *= 0.3
    assert events_of(estimate(recording)) == []


def test_line_trip():
    change, step = happened(Switching(at_s=60.2, impedance=1.6), duration_s=110)
    assert (change.name, step.name) == ("network_change", "impedance_step")
    assert step.time_us == change.time_us == START_US + 61_000_000
    assert (step.before["z_ohm"], step.after["z_ohm"]) == pytest.approx((20, 32), rel=0.1)


def test_tap_step():
    (event,) = happened(Switching(at_s=60.5, source=0.9875))
    assert event.name == "source_voltage_step"
    assert event.after["e_kv"] / event.before["e_kv"] == pytest.approx(0.9875, abs=0.001)


@pytest.mark.parametrize(("load", "name"), [(1.3, "load_step"), (0.6, "load_step"), (0.01, "feeder_trip")])
def test_load_steps(load, name):
    (event,) = happened(Switching(at_s=60.5, load=load))
    assert event.name == name
    assert event.after["p_mw"] / event.before["p_mw"] == pytest.approx(load, rel=0.06)


def test_voltage_dip():
    (event,) = happened(Switching(at_s=60.9, source=0.6), Switching(at_s=61.1, source=1 / 0.6))
    assert event.name == "voltage_dip"
    assert event.after["duration_s"] == pytest.approx(0.2, abs=0.04)
    assert 0.5 < event.after["lowest_kv"] / event.before["v_kv"] < 0.6


def test_power_reversal():
    events = happened(Switching(at_s=60.5, load=-0.5))
    assert [event.name for event in events] == ["load_step", "power_reversal"]
    assert events[1].before["p_mw"] > 0 > events[1].after["p_mw"]


def test_a_weaker_grid_stays_weak_for_hours_and_then_becomes_the_usual_one():
    def seen(z_ohm):
        return Estimate(Impedance(z_ohm * 1j, z_ohm * 0.95, z_ohm * 1.05), None)

    baseline = Baseline()
    assert {baseline.weakening(seen(z_ohm), 1) for z_ohm in (10, 10.4, 9.7) * 20} == {0}
    by_minute = [baseline.weakening(seen(16), 60) for _ in range(3 * 1440)]
    assert by_minute[0] == pytest.approx(1 - 10 / 16, abs=0.01)
    assert by_minute[360] > 0.25
    assert by_minute[-1] == 0
    assert baseline.weakening(Estimate(None, None, "warming_up"), 1) is None
