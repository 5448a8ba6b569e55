"""The unit and its companions, as far as they can be judged with no systemd running."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest

from edge.settings.model import RecorderSettings, StoreSettings
from tests.broker import wait_for
from tests.conftest import NOSEPOINT
from tests.edge.site import Site
from tools.demo.broker import HOST, child_process, free_port
from tools.simulator.circuit import SCENARIOS, blocks
from tools.simulator.server import serve

pytest_plugins = ["tests.broker"]

FOLDER = Path(__file__).resolve().parents[1] / "systemd"
UNIT = FOLDER / "nosepoint.service"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program} on PATH")


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.fixture(scope="module")
def unit():
    values = defaultdict(list)
    for key, value in re.findall(r"^(\w+)=(.*)", UNIT.read_text(), re.MULTILINE):
        values[key].append(value)
    return values


@needs("systemd-analyze")
@pytest.mark.parametrize(("addition", "faulty"), [("", False), ("[Service]\nWatchdogSecs=1\n", True)])
def test_verify_passes_the_unit_and_would_catch_a_misspelling(tmp_path, addition, faulty):
    copy = tmp_path / UNIT.name
    copy.write_text(UNIT.read_text().replace("/usr/bin/nosepoint", shutil.which("true")) + addition)
    done = run("systemd-analyze", "verify", "--recursive-errors=no", "--man=no", copy)
    assert (bool(done.returncode), UNIT.name in done.stderr) == (faulty, faulty), done.stderr


@needs("systemd-analyze")
def test_the_exposure_is_2_or_better():
    done = run("systemd-analyze", "security", "--offline=true", "--no-pager", UNIT)
    assert float(re.search(r"Overall exposure level for \S+ (\d+\.\d)", done.stdout)[1]) <= 2.0, done.stdout


def test_its_only_capability_is_for_port_502_and_the_default_paths_lead_where_it_may_write(unit):
    assert unit["CapabilityBoundingSet"] == unit["AmbientCapabilities"] == ["CAP_NET_BIND_SERVICE"]
    links = dict(re.findall(r"^L (\S+) .* (\S+)$", (FOLDER / "nosepoint.tmpfiles").read_text(), re.MULTILINE))
    for name in (StoreSettings().path, RecorderSettings().path):
        assert links[f"/etc/nosepoint/{name}"] == f"/var/lib/{unit['StateDirectory'][0]}/{name}"


def test_bad_settings_give_the_status_that_prevents_a_restart(unit, nosepoint, tmp_path):
    (tmp_path / "bad.yaml").write_text("site: [")
    (status,) = unit["RestartPreventExitStatus"]
    for line in (unit["ExecStart"][0], unit["ExecReload"][0]):
        line = line.replace(unit["ConditionPathExists"][0], str(tmp_path / "bad.yaml"))
        arguments = line.partition("/usr/bin/nosepoint")[2].split()
        assert "bad.yaml" in nosepoint(*arguments, exit_code=int(status)).stderr


@needs("systemd-sysusers")
def test_sysusers_makes_the_units_user(unit, tmp_path):
    (tmp_path / "etc").mkdir()
    done = run("systemd-sysusers", "--dry-run", f"--root={tmp_path}", FOLDER / "nosepoint.sysusers")
    assert done.returncode == 0, done.stderr
    assert f"Creating user '{unit['User'][0]}'" in done.stderr


def expand(names):
    calls = set()
    for name in names:
        if name.startswith("@"):
            lines = run("systemd-analyze", "syscall-filter", "--no-pager", name).stdout.splitlines()[1:]
            calls |= expand(line.strip() for line in lines if line.strip() and "#" not in line)
        else:
            calls.add(name)
    return calls


@needs("systemd-analyze")
@needs("strace")
def test_the_daemon_does_nothing_that_the_sandbox_forbids(unit, broker, tmp_path):
    if run("strace", "-o", os.devnull, "true").returncode:
        pytest.skip("needs permission to trace processes")
    trace, subscriber = tmp_path / "trace", broker.subscribe()
    with Site(tmp_path) as site, serve(blocks(SCENARIOS["steady"]), speed=20) as pmu:
        site.configure(pmu.url, broker.url, scada_slot=1, nominal_kv=100)  # so high_voltage starts a recording
        scada = {name: {"listen": f"{HOST}:{free_port()}", "allow": [HOST]} for name in ("iec104", "modbus")}
        site.config.write_text(json.dumps(json.loads(site.config.read_text()) | {"scada": scada, "recorder": {}}))
        # With -D the daemon stays our own child, and so gets our signals.
        command = ["strace", "-D", "-f", "-o", trace, *NOSEPOINT, "run", "--config", site.config]
        with child_process(command, site.log) as daemon:
            wait_for(lambda: len(subscriber.on("/estimate")) > 30, "records")
            socket.create_connection((HOST, scada["iec104"]["listen"].rpartition(":")[2])).close()
            daemon.send_signal(signal.SIGHUP)
            wait_for(lambda: len(subscriber.on("/estimate")) > 60 or daemon.poll(), "records after a reload")
        wait_for(lambda: re.search(rf"^{daemon.pid} +\+\+\+", trace.read_text(), re.MULTILINE), "the trace's end")
    text = trace.read_text()

    allow, deny = unit["SystemCallFilter"]
    allowed = expand(allow.split()) - expand(deny.removeprefix("~").split())
    used = set(re.findall(r"^\d+ +(\w+)\(", text, re.MULTILINE))
    assert {"connect", "pwrite64", "accept4"} <= used
    # OpenBLAS ignores a refused mbind, and SQLite calls fchown only as root.
    assert used - allowed <= {"mbind", "fchown"}
    assert set(re.findall(r" socket(?:pair)?\((AF_\w+)", text)) <= set(unit["RestrictAddressFamilies"][0].split())
    assert not re.findall(r".*(?:PROT_WRITE\|PROT_EXEC|mprotect\(.*PROT_EXEC).*", text)
    written = re.findall(r'openat\(AT_FDCWD, "([^"]+)", O_(?:WRONLY|RDWR)', text)
    assert {Path(path).parent for path in written if "__pycache__" not in path} == {
        tmp_path / name for name in ("", "recordings", "nosepoint.db-recorder")
    }
