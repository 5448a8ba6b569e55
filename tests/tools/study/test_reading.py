import codecs
import copy
import json
import pickle
import re
import sys
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.io import savemat

from drivers.errors import InputError
from tests.tools.study.kit import case, runpp
from tools.study.readers.matpower import read_matrices
from tools.study.readers.networks import load_network
from tools.study.readers.pandapower_files import read_pandapower
from tools.study.readers.pandapower_tables import from_pandapower, quietly
from tools.study.solver.power_flow import solve
from tools.study.solver.pv_curve import nose

LINE, CABLE = "149-AL1/24-ST1A 110.0", "NA2XS2Y 1x240 RM/25 12/20 kV"
MATPOWER = """function mpc = tiny
%TINY  it's a case; with [brackets] in a comment
mpc.version = '2';
mpc.baseMVA = 100;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [
  10 3  0  0 0 0 1 1 0 230 1 1.1 0.9;
  20 2 20  5 0 0 1 1 0 115 1 1.1 0.9; % a comment
  35 1 90 30 1 19 2 1 0 230 1 1.1 0.9
  40 4  5  0 0 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  10 0 0 Inf -Inf 1.02 100 1 250 0;
  20 30 0 4 -4 1.01 100 1 50 0;
  20 10 0 3 -3 1.01 100 1 50 0;
  35 5, 2, 0, 0, 1 100 1 50 0;
];
mpc.branch = [
  10 35 0.01 0.1 0.04 100 0 0 0 0 1;
  10 35 0.01 0.1 0.04 100 0 0 0 0 0;
  20 35 0 0.08 0 0 0 0 ...
     1.05 3 1;
];
mpc.bus_name = {'Río 50%'; 'O''Hara  115'; 'End}'; 'Spare'};
"""


@pytest.fixture(scope="module")
def original():
    """One of everything that is modelled."""
    net = pp.create_empty_network(sn_mva=10)
    names = ["Grid", "Süd A", "Süd B", "East", "Town", "Works", "Tertiary", "Farm", "Dead", "Cut off", "Coupled"]
    levels = [110, 110, 110, 110, 20, 20, 10, 20, 20, 20, 20]
    grid, south, fused, east, town, works, tertiary, farm, dead, cut, coupled = (
        pp.create_bus(net, kv, name, index=50 - 3 * at, zone="HV" if kv > 100 else "MV", in_service=name != "Dead")
        for at, (name, kv) in enumerate(zip(names, levels, strict=True))
    )
    pp.create_ext_grid(net, grid, 1.02, 10)
    pp.create_line(net, grid, south, 20, LINE, parallel=2, df=0.9, name="North line")
    for status in (True, True, False):
        pp.create_line(net, fused, east, 15, LINE, in_service=status)
    pp.create_switch(net, south, fused, "b")
    pp.create_switch(net, town, works, "b", closed=False)
    pp.create_switch(net, town, coupled, "b", z_ohm=0.1)
    pp.create_transformer(net, south, town, "40 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer3w(net, east, works, tertiary, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    pp.create_line(net, town, farm, 4, CABLE)
    pp.create_switch(net, farm, pp.create_line(net, works, farm, 9, CABLE), "l", closed=False)
    pp.create_line(net, town, dead, 3, CABLE)
    pp.create_impedance(net, grid, east, 0.01, 0.3, 100, bf_pu=0.01, bt_pu=0.02)
    for bus, p_mw in ((fused, 9), (town, 12), (works, 8), (dead, 1), (cut, 2), (coupled, 1)):
        pp.create_load(net, bus, p_mw, 0.3 * p_mw, scaling=0.9)
    pp.create_load(net, town, 50, in_service=False)
    pp.create_load(net, tertiary, 6, 2, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=70)
    pp.create_motor(net, farm, 1, 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_asymmetric_load(net, farm, 0.1, 0.2, 0.3, 0.05)
    pp.create_sgen(net, farm, 3, 0.5, scaling=0.5, name="Solar")
    pp.create_storage(net, works, 1, 5, 0.2)
    pp.create_shunt(net, town, -2, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, south, 1, 0.5, 0.3, 0.2)
    pp.create_xward(net, works, 0.5, 0.2, 0.1, 0.1, 1, 30, 1.0)
    for q_mvar, status in ((1, True), (2, True), (9, False)):
        pp.create_gen(net, east, 6, 1.03, max_q_mvar=q_mvar, min_q_mvar=-q_mvar, scaling=0.8, in_service=status)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


@pytest.mark.parametrize("q_limits", [False, True])
def test_every_kind_of_element_solves_as_in_runpp(net, q_limits):
    network = replace(from_pandapower(net), q_limits=q_limits)
    flow = solve(pickle.loads(pickle.dumps(network)))
    runpp(net, enforce_q_lims=q_limits, max_iteration=30)
    solved = net.res_bus.dropna(subset="vm_pu")
    expected = solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))
    assert flow.voltage[[network.bus(name) for name in net.bus.name[solved.index]]] == pytest.approx(
        expected.to_numpy()
    )
    assert flow.at_limit.any() == q_limits
    assert flow.generation_mva[network.bus("East")] == pytest.approx(
        net.res_gen.p_mw.sum() + 1j * net.res_gen.q_mvar.sum()
    )
    for kind, index in {origin for origin in network.branches.origins if origin[0] in ("line", "trafo", "trafo3w")}:
        ours = flow.loading_percent()[[origin == (kind, index) for origin in network.branches.origins]].max()
        assert ours == pytest.approx(np.nan_to_num(net[f"res_{kind}"].loading_percent[index]), abs=1e-4)


