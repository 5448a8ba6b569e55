"""The laptop's commands must start on Windows, which lacks these modules and names."""

import json
import subprocess
import sys

from tools.simulator.circuit import SCENARIOS, blocks
from tools.simulator.server import serve

LAPTOP_COMMANDS = ("probe", "decode", "analyze", "simulate", "check", "export", "schema", "demo")

# The standard library copes with their absence by itself. pyserial picks its backend by os.name, so its POSIX one would
# fail here where Windows has its own: it must be imported only to open a port.
WITHOUT_LINUX = """
import importlib, json, os, select, signal, socket, sys
for name in ("fcntl", "termios", "resource", "pwd", "grp", "pty", "tty", "syslog", "systemd"):
    sys.modules[name] = None
for module, names in ((signal, "SIGHUP SIGKILL SIGUSR1 SIGPIPE"), (os, "openpty killpg setsid statvfs")):
    for name in names.split():
        delattr(module, name)
from tools.cli.main import cli
for arguments in json.loads(sys.argv[1]):
    assert not cli(arguments, standalone_mode=False), arguments
"""


def test_laptop_commands_need_nothing_of_linux(tmp_path):
    with serve(blocks(SCENARIOS["steady"]), speed=20) as pmu:
        commands = [
            *([name, "--help"] for name in LAPTOP_COMMANDS),
            ["probe", pmu.url, "--idcode=7", "--duration=0.2", "--write-config=site.yaml", "--record=raw.bin"],
            ["check", "--config=site.yaml"],
            ["decode", "raw.bin"],
            ["analyze", "raw.bin", "--config=site.yaml"],
            ["simulate", "--listen=udp://127.0.0.1:0", "--duration=0.1"],
            ["schema"],
        ]
        command = [sys.executable, "-c", WITHOUT_LINUX, json.dumps(commands)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
