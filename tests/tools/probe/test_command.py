"""The commissioning walk-through, with the real commands."""

import csv
import json
import time

import pytest

from edge.settings.loader import load_settings
from edge.settings.schema import json_schema
from tests.broker import wait_for
from tests.drivers.c37118 import wire
from tests.drivers.live_kit import adapter, free_udp_port, modbus_server, repeating, write
from tests.drivers.test_links import sending
from tests.drivers.test_modbus import METER, REGISTERS
from tests.edge.site import Site
from tools.simulator.circuit import SCENARIOS, blocks
from tools.simulator.server import serve


def live(**options):
    return serve(blocks(SCENARIOS["steady"], start_us=int(time.time()) * 10**6), lossless=False, **options)


def test_from_an_address_to_stored_records(nosepoint, tmp_path):
    with live() as pmu, Site(tmp_path) as site:
        options = ["--idcode", 7, "--duration", 0.2, "--write-config", site.config, "--record", tmp_path / "raw.bin"]
        shown = nosepoint("probe", pmu.url, *options).stdout
        assert "is valid" in nosepoint("check", "--config", site.config).stdout
        site.start()
        record = wait_for(lambda: site.ask("export"))[0]
    assert all(words in shown for words in ("nosepoint sim", "30 frames/s", "UTC, locked", "VB", "Point bus: 13"))
    assert record["v_kv"] == pytest.approx(138, rel=0.03)
    assert load_settings(site.config).points["bus"].nominal_kv == 138
    assert load_settings(site.config).recorder.path == str(tmp_path / "recordings")
    assert wire.decode((tmp_path / "raw.bin").read_bytes()).stations[0].name == "nosepoint sim"
    schema_name = site.config.read_text().splitlines()[0].removeprefix("# yaml-language-server: $schema=")
    assert json.loads((tmp_path / schema_name).read_text())["title"] == json_schema("settings")["title"]


def test_silence_is_explained_and_replaces_no_file(nosepoint, tmp_path):
    for name in ("site.yaml", "raw.bin"):
        (tmp_path / name).write_text("mine")
    with live() as pmu:
        options = [pmu.url, "--idcode", 8, "--timeout", 0.5, "--write-config", "site.yaml", "--record", "raw.bin"]
        assert "--force" in nosepoint("probe", *options, exit_code=2, cwd=tmp_path).stderr
        said = nosepoint("probe", *options, "--force", exit_code=1, cwd=tmp_path).stderr
    assert "(CFG-2) for ID code 8" in said
    assert "Check the ID code" in said
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"site.yaml": "mine", "raw.bin": "mine"}


def test_a_slow_line_is_pointed_out(nosepoint):
    with live(listen="pty") as pmu:
        done = nosepoint("probe", f"{pmu.url}?baud=9600", "--idcode", 7, "--duration", 0, "--format", "jsonl")
    (station,) = map(json.loads, done.stdout.splitlines())
    assert (station["clock_locked"], station["rate_hz"], station["phasors"][0]["name"]) == (True, 30, "V1")
    assert "9600 baud is too slow" in station["hints"][0]["text"]


def test_a_silent_sender_is_drafted_with_its_address_and_saved_configuration(nosepoint, tmp_path):
    port = free_udp_port()
    url = f"udp://:{port}?interface=127.0.0.1"
    (tmp_path / "pmu.bin").write_bytes(wire.config(wire.station(phasors=(b"=V1", b"I1"))))
    options = ["--saved-config", "pmu.bin", "--write-config", "site.yaml", "--record", "raw.bin", "--format", "csv"]
    with sending(port, wire.data(12700), address="127.0.0.5"):
        done = nosepoint("probe", url, "--idcode", 7, "--duration", 0, *options, cwd=tmp_path)
    first, _ = csv.DictReader(done.stdout.splitlines())
    assert (first["channel"], float(first["value"])) == ("'=V1", 12700)
    source = load_settings(tmp_path / "site.yaml").sources["pmu"]
    assert (source.url, source.saved_config) == (f"{url}&allow=127.0.0.5", str(tmp_path / "pmu.bin"))
    assert wire.decode((tmp_path / "raw.bin").read_bytes()).phasors[0][0] == 12700


def test_the_columns_of_text_are_numbered(nosepoint, tmp_path):
    with adapter(tmp_path / "port") as end, repeating(lambda: write(end, b"21,5; 8\x1b;0,3\r\n")):
        lines = nosepoint("probe", f"text+serial://{tmp_path}/port").stdout.splitlines()
    assert lines[:2] == ["delimiter: ';'", "column_count: 3"]
    assert lines[3].split()[:3] == ["column", "2", r"8\x1b"]


def test_every_kind_of_source_runs_at_once_and_fails_alone(nosepoint, tmp_path):
    columns = {
        "V": {"column": 1, "unit": "kV", "voltage": "line"},
        "P": {"column": 2, "unit": "MW"},
        "Q": {"column": 3, "unit": "Mvar"},
    }
    powers = {"voltage": "V", "active_power": "P", "reactive_power": "Q", "nominal_kv": 22}
    with (
        live(listen="udp://127.0.0.1:0") as over_udp,
        live(listen="pty") as over_serial,
        modbus_server({1: METER}) as port,
        adapter(tmp_path / "port") as end,
        repeating(lambda: write(end, b"21.9,5,1\n"), 0.1),
        Site(tmp_path) as site,
    ):
        pmus = {"udp": over_udp.url, "serial": over_serial.url, "unplugged": f"serial://{tmp_path}/absent"}
        sources = {name: {"url": url, "idcode": 7, "timeout_s": 30} for name, url in pmus.items()}
        points = {name: {"source": name, "voltage": "V1", "current": "I1", "nominal_kv": 138} for name in pmus}
        sources["text"] = {"url": f"text+serial://{tmp_path}/port", "columns": columns, "timeout_s": 30}
        sources["modbus"] = {"url": f"modbus://127.0.0.1:{port}", "registers": REGISTERS, "answer_timeout_s": 30}
        points |= {name: {"source": name, **powers} for name in ("text", "modbus")}
        site.config.write_text(json.dumps({"site": "s", "sources": sources, "points": points}))
        shown = nosepoint("probe", "--config", site.config, "--source", "modbus", "--duration", 0).stdout
        site.start()
        status = site.wait_for_status(lambda status: sum(p["seq"] is not None for p in status["points"].values()) == 4)
        v_kv = {record["point"]: record["v_kv"] for record in site.ask("export")}
    assert "Point modbus: 21.50 kV, -8.000 MW, 0.3500 Mvar" in shown
    assert "reverse: true" in shown
    assert [name for name, source in status["sources"].items() if not source["up"]] == ["unplugged"]
    assert v_kv == pytest.approx({"udp": 138, "serial": 138, "text": 21.9, "modbus": 21.5}, rel=0.015)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [([], "URL"), (["tcp://127.0.0.1:1"], "--idcode"), (["modbus://127.0.0.1:1"], "config/devices.yaml")],
)
def test_bad_arguments_are_explained(nosepoint, arguments, cause):
    assert cause in nosepoint("probe", *arguments, exit_code=2).stderr
