import logging
import time

from drivers.source import Counters, Down, Notice
from edge import logs
from edge.feed import QUEUE_EVENTS, Feed
from tests.broker import wait_for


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
    feed = Feed("pmu", source, wake=lambda: None)
    feed.start()
    wait_for(lambda: source.counters.frames > QUEUE_EVENTS)
    time.sleep(0.05)
    assert source.counters.frames == QUEUE_EVENTS + 1
    taken = [wait_for(lambda: feed.waiting and feed.take()) for _ in range(201)]
    feed.stop()
    assert taken[:-1] == [Notice(str(n)) for n in range(200)]
    assert isinstance(taken[-1], Down)
    assert "a slip" in feed.health(0).problem


def test_repeated_log_lines_are_counted_and_control_characters_escaped(monkeypatch):
    repeats = logs.RepeatFilter()

    def shown():
        record = logging.makeLogRecord({"msg": "%s is down", "args": ("a\nb%s",)})
        return repeats.filter(record) and record.getMessage()

    assert [shown() for _ in range(10)] == ["a\\nb%s is down"] * 3 + [False] * 7
    monkeypatch.setattr(logs, "REPEAT_S", 0)
    assert shown() == "a\\nb%s is down (7 repeats not shown)"
