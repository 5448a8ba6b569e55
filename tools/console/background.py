"""The console's work apart from its page. Each part has a thread, so that none can hold up another."""

import logging
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from msgspec import Struct

from edge.records import format_time
from edge.settings.model import MqttSettings
from tools.console.fleet import Fleet
from tools.console.history_sync import HistorySync
from tools.console.judge import Judge
from tools.console.notifying import HistoryBook, Notifying, present_of
from tools.console.point import Now
from tools.history.collector import Collector
from tools.history.location import Location, feed_of
from tools.history.seats import Seating
from tools.history.sqlite import HistoryFile
from tools.history.upkeep import Limits
from tools.notify.notifier import Notifier

log = logging.getLogger(__name__)

TURN_S = 0.5
SETTLE_S = 2.0  # after a start, for the alarms' states to arrive
STOP_S = 15.0  # for a notification that is on its way


@dataclass(frozen=True, slots=True, kw_only=True)
class Keeping:
    """With no location, the history is temporary, and `why_temporary` is for the page."""

    location: Location | None = None
    limits: Limits = Limits()  # noqa: RUF009, which is frozen
    collecting: bool = True
    why_temporary: str | None = None


class HistoryFacts(Struct, frozen=True):
    used_mb: float
    max_mb: float | None
    retention_days: float
    since: str | None  # when the oldest record arrived
    at_cap: bool


class Background:
    def __init__(self, broker: MqttSettings, fleet: Fleet, location: Location, keeping: Keeping) -> None:
        self.location, self._fleet, self._keeping = location, fleet, keeping
        self._db = location.database(writable=True)
        self.sync = HistorySync(self._db, feed_of(broker), fleet)
        # A session for a temporary history would only be left behind at the broker.
        self._collector = Collector(location, Seating(broker), keeping.limits, persistent=keeping.location is not None)
        self._notifiers: list[Notifier] = []
        self._fault: str | None = None
        self._stop = threading.Event()

    def overhear(self, topic: str, payload: bytes) -> None:
        if self._keeping.collecting:
            self._collector.overhear(topic, payload)

    def history_problem(self) -> str | None:
        if problem := self._collector.history_problem or self.sync.problem:
            return problem
        if self.sync.is_stuck:
            return f"the history {self.location.name} does not answer. Check its server or its disk."
        if not self._keeping.collecting and self.sync.nobody_collects:
            return "no worker is collecting. Start 'nosepoint collect', or leave out --no-collect."
        return None

    def problems(self) -> list[str]:
        """For the top of every page."""
        failing, session, extent = self.history_problem(), self._collector.session_problem, self.sync.extent
        found = [
            failing and f"Nothing is being stored: {failing}",
            *(notifier.problem for notifier in self._notifiers),
            self._keeping.why_temporary,
            self._fault,
        ]
        if session and not self._fleet.broker_problem:
            found.append(f"A restart of the console could leave holes in the history: {session}")
        if extent and extent.is_crowded:
            found.append("The journal, which is never trimmed, leaves no room for records. Raise --history-max-mb.")
        return [problem for problem in found if problem]

    def history_facts(self) -> HistoryFacts | None:
        if (extent := self.sync.extent) is None:
            return None
        since = None if extent.oldest_stored_ms is None else format_time(1000 * extent.oldest_stored_ms)
        return HistoryFacts(round(extent.used_mb, 1), extent.max_mb, extent.retention_days, since, extent.at_cap)

    @contextmanager
    def running(self, notifying: Notifying) -> Iterator[None]:
        judge = Judge(self._fleet)
        work: dict[str, Callable[[], None]] = {
            "sync": self._keep_in_step,
            "judge": partial(self._repeat, partial(self._judge, judge)),
        }
        for target, duty in notifying.duties():
            db = self.location.database(writable=True)
            self._notifiers.append(notifier := Notifier(target.name, target.send, HistoryBook(db, target.key), duty))
            work[f"notify {target.name}"] = partial(self._notify, notifier, db.close)
        if self._keeping.collecting:
            work["collector"] = partial(self._repeat, partial(self._collector.run, self._stop))
        threads = [threading.Thread(target=run, name=name, daemon=True) for name, run in work.items()]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            deadline_s = time.monotonic() + STOP_S
            for thread in threads:
                thread.join(max(0.0, deadline_s - time.monotonic()))

    def _keep_in_step(self) -> None:
        with closing(self._db):
            self._repeat(self.sync.exchange)
            self.sync.exchange(recalling=False)

    def _judge(self, judge: Judge) -> None:
        problem = self.history_problem()
        with self._fleet.lock:
            if self.sync.is_judge:
                judge.turn(problem, Now.read())

    def _notify(self, notifier: Notifier, close: Callable[[], None]) -> None:
        def turn() -> None:
            # Only the states tell which alarms are shelved or acknowledged.
            if self._fleet.broker_problem or time.monotonic() - self._fleet.connected_s >= SETTLE_S:
                notifier.turn(present_of(self._fleet, self.sync.failing_s), *Now.read())

        self._repeat(turn)
        close()

    def _repeat(self, turn: Callable[[], None]) -> None:
        while not self._stop.is_set():
            try:
                turn()
            except Exception as error:  # the watch must go on
                self._fault = f"A fault in the console's {threading.current_thread().name}. See its log, and report it."
                log.error("%s (%r)", self._fault, error)
            self._stop.wait(TURN_S)


@contextmanager
def located(keeping: Keeping) -> Iterator[Location]:
    with ExitStack() as stack:
        yield keeping.location or HistoryFile(
            Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="nosepoint-history-")), "history.db")
        )
