"""The base case comes first, no headline reassures, and every format says what the model leaves out."""

import csv
import io
import json
import re
from pathlib import Path

import pytest

from drivers.errors import InputError, NosepointError
from tests.tools.study.kit import case, run, small
from tools.study.readers.networks import load_network
from tools.study.solver.base_case import check_base_case
from tools.study.solver.power_flow import solve
from tools.study.solver.slack import distributed, with_slack

SHARED = Path(__file__).parents[4] / "shared/data/networks"


def write(folder, load_mw=300, second_mw=200, slack_mw=100, tie_pu=0.1, rating_mva=0, more=""):
    """A slack of 150 MW at the end of two ties, and a generator of 3 GW beside the load."""
    (folder / "grid.m").write_text(f"""mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 2 0 0 0 0 1 1 0 220 1 1.1 0.9; 3 1 {load_mw} 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 {slack_mw} 0 9999 -9999 1 100 1 150 0; 2 {second_mw} 0 9999 -9999 1 100 1 3000 0];
mpc.branch = [1 3 0.01 {tie_pu} 0 {rating_mva} 0 0 0 0 1; 1 3 0.01 {tie_pu} 0 {rating_mva} 0 0 0 0 1
              2 3 0 0.01 0 0 0 0 0 0 1];
mpc.bus_name = {{'Far'; 'Plant'; '=1+1'}};
{more}""")
    return folder / "grid.m"


def summary(*words):
    found = json.loads(run("study", *words, "--format", "json").stdout)["summary"]
    return found["level"], found["headline"], " ".join(found["details"])


@pytest.mark.parametrize("study", ["pv", "outages", "qv"])
def test_a_shortfall_of_generation_is_the_diagnosis(tmp_path, study):
    try:
        level, headline, details = summary(study, write(tmp_path, load_mw=2500, tie_pu=0.4))
    except NosepointError as error:
        level, headline, details = "critical", str(error), str(error)
    assert (level, "Generation is 2.20 GW short of the load" in headline) == ("critical", True)
    assert re.search("--distributed-slack.*--slack NAME", details)
    assert not re.search("shed|units", headline + details)


def test_a_slack_far_beyond_its_range_leads_the_headline_even_if_it_solves(tmp_path):
    level, headline, details = summary("pv", write(tmp_path, second_mw=700))
    assert (level, headline[:37]) == ("warning", "Generation is 500 MW over the load: 8")
    assert "must absorb" in details


def test_both_remedies_bring_an_operating_point(tmp_path):
    path = write(tmp_path, load_mw=2500, tie_pu=0.4)
    shared = distributed(load_network(path))
    p_mw, flow = shared.generators.p_mw, solve(shared)
    assert flow.generation_mva.real[:2] == pytest.approx(p_mw, abs=0.01)
    assert (p_mw[0] - 100) / (p_mw[1] - 200) == pytest.approx(50 / 2800)  # by the room that each has
    assert solve(load_network(path, ["plant"])).generation_mva.real[0] == pytest.approx(100)
    for remedy in (["--distributed-slack"], ["--slack", "gen 2"]):
        result = json.loads(run("study", "pv", path, *remedy, "--format", "json").stdout)
        assert (result["status"], result["base_case"]["shortfall_mw"]) == ("solved", None)
        assert ("their output" in result["assumptions"]["growth"]) == (len(remedy) == 1)
    with pytest.raises(InputError, match="Choose among: gen 2, gen 1"):
        load_network(path, ["3"])


def test_a_distributed_slack_that_overloads_the_generators_says_so(tmp_path):
    assert "overloads gen 1, gen 2" in distributed(load_network(write(tmp_path, load_mw=3300))).warnings[0]
    assert not distributed(load_network(write(tmp_path, load_mw=3000))).warnings


def test_an_external_grid_keeps_its_output_when_the_slack_moves_or_is_shared():
    before = solve(case("case14")).generation_mva.real
    assert solve(distributed(case("case14"))).generation_mva.real == pytest.approx(before, abs=0.01)
    assert solve(with_slack(case("case14"), "2")).generation_mva.real[0] == pytest.approx(before[0])


def test_a_lone_source_beyond_its_nose_is_no_fault_of_the_dispatch():
    base = check_base_case(small({2: 600}, [(1, 2, 0.1j)]))
    assert (base.status, base.shortfall_mw, base.diagnosis) == ("diverged", None, ())


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("39_epri", "2.57 GW short"),
        ("300_ieee", "5.49 GW short"),
        ("500_goc", "2.36 GW short"),
        ("60_c", "not balanced"),
    ],
)
def test_inputs_to_an_optimal_power_flow(name, words):
    if not SHARED.exists():
        pytest.skip("the public files are not beside the checkout")
    assert words in check_base_case(load_network(SHARED / f"pglib_opf_case{name}.m")).diagnosis[0]


@pytest.mark.parametrize("study", ["pv", "qv", "outages"])
def test_a_base_case_outside_its_limits_is_in_the_headline(tmp_path, study):
    level, headline, _ = summary(study, write(tmp_path, rating_mva=40, more="mpc.bus(3, QD) = 1400;"))
    assert level != "normal"
    assert re.search(r"already outside its limits, with bus =1\+1 at 0\.8\d\d pu, line 1-3(#2)? at \d{3} %", headline)


def test_an_outage_that_worsens_an_overload_names_it(tmp_path):
    path = write(tmp_path, rating_mva=45)
    text = run("study", "outages", path, "--outage", "line 1-3#2").stdout
    assert re.search(r"1  line 1-3#2 .* line 1-3 at 22\d %\n", text)
    assert re.search(r"overload +line 1-3 +22\d % +without line 1-3#2 +11\d %", text)


def test_an_outage_that_islands_is_the_worst_if_it_leaves_the_least(tmp_path):
    assert re.search("worst outage is line 2-3, which islands", summary("outages", write(tmp_path))[1])


@pytest.mark.parametrize("study", ["pv", "outages", "qv"])
def test_every_format_has_the_notes_and_keeps_text_as_text(tmp_path, study):
    path = write(tmp_path, more="mpc.dcline = [1 3 1 5 0 0 0 1 1 0 9 0 0 0 0 0 0]; mpc.convdc = [1 2];")
    printed = [run("study", study, path, "--format", each).stdout for each in ("table", "json", "csv")]
    if study == "pv":
        run("study", study, path, "--report", tmp_path / "a.html")
        printed.append((tmp_path / "a.html").read_text())
    for text in printed:
        assert ("dcline 1-3" in text, "mpc.convdc" in text) == (True, True)
    rows, result = list(csv.DictReader(io.StringIO(printed[2]))), json.loads(printed[1])
    assert rows[0]["level"] == result["summary"]["level"] != "normal"
    assert not any(cell.startswith("=") for row in rows for cell in (*row, *row.values()))
    if study == "pv":
        assert [float(row["lambda"]) for row in rows if row["part"] == "nose"] == pytest.approx([result["lambda_max"]])
    elif study == "qv":
        assert {row["bus"]: float(row["margin_mvar"]) for row in rows}["'=1+1"] == result["margin_mvar"]
    else:
        assert [row["name"] for row in rows] == ["intact", *(each["name"] for each in result["outages"])]
