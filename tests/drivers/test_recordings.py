"""Tables as people save them, from the file to the point's voltage and power."""

import gzip
import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.recording_options import PerUnit
from tests.drivers.reading import measure

START_US = 1769112000 * 10**6
ROWS = [f"2026-01-22T20:00:0{n}Z,22.{n}5,8.{n},-2.5" for n in range(5)]
CLEAN = "\n".join(["time,v_kv,p_mw,q_mvar", *ROWS]) + "\n"
SPANISH = "Fecha y hora;Tensión (kV);P (MW);Q (Mvar)\r\n" + "".join(
    f"22/01/2026 20:00:0{n};22,{n}5;8,{n};-2,5\r\n" for n in range(5)
)
# 22 kV and 8 + 6j MVA.
AMPERES, PHASE_VOLTS, LAG_DEG = 1e4 / 22 / math.sqrt(3), 22e3 / math.sqrt(3), math.degrees(math.atan2(6, 8))


@pytest.fixture
def read(tmp_path):
    def save_and_measure(content, **options):
        path = tmp_path / "export.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return measure(path, **options)

    return save_and_measure


def steady(header, *values):
    return f"time,{header}\n" + "".join(f"{n},{','.join(map(str, values))}\n" for n in range(4))


SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "Spanish in Windows-1252": SPANISH.encode("cp1252"),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "full-width digits": CLEAN.replace("22.15", "２２．１５"),
    "title": "Substation report, January\nExported,2026-01-23\n\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "commented header": "# made by a script\n# " + CLEAN,
    "row of units": CLEAN.replace("time,v_kv,p_mw,q_mvar", "time,V,P,Q\n,kV,MW,Mvar"),
    "units above": CLEAN.replace("time,v_kv,p_mw,q_mvar", ",kV,MW,Mvar\ntime,V,P,Q"),
    "units and statistics below": CLEAN.replace("time,v_kv,p_mw,q_mvar", "time,V,P,Q\nTS,kV,MW,Mvar\n,Avg,Avg,Avg"),
    "spaces between the cells": CLEAN.replace(",", "  ").replace("T", " ").replace("v_kv", "V (kV)"),
    "row of dashes": CLEAN.replace("mvar", "mvar\n,-,-,-"),
    "empty rows and a total": CLEAN.replace(ROWS[2], "\n,,,\n" + ROWS[2]) + "Total,111,41,-12.5\n",
    "two files joined": CLEAN.replace(ROWS[3], "time,v_kv,p_mw,q_mvar\n" + ROWS[3]),
    "quotes and spaces": "\n".join(", ".join(f'"{c}"' for c in row.split(",")) for row in CLEAN.splitlines()),
    "remarks": CLEAN.replace("mvar", "mvar,Remarks").replace(ROWS[1], ROWS[1] + ',"tap; up,\nagain"'),
    "date and time apart": CLEAN.replace("time", "Date,Time")
    .replace("2026-01-22T20", "1/22/2026,8")
    .replace("Z", " PM"),
    "newest first": "\n".join(["time,v_kv,p_mw,q_mvar", *reversed(ROWS)]),
    "units in the cells": CLEAN.replace(",-2.5", " MW,-2.5 Mvar").replace("8.1 MW", "8100 kW"),
    "headings below the first rows": "\n".join([*ROWS[:2], "time,v_kv,p_mw,q_mvar", *ROWS[2:]]),
    "settings above": "Model,Serial,Interval,CT\n3360,120042,1,600\n" + CLEAN,
    "a column for each part of the time": "Year,Month,Day,Hour,Minute,Second,ms,v_kv,p_mw,q_mvar\n"
    + "".join(f"2026,1,22,20,0,{n},0,22.{n}5,8.{n},-2.5\n" for n in range(5)),
    "start and end": "Start time,End time,v_kv,p_mw,q_mvar\n" + "".join(f"{row[:21]}{row}\n" for row in ROWS),
    "a row for each tag": "Tag,Timestamp,Value,Units\n"
    + "".join(
        f"{tag},{row.split(',')[0]},{row.split(',')[place]},{unit}\n"
        for tag, place, unit in (("YARD.T1.V", 1, "kV"), ("YARD.T1.P", 2, "MW"), ("YARD.T1.Q", 3, "Mvar"))
        for row in ROWS
    ),
    "Russian in Windows-1251": CLEAN.replace("time,v_kv,p_mw,q_mvar", "Время,Напряжение (кВ),P (МВт),Q (Мвар)").encode(
        "cp1251"
    ),
    "Chinese in GBK": CLEAN.replace("time,v_kv,p_mw,q_mvar", "时间,电压(kV),有功功率(MW),无功功率(Mvar)").encode("gbk"),
    "last line cut": CLEAN + "2026-01-22T20:00:05Z,2",
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_gives_the_same_however_it_was_saved(read, how):
    point = read(SAVED[how])
    assert point.time_us.tolist() == [START_US + n * 10**6 for n in range(5)]
    assert point.v_kv == pytest.approx([22.05, 22.15, 22.25, 22.35, 22.45])
    assert point.s_mva == pytest.approx([complex(8 + n / 10, -2.5) for n in range(5)])


