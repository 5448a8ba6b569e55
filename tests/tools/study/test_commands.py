import json
import subprocess
import sys

import pytest

from drivers.errors import InputError
from tests.browser import chromium, open_report, page  # noqa: F401
from tests.tools.study.kit import run

WITHOUT_THE_EXTRA = """
import sys
sys.modules.update(dict.fromkeys(["scipy", "pandas", "pandapower", "joblib", "distributed"]))
from tools.cli.main import cli, main
for words in ([], ["pv"], ["qv"], ["outages"], ["facts"], ["compare"]):
    cli(["study", *words, "--help"], standalone_mode=False)
main()
"""


def test_without_the_extra_help_works_and_a_study_says_what_to_install():
    command = [sys.executable, "-c", WITHOUT_THE_EXTRA, "study", "pv", "case14"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.count("Usage:") == 6
    assert done.returncode == 1
    assert done.stderr.startswith("Error: nosepoint study needs the 'study' extra")


def test_pv_as_json():
    result = json.loads(run("study", "pv", "case14", "--no-q-limits", "--format", "json").stdout)
    assert result["lambda_max"] == pytest.approx(4.004, abs=1e-3)
    assert result["margin_mw"] == pytest.approx(259 * (result["lambda_max"] - 1))
    assert (result["status"], result["limits"]) == ("solved", [])


def test_pv_records_the_weakest_bus_and_overwrites_only_its_own_files(tmp_path, nosepoint):
    path = tmp_path / "ramp.csv.gz"
    for _ in range(2):
        done = run("study", "pv", "modified9", "--without", "line 8-9", "--record", path)
    assert "Recording bus 8" in done.stderr
    assert "a margin of 74.5 MW" in done.stdout
    last = json.loads(run("decode", path, "--format", "jsonl").stdout.splitlines()[-1])
    assert last["freq_hz"] == 50
    (tmp_path / "grid.json").write_text("{}")
    assert (
        "no study wrote it"
        in nosepoint("study", "pv", "modified9", "--record", tmp_path / "grid.json", exit_code=2).stderr
    )


def test_pv_reports_divergence_and_islanding():
    done = run("study", "pv", "modified9", "--without", "line 7-8", "--without", "trafo 3-9")
    assert "Islanded by that" in done.stderr
    assert "The power flow diverges" in done.stdout
    assert "no nose" in run("study", "pv", "modified9", "--zip", "100,0,0", "--grow-bus", "5", "--no-q-limits").stdout


@pytest.mark.parametrize(
    "words",
    [
        "pv --zip 0.5,0.2,0.1",
        "pv --zip 1,0",
        "pv --exponents nan,1",
        "pv --zip 1,0,0 --exponents 1,2",
        "pv --record /no/such/folder.csv",
        "pv --nominal-kv 22",
        "outages --v-min-pu 1.1",
        "outages --jobs 0",
    ],
)
def test_bad_options(words):
    assert run("study", *words.split(), "modified9").exit_code == 2


@pytest.mark.parametrize("words", ["pv --bus 99", "pv --grow-zone X", "pv --without X", "outages --outage X"])
def test_unknown_names(words):
    with pytest.raises(InputError, match=r"has no .* named"):
        run("study", *words.split(), "modified9")


def test_reports_draw_their_curves(page, tmp_path):  # noqa: F811
    for study, charts, text in (("pv", 1, "The nose is at λ = 1.78"), ("outages", 2, "The worst outage is line 7-8")):
        done = run("study", study, "modified9", "--report", tmp_path / "report.html", "--format", "json")
        assert json.loads(done.stdout)["assumptions"]["q_limits"]
        open_report(page, tmp_path / "report.html")
        assert text in page.inner_text(".verdict")
        assert page.locator(".chart:has(.scatterlayer .trace)").count() == charts
