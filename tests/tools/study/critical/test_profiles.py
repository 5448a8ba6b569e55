"""Tables of profiles as people save them, and what their headings mean."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from drivers.errors import InputError
from drivers.recording_options import RecordingOptions
from edge.records import format_time
from tests.tools.study.critical.grids import write_case, year_of
from tools.study.critical.profiles import read_profiles


def read(folder, *texts, skipped=(), **options):
    paths, notes = [folder / f"{number}.csv" for number in range(len(texts))], []
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    profiles = read_profiles(paths, RecordingOptions(**options), skipped, notes.append)
    times = [format_time(time_us)[:16] for time_us in profiles.time_us.tolist()]
    return dict(zip(times, profiles.values.tolist(), strict=True)), " ".join(notes)


@pytest.mark.parametrize(
    "texts",
    [
        ["time,load\n2026-03-15 00:00,10.5\n2026-03-15 01:00,20\n"],
        ["Año 2026\r\n\r\nFecha;Hora;load\r\n15/03/2026;00:00;10,5\r\n15/03/2026;01:00;20\r\n".encode("utf-16")],
        ["Date,Hour,load\n2026-03-15,1,10.5\n2026-03-15,2,20\n"],
        ["Date,Hour,load\n2026-03-15,0,10.5\n2026-03-15,1,20\n"],
        [",time,load,remark\n0,2026-03-15 01:00,20,ok\n1,2026-03-15 00:00,10.5,ok\n"],
        ["time,load\n2026-03-15 00:00,10\n2026-03-15 00:30,11\n2026-03-15 00:59:59.999,20\n2026-03-15 01:30,\n"],
        ["time,load\n2026-03-15 01:00,20\n", "time,load\n2026-03-15 00:00,10.5\n2026-03-15 01:00,20\n"],
    ],
)
def test_ways_to_save_the_same_two_hours(tmp_path, texts):
    assert read(tmp_path, *texts)[0] == {"2026-03-15T00:00": [10.5], "2026-03-15T01:00": [20]}


def test_hours_of_the_year_may_be_numbered(tmp_path):
    assert read(tmp_path, "hour,load\n1,10\n25,20\n")[0] == {"1970-01-01T01:00": [10], "1970-01-02T01:00": [20]}


def test_the_hour_that_autumn_repeats(tmp_path):
    text = "time,load\n2026-10-25 01:00,10\n2026-10-25 02:00,20\n2026-10-25 02:00,30\n2026-10-25 03:00,40\n"
    assert "--time-zone" in read(tmp_path, text)[1].partition("Averaged")[2]
    hours = read(tmp_path, text, time_zone=ZoneInfo("Europe/Madrid"))[0]
    assert hours == {"2026-10-24T23:00": [10]} | {f"2026-10-25T0{hour}:00": [20 + 10 * hour] for hour in range(3)}


def test_sheets_of_a_workbook_are_joined(tmp_path):
    book = openpyxl.Workbook()
    for name, heading, size in (("Demand", "load (MW)", 10), ("Wind", "wind at 2 (MW)", 3)):
        sheet = book.create_sheet(name)
        for row in (["time", heading], *([datetime.fromisoformat(f"2026-03-15 0{h}:00"), size + h] for h in range(3))):
            sheet.append(row)
    book.save(tmp_path / "year.xlsx")
    profiles = read_profiles([tmp_path / "year.xlsx"], RecordingOptions(sheets=("demand", "wind")), (), print)
    assert profiles.headings == ("load (MW)", "wind at 2 (MW)")
    assert profiles.values.tolist() == [[10, 3], [11, 4], [12, 5]]


def test_an_hour_with_a_gap_is_left_out_not_filled_in(tmp_path):
    text = "time,a,b\n2026-03-15 00:00,1,2\n2026-03-15 01:00,3,#N/A\n2026-03-15 02:00,5,6\n"
    hours, notes = read(tmp_path, text)
    assert list(hours.values()) == [[1, 2], [5, 6]]
    assert "Left out 1 hour with a missing value, from 2026-03-15T01" in notes
    assert list(read(tmp_path, text, skipped=["B"])[0].values()) == [[1], [3], [5]]


def test_tables_that_do_not_fit_together_are_refused(tmp_path):
    with pytest.raises(InputError, match="different values for 'load' at 2026-03-15T00"):
        read(tmp_path, "time,load\n2026-03-15 00:00,1\n", "time,load\n2026-03-15 00:00,2\n")
    with pytest.raises(InputError, match="cover the same hours"):
        read(tmp_path, "time,a\n2026-03-15 00:00,1\n", "time,b\n2025-03-15 00:00,2\n")


@pytest.fixture
def grid(tmp_path):
    lines = [(1, bus, 0.1, 500) for bus in (2, 3, 4)]
    return write_case(tmp_path, [(0, 1), (10, 1), (20, 2), (30, 2)], [(1, 0, 0, 999, 1), (2, 5, 0, 40, 2)], lines)


@pytest.mark.parametrize(
    ("columns", "expected_mva"),
    [
        ({"Total load": 120}, [0, 20, 40, 60]),
        ({"demand (kW)": 30_000}, [0, 5, 10, 15]),
        ({"load [%]": 50}, [0, 5, 10, 15]),
        ({"load（MW）": 30}, [0, 5, 10, 15]),
        ({"zone_2_mw": 100}, [0, 10, 40, 60]),
        ({"load (pu)": 2, "Bus 3 (MW)": 1}, [0, 20, 1, 60]),
        ({"load (MW)": 100, "zone 2 (MW)": 70, "bus4 (pu)": 2}, [0, 30, 10, 60]),
        ({"bus 1 (MW)": 7, "bus 1 (Mvar)": 3, "4 (MW)": 9}, [7 + 3j, 10, 20, 9]),
    ],
)
def test_headings_of_demand(grid, columns, expected_mva):
    assert year_of(grid, {name: [value] * 2 for name, value in columns.items()}).bus_mva[0] == pytest.approx(
        expected_mva
    )


def test_reactive_demand_keeps_the_networks_power_factor(coast):
    year = year_of(coast[0], {"City (MW)": [35, 140]})
    assert year.bus_mva[:, 3] == pytest.approx([35 + 11j, 140 + 44j])


def test_headings_of_generation(grid):
    year = year_of(grid, {"gen 2 available (pu)": [0.5, 1], "solar at bus 4 (MW)": [3, 4]})
    assert year.renewable.tolist() == [False, True, True]
    assert year.given_mw[:, 1:] == pytest.approx(np.array([[20, 3], [40, 4]]))


def test_small_numbers_need_a_unit(grid):
    with pytest.raises(InputError, match="could be in MW or per unit"):
        year_of(grid, {"load": [0.5, 1]})
    assert year_of(grid, {"load": [0.5, 1]}, "pu").demand_mw == pytest.approx([30, 60])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"zome 2 (MW)": 5}, "Did you mean 'zone 2'"),
        ({"bus 9 (MW)": 5}, "names nothing in the network"),
        ({"2 (MW)": 5}, "could mean several things"),
        ({"bus 3 (MW)": 5, "3 (pu)": 1}, "give the same thing"),
        ({"zone 2 (MW)": 5, "bus 3 (MW)": 9}, "is a total, yet less"),
        ({"wind at 3 (pu)": 1}, "Give it in MW"),
        ({"bus 1 (pu)": 1}, "Give it in MW"),
        ({"gen 1 available (MW)": 9}, "is the slack"),
        ({"load (MW)": 0}, "no demand at 2026-01-01T00"),
    ],
)
def test_headings_that_would_mislead_are_refused(grid, columns, message):
    with pytest.raises(InputError, match=message):
        year_of(grid, {name: [value] * 2 for name, value in columns.items()})
