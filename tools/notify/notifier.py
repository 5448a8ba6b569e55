"""Tells one target of each alarm change once, and of each alarm that nobody acknowledges. It has no thread or clock.

A message is written down before it is sent. So a kill never repeats one: if it strikes while the message is on its
way, the next start says that instead.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from msgspec import Struct
from msgspec.structs import replace

from drivers.errors import NosepointError
from edge.records import format_time
from tools.alarm_order import SEVERITIES, Severity, severity_of
from tools.notify import wording
from tools.notify.wording import Change, Notification

log = logging.getLogger(__name__)

GATHER_S = 2.0  # changes that come within this go together
BURST = 5  # messages, after which there is one in each FLOOD_S
FLOOD_S = 60.0
CRITICAL_FLOOD_S = 10.0  # the most that a critical raise waits in a flood
RETRY_S = (2.0, 60.0)  # doubling from the one to the other
UNRECORDED_AFTER_S = 10.0  # of a failing history, it is better to tell people than to wait until that can be noted
FORGET_S = 600.0  # an alarm that is no longer heard of
_REMEMBERED = 20_000


class Ledger(Struct, frozen=True):
    """What a target has been told. Histories hold this, so its fields may only be added to."""

    journal_id: int  # of the last change that is settled
    sending: str | None = None  # when a message began that is not known to have ended
    waiting: dict[str, float | None] = {}  # since when each raise has been unacknowledged. None once it is escalated


class Standing(NamedTuple):
    """The present state of an alarm that has ever been raised."""

    newest: Change
    acknowledged: bool
    shelved: bool


class Book(Protocol):
    """A target's part of the history. Each method may raise NosepointError."""

    def open(self) -> Ledger | None:
        """None while another console serves this target."""

    def save(self, ledger: Ledger) -> None: ...

    def changes_after(self, journal_id: int) -> tuple[int, list[Change]]:
        """With the id up to which it has looked."""


class Present(NamedTuple):
    standing: Sequence[Standing]
    unjournaled: Sequence[Change]  # heard, but not in the history yet
    failing_s: float = math.inf  # since when the history has not taken them


@dataclass(frozen=True, slots=True, kw_only=True)
class Duty:
    changes: bool
    escalate_after_s: float | None
    least: Severity = "notice"

    def covers(self, name: str) -> bool:
        return SEVERITIES.index(severity_of(name)) <= SEVERITIES.index(self.least)


