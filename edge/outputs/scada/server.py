"""An output that serves the process image from a thread of its own, so that no master and the daemon ever wait for
each other, and a daemon that hangs shows as such."""

import asyncio
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import msgspec

from edge.alarms.payloads import AlarmState
from edge.health import Health, ServerHealth
from edge.outputs.interface import Output, OutputHealth
from edge.outputs.scada.addresses import ServedPoint
from edge.outputs.scada.image import Image
from edge.outputs.scada.listener import Listener
from edge.records import AlarmChange, Record
from edge.store.messages import Message

_TICK_S = 1.0
_STUCK_S = 60.0
_CLOSE_S = 3.0
_RECORD, _CHANGE = msgspec.json.Decoder(Record), msgspec.json.Decoder(AlarmChange)
_NO_POINTS = "no point has a scada_slot, so there is nothing to serve. Give each its own, from 1."


class ServerOutput(Output):
    """Once it has started, only its own thread touches the image. `label` is also its field in `Health`."""

    listener: Listener

    def __init__(self, points: Sequence[ServedPoint]) -> None:
        self.image = Image(points)
        self._thread = threading.Thread(target=self._run, name=self.label, daemon=True)
        self._ticked_s = time.monotonic()
        self._closing = asyncio.Event()

    def take_change(self, change: AlarmChange, message: Message) -> None:
        """In its own thread, as are the next three."""

    def take_state(self, state: AlarmState) -> None:
        self.image.take_state(state)

    def refresh(self) -> None:
        """After anything has happened, and once a second."""
        self.image.refresh(time.monotonic())

    async def serve(self) -> None:
        """Until it is cancelled."""
        await self.listener.run()

    def server_health(self, now_s: float) -> ServerHealth:
        return self.listener.health(now_s)

    def start(self) -> None:
        self.listener.bind()
        self._loop = asyncio.new_event_loop()
        self._ticked_s = time.monotonic()
        self._thread.start()

    def publish(self, messages: Sequence[Message], now_s: float) -> None:
        served = self.image.served
        if wanted := [m for m in messages if m.kind == "alarm" or (m.is_record and m.point in served)]:
            self._post(lambda: self._take(wanted, now_s))

    def set_alarm(self, state: AlarmState) -> None:
        if state.point in self.image.served:
            self._post(lambda: self.take_state(state))

    def set_health(self, health: Health, now_s: float) -> None:
        self._post(lambda: self.image.take_health(health, now_s))

    def health(self, now_s: float) -> OutputHealth:
        health = self.server_health(now_s)
        if not (health.problem or self.image.served):
            health = msgspec.structs.replace(health, problem=_NO_POINTS)
        stuck = not self._thread.is_alive() or now_s - self._ticked_s > _STUCK_S
        problem = "its thread has stopped. Restart the daemon, and please report it." if stuck else health.problem
        return OutputHealth(problem, stuck, {self.label: health})

    def close(self) -> None:
        if self._thread.is_alive():
            self._post(self._closing.set)
            self._thread.join(_CLOSE_S)

    def _post(self, work: Callable[[], None]) -> None:
        def do() -> None:
            work()
            self.refresh()

        with suppress(RuntimeError):  # its loop has ended, which `health` tells
            self._loop.call_soon_threadsafe(do)

    def _take(self, messages: Sequence[Message], now_s: float) -> None:
        for message in messages:
            if message.is_record:
                self.image.take(_RECORD.decode(message.payload), now_s)
            else:
                change = _CHANGE.decode(message.payload)
                self.image.take(change, now_s)
                self.take_change(change, message)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._main())

    async def _main(self) -> None:
        async with asyncio.TaskGroup() as group:
            tasks = group.create_task(self.serve()), group.create_task(self._tick())
            await asyncio.sleep(0)  # a task that is cancelled before its first step would not close its port
            await self._closing.wait()
            for task in tasks:
                task.cancel()

    async def _tick(self) -> None:
        while True:
            self._ticked_s = time.monotonic()
            self.refresh()
            await asyncio.sleep(_TICK_S)