@pytest.mark.parametrize(
    ("table", "options", "said"),
    [
        (steady("v_kv,v_deg,i_a,i_deg", 22, 0, AMPERES, -LAG_DEG), {}, "line to line"),
        (steady("IMag,IAng,VMag,VAng", AMPERES, -LAG_DEG, PHASE_VOLTS, 0), {}, "phase to neutral"),
        (steady("V (kV),Angle,I (A),Angle", 22, 0, AMPERES, -LAG_DEG), {}, "angles to be in deg"),
        (steady("VAB (kV),VAB (deg),IA (A),IA (deg)", 22, 30, AMPERES, -LAG_DEG), {}, "for s since"),
        (steady("v_kv,v_rad,i_ka,i_rad", 22, 1, AMPERES / 1e3, 1 - math.radians(LAG_DEG)), {}, "line to line"),
        (steady("v_kv,p_kw,q_kvar", PHASE_VOLTS / 1e3, 8000, 6000), {"voltage_kind": "phase"}, "for s since"),
        (steady("v_kv,p_mw,q_mvar", PHASE_VOLTS / 1e3, 8, 6), {"nominal_kv": 22}, "fits the nominal"),
        (steady("v_kv,i_a,p_mw,q_mvar", PHASE_VOLTS / 1e3, AMPERES, 8, 6), {}, "agree on that"),
        (steady("v_kv,i_a,p_mw,q_mvar", 22, AMPERES, 8e6, 6e6), {}, "powers are in W and var"),
        (steady("v_kv,i_a,P,Q", 22, AMPERES, 8e3, 6e3), {}, "powers are in kW and kvar"),
        (steady("v_kv,v_ang,i_a,i_ang,p_mw,q_mvar", 22, 0, AMPERES, -math.radians(LAG_DEG), 8, 6), {}, "in rad"),
        (steady("V,P,Q", 22, 8, 6), {"units": {"v": "kv", "p": "MW", "q": "MVAr"}}, "line to line"),
        (steady("V,Vang,I,Iang", 1.1, 0, 0.1 / 1.1, -LAG_DEG), {"per_unit": PerUnit(20, 100)}, "in deg"),
        (
            steady("Vm,x,y,z", 7, 1.1, 0.08, 0.06),
            {"per_unit": PerUnit(20, 100), "columns": {"v": "x", "p": "Y", "q": "z"}},
            "for s since",
        ),
        (steady("Va (V),Vb (V),Vc (V),Pa (MW),Pb (MW),Pc (MW),Q (Mvar)", *[PHASE_VOLTS] * 3, 2, 3, 3, 6), {}, "for s"),
        (
            steady(
                ",".join(f"{s}{p}_mag,{s}{p}_ang" for s in "VI" for p in "ABC"),
                *(
                    x
                    for size, lag in ((PHASE_VOLTS, 0), (AMPERES, LAG_DEG))
                    for a in (0, -120, 120)
                    for x in (size, a - lag)
                ),
            ),
            {},
            "in deg",
        ),
    ],
)
def test_every_convention_gives_the_same_point(read, table, options, said):
    point = read(table, **options)
    assert point.v_kv == pytest.approx([22] * 4)
    assert point.s_mva == pytest.approx([8 + 6j] * 4)
    assert said in point.notes


