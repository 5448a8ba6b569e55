"""A source's thread, the bounded queue from it to the daemon, and what the daemon knows of its state."""

import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from algorithms.arrivals import Arrival
from drivers.samples import Block
from drivers.source import Down, Notice, Source, SourceEvent, Up
from edge.clocks import wall_us
from edge.health import SourceHealth
from edge.logs import about
from edge.sources.stream_statistics import StreamStatistics

log = logging.getLogger(__name__)

QUEUE_EVENTS = 16  # beyond this the thread stops reading, and the system's buffers, then the sender, must wait
STUCK_S = 3 * 3600.0  # far beyond the longest time-out or polling period that the settings allow
_HANDOVER_S = 5.0
_RESTART_S = 5.0


def _now() -> Arrival:
    return Arrival(time.monotonic_ns() // 1000, wall_us())


class SourceThread:
    """`wake` is called from the source's thread whenever there is something to take."""

    def __init__(self, name: str, source: Source, wake: Callable[[], None]) -> None:
        self.name = name
        self.lost_reason: str | None = "the device has not answered yet."
        self.arrival = _now()  # of the event that was taken last
        self._behind = False  # it had filled its queue, so it probably has more to read at once
        self._taken = 0  # since the queue was last empty
        self._notice: str | None = None
        self._source = source
        self._wake = wake
        self._queue: deque[tuple[SourceEvent, Arrival]] = deque()
        self._stop = threading.Event()
        self._room: queue.SimpleQueue[None] = queue.SimpleQueue()  # an entry for each free place in the queue
        for _ in range(QUEUE_EVENTS):
            self._room.put(None)
        self._thread = threading.Thread(target=self._read, name=f"source {name}", daemon=True)
        self._predecessors: list[SourceThread] = []
        self._statistics = StreamStatistics()
        self._last_event_s = time.monotonic()

    def start(self, after: Sequence["SourceThread"] = ()) -> None:
        """It first lets those end, since they may hold its port."""
        self._predecessors = list(after)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._room.put(None)

    @property
    def reading(self) -> bool:
        return self._thread.is_alive()

    @property
    def waiting(self) -> int:
        return len(self._queue)

    @property
    def finished(self) -> bool:
        """It has brought all that it is likely to bring for now."""
        return self.waiting >= (QUEUE_EVENTS if self._behind else 1)

    def stuck(self, now_s: float) -> bool:
        """Its thread has died, or has long delivered neither data nor a Down."""
        silent = self.lost_reason is None and now_s - self._last_event_s > STUCK_S
        return not self._stop.is_set() and (silent or not self.reading)

    def take(self) -> SourceEvent:
        """The oldest waiting event."""
        event, self.arrival = self._queue.popleft()
        self._taken += 1
        # Room is given in one go: two threads that both compute spend a tenth of their time on handing Python over.
        if not self._queue:
            self._behind = self._taken >= QUEUE_EVENTS
            for _ in range(self._taken):
                self._room.put(None)
            self._taken = 0
        self._last_event_s = time.monotonic()
        match event:
            case Block():
                self._statistics.note(event, self._last_event_s, self.arrival.wall_us)
                self.lost_reason = None
            case Up(detail):
                log.info("source %s: %s", self.name, detail, extra=about(source=self.name))
                self.lost_reason = None
            case Down(reason):
                if reason != self.lost_reason:
                    log.warning("source %s: %s", self.name, reason, extra=about(source=self.name))
                self.lost_reason, self._notice = reason, None
                self._statistics.note_down()
            case Notice(text):
                log.warning("source %s: %s", self.name, text, extra=about(source=self.name))
                self._notice = text
        return event

    def health(self, now_s: float) -> SourceHealth:
        counters = self._source.counters
        return SourceHealth(
            up=self.lost_reason is None,
            problem=self.lost_reason,
            notice=self._notice,
            frames_per_s=self._statistics.frames_per_s(now_s),
            frames=counters.frames,
            gaps=self._statistics.gaps,
            crc_errors=counters.crc_errors,
            skipped_bytes=counters.skipped_bytes,
            connections=counters.connections,
            clock_locked=self._statistics.clock_locked,
            clock_offset_s=self._statistics.clock_offset_s,
        )

    def _read(self) -> None:
        while self._predecessors:
            self._predecessors.pop()._thread.join(_HANDOVER_S)
        while not self._stop.is_set():
            try:
                for event in self._source.events(self._stop):
                    self._put(event)
            except Exception as error:  # a thread that died in silence would leave its points looking healthy
                self._put(Down(f"a fault in its driver ({type(error).__name__}: {error}). Please report it."))
            self._stop.wait(_RESTART_S)

    def _put(self, event: SourceEvent) -> None:
        arrival = _now()
        if not self._stop.is_set():
            self._room.get()
        self._queue.append((event, arrival))
        self._wake()
