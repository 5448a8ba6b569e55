"""The sources and the points that they feed, worked through in slices short enough to publish between."""

import math
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping

from algorithms.arrivals import Arrival
from drivers.samples import Block
from drivers.source import Down, Up
from edge.clocks import wall_us
from edge.point.pipeline import PointPipeline
from edge.records import AlarmChange, PointOutput
from edge.service.live_point import LivePoint
from edge.settings.model import Settings
from edge.settings.source import SourceSettings, make_source
from edge.sources.source_thread import SourceThread
from edge.store.buffered import BufferedStore

SLICE_S = 0.01  # of estimating, before what it produced is committed and sent
GATHER_PAUSE_S, GATHER_PAUSES = 0.003, 8  # the longest that one source's block waits for the others'
QUIET_S = 0.05  # after the last block: by then its records have left, and the other sources' blocks have come


class Scheduler:
    """`on_block` is shown each block, with its source's name."""

    def __init__(self, wake: Callable[[], None], on_block: Callable[[str, Block], None]) -> None:
        self.sources: dict[str, SourceThread] = {}
        self.points: dict[str, LivePoint] = {}
        self.source_changed = False  # a source has connected or disconnected
        self._wake, self._on_block = wake, on_block
        self._source_settings: dict[str, SourceSettings] = {}
        self._points_of: dict[str, list[LivePoint]] = {}
        self._work: deque[tuple[LivePoint, Block | Up | Down, Arrival]] = deque()
        self._ahead: dict[LivePoint, None] = {}  # those that can work ahead
        self._work_ahead_at_s = math.inf

    def make_sources(self, settings: Settings) -> dict[str, SourceThread]:
        """For the sources that are new or changed. It may raise, and changes nothing."""
        return {
            name: SourceThread(name, make_source(source), self._wake)
            for name, source in settings.sources.items()
            if source != self._source_settings.get(name)
        }

    def retire(self, settings: Settings, store: BufferedStore) -> tuple[list[PointOutput], list[LivePoint]]:
        """The last outputs of the points that cannot go on as they are, and those points. Commit before `arrange`."""
        outputs = []
        while self._work:
            outputs += self._do(*self._work.popleft())
        retired = [
            point
            for name, point in self.points.items()
            if point.settings != settings.points.get(name) or point.next_seq < store.next_seq(name)
        ]
        for point in retired:
            outputs += point.flush()
            del self.points[point.name]
            self._ahead.pop(point, None)
        return outputs, retired

    def arrange(
        self,
        settings: Settings,
        new_sources: Mapping[str, SourceThread],
        store: BufferedStore,
        standing: Collection[AlarmChange] = (),
    ) -> None:
        """Starts the new sources, and resumes the missing points from what is saved of them."""
        sources = {name: new_sources.get(name) or self.sources[name] for name in settings.sources}
        replaced = [source for name, source in self.sources.items() if sources.get(name) is not source]
        for source in replaced:
            source.stop()
        self.sources, self._source_settings = sources, settings.sources
        self._points_of = {name: [] for name in sources}
        kept, self.points = self.points, {}
        for name, point in settings.points.items():
            if name not in kept:
                next_seq, snapshot = store.next_seq(name), store.snapshots.get(name)
                own = [alarm for alarm in standing if alarm.point == name]
                pipeline = PointPipeline(settings.site, name, point, next_seq=next_seq, snapshot=snapshot, standing=own)
                kept[name] = LivePoint(name, point, pipeline, next_seq)
            self.points[name] = kept[name]
            self._points_of[point.source].append(kept[name])
        for source in new_sources.values():
            source.start(after=replaced)

    @property
    def reading(self) -> bool:
        return any(source.reading for source in self.sources.values())

    @property
    def due_at_s(self) -> float:
        """When `advance` next has work, unless a source brings some sooner."""
        return -math.inf if self.waiting else self._work_ahead_at_s

    @property
    def waiting(self) -> bool:
        return bool(self._work) or any(source.waiting for source in self.sources.values())

    def let_sources_finish(self) -> None:
        """PMUs end their seconds together, and their threads decode far more cheaply if this one keeps out of it."""
        before = 0
        for _ in range(GATHER_PAUSES):
            waiting = sum(source.waiting for source in self.sources.values())
            if waiting == before or all(source.finished for source in self.sources.values()):
                return
            before = waiting
            time.sleep(GATHER_PAUSE_S)

    def advance(self) -> list[PointOutput]:
        """Stops between two points of one block if need be, so that the first does not wait for the last."""
        outputs: list[PointOutput] = []
        deadline_s = time.monotonic() + SLICE_S
        while self.waiting and time.monotonic() < deadline_s:
            if self._work:
                outputs += self._do(*self._work.popleft())
            else:
                self._take_turns()
            self._work_ahead_at_s = time.monotonic() + QUIET_S
        while self._ahead and self._work_ahead_at_s <= time.monotonic() < deadline_s and not self.waiting:
            self._ahead.popitem()[0].work_ahead()
        if not self._ahead:
            self._work_ahead_at_s = math.inf
        return outputs

    def _take_turns(self) -> None:
        """An event from each source, so that a flood from one cannot starve another."""
        for source in self.sources.values():
            if source.waiting and isinstance(event := source.take(), Block | Up | Down):
                points = self._points_of[source.name]
                self._work.extend((point, event, source.arrival) for point in points)
                if isinstance(event, Block):
                    self._on_block(source.name, event)
                    if len(event) > 1 and len(self.points) > 1:  # a lone point delays no other, so spare the wake-up
                        self._ahead |= dict.fromkeys(points)

    def _do(self, point: LivePoint, event: Block | Up | Down, arrival: Arrival) -> list[PointOutput]:
        if isinstance(event, Block):
            return point.push(event, arrival)
        self.source_changed = True
        return (point.flush() if isinstance(event, Down) else []) + self._watch([point])

    def watch(self) -> list[PointOutput]:
        return self._watch(self.points.values())

    def _watch(self, points: Iterable[LivePoint]) -> list[PointOutput]:
        now_s, now_us = time.monotonic(), wall_us()
        return [
            output
            for point in points
            for output in point.watch(self.sources[point.settings.source].lost_reason, now_s, now_us)
        ]

    def stop(self) -> None:
        for source in self.sources.values():
            source.stop()
