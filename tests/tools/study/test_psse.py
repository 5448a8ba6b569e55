"""One invented case, written in each version of PSS/E's format. Its saved voltages come from its own equations."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve

from drivers.errors import InputError
from tools.study.critical.pandapower_copy import pandapower_copy
from tools.study.readers.named_cases import published_files
from tools.study.readers.networks import load_network
from tools.study.readers.pandapower_tables import from_pandapower
from tools.study.solver.loads import LoadModel
from tools.study.solver.power_flow import solve

SHARED = Path(__file__).parents[4] / "shared/data/networks"
KV = (230, 230, 110, 20, 110)
LINK_MVA = {1: -(20 + 9j), 2: 19.9 - 8j}  # what the HVDC link injects, by position


def lacking_mva(voltage):
    """By bus, and last for the star point, in PSS/E's own model: an impedance between two ideal transformers."""
    size = np.abs(voltage)
    power = np.array([0, 0, 0, 5 + 1j, 0, 0]) - [LINK_MVA.get(at, 0) for at in range(6)]
    power[2] += 30 + 10j + (6 + 2j) * size[2] + (4 + 3j) * size[2] ** 2  # YQ = -3 is inductive
    power[2] += (0.5 - 12j - 8j) * size[2] ** 2  # a fixed and a switched shunt
    power[1] += 100 * (0.002 + 0.01j) * size[1] ** 2  # the magnetising branch
    power[0] += 100 * (-0.02j + 0.05j) * size[0] ** 2  # charging, and a line reactor
    power[1] += 100 * -0.02j * size[1] ** 2
    for a, b, t_a, t_b, z in (
        (0, 1, 1, 1, 0.01 + 0.08j),
        (1, 2, 241.5 / 230 * np.exp(1j * np.radians(5)), 115.5 / 110, 1.1 * (0.002 + 0.06j) * 100 / 50),
        (1, 5, 1.02, 1, 0.05j),
        (4, 5, 0.98, 1, 0.05j),
        (3, 5, 1, 1, 0.15j),
    ):
        current = (voltage[a] / t_a - voltage[b] / t_b) / z
        power[a] += 100 * voltage[a] / t_a * current.conjugate()
        power[b] -= 100 * voltage[b] / t_b * current.conjugate()
    return power


def _solution():
    def voltage(x):
        return np.append(1.03, np.array([*x[:3], 1.01, x[3]]) * np.exp(1j * x[4:]))

    def residual(x):
        power = lacking_mva(voltage(x)) - [0, 0, 0, 0, 15, 0]
        return [*power.real[1:], *power.imag[[1, 2, 3, 5]]]

    return voltage(fsolve(residual, [1] * 4 + [0] * 5, xtol=1e-12))


VOLTAGE = _solution()
GENERATED = lacking_mva(VOLTAGE)


