"""Listens to a source for a while, and keeps what is needed to describe it."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from drivers.c37118.client import Client
from drivers.c37118.config import Config
from drivers.errors import NosepointError
from drivers.samples import Block, Readings
from drivers.source import Counters, Down, Notice, Up
from drivers.transports.base import Transport
from edge.settings.source import SourceSettings, make_source

CONFIG_WAIT_S = 70.0  # a device that sends unasked usually repeats its configuration once a minute
_KEPT_SAMPLES = 600  # the newest; older ones are only recorded


@dataclass(frozen=True, slots=True)
class Sighting:
    """The newest samples that share one configuration, and what else was learnt."""

    block: Block
    read_at_us: int  # by this machine's clock, when the newest sample came
    counters: Counters
    notices: Sequence[str] = ()
    config: Config | None = None
    sender: str | None = None  # on UDP


class _Tap:
    def __init__(self, record: BinaryIO | None) -> None:
        self._record = record
        self.inner: Transport
        self.sender: str | None = None

    def wrap(self, transport: Transport) -> Transport:
        self.inner = transport
        return self

    @property
    def advice(self) -> str:
        return self.inner.advice

    def receive(self, timeout_s: float) -> bytes:
        data = self.inner.receive(timeout_s)
        if data and self._record:
            self._record.write(data)
        return data

    def send(self, data: bytes) -> None:
        self.inner.send(data)

    def close(self) -> None:
        self.inner.close()


def watch(
    settings: SourceSettings,
    duration_s: float,
    stop: threading.Event,
    say: Callable[[str], None],
    record: BinaryIO | None = None,
) -> Sighting:
    """Watches for `duration_s` from the first sample, over one connection. Raises NosepointError if none comes."""
    tap = _Tap(record)
    source = make_source(settings, tap.wrap)
    blocks: deque[Block] = deque()
    notices: dict[str, None] = {}
    timer = threading.Timer(min(duration_s, threading.TIMEOUT_MAX), stop.set)
    give_up_s, failure = time.monotonic() + CONFIG_WAIT_S, None
    kept = read_at_us = 0
    events: Any = source.events(stop)
    try:
        with closing(events):
            for event in events:
                match event:
                    case Block():
                        if not blocks:
                            timer.start()
                        kept, read_at_us = _keep(blocks, kept, event), time.time_ns() // 1000
                        tap.sender = getattr(tap.inner, "sender", None)
                    case Up():
                        failure = None
                    case Notice(text) if len(notices) < 20:
                        notices[text] = None
                    case Down(reason, waiting):
                        if not waiting or blocks or time.monotonic() > give_up_s:
                            failure = reason
                            break
                        if not failure:
                            say(f"{reason} Waiting up to {CONFIG_WAIT_S:g} s for it.")
                        failure = reason
    finally:
        timer.cancel()
    if not blocks:
        raise NosepointError("\n".join([failure or f"{settings.url}: stopped before any data came.", *notices]))
    if failure:
        notices[f"the stream ended early. {failure}"] = None
    config = source.config if isinstance(source, Client) else None
    return Sighting(_join(blocks), read_at_us, source.counters, list(notices), config, tap.sender)


def _keep(blocks: deque[Block], kept: int, block: Block) -> int:
    """Adds the block, and gives the number of samples then kept."""
    if blocks and [r.station for r in blocks[-1].stations] != [r.station for r in block.stations]:
        blocks.clear()
        kept = 0
    blocks.append(block)
    kept += len(block)
    while kept - len(blocks[0]) >= _KEPT_SAMPLES:
        kept -= len(blocks.popleft())
    return kept


def _join(blocks: Sequence[Block]) -> Block:
    names = ("valid", "clock_locked", "freq_hz", "phasors", "analogs")
    stations = tuple(
        Readings(parts[0].station, *(np.concatenate([getattr(part, name) for part in parts]) for name in names))
        for parts in zip(*(block.stations for block in blocks), strict=True)
    )
    return Block(np.concatenate([block.time_us for block in blocks]), stations)
