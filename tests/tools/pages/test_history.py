"""Thinning keeps what matters, and the charts over time draw no more than was recorded."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from edge.records import Compared, format_time
from edge.settings.point import Alarms, AlarmSettings
from tests.tools.report.kit import SETTINGS, Z_OHM, alarm, event, record, trace, values
from tools.pages.history import Limits, Thinner, history_of
from tools.pages.look import CRITICAL, WARNING
from tools.pages.time_charts import impedance_chart, loadability_chart, measurements_chart, methods_chart


def thinned(outputs, slices):
    thinner = Thinner(slices)
    for output in outputs:
        thinner.add(output)
    return thinner


def stretches(figure, name):
    """The first and last time of day of each unbroken line."""
    parts = " ".join(time[11:] if time else "|" for time in trace(figure, name)["x"]).split("|")
    return [(part.split()[0], part.split()[-1]) for part in parts]


@settings(max_examples=15)
@given(seed=st.integers(0, 999), count=st.integers(1, 1500), slices=st.integers(2, 40))
def test_the_charts_keep_every_extreme_in_bounded_room(seed, count, slices):
    rng = random.Random(seed)
    records = [
        record(
            t, v_kv=rng.gauss(138, 1), s_mva=complex(rng.gauss(99, 9), rng.gauss(0, 9)), z_ohm=Z_OHM * rng.uniform(1, 2)
        )
        for t in range(count)
    ]
    history = thinned(records, slices).history(Limits())
    assert len(history.rows) <= 22 * slices
    measurements = measurements_chart(history)
    for drawn, truth in [
        (values(measurements, "V"), [each.v_kv for each in records]),
        (values(measurements, "P"), [each.p_mw for each in records]),
        (values(impedance_chart(history), "Measured"), [each.thevenin.z_ohm for each in records]),
        (values(loadability_chart(history), "Measured"), [100 * each.loadability.value for each in records]),
    ]:
        assert (min(drawn), max(drawn)) == pytest.approx((min(truth), max(truth)), rel=1e-5)
    highest = max(each.loadability.high for each in records)
    assert max(values(loadability_chart(history), "95 % interval")) == pytest.approx(100 * highest, rel=1e-5)
    assert len(stretches(measurements, "V")) == 1


def test_a_compared_method_keeps_its_own_extremes():
    def compared(t):
        other = record(t, z_ohm=Z_OHM * (3 if t == 777 else 1))
        return {"vpsi": Compared(thevenin=other.thevenin, loadability=other.loadability)}

    history = thinned((record(t, compared=compared(t)) for t in range(2000)), 5).history(Limits())
    drawn = [each for each in methods_chart(history)["data"] if each["name"] == "vpsi" and each.get("yaxis") == "y2"]
    assert max(drawn[0]["y"]) == pytest.approx(60)


@pytest.mark.parametrize("slices", [1000, 4])
def test_a_gap_is_drawn_as_a_gap_however_long_the_slices(slices):
    thinner = thinned((record(t) for t in range(900) if not 300 < t < 310), slices)
    expected = [("00:00:00", "00:05:00"), ("00:05:10", "00:14:59")]
    assert stretches(loadability_chart(thinner.history(Limits())), "Measured") == expected
    assert thinner.gaps() == (1, 9)


def test_slow_readings_are_no_gaps():
    thinner = thinned((record(900 * n + n % 3 * 20) for n in range(50)), 1000)
    assert len(stretches(measurements_chart(thinner.history(Limits())), "V")) == 1
    assert thinner.gaps() == (0, 0)


def test_held_good_and_missing_estimates_look_different():
    qualities = ["good"] * 3 + ["held"] * 3 + ["none"] * 2 + ["good"] + ["none"]
    history = history_of(record(t, quality=quality) for t, quality in enumerate(qualities))
    for figure in (loadability_chart(history), impedance_chart(history)):
        assert stretches(figure, "Measured") == [("00:00:00", "00:00:02"), ("00:00:08", "00:00:08")]
        assert stretches(figure, "Held") == [("00:00:02", "00:00:05")]
        assert trace(figure, "Held")["line"]["dash"] != trace(figure, "Measured")["line"].get("dash")
        assert trace(figure, "Measured")["marker"]["size"][-1] > 0


def test_a_clock_that_began_in_1970_costs_no_detail():
    early = [replace(record(0), time=format_time(t * 1_000_000)) for t in range(5)]
    history = thinned([*early, *map(record, range(500))], 1000).history(Limits())
    assert len(history.rows) == 505
    assert len(stretches(loadability_chart(history), "Measured")) == 2


def test_a_clock_that_stepped_back_leaves_a_gap():
    history = thinned(map(record, [*range(600, 660), *range(60)]), 1000).history(Limits())
    assert stretches(measurements_chart(history), "V") == [("00:00:00", "00:00:59"), ("00:10:00", "00:10:59")]


def test_order_and_duplicates_make_no_difference():
    outputs = [*map(record, range(50)), alarm(7, "low_voltage"), event(7)]
    jumbled = random.Random(1).sample(outputs * 2, 2 * len(outputs))
    assert history_of(jumbled) == history_of(outputs)


def test_a_rare_alarm_survives_a_flood_of_events():
    marks = [*map(event, range(3000)), alarm(1500, "loadability_critical"), alarm(1501, "loadability_critical", False)]
    history = history_of([record(0), *marks], slices=100)
    assert len(history.marks) <= 50
    figure = loadability_chart(history)
    assert (trace(figure, "Critical alarm")["x"], len(trace(figure, "Cleared")["x"])) == (["2026-01-01T00:25:00"], 1)


def test_levels_come_from_the_settings_and_have_a_colour_only_once_reached():
    alarms = Alarms(loadability_warning=AlarmSettings(level=0.2), high_voltage=AlarmSettings(enabled=False))
    limits = Limits.of(replace(SETTINGS, alarms=alarms))
    assert limits == Limits(0.2, 0.9, pytest.approx(124.2), None)
    warning, critical = loadability_chart(history_of([record(0)], limits))["layout"]["shapes"]
    assert (warning["y0"], warning["line"]["color"], critical["y0"]) == (20, WARNING, 90)
    assert critical["line"]["color"] != CRITICAL
