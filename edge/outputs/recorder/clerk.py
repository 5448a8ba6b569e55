"""The thread that does the recorder's writing, so that no disk can hold up the daemon."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from edge.outputs.recorder.archive import RETRY_S, Archive
from edge.outputs.recorder.recording import Recording
from edge.outputs.recorder.spools import MAX_HELD_BYTES

log = logging.getLogger(__name__)

_CLOSE_S = 2.0
_FILES = threading.Lock()  # after a reload, the last recorder's thread may still be at them


class Clerk:
    """Takes orders for the archive, and carries them out in its own thread."""

    def __init__(self, archive: Archive, wake: Callable[[], None]) -> None:
        self.thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self.busy_since_s: float | None = None
        self.fault: str | None = None
        self.caught_up = threading.Event()
        self._archive, self._wake = archive, wake
        self._orders: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._given_bytes = self._taken_bytes = 0  # each has one thread that adds to it

    def append(self, spool: str, data: bytes) -> None:
        def take() -> None:
            self._taken_bytes += len(data)
            self._archive.append(spool, data)

        if self._given_bytes - self._taken_bytes < MAX_HELD_BYTES:  # a disk that hangs leaves a gap
            self._given_bytes += len(data)
            self._orders.put(take)

    def plan(self, recording: Recording) -> None:
        self._orders.put(partial(self._archive.plan, recording))

    def write(self, recording: Recording) -> None:
        self._orders.put(partial(self._archive.write, recording))

    def release(self, spool: str) -> None:
        self._orders.put(partial(self._archive.release, spool))

    def announced(self, recording: Recording) -> None:
        self._orders.put(partial(self._archive.announced, recording))

    def catch_up(self) -> None:
        def finish() -> None:
            self._archive.work(time.monotonic(), last=True)
            self.caught_up.set()
            self._wake()

        self._orders.put(finish)

    def stop(self) -> None:
        self._orders.put(None)
        self.thread.join(_CLOSE_S)

    def _run(self) -> None:
        self.busy_since_s = time.monotonic()
        with _FILES:
            orders: list[Callable[[], None] | None] = [self._archive.recover]
            while True:
                self.busy_since_s, idle_s = time.monotonic(), RETRY_S
                try:
                    for order in filter(None, orders):
                        order()
                    idle_s = self._archive.work(time.monotonic())
                except Exception as error:  # the gateway's own job goes on
                    self.fault = f"a fault in nosepoint itself ({error!r}). Please report it."
                    log.error("recorder: %s", self.fault)
                if None in orders:
                    return
                self.busy_since_s, orders = None, []
                with suppress(queue.Empty):
                    orders.append(self._orders.get(timeout=idle_s))
                    while True:
                        orders.append(self._orders.get_nowait())
