"""Under a clock that the test moves, with a real history."""

import math

import pytest

from tests.broker import wait_for
from tests.databases import on_sqlite
from tests.tools.console.desk import T0, Desk
from tests.tools.console.kit import alarm, change, stamp
from tests.tools.history.kit import put
from tools.console.notifying import HistoryBook, present_of
from tools.history import sqlite
from tools.history.location import parse_location
from tools.notify.notifier import Duty, Notifier

pytest_plugins = ["tests.databases"]


class KilledError(BaseException):
    pass


class Shift:
    def __init__(self, history, db):
        self.desk, self.sent, self.working = Desk(), [], True
        self._history, self._db, self._own_db, self.failing_s = history, db, None, math.inf
        self.restart()

    def restart(self, **duty):
        self.close()
        self._own_db = parse_location(self._history).database(writable=True)
        duty = Duty(**{"changes": True, "escalate_after_s": None} | duty)
        self.notifier = Notifier("a target", self.send, HistoryBook(self._own_db, "key"), duty)
        self.wait(1)

    def close(self):
        if self._own_db:
            self._own_db.close()

    def send(self, notification):
        if self.working == "killed":
            raise KilledError
        if self.working:
            self.sent.append(notification)
        return None if self.working else "it is away"

    def hear(self, *messages):
        self.desk.hear(*messages)
        put(self._db, *messages)
        self.desk.fleet.unjournaled.clear()

    def wait(self, seconds, step_s=1):
        """The titles of what is sent meanwhile."""
        before = len(self.sent)
        for _ in range(seconds // step_s):
            self.desk.wait(step_s)
            self.notifier.turn(present_of(self.desk.fleet, self.failing_s), *self.desk.now)
        return [each.title for each in self.sent[before:]]


@pytest.fixture
def shift(history, db):
    shift = Shift(history, db)
    yield shift
    shift.close()


def test_each_raise_and_clear_is_sent_once_across_restarts_and_duplicates(shift):
    raised, cleared = change("low_voltage", T0), change("low_voltage", T0 + 9, False, raised_time=stamp(T0))
    shift.hear(*raised)
    assert shift.wait(5) == ["WARNING: Low voltage at s / bus"]
    assert "It is high." in shift.sent[0].body
    shift.restart()
    shift.hear(*raised)
    assert shift.wait(5) == []
    shift.hear(*cleared)
    shift.restart()
    assert shift.wait(5) == ["CLEARED: Low voltage at s / bus"]


def test_of_two_consoles_one_sends_and_the_other_goes_on_from_there(shift, history, db):
    other = Shift(history, db)
    shift.hear(*change("low_voltage", T0))
    assert (len(other.wait(5)), len(shift.wait(5))) == (0, 1)
    shift.close()
    wait_for(lambda: other.wait(1) or other.notifier._serving)
    other.hear(*change("source_lost", T0))
    assert other.wait(5) == ["NOTICE: Source lost at s / bus"]
    other.close()


@on_sqlite
def test_a_flood_is_grouped_with_the_worst_first_and_a_collapse_does_not_wait_behind_it(shift):
    shift.hear(*(each for n in range(100) for each in change("source_lost", T0, point=f"p{n}")))
    shift.hear(*change("loadability_critical", T0))
    assert shift.wait(3) == ["CRITICAL: Loadability critical at s / bus, and 100 more"]
    assert "And 81 more: 81 source lost raised." in shift.sent[0].body
    for second in range(1, 100):
        shift.hear(*change("data_quality", T0 + second, active=bool(second % 2)))
        shift.wait(1)
    assert len(shift.sent) == 6
    shift.hear(*change("voltage_instability", T0))
    assert shift.wait(10) == ["CRITICAL: Voltage instability at s / bus, and 1 more"]
    assert "times, and last raised" in shift.sent[-1].body


@on_sqlite
def test_shelved_alarms_and_those_under_the_level_are_not_sent_and_a_late_raise_says_that_it_is_over(shift):
    shift.restart(least="warning")
    shift.hear(*change("low_voltage", T0, shelved=True, acknowledged=True), *change("source_lost", T0))
    assert shift.wait(5) == []
    shift.desk.hear(alarm(time_s=T0 + 5, active=False))
    shift.hear(change("loadability_warning", T0)[1])
    shift.wait(5)
    assert "It has cleared since." in shift.sent[0].body


@on_sqlite
def test_a_service_that_fails_gets_it_later(shift):
    shift.working = False
    shift.hear(*change("low_voltage", T0))
    shift.wait(20)
    assert "failing" in shift.notifier.problem
    shift.restart()
    shift.working = True
    assert (len(shift.wait(70)), shift.notifier.problem) == (1, None)


@on_sqlite
def test_a_kill_in_mid_message_is_told_of_and_the_message_is_not_repeated(shift):
    shift.working = "killed"
    shift.hear(*change("low_voltage", T0))
    with pytest.raises(KilledError):
        shift.wait(5)
    shift.working = True
    shift.restart()
    shift.restart()
    shift.wait(10)
    assert [each.title for each in shift.sent] == ["CHECK: a message may not have arrived"]


@on_sqlite
def test_only_what_nobody_acknowledges_is_escalated_once_and_a_restart_does_not_reset_its_time(shift):
    duty = {"changes": False, "escalate_after_s": 900}
    shift.restart(**duty)
    shift.hear(*(each for point in "abc" for each in change("low_voltage", T0, point=point)))
    assert shift.wait(600, 10) == []
    shift.hear(alarm("low_voltage", point="a", time_s=T0, acknowledged=True))
    shift.hear(*change("low_voltage", T0 + 1, False, point="b"))
    shift.restart(**duty)
    assert shift.wait(330, 10) == ["ESCALATED, not acknowledged in 15 min: Low voltage at s / c"]
    shift.restart(**duty)
    assert shift.wait(2000, 50) == []


@on_sqlite
def test_a_locked_history_silences_nothing_and_its_return_repeats_nothing(shift, db, monkeypatch):
    monkeypatch.setattr(sqlite, "BUSY_S", 0)
    shift.restart()
    collapse = change("voltage_instability", T0)
    with db.transaction():
        shift.desk.hear(*collapse)
        shift.failing_s = shift.desk.now.monotonic_s
        assert shift.wait(9) == []
        assert shift.wait(30) == ["CRITICAL: Voltage instability at s / bus"]
    shift.failing_s = math.inf
    shift.hear(*collapse)
    assert shift.wait(5) == []
    shift.restart()
    assert shift.wait(5) == []
