"""The daemon does its job with each library at the lowest version that pyproject.toml allows."""

import json
import os
import re
import socket
import sys
import tomllib
import venv

import pytest

from tests.broker import wait_for
from tests.drivers.live_kit import modbus_server
from tests.edge.scada.kit import Master
from tests.edge.site import Site
from tests.test_install import ROOT, call
from tools.demo.broker import HOST, free_port
from tools.simulator.circuit import SCENARIOS, blocks
from tools.simulator.server import serve

pytest_plugins = ["tests.broker"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.skipif(not os.environ.get("NOSEPOINT_FLOORS"), reason="it downloads, so it needs NOSEPOINT_FLOORS=1")
@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="needs Python 3.11, for which the old wheels were built")
def test_the_daemon_runs_on_the_lowest_declared_versions(tmp_path, monkeypatch, broker):
    extras = PROJECT["optional-dependencies"]
    requirements = [*PROJECT["dependencies"], *extras["modbus"], *extras["iec104"]]
    pins = ["{}=={}".format(*re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()) for requirement in requirements]
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    venv.create("env")
    pip = sys.executable, "-m", "pip", "--python", "env/bin/python"
    # hat-drivers asks for a later pyyaml than the rest needs, so it goes first, and the other pins then have their way.
    for wanted in (pins[-1:], [*tmp_path.glob("*.whl"), *pins[:-1]]):
        call(*pip, "install", "--no-compile", "--only-binary=:all:", *wanted)

    centre = broker.subscribe()
    with (
        serve(blocks(SCENARIOS["steady"]), speed=60) as pmu,
        modbus_server({1: ({0: [22_000, 8000, 2000]}, {0: [0]})}) as port,
        Site(tmp_path, [tmp_path / "env/bin/nosepoint"]) as site,
    ):
        site.configure(pmu.url, broker.url)
        settings = json.loads(site.config.read_text())
        registers = {
            "V": {"address": 0, "type": "int16", "unit": "V", "voltage": "line"},
            "P": {"address": 1, "type": "int16", "unit": "kW"},
            "Q": {"address": 2, "type": "int16", "unit": "kvar"},
        }
        settings["sources"]["meter"] = {"url": f"modbus://127.0.0.1:{port}", "registers": registers}
        channels = {"voltage": "V", "active_power": "P", "reactive_power": "Q"}
        settings["points"]["feeder"] = {"source": "meter", "nominal_kv": 22, **channels}
        settings["points"]["feeder"]["scada_slot"] = 1
        scada_port = free_port()
        settings["scada"] = {"iec104": {"listen": f"{HOST}:{scada_port}", "allow": [HOST]}}
        settings["recorder"] = {"before_s": 1, "after_s": 1}
        settings["points"]["bus"]["alarms"] = {"high_voltage": {"level": 0.95}}
        site.config.write_text(json.dumps(settings))
        site.start()

        def z_ohm():
            thevenin = centre.newest("/bus/estimate").get("thevenin", {})
            return thevenin.get("quality") == "good" and thevenin["z_ohm"]

        assert wait_for(z_ohm, "an estimate") == pytest.approx(abs(SCENARIOS["steady"].z_ohm), rel=0.3)
        assert wait_for(lambda: centre.newest("/feeder/estimate"), "the meter's record")["p_mw"] == 8
        assert site.wait_for_status(lambda status: status["mqtt"]["connected"])
        assert site.ask("export", "--point", "bus")[0]["seq"] == 1
        with socket.create_connection((HOST, scada_port), 60) as link:
            assert Master(link).interrogate()[1006] == (8, 0)
        assert site.wait_for_status(lambda status: status["recorder"]["files"] and status["healthy"])
