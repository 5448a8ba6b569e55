import os
from dataclasses import replace

import pytest

from drivers.errors import InputError, NosepointError
from tests.tools.study.kit import case, runpp, small
from tools.study import parallel
from tools.study.outages.screening import after_outage, screen
from tools.study.parallel import map_cases
from tools.study.readers.pandapower_files import read_pandapower
from tools.study.solver.growth import Growth
from tools.study.solver.violations import Criteria
from tools.study.solver.vq_curve import has_vq_curve

RADIAL = small({2: 110, 3: 10}, [(1, 2, 0.5j), (1, 2, 0.25j), (2, 3, 0.01j)])


def test_the_ranking_of_the_modified_nine_bus_system():
    result = screen(case("modified9"), Growth(), Criteria(), jobs=1)
    solved = result.having("solved")
    names = ["line 7-8", "line 6-4", "line 8-9", "line 4-5", "gen 2", "gen 3", "line 5-7", "line 9-6"]
    assert [each.name for each in solved] == [case("modified9").element(name) for name in names]
    assert [each.margin_mw for each in solved] == pytest.approx(
        [0.9, 5.5, 74.5, 93, 128.5, 171.2, 331.3, 348.5], abs=0.2
    )
    assert [each.margin_mvar for each in solved] == pytest.approx(
        [0.5, 3.8, 33.2, 46.8, 78.6, 101, 146.1, 134.1], abs=0.2
    )
    assert [each.rank_mvar for each in solved] == [1, 2, 3, 4, 5, 6, 8, 7]


def test_divergence_and_islanding_are_told_apart():
    by_name = {each.name: each for each in screen(RADIAL, Growth(), Criteria(), jobs=1).outages}
    assert [(name, each.status) for name, each in by_name.items()] == [
        ("line 1-2#2", "diverged"),
        ("line 1-2", "solved"),
        ("gen 1", "islanded"),
        ("line 2-3", "islanded"),
    ]
    collapse, cut = by_name["line 1-2#2"], by_name["line 2-3"]
    assert (collapse.margin_mw, collapse.margin_mvar) == pytest.approx((-20, -22), abs=0.1)
    assert (collapse.rank_mw, collapse.lowest_v_pu) == (1, None)
    assert (cut.islanded_buses, cut.lost_load_mw, cut.margin_mw, cut.rank_mw) == (("3",), 10, pytest.approx(190), None)


def test_violations_are_those_of_runpp():
    net = read_pandapower("case30")
    net.line.loc[(net.line.from_bus == 5) & (net.line.to_bus == 7), "in_service"] = False
    runpp(net, enforce_q_lims=True)
    result = screen(case("case30"), Growth(), Criteria(0.96, 0.999, 90), elements=["line 6-8"])
    (outage,) = result.outages
    v_pu, loading = net.res_bus.vm_pu, net.res_line.loading_percent
    for kind, values in (
        ("low_voltage", v_pu[v_pu < 0.96]),
        ("high_voltage", v_pu[v_pu > 0.999]),
        ("overload", loading[loading > 90]),
    ):
        assert len(values)
        assert sorted(each.value for each in outage.violations if each.problem == kind) == pytest.approx(sorted(values))
    assert {each.problem for each in outage.violations if each.new} == {"low_voltage", "overload"}
    assert not any(each.new for each in result.intact.violations)


def test_the_shortlist_finds_the_least_reactive_margin():
    network = case("case30")
    loads = [
        name
        for name in network.buses.names
        if network.buses.load_mva[network.bus(name)] and has_vq_curve(network, name)
    ]
    short, full = (screen(network, Growth(), Criteria(), elements=["line 6-8"], tested=buses) for buses in ([], loads))
    assert short.outages == full.outages


def test_generators_that_share_the_growth_share_a_loss_too():
    network = case("case14").with_generators(p_max_mw=100)
    rest = after_outage(network, "gen 2", Growth(supply="capacity"))
    assert rest.generators.p_mw[2:] == pytest.approx(10)


def _process(shared, number):
    return shared + number, os.getpid()


def test_cases_run_in_other_processes_once_they_are_worth_it(monkeypatch):
    from joblib.externals.loky import get_reusable_executor

    shares = []
    assert {pid for _, pid in map_cases(_process, 0, range(5))} == {os.getpid()}
    monkeypatch.setattr(parallel, "_SAMPLE_S", -1)
    monkeypatch.setattr(parallel, "_WORTH_WORKERS_S", -1)
    monkeypatch.setattr(parallel.joblib, "cpu_count", lambda: 2)
    try:
        # A function of the standard library spares the workers the import of this module.
        assert map_cases(pow, 2, range(50), progress=shares.append) == [2**power for power in range(50)]
        assert len(shares) < 50  # in batches
        assert (shares, shares[-1]) == (sorted(shares), 1)
        assert screen(RADIAL, Growth(), Criteria(), jobs=2) == screen(RADIAL, Growth(), Criteria(), jobs=1)
    finally:
        get_reusable_executor(reuse=True).shutdown(wait=True)


def test_a_dask_cluster_gives_the_same_screening(monkeypatch):
    from distributed import LocalCluster

    network = replace(RADIAL, name="on a cluster")
    options = {"host": "127.0.0.1", "protocol": "tcp", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **options) as cluster:
        address = cluster.scheduler_address
        assert screen(network, Growth(), Criteria(), scheduler=address) == screen(network, Growth(), Criteria(), jobs=1)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 4
    monkeypatch.setattr(parallel, "_CONNECT_S", 0.3)
    with pytest.raises(NosepointError, match="no Dask scheduler answers"):
        map_cases(pow, 2, [1], scheduler=address)
    with pytest.raises(InputError, match="not an address"):
        map_cases(pow, 2, [1], scheduler="nonsense://127.0.0.1:x")
