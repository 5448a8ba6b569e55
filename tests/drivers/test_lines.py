import cmath
import contextlib
import math
import time

import numpy as np
import pytest

from drivers.lines.parser import Column, LineFormat, LineParser, LineSplitter
from drivers.mapped import Value
from drivers.samples import Block
from drivers.source import Counters, Down
from tests.drivers.live_kit import adapter, next_of, repeating, source_of, write
from tests.drivers.test_live import device

VALUES = (Value("V", "kV", voltage="line"), Value("P", "kW", scale=10), Value("f", "Hz"))
COLUMNS = {"V": {"column": 1, "unit": "kV", "voltage": "line"}, "P": {"column": 2, "unit": "MW"}}
NOON_US = 1_769_083_200_000_000


def parser(**form):
    columns = [Column(value, number) for number, value in enumerate(VALUES, 1)]
    return LineParser("text", LineFormat(columns, form.pop("column_count", 3), **form), Counters())


@pytest.mark.parametrize(
    ("line", "form"),
    [
        (b"21.5,-80,50.02", {}),
        (b' +021.50 ,"- 80", 5.002E1,', {}),
        (b"V=21.5,P=-80,F = 50.02", {}),
        (b"21,5;-80;50,02;OK", {"delimiter": ";", "decimal_comma": True, "column_count": 4}),
        (b"  21.5   -80\t50.02 ", {"delimiter": "space"}),
        (b"21.5\t-80\t50.02", {"delimiter": "tab"}),
        (b"$21.5,-80,50.02*14", {}),
    ],
)
def test_the_ways_to_write_a_line(line, form):
    block = parser(**form).parse([line], NOON_US)
    (readings,) = block.stations
    assert (block.time_us[0], readings.analogs.tolist(), readings.freq_hz[0]) == (NOON_US, [[21.5, -800]], 50.02)
    assert [(c.to_si, c.line_to_line) for c in readings.station.analogs] == [(1e3, True), (1e3, False)]


@pytest.mark.parametrize(
    ("line", "form", "cause"),
    [
        (b"5,-80", {}, "2 column(s) where column_count is 3"),
        (b"21.5,-80,50.0221.5,-80,50.02", {}, "5 column(s)"),
        (b"21,5;-80;50", {"delimiter": ";"}, "column 1 is not a number with a decimal point"),
        (b"21.500;-80;50", {"delimiter": ";", "decimal_comma": True}, "decimal comma"),
        (b"21.5,-8\xff0,50", {}, r"column 2 is not a number with a decimal point, in '21.5,-8\xff0,50'"),
        (b"21.5,1_0,50", {}, "column 2"),
        (b"V,P,f", {}, "column 1"),
        (b",,", {}, "no value"),
        (b"$21.5,-30,50.02*14", {}, "checksum"),
        (b"21.5,-80,50,01/02/2026 12:00:00", {"time_column": 4, "column_count": 4}, "the time is neither"),
        (b"21.5,-80,50,769083200", {"time_column": 4, "column_count": 4}, "the time is neither"),
    ],
)
def test_a_doubtful_line_is_dropped_with_its_cause(line, form, cause):
    reader = parser(**form)
    assert reader.parse([line], 0) is None
    assert cause in reader.fault


@pytest.mark.parametrize(
    "stamp", ["2026-01-22T12:00:00.25Z", "2026-01-22 07:00:00.250-05:00", "1769083200.25", "1769083200250"]
)
def test_own_time_stamps(stamp):
    block = parser(time_column=4, column_count=4).parse([f"1,nan,1e31,{stamp}".encode()], 0)
    assert block.time_us.tolist() == [NOON_US + 250_000]
    assert np.isnan([block.stations[0].analogs[0, 1], block.stations[0].freq_hz[0]]).all()


@pytest.mark.parametrize(("angle", "radians"), [(b"-30", False), (b"-0.5235988", True)])
def test_phasors_make_no_claim_to_a_common_clock(angle, radians):
    form = LineFormat([Column(Value("IA", "A", 120, has_angle=True), 1, 2)], 2, radians=radians)
    (readings,) = LineParser("text", form, Counters()).parse([b"2," + angle], 0).stations
    assert readings.phasors[0, 0] == pytest.approx(cmath.rect(240, -math.pi / 6))
    assert not readings.clock_locked[0]


@pytest.mark.parametrize("piece", [1, 7, 10_000])
def test_only_whole_lines_come_out_however_the_bytes_are_cut(piece):
    stream, splitter = b"1.5,2\r\na\rb\n\n\x02c\x03" + b"9" * 5000 + b"\nd\ne", LineSplitter(Counters())
    lines = [line for at in range(0, len(stream), piece) for line in splitter.feed(stream[at : at + piece])]
    assert lines == [b"a", b"b", b"c", b"d"]


def test_a_line_after_silence_is_whole():
    splitter = LineSplitter(Counters())
    splitter.note_silence()
    assert splitter.feed(b"21.5,2\n") == [b"21.5,2"]


def test_over_tcp_it_explains_reconnects_and_sends_nothing(stop):
    heard = []

    def script(line):
        def run(connection):
            connection.sendall(b"\n" + line)
            heard.append(connection.recv(1))

        return run

    with device(script(b"21.5;8\n"), script(b"21.5,8\n")) as url:
        events = source_of(url=f"text+{url}", columns=COLUMNS, timeout_s=1).events(stop)
        assert "1 column(s) where column_count is 2, in '21.5;8'" in next_of(Down, events).reason
        block = next_of(Block, events)
        events.close()
    assert block.stations[0].analogs.tolist() == [[21.5, 8]]
    assert block.time_us[0] / 1e6 == pytest.approx(time.time(), abs=60)
    assert heard[0] == b""


def test_over_serial_it_recovers_after_unplugging(stop, tmp_path):
    source = source_of(url=f"text+serial://{tmp_path}/port?baud=9600", columns=COLUMNS)
    with contextlib.closing(source.events(stop)) as events:
        for _ in range(2):
            with adapter(tmp_path / "port") as end, repeating(lambda end=end: write(end, b"21.5,8\r\n\xf0\x00,\r\n")):
                assert next_of(Block, events).stations[0].analogs[0].tolist() == [21.5, 8]
            assert "plugged in" in next_of(Down, events).reason
