"""Small network files that would take gigabytes, or hours."""

import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import eye

from drivers.errors import InputError
from tests.drivers.tables.test_workbooks import edited
from tests.tools.study.test_reading import MATPOWER
from tools.study.readers.matpower import read_matrices
from tools.study.readers.networks import load_network

CELL, STRUCT, DOUBLE = 1, 2, 6


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def array(array_class, shape, body=b""):
    head = element(6, struct.pack("<II", array_class, 0)) + element(5, struct.pack("<2i", *shape)) + element(1, b"x")
    return element(14, head + body)


def mat(variable):
    packed = zlib.compress(variable)
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed


def nested(depth):
    return array(CELL, (1, 1), nested(depth - 1)) if depth else element(14, b"")


@pytest.mark.parametrize(
    ("name", "make", "words"),
    [
        ("a.mat", lambda: mat(array(DOUBLE, (1000, 1000), element(9, bytes(8 * 10**6)))), "over 100 times its size"),
        ("a.mat", lambda: mat(array(DOUBLE, (10**5, 10**5))), "25,000,000 numbers"),
        ("a.mat", lambda: mat(array(CELL, (10**5, 10**4))), "300,000 arrays"),
        ("a.mat", lambda: mat(array(STRUCT, (10**5, 10**4))), "300,000 arrays"),
        ("a.mat", lambda: mat(nested(100)), "nested"),
        ("a.mat", lambda: mat(nested(3))[:-20], "cannot be read"),
        (
            "a.xlsx",
            lambda: edited(b"</sheetData>", b'<row r="9999"><c r="XFD9999"><v>1</v></c></row></sheetData>'),
            "'Data'",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_past_a_limit_is_refused_by_name(tmp_path, name, make, words):
    (tmp_path / name).write_bytes(make())
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        load_network(tmp_path / name)


def test_a_packed_workspace_with_more_than_the_case_is_read(tmp_path):
    (tmp_path / "a.m").write_text(MATPOWER)
    case = read_matrices(tmp_path / "a.m") | {"bus_name": np.array([*"ABCD"], dtype=object), "A": eye(10**4).tocsc()}
    results = np.random.default_rng(1).random((1000, 700))
    savemat(tmp_path / "a.mat", {"mpc": case, "results": results, "none": []}, do_compression=True)
    assert load_network(tmp_path / "a.mat").buses.names == (*"ABCD",)


@pytest.mark.parametrize(
    "filler",
    ["\n" * 500_000, "%{\n" * 100_000 + "%}\n" * 100_000, "mpc.note = 'x';\n" * 20_000, "%" + "'a'" * 100_000 + "'\n"],
    ids=["blank lines", "nested comments", "assignments", "quotes"],
)
def test_a_script_is_read_in_one_pass(tmp_path, filler):
    """A reader that went back over its text would take minutes to hours."""
    (tmp_path / "a.m").write_text(filler + MATPOWER + "mpc.names = {" + "''" * 100)
    with pytest.raises(InputError, match=f"line {filler.count(chr(10)) + 27}: .*not a plain assignment"):
        load_network(tmp_path / "a.m")
