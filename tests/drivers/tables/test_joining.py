"""Several tables as one recording, and points of one phase."""

import json
import math

import numpy as np
import pytest

from drivers.errors import InputError
from tests.drivers.reading import measure, read

START_S = 1770148800


@pytest.fixture
def table(tmp_path):
    def write(name, headings, times, row):
        lines = [f"time,{headings}", *(f"{START_S + time},{','.join(map(str, row(time)))}" for time in times)]
        (path := tmp_path / f"{name}.csv").write_text("\n".join(lines))
        return path

    return write


def seconds(recording):
    return (recording.time_us / 1e6 - START_S).tolist()


def test_one_quantity_per_file_over_many_batches(table):
    times = range(30_000)
    voltage = table("v", "v_kv", [t for t in times if t % 7], lambda t: [20 + t % 5])
    powers = table("s", "q_mvar,p_mw", reversed([t for t in times if t % 11]), lambda t: [1, t % 13])
    point = measure(voltage, powers)
    kept = [t for t in times if t % 77]
    assert seconds(point) == kept
    np.testing.assert_allclose(point.v_kv, [20 + t % 5 if t % 7 else np.nan for t in kept])
    np.testing.assert_allclose(point.s_mva.real, [t % 13 if t % 11 else np.nan for t in kept])
    assert "are not in every table" in point.notes


def test_times_match_though_rounded_differently(table):
    exact, rounded = ([round(n / 30, digits) for n in range(60)] for digits in (6, 3))
    point = measure(table("v", "v_kv", exact, lambda t: [22]), table("s", "p_mw,q_mvar", rounded, lambda t: [8, 6]))
    assert (point.v_kv * point.s_mva).tolist() == pytest.approx([22 * (8 + 6j)] * 60)


def test_a_stray_or_repeated_time_is_left_out_of_a_join(table):
    joined = read(
        table("v", "v_kv", [0, 1, 9999, 2, 2, 1, 3, 4], lambda t: [t]), table("p", "p_mw", range(5), lambda t: [t])
    )
    assert joined.analogs.tolist() == [[t, t] for t in range(5)]
    assert "v.csv: Skipped 3 row(s)" in joined.notes


def test_the_names_of_files_tell_bare_columns_apart(table):
    values = {"voltage_kv": 22, "p_mw": 8, "q_mvar": 6}
    paths = [table(name, "Value", range(4), lambda t, value=value: [value]) for name, value in values.items()]
    point = measure(*paths, units={"v": "kV", "p": "MW", "q": "Mvar"})
    assert (point.v_kv[0], point.s_mva[0]) == pytest.approx((22, 8 + 6j))


def test_the_same_columns_follow_each_other_and_may_be_joined_too(table):
    later = table("a", "q_mvar,p_mw,freq_hz", range(3, 9), lambda t: [6, t, 50])
    earlier = table("b", "p_mw,q_mvar", range(5), lambda t: [t, 6])
    point = measure(later, earlier, table("v", "v_kv", range(9), lambda t: [22]))
    assert seconds(point) == point.s_mva.real.tolist() == list(range(9))
    assert "Skipped 2 row(s) whose time an earlier table covers" in point.notes


@pytest.mark.parametrize(
    ("headings", "times", "cause"),
    [
        ("v_kv", range(40), "other values for the same time"),
        ("v_kv", range(30, 70), "other values for the same time"),
        ("v_kv", [t + 0.5 for t in range(60)], "covers some of the time"),
        ("p_mw", range(3600, 3640), "no time at which all have values"),
    ],
)
def test_tables_that_are_not_one_recording_are_refused(table, headings, times, cause):
    with pytest.raises(InputError, match=cause):
        read(table("a", "v_kv", range(40), lambda t: [22]), table("b", headings, times, lambda t: [69]))


