"""The stages of a running gateway, and the one way from the points to the outputs: through the store."""

import logging
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from drivers.samples import Block
from edge.alarms.alarm_list import AlarmList
from edge.alarms.commands import execute_commands
from edge.alarms.payloads import AlarmAction, Reply
from edge.clocks import wall_us
from edge.logs import about
from edge.outputs.interface import Output
from edge.records import AlarmChange, GridEvent, Record
from edge.service.live_point import LivePoint
from edge.service.scheduler import Scheduler
from edge.service.status_file import StatusFile
from edge.service.wakeup import Wakeup
from edge.settings.model import Settings
from edge.store.buffered import BufferedStore
from edge.store.messages import Storable

log = logging.getLogger(__name__)


class Gateway:
    """Making one locks the store. It has no sources, points or outputs until `Wiring` adds them."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.settings_hash = ""
        self.settings_problem: str | None = None
        self.started_s = time.monotonic()
        self.wakeup = Wakeup()
        self.scheduler = Scheduler(self.wakeup.wake, self._pass_block)
        self.outputs: dict[str, Output] = {}
        with ExitStack() as resources:
            self.status_file = resources.enter_context(closing(StatusFile(Path(settings.store.path))))
            self.store = BufferedStore(
                settings.store, self.status_file.tally, self.status_file.claim, self.status_file.standby
            )
            resources.callback(lambda: self.status_file.write(None, self.store.standby()))  # the final state
            resources.callback(self.store.close)
            self.alarms = AlarmList(settings.site, self.store.alarms, self.started_s, wall_us())
            self._resources = resources.pop_all()

    @property
    def congested(self) -> bool:
        return any(output.congested for output in self.outputs.values())

    def commit(self, items: Sequence[Storable], to_save: Iterable[LivePoint] = ()) -> None:
        """Stores them with the points' states that are due, and only then tells the outputs."""
        if not items and not to_save:
            return
        now_s = time.monotonic()
        for item in items:
            if not isinstance(item, Record):
                _log_event(item)
            if isinstance(item, AlarmChange):
                self.alarms.note(item)
        for output in self.outputs.values():
            items = output.mark(items)
        due = [*to_save, *(point for point in self.scheduler.points.values() if point.snapshot_due(now_s))]
        changed = self.alarms.take_changed()
        messages = self.store.commit(items, {point.name: point.snapshot(now_s) for point in due}, changed)
        if self.store.fault or changed:
            # In a fault, this is the only record of the alarms, and of which seq numbers are taken.
            self.status_file.write_state(self.store.standby(), sync=bool(self.store.fault and changed))
        if self.settings.scada and not self.settings.mqtt:
            # The servers show a record at once or never. Left unsent, a full store would be an alarm for good.
            for message in messages:
                if message.is_record and message.id is not None:
                    self.store.mark_sent(message.id)
        for output in self.outputs.values():
            output.publish(messages, now_s)
            for key in changed:
                output.set_alarm(self.alarms.states[key])

    def execute_commands(self, payloads: Sequence[bytes], max_shelve_s: float) -> list[Reply]:
        """Returns only once their effect is stored."""
        actions, replies = execute_commands(self.alarms, payloads, max_shelve_s, time.monotonic(), wall_us())
        self.commit(actions)
        return replies

    def close(self) -> None:
        with self._resources:
            self.scheduler.stop()
            for output in self.outputs.values():
                output.close()

    def _pass_block(self, source: str, block: Block) -> None:
        for output in self.outputs.values():
            output.receive_block(source, block)


def _log_event(event: AlarmChange | GridEvent | AlarmAction) -> None:
    if isinstance(event, GridEvent):
        extra = about(point=event.point, event=event.name)
        log.info("point %s: %s: %s", event.point, event.name, event.message, extra=extra)
        return
    extra = about(point=event.point, alarm=event.name)
    if isinstance(event, AlarmAction):
        by = f" by {event.by}" if event.by else ""
        log.info("point %s: %s: %s%s", event.point, event.name, event.action, by, extra=extra)
    else:
        level, verb = (logging.WARNING, "raised") if event.active else (logging.INFO, "cleared")
        log.log(level, "point %s: %s %s: %s", event.point, event.name, verb, event.message, extra=extra)