@pytest.mark.parametrize("name", ["case14", "case30"])
def test_bundled_cases_solve_as_in_runpp(name):
    flow, net = solve(case(name)), runpp(read_pandapower(name), enforce_q_lims=True)
    assert flow.v_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)
    assert case(name).buses.names[:2] == ("1", "2")
    assert flow.loading_percent().any() == (name == "case30")  # the other's ratings are placeholders


def test_names_are_the_users(net):
    network = from_pandapower(net)
    assert network.bus("süd  b") == network.bus("Süd A")
    assert {"North line", "line Süd B-East", "line Süd B-East#2", "trafo Süd A-Town"} < set(network.branches.names)
    assert network.unsupplied == ("Cut off",)
    assert "1.8 MW" in network.notes[0]
    with pytest.raises(InputError, match="Did you mean 'Works'"):
        network.bus("Work")
    with pytest.raises(InputError, match="islanded"):
        network.bus("Cut off")
    with pytest.raises(ValueError, match="read-only"):
        network.buses.load_mva[0] = 1


def test_json_and_excel_give_the_same_network(net, tmp_path):
    with quietly():
        pp.control.ContinuousTapControl(net, 0, 1.0)
        text = pp.to_json(net)
        with pd.ExcelWriter(tmp_path / "grid.xlsx", engine="openpyxl") as book:  # as to_excel does with xlsxwriter
            for name, sheet in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
                sheet.to_excel(book, sheet_name=name)
    (tmp_path / "grid.json").write_text(text)
    (tmp_path / "GRID.TXT").write_text(json.dumps(json.loads(text), ensure_ascii=False), encoding="utf-16")
    expected = solve(from_pandapower(net))
    for path in tmp_path.iterdir():
        network = load_network(path)
        assert network.buses.names == expected.network.buses.names
        assert solve(network).voltage == pytest.approx(expected.voltage)
        assert "Controllers do not act" in network.notes[0]


