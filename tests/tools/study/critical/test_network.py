"""The command, from a network and its profiles."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from drivers.errors import InputError
from tests.tools.study.critical.grids import write_case, write_table
from tools.cli.study.critical_points import command
from tools.study.readers.networks import load_network
from tools.study.solver.growth import Growth
from tools.study.solver.pv_curve import nose


@pytest.fixture(scope="module")
def validated(study, coast):
    return study(*coast, "--validate", "--jobs", 1)


def test_the_example_finds_an_hour_that_demand_alone_would_miss(nosepoint, tmp_path):
    arguments = "--jobs", 1, "--format", "json", "--report", "hours.html", "--write-networks", "hours"
    result = json.loads(nosepoint("study", "critical-points", "example", *arguments, cwd=tmp_path).stdout)
    worst, lists = result["selected"][0], result["comparison"]
    assert worst["lambda_max"] < lists["top_demand"]["lowest_lambda"] - 0.2
    assert len(lists["top_demand"]["times"]) == len(result["selected"]) < 30
    assert result["validation"] is lists["selection"]["gap"] is None
    page = (tmp_path / "hours.html").read_text()
    assert all(text in page for text in ('"heatmap"', ">Peak hour</td>", ">As many hours of top demand</td>"))
    done = nosepoint("study", "pv", worst["file"], "--supply", "capacity", "--format", "json", cwd=tmp_path)
    assert json.loads(done.stdout)["lambda_max"] == pytest.approx(worst["lambda_max"], abs=1e-4)


@pytest.mark.parametrize("method", ["guided", "published"])
def test_each_kept_hour_has_one_selected_hour_and_a_rerun_agrees(study, coast, method):
    result = study(*coast, "--method", method, "--jobs", 1)
    members = [time for entry in result["selected"] for time in entry["stands_for"]]
    assert len(members) == len(set(members)) == result["kept"]
    assert all(entry["kept_by"] and entry["time"] in entry["stands_for"] for entry in result["selected"])
    assert ("high_demand" in result["tests"]) == (method == "guided")
    assert study(*coast, "--method", method, "--jobs", 1) == result


def test_validation_measures_the_selection_and_does_not_change_it(study, coast, validated):
    assert validated["selected"] == study(*coast, "--jobs", 1)["selected"]
    assert validated["solved_in_ac"] == validated["hours"] == 72
    assert validated["validation"]["worst_time"] == validated["selected"][0]["time"]
    assert validated["comparison"]["selection"]["gap"] == 0 < validated["comparison"]["peak_hour"]["gap"]


def test_the_counts_of_clusters_can_be_given(study, coast):
    result = study(*coast, "--method", "published", "--conditions", 4, "--clusters", 3)
    assert [stage["clusters"] for stage in result["stages"]] == [4, len(result["selected"])] == [4, 3]


def test_a_dask_cluster_gives_the_same(study, coast, validated):
    from distributed import LocalCluster

    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        assert study(*coast, "--scheduler", cluster.scheduler_address)["selected"] == validated["selected"]
        assert cluster.scheduler.n_tasks > 10


def test_a_miss_and_a_collapse_are_told(tmp_path):
    # The nose is at 100 MW of net load at bus 2. Its worst hour has little demand, and overloads nothing.
    network = write_case(tmp_path, [(100, 1), (50, 1)], [(1, 0, 0, 999, 1)], [(1, 2, 0.5, 500)])
    table = write_table(tmp_path / "year.csv", {"bus 1 (MW)": [300, 10, 10, 10, 10], "bus 2 (MW)": [50, 125, 9, 9, 9]})
    text = " ".join(CliRunner().invoke(command, [str(network), str(table), "--validate"]).stdout.split())
    assert "The selection misses the worst of all hours: 2026-01-01 01:00, with 0.800." in text
    assert "The load is beyond the nose in 1 hour: 2026-01-01 01:00." in text


def test_written_matpower_hours_have_the_same_nose_and_replace_nothing(study, coast, tmp_path):
    table = write_table(tmp_path / "year.csv", {"load (pu)": [0.5, 0.6], "wind at Works (MW)": [9, 30]})
    arguments = coast[0], table, "--without", "line 7-8", "--write-networks", tmp_path / "hours"
    for entry in study(*arguments)["selected"]:
        written = nose(load_network(entry["file"]), Growth(supply="capacity"))
        assert written.lambda_max == pytest.approx(entry["lambda_max"], abs=1e-6)
    with pytest.raises(InputError, match="holds an earlier selection"):
        study(*arguments)


def test_a_pandapower_network_with_named_loads_agrees_with_pandapower(study, tmp_path):
    import pandapower as pp

    net = pp.create_empty_network()
    grid, town, farm = (pp.create_bus(net, 110, name, index) for name, index in (("A", 7), ("B", 3), ("C", 5)))
    pp.create_ext_grid(net, grid)
    for ends in ((grid, town), (grid, town), (town, farm), (grid, farm)):
        pp.create_line(net, *ends, 60, "149-AL1/24-ST1A 110.0")
    pp.create_load(net, town, 40, 10, name="Mill", scaling=0.5)
    pp.create_load(net, town, 30, 5, name="Homes")
    pp.create_motor(net, farm, 5, 0.9)
    pp.create_sgen(net, farm, 20, name="Parque Eólico")
    unit = pp.create_gen(net, farm, 10, min_p_mw=5, max_p_mw=30, min_q_mvar=-9, max_q_mvar=9)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    pp.create_pwl_cost(net, unit, "gen", [[0, 10, 10], [10, 30, 25]])
    pp.to_json(net, str(tmp_path / "grid.json"))
    columns = {"Mill (pu)": [1, 3], "load (MW)": [70, 130], "parque eólico (pu)": [1, 0.25], "solar at B (MW)": [9, 4]}
    arguments = write_table(tmp_path / "year.csv", columns), "--without", "line A-B#2", "--write-networks", tmp_path
    worst = study(tmp_path / "grid.json", *arguments)["selected"][0]

    written = nose(load_network(Path(worst["file"])), Growth(supply="output"))
    assert written.lambda_max == pytest.approx(worst["lambda_max"], abs=1e-4)
    hour = pp.from_json(worst["file"])
    pp.runpp(hour, enforce_q_lims=True, numba=False)
    assert hour.load.p_mw[:2].tolist() == pytest.approx([60, 60])
    assert hour.res_load.p_mw.sum() + hour.res_motor.p_mw.sum() == pytest.approx(130)
    assert np.append(hour.res_sgen.p_mw, hour.res_gen.p_mw) == pytest.approx([5, 4, 30])
    assert hour.line.in_service.tolist() == [True, False, True, True]


def test_a_published_case_is_written_with_its_names_and_its_violations_are_told(study, tmp_path):
    table = write_table(tmp_path / "year.csv", {"load (pu)": [0.9, 1.0, 1.2]})
    result = study("case57", table, "--write-networks", tmp_path)
    worst = result["selected"][0]
    written = load_network(worst["file"])
    assert nose(written, Growth(supply="capacity")).lambda_max == pytest.approx(worst["lambda_max"], abs=1e-6)
    assert written.element("trafo 55-9")
    assert worst["file"].endswith(".json")
    assert result["outside_limits"][0]["violations"][0]["element"] == "31"
    assert (result["summary"]["level"], "outside its limits" in result["summary"]["headline"]) == ("warning", True)
