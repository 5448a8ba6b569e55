"""What every live source does: open its link, converse until that fails, say why, pause, and try again."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from drivers.source import Counters, Down, SourceEvent, Up
from drivers.transports.base import LinkError, Transport

POLL_S = 0.1  # how often a silent link's timers, and the stop flag, are looked at
_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 10.0
_STABLE_S = 5.0  # a connection that carried data for this long starts the back-off afresh

Connect = Callable[[threading.Event], Transport]
T = TypeVar("T")


def keep_connected(
    name: str,
    connect: Callable[[threading.Event], contextlib.AbstractContextManager[T]],
    converse: Callable[[T, threading.Event], Iterator[SourceEvent]],
    counters: Counters,
    stop: threading.Event,
    *,
    no_pause_after_s: float = float("inf"),
) -> Iterator[SourceEvent]:
    """A link that stayed open for `no_pause_after_s` is opened again at once: what is sent unasked is not repeated."""
    retry_s = _FIRST_RETRY_S
    while not stop.is_set():
        opened_at_s = up_at_s = float("inf")
        try:
            with connect(stop) as link:
                counters.connections += 1
                opened_at_s = time.monotonic()
                for event in converse(link, stop):
                    if isinstance(event, Up):
                        up_at_s = time.monotonic()
                    yield replace(event, reason=f"{name}: {event.reason}") if isinstance(event, Down) else event
        except LinkError as error:
            if not stop.is_set():
                yield Down(f"{name}: {error}")
        if time.monotonic() - up_at_s >= _STABLE_S:
            retry_s = _FIRST_RETRY_S
        if time.monotonic() - opened_at_s < no_pause_after_s:
            stop.wait(retry_s)
            retry_s = min(2 * retry_s, _LAST_RETRY_S)


def closing(connect: Connect) -> Callable[[threading.Event], contextlib.AbstractContextManager[Transport]]:
    return lambda stop: contextlib.closing(connect(stop))
