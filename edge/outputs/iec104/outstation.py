"""The outstation: its masters, and the alarm changes that wait for them."""

import asyncio
import logging
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from edge.alarms.payloads import AlarmState
from edge.health import ServerHealth
from edge.outputs.iec104.event_file import EventFile, Saved
from edge.outputs.iec104.events import EventQueue, event_of, key_of
from edge.outputs.iec104.link import Link
from edge.outputs.iec104.session import Session
from edge.outputs.scada.addresses import ALARM_NUMBERS, ServedPoint
from edge.outputs.scada.listener import Listener
from edge.outputs.scada.peer import Peer
from edge.outputs.scada.server import ServerOutput
from edge.records import AlarmChange
from edge.settings.scada import Iec104Settings, Network
from edge.store.buffered import BufferedStore
from edge.store.memory_buffer import FIRST_ID
from edge.store.messages import Message

log = logging.getLogger(__name__)
logging.getLogger("hat").setLevel(logging.ERROR)  # it warns with a traceback of what `Link` tells in words

SAVE_RETRY_S = 2.0


class Outstation(ServerOutput):
    label = "iec104"

    def __init__(
        self,
        settings: Iec104Settings,
        points: tuple[ServedPoint, ...],
        tls: tuple[ssl.SSLContext | None, bytes],
        store: BufferedStore,
    ) -> None:
        super().__init__(points)
        self.configuration = settings, points, tls[1]
        self.listener = Listener(self.label, settings, self._attend, tls[0])
        self._settings, self._store = settings, store
        self._groups = {self._group(entry): entry for entry in self.listener.allowed}
        self._links: set[Link] = set()
        self._file = EventFile(store.path)
        self._file.check_version()
        self._unsaved = asyncio.Event()
        self._saved: object = None
        self._save_problem: str | None = None

    def _group(self, entry: Network | None) -> bytes:
        return key_of(str(entry) if self._settings.separate_queues else "")

    def start(self) -> None:
        saved = self._file.load()
        self._queue = EventQueue(self._settings.max_events, self._groups, saved.events, saved.confirmed)
        if saved.store_id is not None:
            known = {event._replace(clock_sound=True) for event in saved.events.values()}
            for change in self._stored_since(saved.store_id):
                if self._is_served(change) and (event := event_of(change)) not in known:
                    self._queue.add(event)
        self._store_id = self._store.standby().as_of_id - bool(self._store.fault)
        with suppress(OSError):  # now, so that even a kill at once leaves a place to catch up from
            self._file.save(self._snapshot())
        super().start()

    def _stored_since(self, store_id: int) -> Iterator[AlarmChange]:
        """What a kill kept from the file. The store had no time to count that as sent to the broker either."""
        while messages := self._store.unsent(records=False, after_id=store_id, limit=500):
            yield from (msgspec.json.decode(m.payload, type=AlarmChange) for m in messages if m.kind == "alarm")
            store_id = messages[-1].id or FIRST_ID

    def _is_served(self, change: AlarmChange) -> bool:
        return change.point in self.image.served and change.name in ALARM_NUMBERS

    def take_change(self, change: AlarmChange, message: Message) -> None:
        if self._is_served(change):
            by_gateway = change.name == "source_lost"
            self._queue.add(event_of(change, clock_sound=by_gateway or self.image.clock_sound(change.point)))
        if message.id and message.id < FIRST_ID:
            self._store_id = message.id

    def take_state(self, state: AlarmState) -> None:
        super().take_state(state)
        if self._is_served(state):
            self._queue.catch_up(state)

    def refresh(self) -> None:
        slots = self.image.refresh(time.monotonic())
        for link in self._links if slots else ():
            link.session.note(slots)
            link.wake()
        if self._progress() != self._saved:
            self._unsaved.set()

    async def _attend(self, peer: Peer) -> None:
        group = self._group(self.listener.entry_of(peer.address))
        link = Link(peer, Session(self._settings, self.image, self._queue, group), self._settings, self.refresh)
        self._links.add(link)
        log.info("iec104: %s has connected", peer.address)
        try:
            await link.run()
        finally:
            self._links.remove(link)
            log.info("iec104: %s is no longer connected", peer.address)

    async def serve(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._keep_saved())
                await self.listener.run()
        finally:
            await asyncio.get_running_loop().shutdown_default_executor()  # a save may be under way
            with suppress(OSError):
                self._file.save(self._snapshot())

    def _progress(self) -> object:
        return self._store_id, self._queue.newest, *self._queue.confirmed.values()

    def _snapshot(self) -> Saved:
        return Saved(self._store_id, dict(self._queue.confirmed), dict(self._queue.events))

    async def _keep_saved(self) -> None:
        while True:
            await self._unsaved.wait()
            self._unsaved.clear()
            self._saved = self._progress()
            try:
                await asyncio.to_thread(self._file.save, self._snapshot())  # a slow disk must not hold up a master
                self._save_problem = None
            except OSError as error:
                problem = (
                    f"cannot write {self._file.path}: {error.strerror}. Check the disk. Until then, alarm changes wait "
                    "in memory, and a restart can lose them."
                )
                if problem != self._save_problem:
                    log.error("iec104: %s", problem)
                self._saved, self._save_problem = None, problem
                await asyncio.sleep(SAVE_RETRY_S)

    def server_health(self, now_s: float) -> ServerHealth:
        health, queue, overflow = self.listener.health(now_s), self._queue, None
        if behind := [str(entry) for group, entry in self._groups.items() if queue.confirmed[group] < queue.dropped]:
            whom = ", ".join(behind) if self._settings.separate_queues else "a master"
            overflow = (
                f"over {self._settings.max_events} alarm changes have waited for {whom}, so the oldest are being "
                "dropped. Restore the link; 'nosepoint export --events' still has them."
            )
        problem = health.problem or self._save_problem or overflow
        return msgspec.structs.replace(health, problem=problem, waiting=queue.waiting)
