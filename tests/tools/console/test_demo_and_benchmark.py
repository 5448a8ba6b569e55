import re
import signal
import subprocess
import sys
import time

from tests.broker import needs_mosquitto, wait_for
from tests.conftest import NOSEPOINT
from tests.tools.console.kit import command, get
from tests.tools.test_demo import assert_cleaned_up, environment


def test_the_demos_weak_bus_comes_out_on_top_and_its_alarm_can_be_acknowledged(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": environment(tmp_path)}
    with subprocess.Popen([*NOSEPOINT, "demo", "--console"], **pipes) as demo:
        try:
            address = demo.stdout.readline().split()[-1]

            def under_way():
                time.sleep(0.3)
                view = get(address)
                top = view["rows"][0]
                return top["point"] == "mine" and (top["loadability"] or 0) > 0.68 and view["unacknowledged"] and view

            view = wait_for(under_way, timeout_s=180)
            assert (len(view["rows"]), view["summary"]["malformed"]) == (8, 0)
            first = view["alarms"][0]
            assert command(address, first["site"], point=first["point"], alarm=first["name"]).status == 200
        finally:
            demo.send_signal(signal.SIGINT)
        _, remarks = demo.communicate(timeout=60)
    assert demo.returncode == 0
    assert "Traceback" not in remarks
    assert_cleaned_up(remarks, tmp_path)


@needs_mosquitto
def test_the_benchmark_runs():
    arguments = [sys.executable, "-m", "tools.bench.console", "--points", "20", "--duration", "2"]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=180)
    assert re.search(r"Records missing from the history .* \| yes", done.stdout), done.stderr


def test_the_benchmark_of_a_long_period_finds_its_worst_moment():
    arguments = [sys.executable, "-m", "tools.bench.history", "--days", "0.1"]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=180)
    assert re.search(r"Worst moments and holes overlooked .* \| yes", done.stdout), done.stderr
