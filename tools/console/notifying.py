"""Joins a notifier to the fleet and to the history."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from edge.alarms.payloads import AlarmState
from tools.alarm_order import Severity
from tools.console.fleet import Fleet
from tools.history.database import Database
from tools.history.journal import Entry, alarm_changes_after, change_digest, newest_id_before
from tools.history.schema import writing
from tools.history.states import load_states, save_state
from tools.history.writing import now_ms
from tools.notify.notifier import Duty, Ledger, Present, Standing
from tools.notify.targets import Target
from tools.notify.wording import Change

ESCALATE_AFTER_S = 900.0
_MOST_AT_ONCE = 10_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Notifying:
    targets: Sequence[Target] = ()
    escalation_targets: Sequence[Target] = ()  # with none, escalations go to the others
    escalate_after_s: float | None = ESCALATE_AFTER_S
    least: Severity = "notice"

    def duties(self) -> Iterator[tuple[Target, Duty]]:
        told, escalated = ({target.key for target in each} for each in (self.targets, self.escalation_targets))
        for key, target in {target.key: target for target in (*self.escalation_targets, *self.targets)}.items():
            after_s = self.escalate_after_s if key in (escalated or told) else None
            yield target, Duty(changes=key in told, escalate_after_s=after_s, least=self.least)


class HistoryBook:
    """A target that is new to the history is told of what is stored from this console's start on."""

    def __init__(self, db: Database, target_key: str) -> None:
        self._db, self._kind = db, f"ledger {target_key}"
        self._started_ms = now_ms()
        self._has_written = False

    def open(self) -> Ledger | None:
        if not self._db.try_lock(self._kind):
            return None
        ledger = load_states(self._db, self._kind, Ledger).get("")
        ledger = ledger or Ledger(newest_id_before(self._db, self._started_ms))
        if not self._has_written:  # a history that cannot be written may not know of all that has been sent
            self.save(ledger)
        return ledger

    def save(self, ledger: Ledger) -> None:
        with writing(self._db):
            save_state(self._db, self._kind, "", ledger)
        self._has_written = True

    def changes_after(self, journal_id: int) -> tuple[int, list[Change]]:
        last_id, entries = alarm_changes_after(self._db, journal_id, _MOST_AT_ONCE)
        return last_id, [_of_entry(entry) for entry in entries]


def present_of(fleet: Fleet, failing_s: float) -> Present:
    with fleet.lock:
        points = (point for site in fleet.sites.values() for point in site.points.values())
        states = [state for point in points for state in point.alarms.values() if state.raised_time or state.active]
        states += fleet.own.states()
        entries = [*fleet.unjournaled.values(), *(unsaved.entry for unsaved in fleet.own.unsaved if unsaved.entry)]
    standing = [Standing(_of_state(state), state.acknowledged, state.shelved) for state in states]
    return Present(standing, [_of_entry(entry) for entry in entries if entry.event.type == "alarm"], failing_s)


def _of_entry(entry: Entry) -> Change:
    event = entry.event
    told = {key: getattr(event, key) for key in ("site", "point", "name", "time", "message")}
    return Change(key=entry.digest, active=bool(event.active), **told)


def _of_state(state: AlarmState) -> Change:
    time = (state.active and state.raised_time) or state.time
    key = change_digest(state.site, state.point, state.name, time, active=state.active)
    told = {name: getattr(state, name) for name in ("site", "point", "name", "active", "message")}
    return Change(key=key, time=time, **told)