def test_the_faulty_file_is_named(table, tmp_path):
    good = table("a", "v_kv", range(4), lambda t: [22])
    for content, cause in ((b"time,p_mw\n", "^[^ ]*b.csv: it has no rows"), (b"\xaa\x01\0\0", "b.csv is a C37.118")):
        (tmp_path / "b.csv").write_bytes(content)
        with pytest.raises(InputError, match=cause):
            read(good, tmp_path / "b.csv")


def three_phases(table, volts, order=(0, -120, 120), units=(" (V)", " (A)"), amperes=(1, 2, 3)):
    headings = ",".join(f"{s}{p}{unit},{s}{p} angle" for s, unit in zip("VI", units, strict=True) for p in "ABC")
    row = [x for sizes in (volts, amperes) for size, angle in zip(sizes, order, strict=True) for x in (size, angle)]
    return table("meter", headings, range(5), lambda t: row)


@pytest.mark.parametrize(
    ("volts", "options", "phases", "expected"),
    [
        ((230, 230, 230), {}, 3, (230 * math.sqrt(3), 1380)),
        ((230, 231, 232), {"phase": "B"}, 1, (231, 462)),
        ((230, 231, 0.02), {}, 1, (230, 230)),
        ((0, 231, 232), {}, 1, (231, 462)),
        ((230, 231, 0.02), {"single_phase": True}, 1, (230, 230)),
    ],
)
@pytest.mark.parametrize("units", [(" (V)", " (A)"), ("", "")])
def test_a_phase_is_picked_or_a_dead_one_avoided(table, volts, options, phases, expected, units):
    point = measure(three_phases(table, volts, units=units), **options)
    assert (point.v_kv[0] * 1e3, point.s_mva[0] * 1e6) == pytest.approx(expected)
    assert point.settings.phases == phases
    assert ("There is no voltage on" in point.notes) == (min(volts) < 1)


def test_what_a_phase_cannot_settle(table):
    with pytest.raises(InputError, match="--phase A"):
        measure(three_phases(table, (230, 230, 230)), single_phase=True)
    with pytest.raises(InputError, match="--unit v=UNIT"):
        measure(three_phases(table, (230, 230, 230), units=("", ""), amperes=(400, 400, 400)))
    totals = table("totals", "VA (V),VB (V),VC (V),P (kW),Q (kvar)", range(4), lambda t: [230, 230, 0, 9, 1])
    with pytest.raises(InputError, match="not clear which channel is the voltage"):
        measure(totals)
    with pytest.raises(InputError, match="no current, or P and Q"):
        measure(totals, phase="A")
    with pytest.raises(InputError, match="no channel is marked as phase B"):
        measure(table("bus", "v_kv,p_mw,q_mvar", range(4), lambda t: [22, 8, 6]), phase="B")


def test_a_chosen_phase_of_the_voltage_brings_its_own_current(table):
    assert measure(three_phases(table, (230,) * 3), columns={"v": "VB"}).settings.current == "IB (A)"
    assert measure(three_phases(table, (230,) * 3), columns={"i": "IC"}).settings.voltage == "VC (V)"


def test_swapped_phases_are_pointed_out(table):
    assert "--column 'v=VA (V),VC (V),VB (V)'" in measure(three_phases(table, (230,) * 3, (0, 120, -120))).notes


def test_five_files_of_a_low_voltage_pmu_need_no_options(nosepoint, shared):
    done = nosepoint(
        "analyze", *sorted((shared / "data/field/lv_230v").glob("*.csv")), "--format", "jsonl", timeout=300
    )
    records = [json.loads(line) for line in done.stdout.splitlines()]
    assert (records[0]["v_kv"], records[0]["p_mw"]) == pytest.approx((0.231298, 3.1515e-5), rel=1e-3)
    for z in (record["thevenin"] for record in records):
        assert z["quality"] == "none" or (z["z_low_ohm"] <= 0.29 and z["z_high_ohm"] >= 0.22)
    for said in ("to be in V", "to be in A", "in rad", "no voltage on 'V RMS phase C'", "phase A is taken alone"):
        assert said in done.stderr
