"""Keeps the fleet in step with the history: the console's own alarms, alarm changes, and each point's recent past."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from tools.alarm_order import GATEWAY_LOST
from tools.console.fleet import Fleet
from tools.console.own_alarms import Condition, Handling, Unsaved
from tools.console.point import Point
from tools.console.recent import TREND_STEP_US, TREND_STEPS
from tools.history.database import Database, HistoryError
from tools.history.journal import Entry, add_entries
from tools.history.reading import point_id_of, steps_between
from tools.history.schema import writing
from tools.history.states import load_states, save_state
from tools.history.upkeep import Extent, extent_of
from tools.history.writing import now_ms

log = logging.getLogger(__name__)

UNCOLLECTED_S = 30.0
_RECALL_AGAIN_S = 20.0  # by when the broker has delivered what it kept while the console was away
_RECALL_TURN_S = 0.1
_LONGEST_SINKING_MS = 6 * 3_600_000
_STEP_MS = TREND_STEP_US // 1000


class HistorySync:
    """Of the consoles that watch one broker, the one with the lock judges their own alarms. The others read them."""

    def __init__(self, db: Database, feed: str, fleet: Fleet) -> None:
        self.problem: str | None = None
        self.failing_s = math.inf  # since when
        self.extent: Extent | None = None
        self._db, self._feed, self._fleet = db, feed, fleet
        self._has_lock = self._has_loaded = False
        self._busy = threading.Lock()
        self._began_s = math.inf  # of the exchange under way
        self._recalled_s = WeakKeyDictionary[Point, float]()  # when each is due again
        self._grown = (0, 0, math.inf)  # the newest record's id, and the fleet's count and the time when that was new

    @property
    def is_judge(self) -> bool:
        return self._has_lock or self.problem is not None or self.is_stuck

    @property
    def is_stuck(self) -> bool:
        return time.monotonic() - self._began_s > UNCOLLECTED_S / 2

    @property
    def nobody_collects(self) -> bool:
        _, heard, grown_s = self._grown
        return self._fleet.records > heard + 1 and time.monotonic() - grown_s > UNCOLLECTED_S

    def exchange(self, *, recalling: bool = True) -> None:
        """From any thread. It gives up if another is held up."""
        if not self._busy.acquire(timeout=2):
            return
        self._began_s = time.monotonic()
        try:
            self._exchange_alarms()
            if recalling:
                self._measure()
                self._recall()
            self.problem, self.failing_s = None, math.inf
        except HistoryError as error:
            if str(error) != self.problem:
                log.warning("Alarms are not being journaled: %s", error)
            self.problem, self.failing_s = str(error), min(self.failing_s, self._began_s)
        finally:
            self._began_s = math.inf
            self._busy.release()

    def _exchange_alarms(self) -> None:
        fleet, own = self._fleet, self._fleet.own
        has_lock = self._db.try_lock(f"judge {self._feed}")
        with fleet.lock:
            unsaved, heard = own.unsaved[:], dict(fleet.unjournaled)
        if unsaved or heard:
            with writing(self._db):
                self._db.take_turn("journal")
                add_entries(self._db, [*heard.values(), *self._save(unsaved, has_lock)], now_ms())
        with fleet.lock:
            del own.unsaved[: len(unsaved)]
            for digest in heard:
                del fleet.unjournaled[digest]
        conditions = load_states(self._db, f"conditions {self._feed}", Condition)
        handlings = load_states(self._db, f"handlings {self._feed}", Handling)
        with fleet.lock:
            own.load(conditions, handlings)
            if has_lock > self._has_lock or not self._has_loaded:
                for site, name in (key.split("/") for key in own.conditions):
                    if name == GATEWAY_LOST:
                        fleet.expect(site)
            self._has_lock, self._has_loaded = has_lock, True

    def _save(self, unsaved: Sequence[Unsaved], has_lock: bool) -> list[Entry]:
        conditions_kind, handlings_kind = f"conditions {self._feed}", f"handlings {self._feed}"
        active = {key: each.active for key, each in load_states(self._db, conditions_kind, Condition).items()}
        entries = []
        for key, state, entry in unsaved:
            if isinstance(state, Handling):
                save_state(self._db, handlings_kind, key, state)
            elif not has_lock:
                continue  # it was judged while the history was away, and the console with the lock did the same
            elif state is None:
                save_state(self._db, conditions_kind, key, None)
                save_state(self._db, handlings_kind, key, None)
            elif (active.get(key, False) != state.active) == (entry is not None):
                save_state(self._db, conditions_kind, key, state)
                active[key] = state.active
            else:
                continue  # the history knew better than a console that started without it
            entries += [entry] if entry else []
        return entries

    def _measure(self) -> None:
        self.extent = extent_of(self._db)
        newest_id, heard, grown_s = self._grown
        if self.extent.newest_id != newest_id or self._fleet.records == heard or grown_s == math.inf:
            self._grown = (self.extent.newest_id, self._fleet.records, time.monotonic())

    def _recall(self) -> None:
        now_s = time.monotonic()
        with self._fleet.lock:
            due = [
                (site_name, name, point)
                for site_name, site in self._fleet.sites.items()
                for name, point in site.points.items()
                if point.newest and self._recalled_s.get(point, 0) <= now_s
            ]
        for site_name, name, point in sorted(due, key=lambda each: each[2].sinking_us is None):
            if time.monotonic() - now_s > _RECALL_TURN_S:
                return
            until_ms = point.newest_us // 1000
            since_ms = until_ms - (TREND_STEPS * _STEP_MS if point.sinking_us is None else _LONGEST_SINKING_MS)
            if (point_id := point_id_of(self._db, site_name, name)) is not None:
                steps = steps_between(self._db, point_id, since_ms, until_ms, _STEP_MS)
                with self._fleet.lock:
                    point.recall(steps)
            self._recalled_s[point] = math.inf if point in self._recalled_s else now_s + _RECALL_AGAIN_S
