import pytest

from tests.tools.study.qv.running import refusal, run, run_json, saved
from tools.study.examples import resolve
from tools.study.facts.plan import Plan
from tools.study.readers.yaml_file import read_yaml

NINE_BUS = resolve("modified9").read_text(encoding="utf-8")
QUICK = ("--outage", "line 8-9", "--jobs", 1)


def test_the_defaults_find_the_sites_sizes_and_verdict_of_the_thesis(nosepoint, tmp_path):
    done = nosepoint("study", "facts", "modified9", "--jobs", 1, "--report", tmp_path / "facts.html")
    text = " ".join(done.stdout.split())
    assert "SVC at 8 + SVC at 6 (120 + 120 Mvar) passes the 15 % rule." in text
    assert "The best single device is SVC at 8 (120 Mvar), which passes but leaves voltages out of band." in text
    assert "option intact line 7-8 out line 6-4 out line 8-9 out gen 2 out no device 336.1 0.9" in text
    assert "passes the 15 % rule. Problems remain." in text
    assert "the smallest margins are 163.9 MW (line 6-4 out) and 63.8 Mvar (line 4-5 out)" in text
    assert "Fast voltage support is needed" in text
    assert "even with the best option: line 4-5 (0.888 pu)" in text
    # An equivalent understates this need fourfold, so it must be called an estimate and stand beside the model's.
    assert "Each cell is the estimate / the whole model" in text
    assert "21.5 / 85.3" in text
    assert "Trying pairs" in done.stderr
    page = (tmp_path / "facts.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("P-V at bus 8, intact", "V-Q at bus 6, line 6-4 out", "model 2: PI"))


def test_the_written_plan_shows_the_defaults_and_its_comments_are_valid(tmp_path):
    run("facts", "--write-example", tmp_path)
    plan = read_yaml(tmp_path / "modified9-plan.yaml", Plan).content
    assert (plan.limits, plan.acceptance, plan.controllers) == (Plan().limits, Plan().acceptance, Plan().controllers)
    lines = (tmp_path / "modified9-plan.yaml").read_text(encoding="utf-8").splitlines()[2:]
    opened = "\n".join(line.replace("# ", "", 1) if line.lstrip().startswith("#") else line for line in lines)
    saved(tmp_path / "dry.m", NINE_BUS.replace("160  70", "400 170"))
    study = run_json("facts", tmp_path / "modified9.m", "--plan", saved(tmp_path / "all.yaml", opened), *QUICK)

    (option,) = study["options"]
    assert [(device["kind"], device["at"]) for device in option["devices"]] == [
        ("statcom", "8"),
        ("bank", "6"),
        ("tcsc", "line 4-5"),
    ]
    assert option["devices"][0]["capacitive_mvar"] == 80
    assert (study["base_mw"], study["best_single"], study["regulation"]) == (300, None, [])
    assert study["diagnosis"]["diverged"]["dry season"][0] is None
    assert "scenario dry season" in study["advice"][0]["text"]


def test_a_light_scenario_shows_high_voltages(tmp_path):
    plan = saved(tmp_path / "plan.yaml", "scenarios: {night: {demand: 0.2}}\ndevices: bank\ncandidates: [8]\n")
    study = run_json("facts", "modified9", "--plan", plan, "--mvar", 90, "--grow-bus", 8, *QUICK)
    high = [finding for finding in study["diagnosis"]["findings"] if finding["problem"] == "high_voltage"]
    assert {finding["scenario"] for finding in high} == {"night"}
    assert "absorption" in [advice["need"] for advice in study["advice"]]
    assert [option["name"] for option in study["options"]] == ["Bank at 8"]


def test_ratings_grow_until_one_passes(tmp_path):
    plan = saved(tmp_path / "plan.yaml", "design: {size_to_pu: 0.98}")
    study = run_json("facts", "modified9", "--plan", plan, "--candidate", 8, *QUICK)
    assert [(option["name"], option["passes"]) for option in study["options"]] == [
        ("SVC at 8, ×2", True),
        ("SVC at 8", False),
    ]


def test_a_given_rating_that_fails_is_reported_as_it_is():
    text = run("facts", "modified9", "--candidate", 6, "--mvar", 120, *QUICK).stdout
    assert "No option passes the 15 % rule. The nearest is SVC at 6 (120 Mvar).\nIt fails in: line 8-9 out." in text


def test_a_network_that_has_collapsed_already(tmp_path):
    names = "mpc.bus_name = {'a'; 'b'; 'c'; 'd'; 'e'; 'f'; 'g'; '<b>Loja'; 'i'};\n"
    path = saved(tmp_path / "heavy.m", NINE_BUS.replace("160  70", "400 170") + names)
    arguments = ("--grow-bus", "<b>loja", "--outage", "line 5-7", "--jobs", 1, "--report", tmp_path / "a.html")
    study = run_json("facts", path, *arguments)
    assert study["no_device"][0]["status"] == "diverged"
    assert study["no_device"][0]["margin_mw"] < 0
    assert (study["best"], study["passes"]) == ("SVC at <b>Loja", True)
    assert study["options"][0]["cells"][0]["mw"] == {"gain": None, "passes": True}
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "diverges" in page
    assert "<b>Loja" not in page


def test_a_zone_of_another_network():
    study = run_json("facts", "case14", "--grow-bus", 3, "--grow-bus", 14, "--outage", "line 1-2", "--jobs", 1)
    assert study["passes"]
    assert sorted(study["candidates"]) == ["14", "3"]
    assert study["no_device"][1]["status"] == "diverged"
    assert study["options"][0]["cells"][1]["state"]["status"] == "solved"
    assert [outage["islanded_buses"] for outage in study["screening"] if outage["outage"].endswith("7-8")] == [["8"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--outage", "trafo 2-7"), "islands bus 2"),
        (("--outage", "line 7-9"), "Did you mean"),
        (("--outage", "gen 3", "--without", "gen 3"), "out of service already"),
        (("--candidate", 1), "would do nothing"),
        (("--line", "trafo 1-4"), "no line in service"),
        (("--line", "line 7-8", "--device", "svc"), "Add --device tcsc"),
        (("--mvar", 1000, "--step-mvar", 1), "more than 100 steps"),
        (("--slope", 3), "0.005<=x<=0.2"),
        (("--grow-bus", 4), "no load there"),
        (("--plan", "absent.yaml"), "cannot read absent.yaml"),
    ],
)
def test_faults_in_the_options(arguments, message):
    assert message in refusal("facts", "modified9", *arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("design:\n  slope: 3 %", "line 2: design.slope = '3 %'"),
        ("devices: [svc]\ncandidates: [8, 12]", "line 2: candidates: the network has no bus in service named '12'"),
        ("limits:\n  voltage_pu_by_kv: {138: [0.9, 1.1]}", "line 2: limits.voltage_pu_by_kv: no bus is at 138 kV"),
        ("limits: {voltage_pu_by_kv: {high: [0.9, 1.1]}}", "must be a nominal voltage"),
        ("options:\n  twice: [{at: 8}, {at: 8}]", "line 2: options.twice"),
        ("scenarios:\n  dry:\n    network: absent.m", "line 3: scenarios.dry.network"),
    ],
)
def test_faults_in_a_plan(tmp_path, text, message):
    assert message in refusal("facts", "modified9", "--plan", saved(tmp_path / "plan.yaml", text))
