import logging
import os
import subprocess
import sys
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from drivers.samples import Block
from drivers.source import Counters, Down, Notice
from edge.logs import about
from edge.service import log_handler
from edge.sources.source_thread import QUEUE_EVENTS, SourceThread
from edge.sources.stream_statistics import StreamStatistics
from tests.broker import wait_for
from tools.simulator.circuit import SCENARIOS, blocks


class Flood:
    def __init__(self, events):
        self.counters, self._events = Counters(), events

    def events(self, stop):
        for n in range(self._events):
            self.counters.frames += 1
            yield Notice(str(n))
        raise ValueError("a slip")


def test_a_flooding_source_is_held_back_loses_nothing_and_a_fault_in_it_is_a_down():
    source = Flood(200)
    thread = SourceThread("pmu", source, wake=lambda: None)
    thread.start()
    wait_for(lambda: source.counters.frames > QUEUE_EVENTS)
    time.sleep(0.05)
    assert source.counters.frames == QUEUE_EVENTS + 1
    taken = [thread.take() for _ in range(QUEUE_EVENTS - 1)]
    time.sleep(0.05)
    assert source.counters.frames == QUEUE_EVENTS + 1  # it reads on only once the queue is empty
    taken += [wait_for(lambda: thread.waiting and thread.take()) for _ in range(201 - len(taken))]
    thread.stop()
    assert taken[:-1] == [Notice(str(n)) for n in range(200)]
    assert isinstance(taken[-1], Down)
    assert "a slip" in thread.health(0).problem


def test_repeated_log_lines_are_counted_and_control_characters_escaped(monkeypatch):
    repeats = log_handler.RepeatFilter()

    def shown():
        record = logging.makeLogRecord({"msg": "%s is down", "args": ("a\nb%s",)})
        return repeats.filter(record) and record.getMessage()

    assert [shown() for _ in range(10)] == ["a\\nb%s is down"] * 3 + [False] * 7
    monkeypatch.setattr(log_handler, "REPEAT_S", 0)
    assert shown() == "a\\nb%s is down (7 repeats not shown)"


def test_lines_that_differ_only_in_a_number_are_limited_too():
    repeats = log_handler.RepeatFilter()
    shown = [repeats.filter(logging.makeLogRecord({"msg": "%d bad frames", "args": (n,)})) for n in range(500)]
    assert shown.count(True) == log_handler.ALIKE_SHOWN


def test_entries_go_to_the_journal_with_fields_only_if_stderr_does(monkeypatch):
    journal = pytest.importorskip("systemd.journal")
    stderr = os.fstat(sys.stderr.fileno())
    monkeypatch.setenv("JOURNAL_STREAM", f"{stderr.st_dev}:{stderr.st_ino + 1}")
    assert not isinstance(log_handler.make_handler("s"), journal.JournalHandler)
    monkeypatch.setenv("JOURNAL_STREAM", f"{stderr.st_dev}:{stderr.st_ino}")
    handler, fields = log_handler.make_handler("s"), []
    monkeypatch.setattr(journal, "sendv", lambda *entry: fields.extend(entry))
    logger = logging.Logger("test")
    logger.addHandler(handler)
    logger.warning("%s is down", "a\nb", extra=about(point="bus"))
    assert {"MESSAGE=a\\nb is down", "PRIORITY=4", "NOSEPOINT_SITE=s", "NOSEPOINT_POINT=bus"} <= set(fields)


@pytest.mark.parametrize("size", [1, 7, 100])
def test_rate_gaps_and_clock_however_the_frames_are_cut_into_blocks(size):
    readings = next(blocks(SCENARIOS["steady"])).stations[0]  # which declares 30 frames a second
    readings = replace(readings, station=replace(readings.station, idcode=7))
    frames = np.delete(np.arange(1200), [300, *range(500, 560), 700, 702])
    times_us, watch = np.round(frames * 1e6 / 60).astype(np.int64), StreamStatistics()
    for start in range(0, len(frames), size):
        part = times_us[start : start + size]
        block = Block(part, (replace(readings, clock_locked=part < 19e6),))
        watch.note(block, part[-1] / 1e6, int(part[-1]) + 2_000_000)
    assert (watch.gaps, watch.clock_locked, watch.clock_offset_s) == (4, False, -2)
    assert watch.frames_per_s(20) == pytest.approx(60, abs=1)
    assert watch.frames_per_s(200) < 5
    watch.note_down()
    assert (watch.frames_per_s(20), watch.clock_locked) == (0, None)
    meter = replace(block.stations[0], station=replace(readings.station, idcode=None))
    watch.note(Block(part, (meter,)), 21, 0)
    assert watch.clock_locked is None


@pytest.mark.skipif(not find_spec("pandas"), reason="needs pandas")
def test_the_daemon_leaves_pandas_alone_even_where_it_is_installed():
    code = "import sys, tools.cli.run; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
