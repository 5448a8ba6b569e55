"""MATPOWER files that compute, and what a case holds beyond the three matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from tools.study.readers.matlab_names import INDEX_FUNCTIONS
from tools.study.readers.matlab_script import read_script
from tools.study.readers.named_cases import published_files
from tools.study.readers.networks import load_network
from tools.study.solver.power_flow import solve
from tools.study.solver.pv_curve import nose

FEEDER = """function mpc = feeder
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 1 0 0 0 1 1 0 10 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 10 1 Inf 0];
mpc.branch = [1 2 0 1 0 0 0 0 0 0 1];
"""


def load(tmp_path, text):
    (tmp_path / "case.m").write_text(text)
    return load_network(tmp_path / "case.m")


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("x = [1 -2, 1 - 2, 1-2, 3 +4]", [[1, -2, -1, -1, 3, 4]]),
        ("a = 2; x = [a (3) a -a a - 1]", [[2, 3, 2, -2, 1]]),
        ("x = [-2^2, 2^-1, 2^3^2, 1 + 2*3, 8/2/2, 1./[2 4]]", [[-4, 0.5, 64, 7, 2, 0.5, 0.25]]),
        ("x = [12/sqrt(4) ... the rest\n 1e3; sin(acos(0.6)) .5]", [[6, 1000], [0.8, 0.5]]),
        ("x = [1 2; 3 4]; y = x; y(1, 1) = 9; x(:, end) = x(:, 1) .* x(:, 2)", [[1, 2], [3, 12]]),
        ("x = [1 2; 3 4]; x(end+1, :) = [5 6]; x(1, :) = []; x = x'", [[3, 5], [4, 6]]),
        ("x = [1 2; 3 Inf]; x(find(isinf(x(:, 2))), 2) = 0; x(x(:, 1) < 2 & true, 1:2) = 7", [[7, 7], [3, 0]]),
        ("[~, B, C] = idx_gen; define_constants; x = [B C BR_X]", [[2, 3, 4]]),
        ("x = 1; if 0\n x = unknown(2);\n if 1, x = 3; else, x = 4; end\nelseif x, x = 5; else\n x = 6;\nend", [[5]]),
        ("function x = a\nx = 1; disp('x = 2; y');\nreturn\nx = 3", [[1]]),
        ("function x = a\nx = 1;\nend\nfunction x = b\nx = 3", [[1]]),
    ],
)
def test_arithmetic_means_what_it_does_in_matlab(script, expected):
    assert read_script(script)["x"] == pytest.approx(np.array(expected))


_SUMS = st.recursive(
    st.integers(1, 9).map(str),
    lambda inner: st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner) | inner.map("-({})/4".format),
    max_leaves=8,
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(_SUMS)
def test_precedence_is_the_usual_one_within_a_matrix_too(text):
    assert read_script(f"x = [{text}, {text}]")["x"] == pytest.approx(eval(text))


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("for k = 1:2\nend", "not understood"),
        ("x = system('ls')", "system is unknown"),
        ("x = [1 2; 3 4]; x = x * x", "linear algebra"),
        ("x = [1 2]; x(0) = 1", "whole number"),
        ("x = [1 2]; y = x(1, 3)", "out of bounds"),
        ("x = [1 2; 3 4]; x(:, :) = [1 2]", "differ in size"),
        ("x = zeros(1e5, 1e5)", "50,000,000 numbers"),
        ("x = 1:1e12", "50,000,000 numbers"),
        ("x = 1; x(9e6, 9e6) = 1", "50,000,000 numbers"),
        ("x = " + "(" * 5000, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused_with_its_line(script, reason):
    with pytest.raises(InputError, match=f"line 2: .*{reason}.*no code is run"):
        read_script("\n" + script)


@pytest.mark.parametrize("function", INDEX_FUNCTIONS)
def test_the_names_of_columns_are_matpowers(function):
    text = (published_files()["case9"].parents[1] / "lib" / f"{function}.m").read_text()
    returned = text[text.index("[") + 1 : text.index("]")].replace("...", "").replace(",", " ").split()
    values = read_script(text)
    assert list(INDEX_FUNCTIONS[function].items()) == [(name, values[name].item()) for name in returned]


def test_ohms_and_kilowatts_are_converted(tmp_path):
    text = FEEDER.replace("2 1 1 0", "2 1 1000 0").replace("1 2 0 1 0", "1 2 0 10 0")
    text += "z = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;\nmpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / z;\n"
    assert nose(load(tmp_path, text + "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) / 1e3;")).lambda_max == pytest.approx(5)


def test_the_first_version_of_the_format_has_no_structure(tmp_path):
    assert nose(load(tmp_path, FEEDER.replace("mpc.", ""))).lambda_max == pytest.approx(5)


def test_a_link_is_two_fixed_injections_and_what_is_left_out_is_named(tmp_path):
    text = FEEDER + "mpc.dcline = [1 2 1 0.5 0 0 0.2 1 1 0 9 -9 9 -9 9 0.05 0.1];\nmpc.storage = [2 1 1];\n"
    network = load(tmp_path, text + "mpc.gen(1, PC2) = 5; mpc.gen(1, APF) = 0;")
    assert network.buses.injection_mva == pytest.approx([-0.5, 0.4 + 0.2j])
    assert ["dcline 1-2" in network.notes[0], "Capability curves" in network.notes[1]] == [True, True]
    assert "mpc.storage" in network.warnings[0]


def test_two_set_points_and_a_slack_that_is_off_are_settled_aloud(tmp_path):
    units = "mpc.gen = [1 0 0 9 -9 1 10 0 99 0; 2 0 0 9 -9 1 10 1 5 0; 2 0 0 9 -9 1.02 10 1 9 0]; mpc.bus(2, 2) = 2;"
    network = load(tmp_path, FEEDER + units)
    assert solve(network).v_pu == pytest.approx(1.02)
    assert "the last one's holds" in network.notes[0]
    assert "the largest is the slack: gen 2#2" in network.notes[1]
