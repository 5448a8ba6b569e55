"""Streams that others made, against what Wireshark and the literature say is in them."""

import json
from datetime import datetime

import numpy as np
import pytest

from drivers.c37118.frames import Command, Framer, Kind, build_command
from drivers.errors import InputError
from drivers.source import Counters
from tests.drivers.c37118 import wire

FRAME_A = "AA01002E000153594C79004CCCCD000048034AD0402FA197422F2BF1BEE3666C4270157A3C4FEA9000000000603C"
FRAME_B = "AA0100341E3644853600000041B10000392B0000E36ACE7CE36A31830444000009C4000042C80000447A0000461C40003C12D43F"


def microseconds(text):
    return round(datetime.fromisoformat(text).timestamp() * 1e6)


def check_frame(block, row, expected):
    assert block.time_us[row] == microseconds(expected["utc"])
    for readings, station in zip(block.stations, expected["stations"], strict=True):
        assert readings.valid[row]
        assert readings.clock_locked[row]
        assert readings.freq_hz[row] == pytest.approx(station["frequency_hz"], abs=1e-3)
        assert readings.analogs[row].tolist() == pytest.approx(station["analogs"], abs=1e-3)
        for channel, value, phasor in zip(
            readings.station.phasors, readings.phasors[row], station["phasors"], strict=True
        ):
            assert (channel.name, channel.unit) == (phasor["name"], phasor["unit"])
            assert abs(value) == pytest.approx(phasor["magnitude"], abs=1e-3)
            assert np.angle(value, deg=True) == pytest.approx(phasor["angle_deg"], abs=1e-3)


@pytest.mark.parametrize("piece", [None, 1], ids=["whole", "byte by byte"])
def test_every_capture_decodes_as_in_wireshark(shared, piece):
    folder = shared / "data" / "c37118"
    streams = [s for path in folder.glob("*.expected.json") for s in json.loads(path.read_text())["streams"]]
    assert len(streams) >= 6
    for expected in streams:
        raw = (folder / expected["stream_file"]).read_bytes()
        decoded = wire.decode(raw, piece)
        wire.assert_same(decoded, wire.decode(raw, 1000))
        assert decoded.warnings == []
        assert len(decoded.time_us) == expected["data_frames"]
        assert all(decoded.valid)
        check_frame(decoded.blocks[0], 0, expected["first_data_frame"])
        check_frame(decoded.blocks[-1], -1, expected["last_data_frame"])
        for readings, listed in zip(decoded.blocks[0].stations, expected["config"]["stations"], strict=True):
            station = readings.station
            assert (station.name, station.idcode) == (listed["name"], listed["idcode"])
            assert f"{station.nominal_hz:g}Hz" == listed["nominal_line_frequency"]
            assert f"{station.rate_hz:g} frame(s) per second" == expected["config"]["rate"]
            assert [channel.name for channel in station.analogs] == listed["analog_names"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("gsf_data_only.PmuCapture", "494 data frame.* ID code 1 but no configuration frame.*Record it again"),
        ("pypmu_header.bin", "no data frames.*HEADER"),
        ("annex_d_command.bin", "no data frames.*COMMAND"),
    ],
)
def test_captures_without_measurements_say_why(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        wire.decode((shared / "data" / "c37118" / name).read_bytes())


def test_frame_a_of_a_field_pmu():
    station = wire.station(idcode=1, form=0b1111, analogs=(b"SPARE",))
    decoded = wire.decode_both_ways(wire.config(station, time_base=2**24 - 1, idcode=1) + bytes.fromhex(FRAME_A))
    assert decoded.time_us == [microseconds("2014-04-24T17:40:09.3Z")]
    assert np.abs(decoded.phasors[0]) == pytest.approx([134443.25, 43.7929], abs=1e-4)
    assert np.angle(decoded.phasors[0]) == pytest.approx([2.74424, -0.44414], abs=1e-5)
    assert decoded.freq_hz == pytest.approx([60.02097], abs=1e-5)


def test_frame_b_of_the_standard():
    names = [b"VA", b"VB", b"VC", b"I1", b"A1", b"A2", b"A3", *[b"BREAKER"] * 16]
    station = (
        b"Station A".ljust(16)
        + bytes.fromhex("1E36 0004 0004 0003 0001")
        + b"".join(name.ljust(16) for name in names)
        + bytes.fromhex("000DF847" * 3 + "0100B2D0" + "00000001" * 3 + "0000FFFF 0000 0016")
    )
    decoded = wire.decode_both_ways(wire.config(station, idcode=7734) + bytes.fromhex(FRAME_B))
    assert decoded.time_us == [microseconds("2006-06-06T08:00:00.016817Z")]
    volts = 9.15527 * np.array([14635, -7318 - 12676j, -7318 + 12675j])
    assert decoded.phasors[0] == pytest.approx([*volts, 1092 * 0.45776])
    assert decoded.freq_hz == [62.5]
    assert decoded.analogs == [[100, 1000, 10000]]


def test_commands_are_laid_out_as_in_the_standard():
    (example,) = Framer(Counters()).feed(bytes.fromhex("AA4100121E36448560300F0BBFD00002CE00"))
    assert (example.kind, example.idcode, example.body) == (Kind.COMMAND, 7734, b"\0\2")
    assert build_command(Command.START, 7734, wire.SOC) == wire.frame(4, example.body, idcode=7734)
