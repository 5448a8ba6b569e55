"""The built wheel works in an environment of its own, away from the checkout."""

import json
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from edge.records import format_time
from tests.edge.site import Site
from tools.simulator.circuit import SCENARIOS, blocks, simulate
from tools.simulator.server import serve

ROOT = Path(__file__).resolve().parents[1]


def call(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_run_analyze_and_demo_work_from_the_wheel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env")
    python, nosepoint = tmp_path / "env/bin/python", tmp_path / "env/bin/nosepoint"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-index", "--no-deps", wheel)
    # The dependencies are borrowed, so no network is needed. A borrowed folder's own .pth files are not read, and so
    # the checkout stays out of sight.
    (packages,) = tmp_path.glob("env/lib/python*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert str(ROOT) not in call(python, "-c", "import sys; print(*sys.path, sep='\\n')").splitlines()

    rows = [
        f"{format_time(int(time_us))},{v_kv},{s_mva.real},{s_mva.imag}"
        for block, truth in simulate(SCENARIOS["steady"], duration_s=10)
        for time_us, v_kv, s_mva in zip(block.time_us, truth.v_kv, truth.s_mva, strict=True)
    ]
    Path("bus.csv").write_text("\n".join(["time,v_kv,p_mw,q_mvar", *rows]))
    last = json.loads(call(nosepoint, "analyze", "bus.csv", "--format", "jsonl").splitlines()[-1])
    assert 130 < last["v_kv"] < 146

    with Site(tmp_path, [nosepoint]) as site, serve(blocks(SCENARIOS["steady"]), speed=20) as pmu:
        site.configure(pmu.url)
        site.start()
        site.wait_for_status(lambda status: status["points"]["bus"]["seq"])
        assert site.ask("export")[0]["seq"] == 1

    assert "CRITICAL" in call(nosepoint, "demo", "--duration", "1")
