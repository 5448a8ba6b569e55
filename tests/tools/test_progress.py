import os
import pty
import subprocess
import sys

import pytest

# The real command, without the wait that keeps quick runs free of a bar.
PROGRAM = "import tools.cli.progress as p, tools.cli.main as m; p._DELAY_S = 0; m.main()"


def screen(output):
    """What stays visible, where a carriage return lets text be overwritten."""
    lines = []
    for line in output.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.rstrip())
    return lines


@pytest.mark.parametrize("data_too", [False, True], ids=["data to a file", "data to the terminal"])
def test_a_bar_shows_on_a_terminal_and_leaves_no_trace(tmp_path, data_too):
    path = tmp_path / "long.csv"
    rows = (f"{1770148800 + n / 50},22,{8 + n % 3},{'oops' if n == 2900 else 6},{'x' * 300}\n" for n in range(3000))
    path.write_text("time,v_kv,p_mw,q_mvar,remark\n" + "".join(rows))
    command = [sys.executable, "-c", PROGRAM, "analyze", path]
    plain = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "left" not in plain.stderr

    ours, theirs = pty.openpty()
    with subprocess.Popen(command, stdout=theirs if data_too else subprocess.DEVNULL, stderr=theirs) as process:
        os.close(theirs)
        output = b""
        try:
            while chunk := os.read(ours, 65536):
                output += chunk
        except OSError:  # how Linux says that the other side has closed
            os.close(ours)
    assert process.returncode == 0
    assert b"100% [####" in output
    expected = (plain.stderr + plain.stdout * data_too).split("\n")
    assert sorted(screen(output.decode())) == sorted(line.rstrip() for line in expected)
