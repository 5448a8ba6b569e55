"""Which session at the broker is whose.

A seat is a lock in the history, and names one session. So a collector that restarts, even on another machine, finds
what the broker kept for it, and no two collectors of a history have one client id.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, count

from edge.settings.model import MqttSettings
from tools.history.database import Database
from tools.history.location import feed_of
from tools.history.schema import writing
from tools.history.states import load_states, save_state

_RECORDS = ("+/+/estimate", "+/+/backfill")


@dataclass(frozen=True, slots=True)
class Seating:
    """Consoles of one broker have one seat, and take turns. Workers of a group have one each, and share the records."""

    broker: MqttSettings
    group: str | None = None  # None for a console

    def take(self, db: Database, held: str | None) -> str | None:
        """The client id of a seat that this connection now has: the one that it `held`, if that is still to be had."""
        candidates = chain([held] if held else [], self._client_ids(db))
        taken = next((each for each in candidates if db.try_lock(f"seat {each}")), None)
        if taken and self.group is not None and taken not in load_states(db, self._kind, bool):
            with writing(db):
                save_state(db, self._kind, taken, True)
        return taken

    def take_abandoned(self, db: Database, own: str) -> str | None:
        """A broker goes on giving a share of the records to the session of a worker that has gone."""
        others = load_states(db, self._kind, bool).keys() - {own} if self.group is not None else ()
        return next((each for each in sorted(others) if db.try_lock(f"seat {each}")), None)

    def retire(self, db: Database, client_id: str) -> None:
        with writing(db):
            save_state(db, self._kind, client_id, None)
        db.unlock(f"seat {client_id}")

    def share_name(self, db: Database) -> str | None:
        """Each history has its own, so that two never divide a fleet's records between them."""
        return None if self.group is None else f"{self.group}-{_history_id(db)}"

    def filters(self, share_name: str | None) -> list[tuple[str, int]]:
        """Each with its QoS.

        Every worker takes all events and alarm states: they are few, and a shared subscription gets no retained
        message. The states come with QoS 0, so that a fleet's worth of them cannot crowd records out of the queue.
        """
        prefix, share = self.broker.prefix, f"$share/{share_name}/" if share_name else ""
        records = [(f"{share}{prefix}/{topic}", 1) for topic in _RECORDS]
        return [(f"{prefix}/+/+/event", 1), (f"{prefix}/+/+/alarm/+", 0), *records]

    @property
    def _kind(self) -> str:
        return f"workers {self.group} {self.broker.prefix}"

    def _client_ids(self, db: Database) -> Iterator[str]:
        """Of 23 characters, which every broker must accept."""
        if self.broker.client_id:
            yield self.broker.client_id
            return
        history_id = _history_id(db)
        for seat in [feed_of(self.broker)] if self.group is None else (f"{self._kind} {n}" for n in count(1)):
            yield f"nosepoint-h{hashlib.sha256(f'{history_id} {seat}'.encode()).hexdigest()[:12]}"


def _history_id(db: Database) -> str:
    return str(db.value("select id from nosepoint_history"))