def test_a_json_file_cannot_have_a_module_imported(net, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("def function(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "function", "_object": "function"}
    document = json.loads(pp.to_json(net))
    cells = json.loads(document["_object"]["load"]["_object"])
    cells["data"][0][0] = document["_object"]["extra"] = planted
    document["_object"]["load"]["_object"] = json.dumps(cells)
    (tmp_path / "grid.json").write_text(json.dumps(document))
    assert load_network(tmp_path / "grid.json").bus("Town")
    assert "planted" not in sys.modules
    pp.from_json(str(tmp_path / "grid.json"))  # which shows that the file does what it is meant to
    assert sys.modules.pop("planted")


def _set(kind, column, value):
    def change(net):
        net[kind].loc[net[kind].index[0], column] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_svc(net, 38, 1, -10, 1.0, 140, name="Town SVC"), "cannot represent: svc Town SVC"),
        (lambda net: pp.create_bus(net, 20, index=10**9), "index 1,000,000,000.*Renumber"),
        (_set("impedance", "xtf_pu", 0.5), "both ways in impedance 0"),
        (_set("ext_grid", "in_service", False), "no slack.*--slack 'gen East"),
        (_set("gen", "vm_pu", 1.0), "same set point: gen East, gen East#2"),
        (_set("gen", "min_q_mvar", 5), "lower reactive limit.*gen East"),
        (_set("line", "length_km", 0), "impedance.*North line"),
        (_set("line", "x_ohm_per_km", np.nan), "parameters of: North line"),
        (_set("load", "p_mw", np.nan), "missing power.*Süd A"),
        (_set("load", "bus", 999), "does not exist.*load 0"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(net, change, message):
    change(net)
    with pytest.raises(InputError, match=message):
        from_pandapower(net)


def test_matpower_files_solve_their_own_equations(tmp_path):
    (tmp_path / "a.m").write_text(MATPOWER, encoding="utf-8")
    (tmp_path / "b.M").write_bytes(MATPOWER.replace("\n", "\r\n").encode("cp1252"))
    (tmp_path / "c.m").write_bytes(codecs.BOM_UTF8 + MATPOWER.encode())
    matrices = read_matrices(tmp_path / "a.m")
    savemat(tmp_path / "d.mat", {"mpc": matrices | {"bus_name": np.array(matrices["bus_name"], dtype=object)}})
    for path in tmp_path.iterdir():
        network = load_network(path)
        assert network.buses.names == ("Río 50%", "O'Hara 115", "End}", "Spare")
        assert (network.bus("35"), network.buses.zones[2]) == (2, "2")
        assert network.branches.names == ("line 10-35", "line 10-35#2", "trafo 20-35")
        a, b, c, _ = solve(network).voltage
        tap = 1.05 * np.exp(1j * np.radians(3))  # at the from end, which is the low-voltage one
        through = (b / tap - c) / 0.08j
        arriving = c * (through + (a - c) / (0.01 + 0.1j) - 0.02j * c).conjugate()
        assert 100 * arriving == pytest.approx(90 + 30j - (5 + 2j) + (1 - 19j) * abs(c) ** 2)
        assert 100 * b / tap * through.conjugate() == pytest.approx(40 - 7j - (20 + 5j))  # both units at their limits


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.m", MATPOWER + "mpc = scale_load(2, mpc);", "line 27.*not a plain assignment"),
        ("a.m", MATPOWER + "mpc.dcline = [10 35 1 5];", "dcline needs 17 columns"),
        ("a.m", MATPOWER.replace("10 35 0.01", "10 36 0.01"), "names bus 36"),
        ("a.m", MATPOWER.replace("40 4 ", "35 4 "), "bus 35 more than once"),
        ("a.m", MATPOWER.replace("90 30", "90"), "12 values in row 3"),
        ("a.m", MATPOWER.replace("90 30", "90 x"), "line 8.*x is unknown"),
        ("a.m", MATPOWER[:300], "not a plain assignment"),
        ("a.m", "", "no mpc.baseMVA"),
        ("a.mat", "text", "cannot be read"),
        ("a.json", '{"bus": ', "not a network"),
        ("a.json", "[" * 100_000, "not a network"),
        ("a.json", '{"bus": 3}', "a.json"),
        ("a.xlsx", "PK broken", "not a network"),
        ("a.sav", "anything", "only .raw"),
        ("a.p", "anything", "pickle"),
        ("a.epc", "title", "no known format"),
    ],
    ids=lambda value: value[-20:],
)
def test_bad_files_get_a_message(tmp_path, name, content, message):
    (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_network(tmp_path / name)


@pytest.mark.parametrize(
    ("source", "message"), [("case15", "such as case"), ("a.json", "no such file"), (".", "folder")]
)
def test_unknown_sources_get_a_message(source, message):
    with pytest.raises(InputError, match=message):
        load_network(source)


def test_capability_curves_static_limits_and_links_from_a_file_solve_as_in_runpp(net, tmp_path):
    pp.create_dcline(net, 50, 35, -2, 1, 0.05, 1.02, 1.0, min_q_to_mvar=-1, max_q_to_mvar=1, name="Link")
    pp.create_sgen(net, 38, 2, 3, max_q_mvar=0.5, min_q_mvar=-0.5, scaling=0.5, name="Wind")
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 10.0], "q_min_mvar": [-0.4, -0.1], "q_max_mvar": [0.4, 0.1]}
    )
    for table in (net.gen, net.sgen):
        table.loc[0, ["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    with quietly():
        pp.control.util.auxiliary.create_q_capability_characteristics_object(net)
        pp.to_json(net, tmp_path / "grid.json")
    network = load_network(tmp_path / "grid.json")
    for q_limits in (True, False):
        solved = runpp(net, enforce_q_lims=q_limits, max_iteration=30).res_bus.vm_pu.dropna()
        v_pu = solve(replace(network, q_limits=q_limits)).v_pu
        assert v_pu[[network.bus(name) for name in net.bus.name[solved.index]]] == pytest.approx(solved.to_numpy())
    for words in ("Capability curves.*gen 0, sgen Solar", "HVDC.*dcline Link", "beyond.*sgen Solar, sgen Wind"):
        assert re.search(words, " ".join(network.notes))
    assert not network.generators.machines[np.array(network.generators.kinds) == "dcline"].any()


def test_a_file_of_version_2_with_objects_is_read_and_what_they_did_is_named(net, tmp_path):
    expected = solve(from_pandapower(net)).voltage
    with quietly():
        pp.control.ContinuousTapControl(net, 0, 1.0)
        pp.set_user_pf_options(net, distributed_slack=True)
        net.trafo["tap_dependent_impedance"] = True
        for table in (net.trafo, net.trafo3w):
            table["tap_phase_shifter"] = False
            del table["tap_changer_type"]
        net.version = net.format_version = "2.11.0"
        pp.to_json(net, tmp_path / "old.json")
    network = load_network(tmp_path / "old.json")
    assert solve(network).voltage == pytest.approx(expected)
    for words in ("Controllers do not act", "impedance with the tap", "--distributed-slack"):
        assert words in " ".join(network.notes)


def test_a_file_of_version_1_has_its_kilowatts_converted(tmp_path):
    rows = {
        "bus": [{"name": name, "vn_kv": 10.0, "type": "b", "zone": None} for name in "AB"],
        "ext_grid": [{"name": None, "bus": 0, "vm_pu": 1.0, "va_degree": 0.0}],
        "load": [{"name": None, "bus": 1, "p_kw": 1000.0, "q_kvar": 0.0, "sn_kva": None, "type": None, "scaling": 1.0}],
        "line": [
            {"name": None, "from_bus": 0, "to_bus": 1, "length_km": 1.0, "r_ohm_per_km": 0.0, "x_ohm_per_km": 10.0}
            | {"c_nf_per_km": 0.0, "max_i_ka": 1.0, "df": 1.0, "parallel": 1}
        ],
    }
    tables = {key: pd.DataFrame(each).assign(in_service=True).to_dict() for key, each in rows.items()}
    tables |= {
        kind: {column: {} for column in ("bus", "p_kw", "q_kvar", "vm_pu", "type", "in_service", "scaling")}
        for kind in ("gen", "sgen")
    }
    (tmp_path / "old.json").write_text(json.dumps(tables | {"version": 1.3, "sn_kva": 1000.0, "f_hz": 50.0}))
    assert nose(load_network(tmp_path / "old.json")).margin_mw == pytest.approx(4)
