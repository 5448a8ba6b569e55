"""The layer that knows only cells: rows, headings, numbers and times."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.recording_options import RecordingOptions
from drivers.tables.delimited import read_rows
from drivers.tables.layout import Table
from drivers.tables.numbers import decimal_marks, parse_numbers
from drivers.tables.times import UNREADABLE, time_reader


def read_times(cells, heading="time", unit=None, **options):
    times = time_reader(heading, cells, RecordingOptions(**options), print, unit=unit)(cells)
    return [
        None if t == UNREADABLE else (datetime.fromisoformat("1970-01-01") + timedelta(microseconds=t)).isoformat()
        for t in times.tolist()
    ]


def test_a_load_profile_is_read_without_any_electrical_meaning():
    table = Table(read_rows(["Loads 2026\n\nhour;101;102\n", "1;5,5;7\n2;6,", "5;8\n3;6;8"])[0], print)
    assert table.headings == ["hour", "101", "102"]
    [batch] = table.batches()
    assert batch.lines == (4, 5, 6)
    assert parse_numbers(batch.columns[1], "comma")[0].tolist() == [5.5, 6.5, 6]


def test_group_names_tell_repeated_headings_apart():
    table = Table(read_rows([",Voltage,,Current,\ntime,Magnitude,Angle,Magnitude,Angle\n0,1,2,3,4\n"])[0], print)
    assert table.headings == ["time", "Voltage Magnitude", "Voltage Angle", "Current Magnitude", "Current Angle"]


@pytest.mark.parametrize(
    ("mark", "cells"),
    [
        ("point", ["-1234.5", " -1,234.5 ", "−1234.5", "(1234.5)", "1234.5-", "-1.2345E+3", "-1'234.5"]),
        ("comma", ["-1234,5", "-1.234,5", "-1\u00a0234,5", "-1,2345e3"]),
    ],
)
def test_spellings_of_a_number(mark, cells):
    assert parse_numbers(cells, mark)[0].tolist() == [-1234.5] * len(cells)


def test_missing_cells_differ_from_unreadable_ones():
    values, unreadable = parse_numbers(["", "null", "#N/A", "inf", "3.4e38", "about 3", "1,5", "1_0"], "point")
    assert np.isnan(values).all()
    assert unreadable == [5, 6, 7]
    assert parse_numbers(["1.5", "1,5"], "comma")[1] == [0]


@given(st.lists(st.floats(-1e20, 1e20), min_size=1), st.sampled_from(["point", "comma"]), st.booleans())
def test_numbers_survive_both_the_quick_and_the_careful_path(numbers, mark, with_gap):
    cells = [repr(number).replace(".", "," if mark == "comma" else ".") for number in numbers] + [""] * with_gap
    assert parse_numbers(cells, mark)[0][: len(numbers)].tolist() == numbers


def test_one_column_settles_the_decimal_mark_of_another():
    assert decimal_marks({"v": ["21.121"], "p": ["7,5"]}, None, print) == {"v": "comma", "p": "comma"}
    with pytest.raises(InputError, match=r"13,800 in column 'v'.*--decimal"):
        decimal_marks({"v": ["13,800", "13,790"], "p": ["1,204", "998"]}, "point", print)
    assert decimal_marks({"v": ["21.121", "21"]}, "point", print) == {"v": "point"}


@pytest.mark.parametrize(
    "cell",
    [
        "2026-01-22T20:00:01.5Z",
        "2026-01-22 20:00:01.5000004",
        "2026-01-23T01:30:01.5+05:30",
        "2026-01-22T15:00:01,5-0500",
        "2026/01/22 20:00:01.5 UTC",
        "22.01.2026 20:00:01.5",
        "22/1/26 20:00:01.5",
        "1/22/2026 8:00:01.5 PM",
        "22/01/2026, 8:00:01,5 p.\u00a0m.",
        "22-Jan-26 20:00:01.5",
        "22 ene. 2026 20:00:01.5",
        "Jan 22, 2026 20:00:01.5",
        "2026-01-22 8:00:01 PM.500",
        "22.01.2026 20:00:01:500",
        "22.01.2026 20.00.01.5",
        "20260122T200001.5Z",
        "20260122200001500",
        "2026-01-22_20-00-01.5",
        "Thu, 22 Jan 2026 20:00:01.5 GMT",
        "Thu Jan 22 20:00:01.5 2026",
        "2026年1月22日 20:00:01.5",
        "2026-01-22 15:00:01.5 EST",
        "'2026-01-22 20:00:01.5",
        "1769112001.5",
        "1769112001500",
        "1769112001500000000",
    ],
)
def test_spellings_of_a_time(cell):
    assert read_times([cell]) == ["2026-01-22T20:00:01.500000"]


def test_ticks_of_dot_net_are_not_taken_for_nanoseconds():
    assert read_times(["639047088000000000"]) == ["2026-01-22T20:00:00"]


def test_midnight_in_its_several_spellings():
    cells = ["21/01/2026 24:00", "22/01/2026", "22/01/2026 12:00 AM", "22/01/2026 25:00:00", "31/02/2026 00:00", "x"]
    assert read_times(cells) == ["2026-01-22T00:00:00"] * 3 + [None] * 3


def test_spreadsheet_serial_numbers():
    assert read_times(["46044.8333333333", "46044.84375"]) == ["2026-01-22T20:00:00", "2026-01-22T20:15:00"]


def test_seconds_of_a_day_are_not_taken_for_serial_numbers():
    with pytest.raises(InputError, match="--unit time="):
        read_times(["43200.00", "43200.02"])
    assert read_times(["43200.00"], unit="s") == ["1970-01-01T12:00:00"]


def test_clocks_without_a_date_or_hour_carry_over():
    assert read_times(["23:59:59", "00:00:00"]) == ["1970-01-01T23:59:59", "1970-01-02T00:00:00"]
    assert read_times(["59:59.0", "00:01.0"]) == ["1970-01-01T00:59:59", "1970-01-01T01:00:01"]


def test_day_and_month_are_never_guessed():
    cells = ["05/06/2026 23:58", "05/06/2026 23:59"]
    with pytest.raises(InputError, match=r"05/06/2026.*--date-order"):
        read_times(cells)
    assert read_times(cells, date_order="mdy")[0].startswith("2026-05-06")
    assert read_times(cells, heading="Fecha y hora")[0].startswith("2026-06-05")
    assert read_times([*cells, "06/06/2026 00:00"])[0].startswith("2026-06-05")
    assert read_times([*cells, "05/07/2026 00:00"], heading="Fecha")[0].startswith("2026-05-06")


def test_a_year_of_two_digits_does_not_step():
    assert read_times(["26/01/20 23:59", "26/01/21 00:00"]) == ["2026-01-20T23:59:00", "2026-01-21T00:00:00"]
    assert read_times(["26/01/20 23:59", "27/01/20 00:00"]) == ["2020-01-26T23:59:00", "2020-01-27T00:00:00"]


def test_zones_and_the_hour_that_autumn_repeats():
    cells = [f"2026-10-25 {clock}" for clock in ("02:00", "02:30", "02:00", "02:30", "03:00")]
    times = read_times(cells, time_zone=ZoneInfo("Europe/Madrid"))
    assert [time[11:16] for time in times] == ["00:00", "00:30", "01:00", "01:30", "02:00"]
    assert read_times(["2026-01-22 15:00"], heading="Time (UTC-5)") == ["2026-01-22T20:00:00"]
