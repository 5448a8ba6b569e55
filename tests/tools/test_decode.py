import csv
import json
import subprocess

import pytest

from tests.conftest import NOSEPOINT

HEADER = "time,v_kv,v_deg,i_a,i_deg,freq_hz,@P (MW)\n"
TABLE = HEADER + "2026-01-22T20:00:00.033Z,137.006,-6.8086,329.205,170.5,59.99,1.5\n2026-01-22T20:00:01Z,,1,2,3,nan,\n"


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "bay.csv"
    path.write_text(TABLE)
    return path


def test_jsonl_has_the_files_own_values_and_null_for_the_missing(nosepoint, table):
    first, second = map(json.loads, nosepoint("decode", table, "--format", "jsonl").stdout.splitlines())
    assert first == {
        "time": "2026-01-22T20:00:00.033000Z",
        "idcode": None,
        "station": "bay",
        "valid": True,
        "freq_hz": 59.99,
        "phasors": [
            {"name": "v_kv", "unit": "kV", "magnitude": 137.006, "angle_deg": -6.8086},
            {"name": "i_a", "unit": "A", "magnitude": 329.205, "angle_deg": 170.5},
        ],
        "analogs": [{"name": "@P (MW)", "unit": "MW", "value": 1.5}],
    }
    assert (second["freq_hz"], second["phasors"][0]["magnitude"], second["analogs"][0]["value"]) == (None,) * 3


def test_csv_and_table(nosepoint, table):
    first, second = csv.DictReader(nosepoint("decode", table, "--format", "csv").stdout.splitlines())
    assert (first["v_kv angle (deg)"], first["'@P (MW)"], second["v_kv (kV)"]) == ("-6.8086", "1.5", "")
    lines = nosepoint("decode", table).stdout.splitlines()
    assert lines[1].split()[1:] == ["bay", "59.990", "v_kv", "137.0060", "kV", "-6.81"]
    assert max(map(len, lines)) <= 100


def test_a_pipe_can_be_read_and_closed(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("time,p_mw\n" + "2026-01-22T20:00:00Z,1\n" * 20_000)
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as cat:
        command = [*NOSEPOINT, "decode", "/dev/stdin"]
        with subprocess.Popen(command, stdin=cat.stdout, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as decode:
            assert decode.stdout.readline().startswith(b"time")
            decode.stdout.close()
            assert (decode.stderr.read(), decode.wait(60)) == (b"", 0)


@pytest.mark.parametrize(
    ("option", "message"),
    [("--column=volts=V", "The roles are"), ("--per-unit=10", "two positive"), ("--time-zone=Mars", "Europe/Madrid")],
)
def test_bad_options(nosepoint, table, option, message):
    assert message in nosepoint("decode", table, option, exit_code=2).stderr


def test_a_missing_file(nosepoint, tmp_path):
    assert "No such file" in nosepoint("decode", tmp_path / "none.csv", exit_code=2).stderr


def test_a_line_per_station_per_frame(nosepoint, shared):
    done = nosepoint("decode", shared / "data/c37118/pypmu_two_stations.bin", "--format", "jsonl")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(line["station"], line["idcode"], line["freq_hz"]) for line in lines] == [("Station A", 7734, 62.5)] * 2
    assert lines[1]["phasors"][1]["angle_deg"] == pytest.approx(-119.998, abs=1e-3)


def test_the_csv_of_a_stream_reads_back_the_same(nosepoint, shared, tmp_path):
    stream, copy = shared / "data/c37118/C37.118_1PMU_TCP.bin", tmp_path / "copy.csv"
    copy.write_text(nosepoint("decode", stream, "--format", "csv").stdout.replace("true", "false", 1))
    before, after = (
        [json.loads(line) for line in nosepoint("decode", path, "--format", "jsonl").stdout.splitlines()]
        for path in (stream, copy)
    )
    assert [line["valid"] for line in after] == [False] + [True] * 251
    for one, other in zip(before, after, strict=True):
        assert one["time"] == other["time"]
        assert [p["angle_deg"] for p in one["phasors"]] == [p["angle_deg"] for p in other["phasors"]]


def test_a_stream_without_its_configuration(nosepoint, shared):
    done = nosepoint("decode", shared / "data/c37118/gsf_data_only.PmuCapture", "--format", "csv", exit_code=2)
    assert "no configuration frame" in done.stderr
    assert done.stdout == ""
