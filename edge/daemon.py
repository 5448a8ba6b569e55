"""The daemon's loop. One thread estimates, stores and publishes; the sources and the broker's socket have their own."""

import hashlib
import logging
import math
import queue
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from importlib.metadata import version
from pathlib import Path

import msgspec

from drivers.samples import Block
from drivers.source import Down, Up
from edge.feed import Feed
from edge.health import Health
from edge.live_point import LivePoint, reconcile_alarms
from edge.pipeline import PointPipeline
from edge.records import AlarmChange, Output, format_time
from edge.settings.model import Settings
from edge.settings.source import make_source
from edge.status_file import StatusFile
from edge.store.errors import StoreError
from edge.store.writer import Message, Store
from edge.uplink.publisher import Publisher

log = logging.getLogger(__name__)

TICK_S = 1.0
SETTLE_S = 5.0  # a crash sends at most this much again
STATUS_S = 10.0  # between status messages, while nothing changes
BATCH_S = 0.02  # of estimating, before what it produced is committed and sent
STOP_SOURCES_S = 1.0
STOP_UPLINK_S = 4.0


def _wall_us() -> int:
    return time.time_ns() // 1000


class Daemon:
    """Making one claims the store. `run` connects, and returns after `stop`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._settings_hash = hashlib.sha256(msgspec.json.encode(settings)).hexdigest()[:12]
        self._version = version("nosepoint")
        self._started_s = time.monotonic()
        self._wakes: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._stopping = False
        self._store_problem: str | None = None
        self._announced: object = None
        self._next_tick_s = self._next_settle_s = self._next_status_s = -math.inf
        with ExitStack() as resources:
            path = Path(settings.store.path)
            self._status_file = resources.enter_context(closing(StatusFile(path)))
            self._store = resources.enter_context(closing(Store(path)))
            self._publisher = None
            if settings.mqtt:
                self._publisher = Publisher(settings.site, settings.mqtt, self._store, self._status, self._wake)
                resources.callback(self._publisher.close)
            self._feeds = {
                name: Feed(name, make_source(source), self._wake) for name, source in settings.sources.items()
            }
            self._points_of: dict[str, list[LivePoint]] = {name: [] for name in self._feeds}
            self._points = self._resume_points()
            self._resume_alarms()
            self._resources = resources.pop_all()

    def stop(self) -> None:
        """Safe in a signal handler and in any thread."""
        self._stopping = True
        self._wake()

    def run(self) -> None:
        with self._resources:
            if self._publisher:
                self._publisher.start()
            for feed in self._feeds.values():
                feed.start()
                self._resources.callback(feed.stop)
            log.info("site %s is running, with its store at %s", self._settings.site, self._store.path)
            while not self._stopping:
                self._sleep(self._step())
            self._wind_down()
        log.info("stopped")

    def _resume_points(self) -> dict[str, LivePoint]:
        snapshots = self._store.snapshots()
        points = {}
        for name, point in self._settings.points.items():
            pipeline = PointPipeline(
                self._settings.site, name, point, next_seq=self._store.next_seq(name), snapshot=snapshots.get(name)
            )
            points[name] = LivePoint(name, pipeline, self._started_s, _wall_us())
            self._points_of[point.source].append(points[name])
        return points

    def _resume_alarms(self) -> None:
        present = [state for point in self._points.values() for state in point.alarms.values()]
        standing, changes = reconcile_alarms(self._settings.site, present, self._store.alarm_changes(), _wall_us())
        if self._publisher:
            for state in standing:
                self._publisher.set_alarm(state)
        if changes:
            self._commit(changes, save_all=True)

    def _wake(self) -> None:
        self._wakes.put(None)

    def _sleep(self, timeout_s: float) -> None:
        with suppress(queue.Empty):
            self._wakes.get(timeout=max(timeout_s, 0))
        while not self._wakes.empty():
            self._wakes.get()

    def _step(self) -> float:
        """Does what is due, and returns how long to sleep unless woken."""
        outputs = [] if self._congested() else self._estimate()
        now_s = time.monotonic()
        ticking = now_s >= self._next_tick_s
        if ticking:
            self._next_tick_s = now_s + TICK_S
            for feed in self._feeds.values():
                outputs += self._watch(feed)
        if outputs:
            self._commit(outputs)
        idle_s = self._publisher.pump(now_s) if self._publisher else math.inf
        if ticking:
            self._settle(now_s)
            self._report_health(now_s)
        if not self._congested() and any(feed.waiting for feed in self._feeds.values()):
            return 0
        return min(idle_s, self._next_tick_s - time.monotonic())

    def _congested(self) -> bool:
        return self._publisher is not None and self._publisher.congested

    def _estimate(self) -> list[Output]:
        """Takes from the sources in turn, so that a flood from one cannot starve another."""
        outputs: list[Output] = []
        deadline_s = time.monotonic() + BATCH_S
        while time.monotonic() < deadline_s and (feeds := [feed for feed in self._feeds.values() if feed.waiting]):
            for feed in feeds:
                event = feed.take()
                for point in self._points_of[feed.name]:
                    if isinstance(event, Block):
                        outputs += point.push(event)
                    elif isinstance(event, Down):
                        outputs += point.flush()
                if isinstance(event, Up | Down):
                    outputs += self._watch(feed)
                    self._next_tick_s = -math.inf  # the health has changed
        return outputs

    def _watch(self, feed: Feed) -> list[Output]:
        now_s, wall_us = time.monotonic(), _wall_us()
        points = self._points_of[feed.name]
        return [output for point in points for output in point.watch(feed.lost_reason, now_s, wall_us)]

    def _commit(self, outputs: Sequence[Output], *, save_all: bool = False) -> None:
        now_s = time.monotonic()
        due = [point for point in self._points.values() if save_all or point.snapshot_due(now_s)]
        try:
            messages = self._store.append(outputs, {point.name: point.snapshot(now_s) for point in due})
            self._note_store(None)
        except StoreError as error:
            # The control centre needs its numbers and alarms more than ever from a gateway with a failing disk.
            self._note_store(f"{error} Until then, records are published but not kept.")
            messages = [Message.of(output) for output in outputs]
        if self._publisher:
            self._publisher.offer(messages, now_s)
            for output in outputs:
                if isinstance(output, AlarmChange):
                    self._publisher.set_alarm(output)

    def _settle(self, now_s: float) -> None:
        if now_s >= self._next_settle_s:
            self._next_settle_s = now_s + SETTLE_S
            try:
                self._store.settle()
            except StoreError as error:
                log.error("%s", error)

    def _note_store(self, problem: str | None) -> None:
        if problem and problem != self._store_problem:
            log.error("%s", problem)
        elif self._store_problem and not problem:
            log.info("the store works again")
        self._store_problem = problem

    def _report_health(self, now_s: float) -> None:
        health = self._health()
        self._status_file.write(health)
        news = (health.problems, health.backlog > 0)
        if self._publisher and (news != self._announced or now_s >= self._next_status_s):
            self._publisher.send_status()
            self._wake()

    def _status(self) -> bytes:
        """The payload of a status message that is about to go out."""
        health = self._health()
        self._status_file.write(health)  # so that the status command never lags behind the topic
        self._announced = (health.problems, health.backlog > 0)
        self._next_status_s = time.monotonic() + STATUS_S
        return msgspec.json.encode(health)

    def _health(self) -> Health:
        sources = {name: feed.health() for name, feed in self._feeds.items()}
        points = {name: point.health() for name, point in self._points.items()}
        broker = self._publisher.health() if self._publisher else None
        troubles = {
            **{f"source {name}": source.problem for name, source in sources.items()},
            **{f"point {name}": point.problem for name, point in points.items()},
            "store": self._store_problem,
            "broker": broker.problem if broker else None,
        }
        problems = tuple(f"{part}: {problem}" for part, problem in troubles.items() if problem)
        return Health(
            site=self._settings.site,
            healthy=not problems,
            problems=problems,
            time=format_time(_wall_us()),
            version=self._version,
            settings_hash=self._settings_hash,
            uptime_s=int(time.monotonic() - self._started_s),
            backlog=self._publisher.backlog if self._publisher else self._store.unsent_count,
            sources=sources,
            points=points,
            mqtt=broker,
        )

    def _wind_down(self) -> None:
        feeds = self._feeds.values()
        for feed in feeds:
            feed.stop()
        deadline_s = time.monotonic() + STOP_SOURCES_S
        while any(feed.reading or feed.waiting for feed in feeds) and time.monotonic() < deadline_s:
            self._sleep(min(self._step(), BATCH_S))
        self._commit([output for point in self._points.values() for output in point.flush()], save_all=True)
        deadline_s = time.monotonic() + STOP_UPLINK_S
        while self._publisher and (now_s := time.monotonic()) < deadline_s:
            self._publisher.pump(now_s)
            if self._publisher.finish():
                break
            self._sleep(deadline_s - now_s)
