"""A folder with settings, and real daemons on them."""

import json
import subprocess
from contextlib import ExitStack

from tests.broker import wait_for
from tests.conftest import NOSEPOINT
from tools.demo.broker import child_process


class Site:
    """Site `s`, with a source `pmu` and a point `bus`."""

    def __init__(self, folder, command=NOSEPOINT):
        self.config, self.log, self.store = folder / "site.yaml", folder / "daemon.log", folder / "nosepoint.db"
        self._command = command
        self._running = ExitStack()

    def configure(self, pmu_url, broker_url=None, *, idcode=7, more_points=None, mqtt=None, store=None, **point):
        bus = {"source": "pmu", "voltage": "V1", "current": "I1", "nominal_kv": 138, **point}
        settings = {
            "site": "s",
            "sources": {"pmu": {"url": pmu_url, "idcode": idcode, "timeout_s": 30}},
            "points": {"bus": bus} | {name: bus | keys for name, keys in (more_points or {}).items()},
            "mqtt": broker_url and {"url": broker_url, **(mqtt or {})},
            "store": store or {},
        }
        self.config.write_text(json.dumps(settings, indent=2))

    def start(self, *wrapper):
        """The wrapper is a command that runs the daemon in its own process, as `env` does."""
        command = [*wrapper, *self._command, "run", "--config", self.config]
        return self._running.enter_context(child_process(command, self.log))

    def ask(self, command, *options):
        """The JSON lines that status or export prints."""
        arguments = [*self._command, command, "--config", self.config, "--format", "jsonl", *options]
        done = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
        return [json.loads(line) for line in done.stdout.splitlines()]

    def wait_for_status(self, condition):
        return wait_for(lambda: [s for s in self.ask("status") if s["online"] and condition(s)], "the status")[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._running.close()
        log = self.log.read_text() if self.log.exists() else ""
        print(log)
        assert "Traceback" not in log
        assert "a fault in" not in log
