import json

import openpyxl
import pytest

from drivers.errors import InputError
from tests.tools.study.kit import run, small
from tools.study.readers.contingencies import read_contingencies

NETWORK = small(
    {3: 50, 4: 20},
    [(1, 2, 0.1j), (1, 2, 0.2j), (2, 3, 0.1j), (1, 3, 0.1j), (3, 4, 0.1j)],
    [(1, 0, 1, 999), (2, 20, 1, 50)],
)
THREE = [("line 1-2#2",), ("line 2-3",), ("gen 2",)]
CON = """COM written by hand
CONTINGENCY 'Second circuit' / the newer
 OPEN BRANCH FROM BUS    2 TO BUS    1 CKT '2 '
END
contingency L23
 trip line from bus 2 to bus 3 /* no circuit */
end
CONTINGENCY G2
 REMOVE UNIT 1 FROM BUS 2
END
END
"""
CHANGES = """function chgtab = contab
define_constants;
chgtab = [1 0 CT_TBRCH 2 BR_STATUS CT_REP 0; 2 0 CT_TBRCH 3 BR_STATUS CT_REP 0; 3 0 CT_TGEN 1+1 GEN_STATUS CT_REP 0];
"""


def read(tmp_path, text, name="list.txt", encoding="utf-8", network=NETWORK):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return read_contingencies(tmp_path / name, network)


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("a.txt", "# winter\r\nline 1-2#2\r\n\r\n  LINE 2-3  # the old one\r\ngen 2", "utf-8-sig"),
        ("a.txt", "Contingencies:\n- 2-1 ckt 2\n- Branch from bus 3 to bus 2\n- generator at bus 2\n", "utf-16"),
        ("a.txt", "1. Line 1 – 2 (2)\n2. 3 2\n3. unit 2\n", "cp1252"),
        ("a.csv", "line,1,2,2\n2,3\ngen,2\n", "utf-8"),
        ("a.csv", 'Outage,Remark\n"line 1-2#2","new, long"\nline 2-3,\ngen 2,\n,\n', "utf-8"),
        ("a.csv", "sep=;\nType;From Bus;To Bus;ID\nLine;1;2;2\nLine;3;2;\nGen;2;;1\n", "utf-8"),
        ("a.tsv", "Name\tElement\nA\tline 1-2#2\nB\t2-3\nC\tgen 2\n", "utf-8"),
        ("a.csv", "element,index\nbranch,1\nbranch,2\ngen,1\n", "utf-8"),
        ("a.csv", "Branch,Circuit\nline 1-2,2\nline 2-3,1\ngen 2,1\n", "utf-8"),
        ("a.con", CON, "utf-8"),
        ("a.txt", CON, "utf-8"),
        ("a.m", CHANGES, "utf-8"),
    ],
)
def test_lists_as_people_and_programs_write_them(tmp_path, name, text, encoding):
    found = read(tmp_path, text, name, encoding)
    assert ([each.elements for each in found.contingencies], found.warnings) == (THREE, [])


def test_a_workbook_whose_rows_of_one_name_are_lost_together(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Contingency", "From", "To", "Ckt"], ["Tower", 1, 2, 1], ["Tower", 1, 2, 2], ["Spur", 4, 3, None]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    found = read_contingencies(tmp_path / "a.xlsx", NETWORK).contingencies
    assert [(each.name, each.elements) for each in found] == [
        ("Tower", ("line 1-2", "line 1-2#2")),
        ("Spur", ("line 3-4",)),
    ]


def test_several_elements_on_a_line_are_lost_together(tmp_path):
    found = read(tmp_path, "Tower: line 1-2 + line 1-2#2\n2-3 and gen 2\nbus 4\n").contingencies
    assert [(each.name, len(each.elements)) for each in found] == [
        ("Tower", 2),
        ("line 2-3 + gen 2", 2),
        ("line 3-4", 1),
    ]


def test_every_faulty_line_is_told_at_once(tmp_path):
    with pytest.raises(
        InputError, match=r"(?s)3 lines.*line 1: .*more than one.*line 3: .*no branch 1-4.*line 4: .*'x'"
    ):
        read(tmp_path, "2-1\n2-3\n1-4\nx\n")
    with pytest.raises(InputError, match="several elements in a row"):
        read(tmp_path, "Name,Element,Element 2\nA,line 2-3,gen 2\n")
    with pytest.raises(InputError, match="nothing to screen"):
        read(tmp_path, "# none\n")


def test_what_cannot_be_screened_is_named_and_not_screened_in_part(tmp_path):
    more = "CONTINGENCY Shed\nOPEN LINE FROM BUS 1 TO BUS 3\nSET BUS 3 LOAD TO 0 MW\nEND\nSINGLE BRANCH IN AREA 1\n"
    found = read(tmp_path, more + CON, "a.con", network=NETWORK.without("gen 2"))
    assert [each.name for each in found.contingencies] == ["Second circuit", "L23"]
    assert "Shed (line 3), SINGLE BRANCH IN AREA 1 (line 5)" in found.warnings[0]
    assert "out of service already: G2" in found.warnings[1]


def test_a_double_outage_has_the_margin_of_the_network_without_both(tmp_path):
    (tmp_path / "list.txt").write_text("Both: 5-7 + gen 3\n")
    words = ["modified9", "--format", "json"]
    done = run("study", "outages", *words, "--contingencies", tmp_path / "list.txt", "--report", tmp_path / "a.html")
    (outage,) = json.loads(done.stdout)["outages"]
    alone = json.loads(run("study", "pv", *words, "--without", "line 5-7", "--without", "gen 3").stdout)
    assert (outage["name"], outage["kind"]) == ("Both", "multiple")
    assert outage["margin_mw"] == pytest.approx(alone["margin_mw"])
