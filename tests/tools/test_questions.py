"""What analyze asks of a recording, and what it says when it has no estimate."""

import json
import shlex
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from drivers.errors import InputError
from tests.conftest import NOSEPOINT
from tools.cli.main import cli


def run(*arguments):
    done = CliRunner().invoke(cli, list(map(str, arguments)), prog_name="nosepoint", catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


def records(*arguments):
    return [json.loads(line) for line in run("analyze", *arguments, "--format", "jsonl").stdout.splitlines()]


def asked(*arguments):
    with pytest.raises(InputError) as error:
        run(*arguments)
    return str(error.value)


def save(path, headings, rows):
    path.write_text("\n".join([headings, *(",".join(map(str, row)) for row in rows)]), "utf-8")
    return path


def test_all_is_asked_at_once_and_the_command_works_when_pasted(nosepoint, tmp_path):
    headings = "time,O'Hare $1 voltage,Midway voltage,Active power,Reactive power"
    path = save(
        tmp_path / "my (2) `log`.csv", headings, ([f"03/04/2026 10:0{n}", 240, 239, 2400, 600] for n in range(5))
    )
    done = nosepoint("analyze", "--format=jsonl", "--", path, exit_code=2)
    assert done.stdout == ""
    assert done.stderr.startswith("Error:")
    for option in ("--date-order", "--column v=", "--unit v=", "--unit p=", "--phases 1"):
        assert option in done.stderr.rpartition("This command")[0]
    program = f'nosepoint() {{ {shlex.join(NOSEPOINT)} "$@"; }}\n'
    pasted = subprocess.run(["sh", "-c", program + done.stderr.splitlines()[-1]], capture_output=True, check=True)
    record = json.loads(pasted.stdout.splitlines()[0])
    assert (record["time"][:10], record["v_kv"], record["p_mw"]) == ("2026-04-03", 0.24, 0.0024)


def test_decode_asks_only_what_it_needs(tmp_path):
    path = save(tmp_path / "a.csv", "time,V,P", [["03/04/2026 10:00", 240, 9]])
    assert asked("decode", path).endswith(f"nosepoint decode {path} --date-order dmy")


def test_no_command_is_offered_that_would_fail(tmp_path):
    said = asked("analyze", save(tmp_path / "a.csv", "time,V (kV)", [["03/04/2026 10:00", 22]]))
    assert "--date-order" in said
    assert "voltage alone" in said
    assert "nosepoint analyze" not in said


@pytest.mark.parametrize("order", [lambda row: row[0], lambda row: row[1], lambda row: (row[1], -row[0])])
def test_a_table_of_several_meters_is_asked_about(tmp_path, order):
    rows = sorted(([60 * n, name, kv, 8, 6] for n in range(6) for name, kv in (("M 1", 22), ("M 2", 33))), key=order)
    path = save(tmp_path / "a.csv", "time,meter,v_kv,p_mw,q_mvar", rows)
    assert asked("analyze", path).endswith("--station 'M 1'")
    assert [record["v_kv"] for record in records(path, "--station", "M 2")] == [33] * 6


def feeder(times_s):
    """22 kV behind 1 + 4j ohms."""
    p, q = np.random.default_rng(1).normal([[8], [2]], 0.5, (2, len(times_s)))
    return np.column_stack([1769112000 + np.asarray(times_s), 22 - (p + 4 * q) / 22, p, q]).tolist()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (feeder(range(5)), "too short, with 5 samples"),
        ([[t, 22, p, q] for t, _, p, q in feeder(range(0, 6000, 60))], "'v_kv' never changes"),
        ([[t, v, -p, -q] for t, v, p, q in feeder(range(0, 6000, 60))], "give --reverse"),
        ([[t, v, p, q if t % 600 == 0 else ""] for t, v, p, q in feeder(range(0, 6000, 60))], "only 10 of 100 rows"),
    ],
)
def test_the_cause_of_no_estimate_is_named(tmp_path, rows, cause):
    assert cause in run("analyze", save(tmp_path / "a.csv", "time,v_kv,p_mw,q_mvar", rows)).stderr


def test_the_option_for_irregular_stamps_gives_an_estimate(tmp_path):
    steps_s = np.tile([0.001] * 4 + [20], 100) + np.random.default_rng(2).uniform(0, 1e-4, 500)
    path = save(tmp_path / "a.csv", "time,v_kv,p_mw,q_mvar", feeder(np.cumsum(steps_s)))
    said = run("analyze", path).stderr
    assert "time stamps are irregular" in said
    step_s = said.partition("--step-s ")[2].split()[0]
    assert records(path, "--step-s", step_s)[-1]["thevenin"]["z_ohm"] == pytest.approx(17**0.5, rel=0.1)


def test_the_report_has_what_was_assumed(tmp_path):
    run("analyze", save(tmp_path / "a.csv", "time,v_kv,p_mw,q_mvar", feeder(range(5))), "--report", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "Took the voltage to be line to line" in page
    assert "too short, with 5 samples" in page


def test_a_socket_is_summed_up_in_volts_and_kilowatts(shared):
    said = run("analyze", shared / "cases/files/no_q.csv").stderr
    assert " kW, to a nose at 125 V" in said


@pytest.mark.parametrize(
    ("name", "v_kv", "p_mw"),
    [
        ("phases_ryb", 401.8, 226.2),
        ("volts_in_kv", 11.2, 4),
        ("mw_inst", 11.2, 4),
        ("upmu_headings", 0.4798, 0.0818),
        ("total_beside_phases", 0.4001, 0.009),
        ("fluke_phases", 0.4001, 0.009),
        ("tester-export", 137.9, 75.5),
        ("time_pm_then_ms", 0.4, 0.009),
    ],
)
def test_the_shared_cases_open_as_they_are(shared, name, v_kv, p_mw):
    record = records(shared / f"cases/files/{name}.csv")[0]
    assert (record["v_kv"], record["p_mw"]) == pytest.approx((v_kv, p_mw), rel=1e-3)
