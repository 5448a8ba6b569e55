import re
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from drivers.errors import InputError, MissingExtraError
from edge.outputs.iec104.output import make_output
from edge.settings.loader import load_settings
from edge.settings.model import RecorderSettings
from edge.settings.scada import Iec104Settings, ModbusServerSettings
from tests.edge.scada.kit import settings_in
from tools.cli import check

EXAMPLE = Path(__file__).resolve().parents[3] / "config/scada.yaml"


def test_the_example_shows_the_true_defaults():
    settings = load_settings(EXAMPLE)
    assert settings.scada.iec104 == Iec104Settings(listen="127.0.0.1:2404", allow=("127.0.0.1",))
    assert settings.scada.modbus == ModbusServerSettings(listen="127.0.0.1:5020", allow=("127.0.0.1",))
    assert settings.recorder == RecorderSettings(path=str(EXAMPLE.with_name(RecorderSettings().path)))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("allow: [127.0.0.1] ", "", "scada.iec104: missing 'allow'"),
        ("[127.0.0.1]", "[]", "scada.iec104.allow: list from 1 to 64"),
        ("[127.0.0.1]", "[scada.example]", "'scada.example' is no IP address"),
        ("[127.0.0.1]", "[192.0.2.5/24]", "Write 192.0.2.5 or 192.0.2.0/24"),
        ("[127.0.0.1]", "[0.0.0.0]", "write 0.0.0.0/0"),
        ('"127.0.0.1:2404"', "2404", "expected an IP address of this gateway and a port"),
        ('"127.0.0.1:2404"', '"::1:2404"', "[2001:db8::5]:2404"),
        (":2404", ":65536", "scada.iec104.listen"),
        (":5020", ":2404", "the other server listens there"),
        ("common_address: 1 ", "common_address: 65535 ", "at most 65534"),
        ("t2_s: null", "t2_s: 15", "shorter than t1_s"),
        ("cert_file: null", "cert_file: own.pem", "TLS is mutual"),
        ("scada_slot: 1 ", "scada_slot: 601 ", "at most 600"),
        (
            "points:",
            "points:\n  a: {source: relay, voltage: V, current: I, nominal_kv: 1, scada_slot: 1}",
            "'a' has that",
        ),
        ("path: recordings", "path: site.yaml", "recorder.path = 'site.yaml': that is a file"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, words):
    (tmp_path / "site.yaml").write_text(EXAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=rf"line \d+: .*{re.escape(words)}"):
        load_settings(tmp_path / "site.yaml")


def test_check_warns_of_an_open_door_and_of_nothing_to_serve_and_keeps_names_from_being_formulas(tmp_path):
    def run(points, *options, **sections):
        settings_in(tmp_path, points, **sections)
        return CliRunner().invoke(check.command, ["--config", tmp_path / "site.yaml", *options], catch_exceptions=False)

    scada = {"modbus": {"listen": "127.0.0.1:502", "allow": ["::/0"]}}
    warned = run({"a": {}}, scada=scada).stderr
    assert "no point has a scada_slot" in warned
    assert "lets any address connect" in warned
    listed = run({"=a,b": {"scada_slot": 600}}, "--scada-map", scada=scada).stdout
    assert 'modbus,1,60014,input register float32,"\'=a,b",q_mvar,Mvar,' in listed
    with pytest.raises(InputError, match=r"Add scada\.iec104 or scada\.modbus"):
        run({"a": {}}, "--scada-map")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "hat.drivers.iec60870.apci", None)
    with pytest.raises(MissingExtraError, match=r"\[iec104\]"):
        make_output(load_settings(EXAMPLE), None)
