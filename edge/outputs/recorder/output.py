"""Makes the recorder from the settings. The daemon's thread only fills the rings; another one does the writing."""

import math
import time
from collections import deque
from collections.abc import Sequence

import msgspec

from algorithms.arrivals import Arrival
from drivers.samples import Block
from edge.alarms.payloads import AlarmState
from edge.clocks import wall_us
from edge.health import RecorderHealth
from edge.outputs.interface import Host, Output, OutputHealth
from edge.outputs.recorder.archive import Archive
from edge.outputs.recorder.clerk import Clerk
from edge.outputs.recorder.point_recorder import PointRecorder
from edge.outputs.recorder.recording import ALARMS, NETWORK_CHANGE, Recording
from edge.records import GridEvent, parse_time
from edge.settings.model import RecorderSettings, Settings
from edge.store.messages import Message

SLOW_DISK_S = 30.0
_SINKING = b'"reason":"voltage_sinking"'  # inside a JSON string, the quotes would be escaped


class _Event(msgspec.Struct):
    name: str
    time: str
    active: bool = True


class Recorder(Output):
    label = "recorder"

    def __init__(self, settings: Settings, section: RecorderSettings, host: Host) -> None:
        self.configuration = self._section = section
        self._host = host
        self._written: deque[tuple[Recording, GridEvent]] = deque()
        self._archive = Archive(section, host.store.path, self._announce)
        self._clerk = Clerk(self._archive, host.wake)
        self._points: dict[str, PointRecorder] = {}
        self._of_source: dict[str, list[PointRecorder]] = {}
        self._finishing = False
        self.follow_settings(settings)

    def follow_settings(self, settings: Settings) -> None:
        for name in self._points.keys() - settings.points.keys():
            self._points.pop(name).close()
        self._of_source = {name: [] for name in settings.sources}
        for name, point in settings.points.items():
            if name not in self._points:
                self._points[name] = PointRecorder(settings.site, name, point, self._section, self._clerk)
            self._points[name].configure(point)
            self._of_source[point.source].append(self._points[name])

    def start(self) -> None:
        self._clerk.thread.start()

    def receive_block(self, source: str, block: Block) -> None:
        arrival = Arrival(time.monotonic_ns() // 1000, wall_us())
        for point in self._of_source.get(source, ()):
            point.receive(block, arrival)

    def publish(self, messages: Sequence[Message], now_s: float) -> None:
        for message in messages:
            if not (point := self._points.get(message.point)):
                continue
            if message.is_record:
                if _SINKING in message.payload:
                    point.note_sinking()
            elif message.kind in ("alarm", "grid"):
                event = msgspec.json.decode(message.payload, type=_Event)
                if event.name in (*ALARMS, NETWORK_CHANGE):
                    point.note(event.name, parse_time(event.time), event.active)

    def set_alarm(self, state: AlarmState) -> None:
        if state.name in ALARMS and (point := self._points.get(state.point)):
            point.note_state(state.name, state.active)

    def _announce(self, recording: Recording, event: GridEvent) -> None:
        """In the clerk's thread."""
        self._written.append((recording, event))
        self._host.wake()

    def poll(self, now_s: float) -> float:
        for point in self._points.values():
            point.poll(now_s)
        while self._written:
            recording, event = self._written.popleft()
            self._host.commit([event])
            self._clerk.announced(recording)
        return math.inf

    def health(self, now_s: float) -> OutputHealth:
        busy_since_s, files = self._clerk.busy_since_s, self._archive.folder.files
        problem = self._clerk.fault or self._archive.problem
        if busy_since_s is not None and now_s - busy_since_s > SLOW_DISK_S:
            problem = f"a write has taken over {SLOW_DISK_S:g} s. Check the disk of {self._section.path}."
        health = RecorderHealth(
            path=self._section.path,
            problem=problem,
            recording=tuple(name for name, point in self._points.items() if point.unwritten),
            files=len(files),
            size_mb=round(sum(size for _, _, size in files) / 1e6, 2),
            max_mb=self._section.max_mb,
            newest=files[-1][1] if files else None,
        )
        return OutputHealth(problem, fields={"recorder": health})

    def finish(self) -> bool:
        if not self._finishing:
            self._finishing = True
            for point in self._points.values():
                point.close()
            self._clerk.catch_up()
        return self._clerk.caught_up.is_set() and not self._written

    def close(self) -> None:
        if self._clerk.thread.is_alive():
            self._clerk.stop()


def make_output(settings: Settings, host: Host) -> Output:
    assert settings.recorder
    return Recorder(settings, settings.recorder, host)
