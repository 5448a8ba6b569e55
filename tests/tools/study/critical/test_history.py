"""The command, from gateways' records."""

import gzip
import json
import random
import subprocess
import sys

import pytest
from click.testing import CliRunner

from drivers.errors import InputError
from edge.records import format_time, parse_time
from tools.cli.study.critical_points import command

START_US = parse_time("2026-01-01T00:00:00Z")


def record(minute, value, p_mw=5.0, point="feeder", quality="good", z_ohm=8.0):
    reason = None if quality == "good" else "warming_up"
    estimate = {"quality": quality, "reason": reason, "value": value, "e_kv": 22.5, "z_ohm": z_ohm}
    fields = {"site": "s", "point": point, "time": format_time(START_US + minute * 60_000_000), "v_kv": 22}
    return json.dumps(fields | {"p_mw": p_mw, "q_mvar": 1.0, "loadability": estimate})


def write(path, lines, encoding="utf-8"):
    content = "\n".join(lines).encode(encoding)
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


def fortnight():
    """Evening peaks, and one night on which a line was out: little load, but the least margin."""
    noise, lines = random.Random(1), []
    for minute in range(0, 14 * 1440, 20):
        p_mw = 4 + 4 * (minute % 1440 // 60 in (18, 19, 20)) + noise.random()
        z_ohm = 30 if minute == 5 * 1440 + 200 else 8
        lines.append(record(minute, p_mw * z_ohm / 200, p_mw, z_ohm=z_ohm))
    return lines


def test_the_worst_hour_is_selected_though_its_load_is_light(study, tmp_path):
    result = study("--history", write(tmp_path / "a.jsonl", fortnight()), "--report", tmp_path / "a.html")
    worst = result["selected"][0]
    assert (worst["time"], worst["hour"]) == ("2026-01-06T03:20:00.000Z", "2026-01-06T03:00:00.000Z")
    assert (worst["kept_by"], worst["stands_for"]) == (["high_loadability"], [worst["hour"]])
    assert result["comparison"]["top_demand"]["highest_loadability"] < 0.4 < worst["loadability"]
    members = [time for entry in result["selected"] for time in entry["stands_for"]]
    assert len(result["selected"]) < len(members) == len(set(members)) == result["kept"]
    assert ">Peak hour</td>" in (tmp_path / "a.html").read_text()


def test_order_repeats_encodings_and_rubbish_change_only_the_counts(study, tmp_path):
    lines = fortnight()
    clean = study("--history", write(tmp_path / "clean.jsonl", lines))
    random.Random(2).shuffle(lines)
    alarm = json.dumps({"type": "alarm", "site": "s", "point": "feeder", "time": "2026-01-01T00:00:00Z"})
    rubbish = ["", lines[0][:90], "[1]", record(1, float("nan")), record(2, -1), record(3, 0.9, p_mw=1e300), alarm]
    files = [
        write(tmp_path / "a.jsonl.gz", lines[:600] + rubbish),
        write(tmp_path / "b.jsonl", [line + "\r" for line in lines[500:]], "utf-16"),
        write(tmp_path / "c.jsonl", []),
    ]
    result = study("--history", *files)
    assert result["selected"] == clean["selected"]
    assert result["lines"] == {"good": 1008, "not_good": 0, "repeated": 100, "malformed": 5, "other": 1}


def test_every_points_worst_hour_is_selected_even_for_one_cluster(study, tmp_path):
    other = [record(60 * hour, 0.3 if hour == 400 else 0.1, point="busbar") for hour in range(300, 420)]
    result = study("--history", write(tmp_path / "a.jsonl", fortnight() + other), "--clusters", 1)
    assert [(entry["time"][:13], entry["worst_hour_of"]) for entry in result["selected"]] == [
        ("2026-01-06T03", ["s/feeder"]),
        ("2026-01-17T16", ["s/busbar"]),
    ]


def test_only_good_estimates_count_but_a_worse_held_one_is_named(study, tmp_path):
    lines = [
        record(0, 0.2, p_mw=None, z_ohm=None),
        record(1, 0.95, quality="held"),
        record(70, None, 9, quality="none"),
    ]
    result = study("--history", write(tmp_path / "a.jsonl", lines), "--report", tmp_path / "a.html")
    assert [entry["loadability"] for entry in result["selected"]] == [0.2]
    assert result["worse_held"]["time"] == "2026-01-01T00:01:00.000Z"
    assert result["comparison"]["peak_hour"]["highest_loadability"] is None


@pytest.mark.parametrize("hours", [1, 2, 3, 30])
def test_short_and_flat_histories(study, tmp_path, hours):
    result = study("--history", write(tmp_path / "a.jsonl", [record(m, 0.3) for m in range(0, 60 * hours, 6)]))
    assert [entry["time"] for entry in result["selected"]] == ["2026-01-01T00:00:00.000Z"]


def test_without_a_good_estimate_nothing_is_selected_and_it_says_why(tmp_path):
    path = write(tmp_path / "a.jsonl", [record(minute, None, None, quality="none") for minute in range(10)])
    done = CliRunner().invoke(command, ["--history", str(path), "--report", str(tmp_path / "a.html")])
    assert done.exit_code == 0
    assert "No hour can be selected" in done.stdout
    assert "warming_up (10)" in done.stdout


def test_mistakes_are_named(study, tmp_path):
    path = write(tmp_path / "a.csv", ["time,v_kv", "2026-01-01T00:00:00Z,22"])
    with pytest.raises(InputError, match=r"a.csv: these are not records: line 1 .*--format jsonl"):
        study("--history", path)
    assert "--validate does not apply" in CliRunner().invoke(command, ["--history", str(path), "--validate"]).stderr
    assert "or --history and records" in CliRunner().invoke(command, ["a.jsonl", "b.jsonl.gz"]).stderr


def test_a_day_from_analyze_without_pandapower(nosepoint, shared, tmp_path):
    lines = nosepoint("analyze", shared / "scenarios/scada-day.csv.gz", "--format", "jsonl").stdout.splitlines()
    good = [each for each in map(json.loads, lines) if each["loadability"]["quality"] == "good"]
    arguments = ["study", "critical-points", "--history", write(tmp_path / "day.jsonl", lines), "--format", "json"]
    done = subprocess.run([sys.executable, "-Ximporttime", "-m", "tools", *arguments], capture_output=True, check=True)
    assert b"scipy" in done.stderr
    assert b"pandas" not in done.stderr
    assert json.loads(done.stdout)["selected"][0]["time"] == max(good, key=lambda r: r["loadability"]["value"])["time"]
