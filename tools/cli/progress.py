"""A progress bar on the terminal's last line, which steps aside for whatever else is printed."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

_DELAY_S = 0.5  # a quick command shows none
_WIDTH = 30


@contextmanager
def progress_bar() -> Iterator[Callable[[float], None] | None]:
    """Gives a function that takes the share done, or None if stderr is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    bar, streams = _Bar(sys.stderr), (sys.stdout, sys.stderr)
    sys.stdout, sys.stderr = (_Sharing(stream, bar) if stream.isatty() else stream for stream in streams)
    try:
        yield bar.advance
    finally:
        sys.stdout, sys.stderr = streams
        bar.erase()


class _Bar:
    def __init__(self, terminal: TextIO) -> None:
        self._terminal = terminal
        self._started_s = time.monotonic()
        self._text = self._shown = ""
        self.line_is_free = True

    def advance(self, share: float) -> None:
        elapsed_s = time.monotonic() - self._started_s
        if elapsed_s < _DELAY_S or share <= 0:
            return
        minutes, seconds = divmod(round(elapsed_s * max(0, 1 - share) / share), 60)
        text = f"{share:4.0%} [{'#' * int(share * _WIDTH):-<{_WIDTH}}] {minutes}:{seconds:02} left"
        # A line that wraps could not be erased.
        self._text = text[: (os.get_terminal_size(self._terminal.fileno()).columns or 80) - 1]
        self.draw()

    def draw(self) -> None:
        if self.line_is_free and self._text != self._shown:
            self._put(f"\r{self._text:<{len(self._shown)}}")
            self._shown = self._text

    def erase(self) -> None:
        if self._shown:
            self._put(f"\r{'':<{len(self._shown)}}\r")
            self._shown = ""

    def _put(self, text: str) -> None:
        self._terminal.write(text)
        self._terminal.flush()


class _Sharing:
    """A stream to the same terminal. The bar goes before each write, and comes back once a whole line is out."""

    def __init__(self, stream: Any, bar: _Bar) -> None:
        self._stream, self._bar = stream, bar
        self._line_ended = False

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._stream, name)
        return _Sharing(value, self._bar) if name == "buffer" else value

    def write(self, data: str | bytes) -> Any:
        if data:
            self._bar.erase()
            self._bar.line_is_free, self._line_ended = False, data[-1:] in ("\n", b"\n")
        return self._stream.write(data)

    def flush(self) -> None:
        self._stream.flush()
        if self._line_ended:
            self._bar.line_is_free, self._line_ended = True, False
            self._bar.draw()
