"""A live source of text lines."""

import threading
import time
from collections.abc import Iterator

from drivers.lines.parser import LineFormat, LineParser, LineSplitter
from drivers.reconnecting import POLL_S, Connect, closing, keep_connected
from drivers.source import Counters, SourceEvent, Up
from drivers.transports.base import LinkError, Transport

_SILENCE_S = 0.5  # no line has a pause this long within it


class LineClient:
    def __init__(self, name: str, connect: Connect, form: LineFormat, timeout_s: float) -> None:
        self.counters = Counters()
        self._name = name
        self._connect = connect
        self._timeout_s = timeout_s
        self._parser = LineParser("text", form, self.counters)
        self._clock = "its own time stamps" if form.time_column else "this machine's clock"
        self.station = self._parser.station

    def events(self, stop: threading.Event) -> Iterator[SourceEvent]:
        connect = closing(self._connect)
        return keep_connected(
            self._name, connect, self._converse, self.counters, stop, no_pause_after_s=self._timeout_s
        )

    def _converse(self, transport: Transport, stop: threading.Event) -> Iterator[SourceEvent]:
        splitter = LineSplitter(self.counters)
        opened_at_s = good_at_s = time.monotonic()
        up = heard = False
        while not stop.is_set():
            data = transport.receive(POLL_S)
            now_s = time.monotonic()
            if not data and now_s - opened_at_s >= _SILENCE_S:
                splitter.note_silence()
            heard = heard or bool(data)
            block = self._parser.parse(splitter.feed(data), time.time_ns() // 1000)
            if block is not None:
                if not up:
                    yield Up(f"lines of text, with {self._clock}")
                good_at_s, up, heard = now_s, True, False
                yield block
            elif now_s - good_at_s >= self._timeout_s:
                raise LinkError(f"{self._why_timed_out(heard)} {transport.advice}".rstrip())

    def _why_timed_out(self, heard: bool) -> str:
        if not heard:
            return f"nothing came for {self._timeout_s:g} s. Check that the device sends by itself, within timeout_s."
        if fault := self._parser.fault:
            return f"its lines cannot be read: {fault}. Check columns, column_count, delimiter and decimal."
        return "bytes come, but no whole line. Check that the device sends text, and ends each line with CR or LF."