class Notifier:
    def __init__(self, name: str, send: Callable[[Notification], str | None], book: Book, duty: Duty) -> None:
        """`send` gives the cause if it fails."""
        self.problem: str | None = None
        self._name, self._send, self._book, self._duty = name, send, book, duty
        self._ledger = Ledger(0)
        self._serving: bool | None = None  # unknown until the history has answered
        self._unsaved = False
        self._told: dict[str, None] = {}  # the newest keys, for changes that were sent before they were journaled
        self._heard_s: dict[str, float] = {}
        self._failing_s = self._pending_s = math.inf  # since when
        self._credit, self._sent_s = float(BURST), -math.inf
        self._retry_s, self._backoff_s = -math.inf, 0.0

    def turn(self, present: Present, now_s: float, wall_s: float) -> None:
        journal_id, journaled = self._read_book(now_s)
        self._failing_s = min(self._failing_s, present.failing_s)
        unrecorded = now_s - self._failing_s >= UNRECORDED_AFTER_S
        if self._serving is False or (self._failing_s <= now_s and not unrecorded):
            return
        self._note_waiting(present.standing, now_s, wall_s)
        if now_s < self._retry_s:
            return
        if self._ledger.sending:
            self._deliver(wording.of_doubt(self._ledger.sending), replace(self._ledger, sending=None), now_s, wall_s)
            return
        if self._duty.changes:
            changes = [*journaled, *(present.unjournaled if unrecorded else ())]
            self._tell_changes(changes, journal_id, present.standing, now_s, wall_s)
        if self._duty.escalate_after_s is not None and self._serving and now_s >= self._retry_s:
            self._escalate(present.standing, self._duty.escalate_after_s, now_s, wall_s)

    def _read_book(self, now_s: float) -> tuple[int, list[Change]]:
        journaled = None
        try:
            stored = self._book.open()
            if stored and self._unsaved and self._serving:
                self._ledger = replace(self._ledger, journal_id=max(stored.journal_id, self._ledger.journal_id))
            elif stored:
                self._ledger = stored
            self._serving = stored is not None
            if self._serving and self._duty.changes:
                journaled = self._book.changes_after(self._ledger.journal_id)
            if self._serving and self._unsaved:
                self._book.save(self._ledger)
            self._unsaved, self._failing_s = False, math.inf
        except NosepointError:  # which the page names
            self._failing_s = min(self._failing_s, now_s)
        return journaled or (self._ledger.journal_id, [])

    def _tell_changes(
        self, changes: list[Change], journal_id: int, standing: Sequence[Standing], now_s: float, wall_s: float
    ) -> None:
        shelved = {each.newest.alarm for each in standing if each.shelved}
        news = {
            change.key: change
            for change in changes
            if change.key not in self._told and change.alarm not in shelved and self._duty.covers(change.name)
        }
        after = replace(self._ledger, journal_id=journal_id)
        if not news:
            self._pending_s = math.inf
            self._keep(after, now_s)
            return
        self._pending_s = min(self._pending_s, now_s)
        if now_s - self._pending_s >= GATHER_S and self._may_send(list(news.values()), now_s):
            present = {each.newest.alarm: each.newest for each in standing}
            if self._deliver(wording.of_changes(list(news.values()), present), after, now_s, wall_s):
                self._pending_s = math.inf
                self._told = dict.fromkeys([*self._told, *news][-_REMEMBERED:])

    def _note_waiting(self, standing: Sequence[Standing], now_s: float, wall_s: float) -> None:
        """After a start, the alarms take a moment to arrive. So one that is missing is not forgotten at once."""
        if self._duty.escalate_after_s is None or not self._serving:
            return
        waiting = dict(self._ledger.waiting)
        for each in standing:
            key = each.newest.key
            if each.acknowledged or each.shelved:
                waiting.pop(key, None)
            elif each.newest.active and self._duty.covers(each.newest.name):
                since_s = waiting.get(key, wall_s)
                waiting[key], self._heard_s[key] = since_s and min(since_s, wall_s), now_s
        self._heard_s = {key: self._heard_s.get(key, now_s) for key in waiting}
        kept = {key: since_s for key, since_s in waiting.items() if now_s - self._heard_s[key] < FORGET_S}
        self._keep(replace(self._ledger, waiting=kept), now_s)

    def _escalate(self, standing: Sequence[Standing], after_s: float, now_s: float, wall_s: float) -> None:
        waiting = self._ledger.waiting
        waited_s = {each.newest: wall_s - since for each in standing if (since := waiting.get(each.newest.key))}
        overdue = [raised for raised, seconds in waited_s.items() if seconds >= after_s]
        if overdue and max(waited_s.values()) >= after_s + GATHER_S and self._may_send(overdue, now_s):
            after = replace(self._ledger, waiting=waiting | dict.fromkeys(raised.key for raised in overdue))
            self._deliver(wording.of_escalation(overdue, after_s), after, now_s, wall_s)

    def _may_send(self, changes: Sequence[Change], now_s: float) -> bool:
        critical = any(change.active and severity_of(change.name) == "critical" for change in changes)
        return self._credit_at(now_s) >= 1 or (critical and now_s - self._sent_s >= CRITICAL_FLOOD_S)

    def _credit_at(self, now_s: float) -> float:
        return min(BURST, self._credit + (now_s - self._sent_s) / FLOOD_S)

    def _deliver(self, notification: Notification, after: Ledger, now_s: float, wall_s: float) -> bool:
        before = self._ledger
        noted = self._keep(replace(after, sending=format_time(round(wall_s * 1e6))), now_s)
        if not noted and now_s - self._failing_s < UNRECORDED_AFTER_S:
            self._ledger = before
            return False
        failure = self._send(notification)
        self._keep(before if failure else after, now_s)
        if not failure:
            self._credit, self._sent_s = max(0.0, self._credit_at(now_s) - 1), now_s
            self.problem, self._backoff_s = None, 0.0
            log.info("Notified %s: %s", self._name, notification.title)
        else:
            self._backoff_s = min(max(2 * self._backoff_s, RETRY_S[0]), RETRY_S[1])
            self._retry_s = now_s + self._backoff_s
            self.problem = (
                f"Notifications to {self._name} are failing, and wait to be sent: {failure}. "
                "Check the service, and try the URL with: apprise -vv -b test URL"
            )
            log.warning("%s", self.problem)
        return not failure

    def _keep(self, ledger: Ledger, now_s: float) -> bool:
        """Whether the history has it."""
        if ledger == self._ledger:
            return not self._unsaved
        self._ledger, self._unsaved = ledger, True
        if self._failing_s > now_s:
            try:
                self._book.save(ledger)
                self._unsaved = False
            except NosepointError:
                self._failing_s = now_s
        return not self._unsaved
