import math
import subprocess
import sys

import numpy as np
import pytest

from drivers.captures.devices import read_devices
from tests.broker import needs_mosquitto
from tools.bench.results import Result, percentile, table
from tools.bench.stream import RATE_HZ, Stream
from tools.simulator.circuit import START_US


def bench(*arguments):
    command = [sys.executable, "-m", "tools.bench", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cells(text):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()[2:] if line.startswith("|")]


@pytest.mark.parametrize(
    ("value", "limit", "verdict"),
    [
        (2.0, {"at_most": 2}, "yes"),
        (2.001, {"at_most": 2}, "**no**"),
        (20, {"at_least": 20}, "yes"),
        (19.99, {"at_least": 20}, "**no**"),
        (math.nan, {"at_least": 1}, "**no**"),
        (math.nan, {"at_most": 1}, "**no**"),
        (5, {}, ""),
    ],
)
def test_the_verdict(value, limit, verdict):
    result = Result("work", value, "s", **limit)
    assert cells(table([result]))[0][3] == verdict
    assert result.missed == (verdict == "**no**")


def test_a_percentile_of_few_values_is_their_worst():
    assert percentile([3, 900, 1], 99) == 900
    assert percentile(range(200, 0, -1), 99) == 198


def test_the_stream_is_90_byte_frames_whose_time_runs_on_past_the_loop():
    stream = Stream(loop_s=2)
    parts = [stream.config_frame, *(frames for _, frames in stream.seconds(0, 5, 2))]
    blocks = list(read_devices(((None, part) for part in parts), None, pytest.fail))
    time_us = np.concatenate([block.time_us for block in blocks])
    assert stream.frame_bytes == 90
    assert time_us == pytest.approx(START_US + np.arange(1, 5 * RATE_HZ + 1) * 1e6 / RATE_HZ, abs=1, rel=0)
    assert blocks[0].stations[0].phasors.shape[1] == 8
    assert blocks[0].stations[0].freq_hz == pytest.approx(60, abs=0.2)


def test_a_row_can_be_chosen():
    assert [row[0].split()[0] for row in cells(bench("--smoke", "decode").stdout)] == ["Decoding"]


@needs_mosquitto
@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_every_row_runs_and_the_exit_status_follows_the_table():
    done = bench("--smoke")
    assert "Error" not in done.stderr, done.stderr
    rows = cells(done.stdout)
    assert len(rows) == 21
    assert all(math.isfinite(float(row[2].split()[0])) for row in rows)
    assert done.returncode == any(row[3] == "**no**" for row in rows)