def rotating(header, unit):
    angles = [(2 * n + math.pi) % (2 * math.pi) - math.pi for n in np.arange(0, 9, 0.1)]
    return f"time,{header}\n" + "".join(
        f"{n},22,{a * unit},{AMPERES},{math.remainder(a - math.radians(LAG_DEG), 2 * math.pi) * unit}\n"
        for n, a in enumerate(angles)
    )


@pytest.mark.parametrize("unit", [1, 180 / math.pi])
def test_wrapping_shows_the_unit_of_angles(read, unit):
    assert read(rotating("v_kv,v_ang,i_a,i_ang", unit)).s_mva == pytest.approx([8 + 6j] * 90)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (b"", {}, "is empty"),
        ("time,v_kv,p_mw,q_mvar\n", {}, "no rows of times and numbers"),
        ("Dear colleague\nhere is the file\n", {}, "neither C37.118 nor a table"),
        ("\n".join(ROWS), {}, "no headings above line 1"),
        (SPANISH.replace(";", ","), {}, "decimal commas"),
        (CLEAN.replace("-2.5", "-2.5 or so"), {}, "line 2: '-2.5 or so' in column 'q_mvar'"),
        (CLEAN.replace("2026-01-22T", "03/04/2026 "), {}, "--date-order"),
        (CLEAN.replace("Z", " local"), {}, "not a time"),
        (CLEAN.replace("Z", " IST"), {}, "--time-zone"),
        (CLEAN.replace("8.1", '"8.1') + ROWS[0] + f"\n{ROWS[0]}" * 30, {}, "line 3 has a quote"),
        (CLEAN, {"columns": {"v": "v_kw"}}, "Did you mean 'v_kv'"),
        (CLEAN, {"units": {"v": "MW"}}, "v takes V, kV, pu"),
        (CLEAN, {"per_unit": PerUnit(10, 100)}, "applies to no column"),
        (steady("V,P,Q", 22, 8, 6), {}, "--unit v=UNIT"),
        (steady("V,P,Q", 22, 8, 6), {"per_unit": PerUnit(10, 100)}, "not in per unit"),
        (steady("v_kv,p_mw,q_mvar", 22, 8e3, 6e3), {}, "--unit p=UNIT"),
        (steady("v_kv,p_mw,q_mvar", 22000, 8, 6), {}, "--unit v=UNIT"),
        (steady("v_kv,v_ang,i_a,i_ang", 22, 0.1, 200, -0.4), {}, "--unit v_angle="),
        (rotating("v_kv,v_deg,i_a,i_deg", 1), {}, "--unit v_angle="),
        (steady("v_kv,v_angle,i_a,i_angle", 22, 0.5, 200, 0.2), {}, "need their angles"),
        (steady("v_kv,freq_hz", 22, 50), {}, "voltage alone"),
        (steady("Bus 1 (kV),Bus 2 (kV),p_mw,q_mvar", 22, 69, 8, 6), {}, "--column v=NAME"),
        (steady("v_kv,v_deg,I1 (A),I1 (deg),I2 (A),I2 (deg)", 22, 0, 9, 9, 9, 9), {}, "--column i=NAME"),
        ("time,bus,v_kv,p_mw,q_mvar\n" + "".join(f"{n // 2},{n % 2},2{n % 2},8,6\n" for n in range(12)), {}, "mixes"),
        (gzip.compress(CLEAN.encode())[:-12], {}, "cut short"),
        (b"PK\x03\x04" + bytes(40), {}, "workbook"),
        ("a,b\n" + "1" * 3_000_000, {}, "longer than"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_cannot_be_settled_is_refused_with_its_cause(read, table, options, message):
    with pytest.raises(InputError, match=message):
        read(table, **options)


def test_bad_rows_are_passed_on_in_file_order(read):
    point = read("time,v_kv,p_mw,q_mvar\n0,22,8,6\n1,nan,8,6\n1,22,oops,6\n9,22,8,6\n2,null,8,\n3,22,8,6\n")
    assert (point.time_us // 10**6).tolist() == [0, 1, 1, 9, 2, 3]
    assert np.isnan(point.v_kv).nonzero()[0].tolist() == [1, 4]
    assert np.isnan(point.s_mva).nonzero()[0].tolist() == [2, 4]
    assert "Line 4: 'oops' in column 'p_mw'" in point.notes


def test_rounded_times_are_spread_across_batches(read):
    point = read("time,v_kv,p_mw,q_mvar\n" + "".join(f"{n // 8},22,{n % 97},6\n" for n in range(16_000)))
    assert np.array_equal(point.time_us, np.arange(16_000) * 125_000)
    assert point.station.rate_hz == pytest.approx(8, rel=1e-3)


def test_a_long_table_that_runs_backwards_is_turned_round(read):
    point = read("time,v_kv,p_mw,q_mvar\n" + "".join(f"{n},22,{n % 97},6\n" for n in reversed(range(16_000))))
    assert np.array_equal(point.time_us, np.arange(16_000) * 10**6)
    assert point.s_mva.real == pytest.approx(np.arange(16_000) % 97)


def test_a_date_far_down_settles_the_order_of_the_first(read):
    point = read("time,v_kv,p_mw,q_mvar\n" + "01/02/2026 20:00,22,8,6\n" * 13_000 + "01/22/2026 20:00,22,8,6\n")
    assert point.time_us[[0, -1]].tolist() == [START_US - 20 * 86400 * 10**6, START_US]


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from([CLEAN, SPANISH, SAVED["date and time apart"], rotating("V,Angle,I,Angle", 1)[:400]]),
    st.lists(
        st.tuples(st.integers(0, 250), st.integers(0, 30), st.text('0129,;."\n:-/eZ #²\0', max_size=6)), max_size=5
    ),
)
def test_a_damaged_table_is_read_or_refused(read, text, edits):
    for at, length, insert in edits:
        text = text[:at] + insert + text[at + length :]
    with suppress(InputError):
        point = read(text)
        assert len(point.time_us) == len(point.v_kv) > 0


def test_a_transmission_export_needs_no_options(shared):
    point = measure(shared / "data/field/transmission_345kv_event.csv")
    assert len(point.time_us) == 11_173
    assert point.v_kv[0] == pytest.approx(200.2749 * math.sqrt(3))
    assert point.s_mva[0] == pytest.approx(3 * 0.2002749 * 217.6677 * np.exp(1j * np.radians(75.21793 - 102.7747)))
    assert (point.station.nominal_hz, point.station.rate_hz) == (60, pytest.approx(30, rel=1e-3))


def test_a_recorder_in_per_unit(shared):
    columns = {"v": "SFS_Meas_UgRel", "p": "SFS_Meas_PRel", "q": "SFS_Meas_QRel"}
    point = measure(shared / "data/field/mostar_step5.csv", columns=columns, per_unit=PerUnit(10, 100))
    assert len(point.time_us) == 21_600
    assert point.time_us[0] == 1442753555_236463
    assert (point.v_kv[0], point.s_mva[0]) == pytest.approx((9.80380121, 19.8207419 - 1.361258j))


@pytest.mark.parametrize("name", ["bad-data", "scada-day"])
def test_scenarios_keep_every_row_as_it_stands(shared, name):
    path = shared / f"scenarios/{name}.csv.gz"
    rows = [line.split(",") for line in gzip.decompress(path.read_bytes()).decode().splitlines()[1:]]
    point = measure(path)
    assert np.array_equal(point.time_us, np.array([row[0][:-1] for row in rows], "datetime64[us]").astype(np.int64))
    np.testing.assert_allclose(point.v_kv, [float(row[1]) for row in rows])
