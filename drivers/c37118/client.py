"""A live C37.118 source: runs sessions over any transport, one after another, for as long as it is wanted."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from drivers.c37118.gathering import Gathering
from drivers.c37118.session import Session, State
from drivers.samples import Block
from drivers.source import Counters, Down, SourceEvent, Up
from drivers.transports.base import LinkError, Transport

_POLL_S = 0.1  # how often a silent link's timers, and the stop flag, are looked at
_BACKLOG_BYTES = 1 << 14  # a read this large is a block worth having, and more may be waiting
_FIRST_RETRY_S = 0.25
_LAST_RETRY_S = 10.0
_STABLE_S = 5.0  # a connection that carried data for this long starts the back-off afresh


class Client:
    def __init__(
        self, name: str, connect: Callable[[threading.Event], Transport], idcode: int, timeout_s: float
    ) -> None:
        self.counters = Counters()
        self._name = name
        self._connect = connect
        self._idcode = idcode
        self._timeout_s = timeout_s

    def events(self, stop: threading.Event) -> Iterator[SourceEvent]:
        retry_s = _FIRST_RETRY_S
        while not stop.is_set():
            up_at_s = None
            try:
                with contextlib.closing(self._connect(stop)) as transport:
                    self.counters.connections += 1
                    for event in self._converse(transport, stop):
                        if isinstance(event, Up):
                            up_at_s = time.monotonic()
                        yield event
            except LinkError as error:
                if not stop.is_set():
                    yield Down(f"{self._name}: {error}")
            if up_at_s is not None and time.monotonic() - up_at_s >= _STABLE_S:
                retry_s = _FIRST_RETRY_S
            stop.wait(retry_s)
            retry_s = min(2 * retry_s, _LAST_RETRY_S)

    def _converse(self, transport: Transport, stop: threading.Event) -> Iterator[SourceEvent]:
        """Nothing is queued here: while the caller is busy, the link itself holds the sender back."""
        session = Session(self._idcode, self._timeout_s, self.counters, time.monotonic())
        gathering = Gathering()
        data = b""
        while not stop.is_set():
            now_s = time.monotonic()
            events = session.advance(data, now_s)
            _send_due(session, transport)
            for event in events:
                if isinstance(event, Down):
                    raise LinkError(event.reason)
                yield event
            if events and isinstance(events[-1], Block) and session.state is State.STREAMING:
                pause_s = now_s + gathering.pause_s(events[-1], now_s) - time.monotonic()
                if pause_s > 0 and len(data) < _BACKLOG_BYTES:
                    time.sleep(pause_s)
            data = transport.receive(_POLL_S)
        session.close(time.monotonic())
        _send_due(session, transport)


def _send_due(session: Session, transport: Transport) -> None:
    if commands := session.data_to_send(int(time.time()) % 2**32):
        # What the device sent before it went is still to be read; that read, or the time-out, reports the fault.
        with contextlib.suppress(LinkError):
            transport.send(commands)
