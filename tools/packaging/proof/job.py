"""The main job: the simulator's collapse, through the package's daemon, to Mosquitto."""

import json
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from drivers.errors import NosepointError
from tools.demo.broker import HOST, child_process, free_port, last_line, running_broker
from tools.packaging.commands import call, require, say
from tools.packaging.deb import HOME
from tools.packaging.proof.root import Root, expect
from tools.packaging.releases import Release
from tools.simulator.circuit import SCENARIOS, blocks, simulate
from tools.simulator.server import serve

SETTINGS = "/etc/nosepoint/nosepoint.yaml"

_SCENARIO = SCENARIOS["collapse"]
_DURATION_S = 480
_PATIENCE_S = 600.0
_PYTHON = (f"/{HOME}/bin/python", "-I")
_LOADED_ON_DEMAND = (
    "import edge.outputs.iec104.outstation, pymodbus.client, serial, ssl, systemd.daemon, systemd.journal"
)


def prove_job(deb: Path, release: Release, arch: str, scratch: Path) -> None:
    root = Root(scratch, release, arch)
    root.unpack(deb)
    (root.path / "etc/nosepoint").mkdir()
    machine = call(*root.command(*_PYTHON, "-c", f"{_LOADED_ON_DEMAND}, platform; print(platform.machine())")).strip()
    how = "emulated by qemu-user" if root.emulated else "natively"
    print(f"The package runs on {machine}, {how}.")
    # qemu-user starts one program and cannot follow a #! line.
    records = run_job(root, [*_PYTHON, "/usr/bin/nosepoint"], scratch)

    truths = [truth for _, truth in simulate(_SCENARIO, duration_s=_DURATION_S)]
    v_errors = [record["v_kv"] / truth.v_kv.mean() - 1 for record, truth in zip(records[1:], truths, strict=True)]
    expect(max(map(abs, v_errors)) < 0.005, "every voltage is within 0.5 % of the circuit's")
    good_ohm = sorted(record["thevenin"]["z_ohm"] for record in records if record["thevenin"]["quality"] == "good")
    z_ohm, true_ohm = good_ohm[len(good_ohm) // 2] if good_ohm else math.nan, abs(_SCENARIO.z_ohm)
    expect(abs(z_ohm / true_ohm - 1) < 0.1, f"the median impedance, {z_ohm:.2f} ohm, is within 10 % of {true_ohm:g}")
    alarms = [record["alarms"] for record in records]
    expect(not alarms[60] and "loadability_critical" in alarms[-1], "the collapse raises the critical alarm")


def run_job(root: Root, nosepoint: Sequence[str], scratch: Path) -> list[dict[str, Any]]:
    """Writes the settings, runs the daemon to the end of the scenario, and gives all the records in its store."""
    say("Playing a collapse through the daemon.")
    require("mosquitto", "mosquitto")
    port, log, received = free_port(), scratch / "daemon.log", scratch / "received.jsonl"
    subscribe = [require("mosquitto_sub", "mosquitto-clients"), "-h", HOST, "-p", str(port), "-q", "1"]
    subscribe += ["-t", "nosepoint/proof/bus/estimate", "-t", "nosepoint/proof/bus/backfill"]
    subscribe += ["--id", "proof", "--disable-clean-session"]
    with running_broker("mosquitto", port), serve(blocks(_SCENARIO, duration_s=_DURATION_S), speed=math.inf) as pmu:
        call(*subscribe, "-E")  # from now on, the broker keeps the records for this subscriber
        settings = {
            "site": "proof",
            "sources": {"pmu": {"url": pmu.url, "idcode": pmu.idcode, "timeout_s": 60}},
            "points": {"bus": {"source": "pmu", "voltage": "V1", "current": "I1", "nominal_kv": _SCENARIO.nominal_kv}},
            "mqtt": {"url": f"mqtt://{HOST}:{port}"},
        }
        (root.path / SETTINGS.lstrip("/")).write_text(json.dumps(settings, indent=2))
        with (
            child_process(subscribe, received),
            child_process(root.command(*nosepoint, "run", "--config", SETTINGS), log) as daemon,
        ):
            deadline_s = time.monotonic() + _PATIENCE_S
            while len(set(received.read_text().split("\n")[:-1])) <= _DURATION_S:
                if daemon.poll() is not None or time.monotonic() > deadline_s:
                    raise NosepointError(f"the daemon did not deliver every record. Its last words: {last_line(log)}")
                time.sleep(0.2)
    expect(daemon.returncode == 0, "the daemon stops cleanly on SIGTERM")
    exported = call(*root.command(*nosepoint, "export", "--config", SETTINGS, "--format", "jsonl"))
    stored = [json.loads(line) for line in exported.splitlines()]
    delivered = {record["seq"]: record for record in map(json.loads, received.read_text().splitlines())}
    received.unlink()
    expect([record["seq"] for record in stored] == list(range(1, len(stored) + 1)), "the stored seq has no gap")
    newest = stored[-len(delivered) :]
    expect(delivered == {record["seq"]: record for record in newest}, f"{len(delivered)} records arrive as stored")
    return stored
