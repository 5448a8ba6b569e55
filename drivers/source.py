"""The interface of a live source, whatever its protocol and transport."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from drivers.samples import Block


@dataclass(frozen=True, slots=True)
class Up:
    """Data has begun to flow."""

    detail: str


@dataclass(frozen=True, slots=True)
class Down:
    """An attempt or a connection failed. The source tries again by itself."""

    reason: str  # the cause and the remedy, for a person
    waiting: bool = False  # the link works, and what is lacking may come by itself


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that an engineer should know, though data still flows."""

    text: str


SourceEvent = Block | Up | Down | Notice


@dataclass(slots=True)
class Counters:
    """Totals since the source was made. Its own thread writes them; any may read."""

    frames: int = 0
    crc_errors: int = 0
    skipped_bytes: int = 0
    connections: int = 0


class Source(Protocol):
    @property
    def counters(self) -> Counters: ...

    def events(self, stop: threading.Event) -> Iterator[SourceEvent]:
        """Yield what happens until `stop` is set, which is noticed within half a second.

        No fault of the device or the link raises: it is a Down, followed by another attempt.
        """
        ...