def raw(version, solved=True, remote=0):
    def since(first, text):
        return text if version >= first else ""

    saved = [f"{abs(v):.5f},{np.angle(v, deg=True):.4f}" if solved else "1.0,0.0" for v in VOLTAGE]
    rates, shunts = "90,0,0" + since(34, ",0" * 9), ["0,0", "0,0", "0.5,12", "0,0", "0,0"]
    names = ["North, 1/2", "Süd", "Town", "Twin", "Twin"]
    buses = [
        f"{at + 1},'{names[at]:12}',{KV[at]},{kind}," + ("1,1,1," if version > 30 else f"{shunts[at]},1,1,") + saved[at]
        for at, kind in enumerate((3, 1, 1, 1, 2))
    ]
    buses = [f"{bus},1" for bus in buses] if version <= 30 else buses

    def unit(bus, name, set_pu, regulated):
        mva = GENERATED[bus - 1]
        head = f"{bus},'{name}',{mva.real:.3f},{mva.imag:.3f},99,-99,{set_pu},{regulated},{since(35, '0,')}"
        return head + "100,0,1,0,0,1,1,100,200,0"

    def winding(ratio, angle=0, control=0, table=0):
        return f"{ratio},0,{angle},{rates},{control},0,{since(35, '0,')}1.1,0.9,1.1,0.9,33,{table},0,0"

    switched = {29: "3,1,1.05,0.95,0,'',8,1,8", 30: "3,1,1.05,0.95,0,100,'',8,1,8"}
    switched |= {32: "3,1,0,1,1.05,0.95,0,100,'',8,1,8", 35: "3,'1',1,0,1,1.05,0.95,0,0,100,'',8,1,1,8"}
    switched = [switched[max(first for first in switched if first <= version)]]
    converter = "{},2,20,15,0,3,230,0.5,1,1.1,0.9,0.01"
    sections = [
        buses,
        ["3,'1',1,1,1,30,10,6,2,4,-3,1", "4,'1',1,1,1,5,1", "4,'2',0,1,1,500,100"],
        *[["3,'1',1,0.5,12"]] * (version > 30),
        *[[]] * (version > 35),
        [unit(1, "1 ", 1.03, 0), unit(5, "W", 0.97 if remote else 1.01, remote)],
        *[[]] * (version > 35),
        [
            f"1,-2,'{circuit}',0.01,0.08,0.04,{since(34, chr(39) * 2 + ',')}{rates},0,-0.05,0,0,{status}"
            for circuit, status in (("B", 1), ("1", 0))
        ],
        *[[]] * (version > 33),
        [
            *("2,3,0,'1',2,2,1,0.002,-0.01,2,'T',1", "0.002,0.06,50", winding(241.5, 5, 1, 1), "115.5,0"),
            *("2,5,4,'1',1,1,1,0,0,2,'',1", f"0,0.1,100,0,0.2,100,0,0.2,100,{saved[5]}"),
            *map(winding, (1.02, 0.98, 1.0)),
        ],
        [],
        ["1,1,1.0,20,100", converter.format(2), converter.format(3)],
        [],
        *[switched] * (version <= 30),
        ["1,0.9,0.8,0,1.1,1.2,0", "0,0,0"] if version > 33 else ["1,0.9,0.8,1.1,1.2"],
        *[[]] * 6,
        *[switched] * (version > 30),
    ]
    head = [f"0,100,{version},0,0,50", "a title, with 'a quote", "", *["GENERAL, THRSHZ=0.0001", "0"] * (version > 33)]
    return "\n".join([*head, *(line for section in sections for line in (*section, "0")), "Q", ""])


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "case.RAW").write_bytes(text.encode(encoding))
    return load_network(tmp_path / "case.RAW")


@pytest.mark.parametrize("version", range(29, 37))
def test_every_version_gives_the_saved_solution(tmp_path, version):
    network = load(tmp_path, raw(version))
    assert solve(network).voltage == pytest.approx(VOLTAGE, abs=3e-5)
    assert network.branches.names == ("line 1-2#B", "line 1-2", "trafo 2-3", *["trafo3w 2-5-4"] * 3)
    assert (network.generators.names, network.frequency_hz) == (("gen 1", "gen 5#W"), 50)
    assert (network.bus("north, 1/2"), network.bus("4"), network.warnings) == (0, 3, ())
    for words in ("fixed injections.*HVDC link 1", "Switched shunts.*bus 3", "Tap changers.*2-3", "within 0.0001 pu"):
        assert re.search(words, " ".join(network.notes))
    with pytest.raises(InputError, match="no bus"):
        network.bus("Twin")


