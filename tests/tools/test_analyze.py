"""What analyze takes from a recording and its settings. The estimates themselves are tested with the pipeline."""

import csv
import json

import pytest

SETTINGS = """\
site: gualaceo
sources:
  relay: {url: "tcp://127.0.0.1:4712", idcode: 7734}
  other: {url: "tcp://127.0.0.1:4713", idcode: 8}
points:
  feeder:
    source: relay
    voltage: [VA, VB, VC]
    current: {channel: I1, scale: 2}
    nominal_kv: 230
  twin: {source: other, voltage: VA, current: I1, nominal_kv: 22, interval_s: 10}
  absent: {source: relay, voltage: VX, current: I1, nominal_kv: 22}
"""


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "meter.csv"
    rows = (f"{1769112001 + n},{22 + n % 3 / 100},{8 + n % 5 / 100},2\n" for n in range(60))
    path.write_text("time,v_kv,p_mw,q_mvar\n" + "".join(rows))
    return path


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "site.yaml"
    path.write_text(SETTINGS)
    return path


def analyze(nosepoint, *arguments):
    done = nosepoint("analyze", *arguments, "--format", "jsonl")
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr


def test_records_go_to_stdout_and_all_else_to_stderr(nosepoint, table):
    records, said = analyze(nosepoint, table, "--nominal-kv", "27", "--reverse")
    assert [record["seq"] for record in records] == list(range(1, 61))
    assert (records[0]["v_kv"], records[0]["p_mw"], records[0]["q_mvar"]) == pytest.approx((22, -8, -2))
    assert records[-1]["alarms"] == ["low_voltage"]
    for expected in ("voltage from 'v_kv', P from 'p_mw'", "bus: ALARM low_voltage", "bus: 60 records"):
        assert expected in said


def test_a_longer_interval_as_csv(nosepoint, table):
    done = nosepoint("analyze", table, "--interval-s", "20", "--point", "north", "--format", "csv")
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert [(row["point"], row["time"][14:19]) for row in rows] == [("north", t) for t in ("00:20", "00:40", "01:00")]


def test_a_table_with_other_names_keeps_the_points_other_settings(nosepoint, table, config):
    assert "--point: feeder, twin" in nosepoint("analyze", table, "--config", config, exit_code=2).stderr
    records, said = analyze(nosepoint, table, "--config", config, "--point", "twin")
    assert [(record["site"], record["point"]) for record in records] == [("gualaceo", "twin")] * 6
    assert "not its channels" in said


def test_an_unknown_point(nosepoint, table, config):
    done = nosepoint("analyze", table, "--config", config, "--point", "feedr", exit_code=2)
    assert "Did you mean 'feeder'" in done.stderr


def test_a_stream_feeds_the_points_of_its_own_source(nosepoint, shared, config):
    stream = shared / "data/c37118/annex_d_cfg2_data.bin"
    [record], said = analyze(nosepoint, stream, "--config", config)
    assert (record["point"], record["p_mw"]) == ("feeder", pytest.approx(2 * 3 * 0.134 * 500, rel=1e-3))
    assert "Not in this recording: twin, absent" in said
    done = nosepoint("analyze", stream, "--config", config, "--point", "absent", exit_code=2)
    assert "no channel 'VX'" in done.stderr


def test_a_choice_of_station_and_channel(nosepoint, shared):
    stream = shared / "data/c37118/pypmu_two_stations.bin"
    assert "--station: Station A#1" in nosepoint("analyze", stream, exit_code=2).stderr
    [record], _ = analyze(nosepoint, stream, "--station", "Station A#2", "--column", "v=VA", "--phases", "1")
    assert (record["v_kv"], record["p_mw"]) == pytest.approx((134, 67), rel=1e-3)


@pytest.mark.parametrize("name", ["c37118/C37.118_1PMU_TCP.bin", "field/simulated_nordic_voltage_only.csv"])
def test_a_voltage_alone_is_refused(nosepoint, shared, name):
    done = nosepoint("analyze", shared / "data" / name, exit_code=2)
    assert "no current" in done.stderr
    assert done.stdout == ""
