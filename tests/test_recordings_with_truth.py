"""The whole command on recordings that others made."""

import json
import shlex
import subprocess
import sys

import pytest

from tests.conftest import NOSEPOINT

HYDRO_OPTIONS = shlex.split(
    "--per-unit 10,100 --reverse --column v=SFS_Meas_UgRel --column p=SFS_Meas_PRel --column q=SFS_Meas_QRel"
)


def records(nosepoint, *arguments):
    return [json.loads(line) for line in nosepoint("analyze", *arguments, "--format", "jsonl").stdout.splitlines()]


def test_every_scored_row_meets_its_targets(shared):
    command = f"{shlex.join(NOSEPOINT)} analyze {{}} --format jsonl"
    scorer = [sys.executable, shared / "scenarios/score.py", "--command", command]
    done = subprocess.run(scorer, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "ok   intervals, pooled" in done.stdout


@pytest.mark.parametrize("name", ["step5", "pss_on", "underexcited"])
def test_hydro_unit(nosepoint, shared, name):
    found = records(nosepoint, shared / f"data/field/mostar_{name}.csv", *HYDRO_OPTIONS)
    assert found[-1]["thevenin"]["z_ohm"] == pytest.approx(0.12, rel=0.05)
    for record in found:
        assert not record["alarms"]
        if record["thevenin"]["quality"] != "none":
            assert record["thevenin"]["z_low_ohm"] < 0.121 < record["thevenin"]["z_high_ohm"]


def test_a_disturbance_on_the_source_side_gives_no_equivalent(nosepoint, shared):
    found = records(nosepoint, shared / "data/field/transmission_345kv_event.csv")
    assert len(found) > 350
    assert {record["thevenin"]["quality"] for record in found} == {"none"}
    assert not [alarm for record in found for alarm in record["alarms"] if alarm.startswith("loadability")]