@pytest.mark.parametrize(
    "saved",
    [
        lambda: raw(33).replace("\n", "\r\n").replace("\n0\r", "\n 0 / end\r").replace("Q\r\n", "\x1a"),
        lambda: re.sub(r",(?! )", "  ", raw(33)),
        lambda: "@!IC,SBASE,REV\n" + raw(35).replace("\n0\n", "\n0\n@! I,'ID'\n"),
        lambda: raw(30).replace("0,100,30,0,0,50", "0, 100.0"),
        lambda: raw(29).replace("0,100,29,0,0,50", "0, 100.0 / PSS/E-29.0"),
        lambda: raw(33).replace("\n0" * 7, "\n0 / END OF IMPEDANCE CORRECTION DATA, BEGIN SWITCHED SHUNT DATA"),
    ],
    ids=["windows", "blanks", "headings", "no version", "version in a comment", "empty sections left out"],
)
def test_other_ways_of_saving_give_the_same(tmp_path, saved):
    network = load(tmp_path, saved(), "cp1252")
    assert solve(network).voltage == pytest.approx(VOLTAGE, abs=3e-5)
    assert network.bus("Süd") == 1


def test_remote_regulation_holds_the_saved_terminal_voltage_and_says_so(tmp_path):
    network = load(tmp_path, raw(33, remote=4))
    assert solve(network).voltage == pytest.approx(VOLTAGE, abs=3e-5)
    assert re.search("Remote voltage regulation is approximated.*gen 5#W", " ".join(network.notes))


def test_what_puts_the_margins_in_doubt_is_a_warning(tmp_path):
    flat = load(tmp_path, raw(33, solved=False))
    assert re.search("not saved solved.*HVDC link 1", flat.warnings[0])
    assert flat.buses.injection_mva[1:3] == pytest.approx([-20 - 10j, 19.96 - 9.98j])
    assert "scheduled MW of HVDC link 1" in load(tmp_path, raw(33).replace("1.0,20,100", "1.0,90,100")).warnings[0]
    assert "differs from the voltages saved" in load(tmp_path, raw(33).replace(",1.03,0,", ",1.06,0,")).warnings[0]


def test_one_winding_can_be_out_of_service(tmp_path):
    network = load(tmp_path, raw(33).replace("2,'',1", "2,'',3"))
    assert network.unsupplied == ("4",)


def test_it_is_written_for_pandapower_with_the_same_power_flow_and_names(tmp_path):
    network = load(tmp_path, raw(33))
    network = replace(network, load_model=LoadModel())
    written = from_pandapower(pandapower_copy(network))
    assert solve(written).voltage == pytest.approx(solve(network).voltage)
    assert set(written.branches.names) - {"trafo3w 2-5-4#2", "trafo3w 2-5-4#3"} == set(network.branches.names)
    assert written.buses.load_mva.sum() == 45 + 16j


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0,100,33", "0,100,26", "version 26, and versions 29 to 36"),
        ("0,100,33", "1,100,33", "changes to another case"),
        ("0,100,33", "Header", "does not begin as a PSS/E case"),
        ("0.01,0.08", "0.01,O.08", "line 19: X is 'O.08'"),
        ("4,'1',1,1,1,5,1", "7,'1',1,1,1,5,1", "bus 7"),
        ("1,-2,'B'", "1,9,'B'", "9"),
        ("\n115.5,0", "\x00", "cut short"),
        ("\n1,-2,'1'", "\x00", "cut short"),
    ],
)
def test_a_faulty_file_gets_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"case.RAW.*{message}"):
        load(tmp_path, raw(33).replace(old, new).partition("\x00")[0])


@pytest.mark.parametrize(
    "path",
    [
        *(published_files()["case9"].parents[1] / f"lib/t/t_psse_case{number}.raw" for number in (2, 3)),
        *(SHARED / name for name in ("case24.raw", "case73.raw")),
    ],
    ids=lambda path: path.name,
)
def test_public_files_give_their_saved_voltages(path):
    if not path.exists():
        pytest.skip("the public files are not beside the checkout")
    network = load_network(path)
    real = network.real_buses
    assert solve(network).v_pu[real] == pytest.approx(np.abs(network.saved_voltage[real]), abs=5e-4)
