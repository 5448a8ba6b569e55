"""What one connection is sent, and in which order. It has no sockets.

An ASDU is made only when the link can take it, from the image as it then is, and only once the connection has had
every alarm change. So no answer to an interrogation is older than an event before it, or newer than one after it.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from edge.clocks import wall_us
from edge.outputs.iec104 import asdus
from edge.outputs.iec104.asdus import Cause, Request
from edge.outputs.iec104.events import EventQueue, key_of
from edge.outputs.scada.addresses import ALARMS, OVERFLOW_IOA, VALUES, alarm_ioa, value_ioa
from edge.outputs.scada.image import Image
from edge.outputs.scada.peer import DroppedError
from edge.records import Quality
from edge.settings.scada import Iec104Settings

MAX_UNANSWERED = 256  # requests


class Session:
    def __init__(self, settings: Iec104Settings, image: Image, queue: EventQueue, group: bytes) -> None:
        self.position = 0  # the number of the last event that it has been sent
        self._address, self._dead_bands = settings.common_address, settings.dead_band
        self._image, self._queue, self._group = image, queue, group
        self._points = {key_of(name): point for name, point in image.served.items()}
        self._replies: deque[bytes] = deque()
        self._interrogations: deque[Iterator[bytes]] = deque()
        self._overflowed = False
        # What the master was last told, by IOA. It learns how the alarms stand at first by interrogation.
        self._values: dict[int, tuple[float, Quality]] = {}
        self._alarms: dict[int, tuple[bool, Quality]] = {}
        self._due_values: dict[int, None] = {}  # these two are slots, in turn
        self._due_alarms: dict[int, None] = {}

    def start(self) -> None:
        """On STARTDT. What another master of its group has confirmed meanwhile is not repeated."""
        self.position = max(self.position, self._queue.confirmed[self._group])
        if not self._alarms:
            self._alarms = {ioa: (on, quality) for ioa, on, quality in self._alarms_of(self._image.shown)}
            self._due_values.clear()

    def note(self, slots: Iterable[int]) -> None:
        """These may have changed."""
        due = dict.fromkeys(slots)
        self._due_values |= due
        self._due_alarms |= due

    def confirm(self, position: int) -> None:
        """The master has confirmed an ASDU, after which `position` was this."""
        self._queue.confirm(self._group, position)

    def request(self, asdu: bytes) -> None:
        """Raises DroppedError."""
        if len(self._replies) + len(self._interrogations) >= MAX_UNANSWERED:
            raise DroppedError("it keeps asking, and does not confirm the answers. Check its k and w.")
        self._replies.append(self._reply(asdus.read_request(asdu)))

    def _reply(self, request: Request) -> bytes:
        may_be_global = request.type in (asdus.INTERROGATION, asdus.CLOCK_SYNCHRONISATION)
        if may_be_global and request.common_address == asdus.GLOBAL_ADDRESS:
            request = replace(request, common_address=self._address)
        if request.common_address != self._address:
            return request.mirrored(Cause.UNKNOWN_COMMON_ADDRESS, negative=True)
        if not may_be_global:
            return request.mirrored(Cause.UNKNOWN_TYPE, negative=True)
        interrogating = request.type == asdus.INTERROGATION
        if request.cause != Cause.ACTIVATION and not (interrogating and request.cause == Cause.DEACTIVATION):
            return request.mirrored(Cause.UNKNOWN_CAUSE, negative=True)
        if request.ioa:
            return request.mirrored(Cause.UNKNOWN_IOA, negative=True)
        if request.cause == Cause.DEACTIVATION:
            under_way = bool(self._interrogations)
            self._interrogations.clear()
            return request.mirrored(Cause.DEACTIVATION_CONFIRMATION, negative=not under_way)
        accepted = interrogating and request.objects[-1] == asdus.WHOLE_STATION
        if accepted:
            self._interrogations.append(self._interrogation(request))
        return request.mirrored(Cause.CONFIRMATION, negative=not accepted)

    def next_asdu(self) -> bytes | None:
        if self._replies:
            return self._replies.popleft()
        return self._events() or self._interrogated() or self._alarm_states() or self._spontaneous_values()

    def _events(self) -> bytes | None:
        queue = self._queue
        if self.position < queue.dropped:
            self.position = queue.dropped
            if not self._overflowed:
                return self._overflow(True)
        items: list[tuple[int, bool, Quality, int, bool]] = []
        while self.position < queue.newest and len(items) < asdus.MOST_EVENTS:
            self.position += 1
            if (event := queue.events.get(self.position)) and (point := self._points.get(event.point)):
                ioa = alarm_ioa(point.slot, event.alarm)
                quality: Quality = "good" if ALARMS.get(event.alarm) in point.alarms else "none"
                items.append((ioa, event.active, quality, event.time_ms, event.clock_sound))
                self._alarms[ioa] = event.active, quality
                self._due_alarms[point.slot] = None  # it was good then, and may not be now
                for number in VALUES:  # the operator should see what goes with the alarm, within the dead bands or not
                    self._values.pop(value_ioa(point.slot, number), None)
        return asdus.events(self._address, items) if items else None

    def _overflow(self, on: bool) -> bytes:
        self._overflowed = on
        return asdus.events(self._address, [(OVERFLOW_IOA, on, "good", wall_us() // 1000, True)])

    def _interrogated(self) -> bytes | None:
        while self._interrogations:
            if asdu := next(self._interrogations[0], None):
                return asdu
            self._interrogations.popleft()
        if self._overflowed and self._queue.confirmed[self._group] >= self.position:
            return self._overflow(False)
        return None

    def _interrogation(self, request: Request) -> Iterator[bytes]:
        slots, cause, originator = list(self._image.shown), Cause.INTERROGATED, request.originator
        yield asdus.singles(self._address, cause, [(OVERFLOW_IOA, self._overflowed, "good")], originator)
        for some in _chunks(slots, asdus.MOST_SINGLES // len(ALARMS)):
            yield self._tell_alarms(cause, self._alarms_of(some), originator)
        for some in _chunks(slots, asdus.MOST_FLOATS // len(VALUES)):
            values = [
                (value_ioa(slot, number), *shown)
                for slot in some
                for number, shown in self._image.shown[slot].values.items()
            ]
            yield self._tell_values(cause, values, originator)
        yield request.mirrored(Cause.TERMINATION)

    def _alarm_states(self) -> bytes | None:
        """A change of quality is no event, so it goes without a time tag, and stays out of the sequence of events."""
        items: list[tuple[int, bool, Quality]] = []
        while self._due_alarms and len(items) + len(ALARMS) <= asdus.MOST_SINGLES:
            items += [item for item in self._alarms_of([_pop(self._due_alarms)]) if item[1:] != self._alarms[item[0]]]
        return self._tell_alarms(Cause.BACKGROUND, items) if items else None

    def _spontaneous_values(self) -> bytes | None:
        items: list[tuple[int, float, Quality]] = []
        while self._due_values and len(items) + len(VALUES) <= asdus.MOST_FLOATS:
            items += self._moved(_pop(self._due_values))
        return self._tell_values(Cause.SPONTANEOUS, items) if items else None

    def _moved(self, slot: int) -> Iterator[tuple[int, float, Quality]]:
        shown = self._image.shown[slot]
        for number, (value, quality) in shown.values.items():
            ioa, kind = value_ioa(slot, number), VALUES[number].dead_band
            told, told_quality = self._values.get(ioa, (0.0, None))
            scale = 1.0 if kind == "loadability" else max(abs(told), shown.s_mva if kind == "power" else 0.0)
            moved = quality != "none" and abs(value - told) > getattr(self._dead_bands, kind) * scale
            if moved or quality != told_quality:
                yield ioa, value, quality

    def _alarms_of(self, slots: Iterable[int]) -> list[tuple[int, bool, Quality]]:
        shown = self._image.shown
        return [(alarm_ioa(slot, number), *state) for slot in slots for number, state in shown[slot].alarms.items()]

    def _tell_alarms(self, cause: Cause, items: list[tuple[int, bool, Quality]], originator: int = 0) -> bytes:
        self._alarms |= {ioa: (on, quality) for ioa, on, quality in items}
        return asdus.singles(self._address, cause, items, originator)

    def _tell_values(self, cause: Cause, items: list[tuple[int, float, Quality]], originator: int = 0) -> bytes:
        self._values |= {ioa: (value, quality) for ioa, value, quality in items}
        return asdus.floats(self._address, cause, items, originator)


def _chunks(slots: list[int], size: int) -> Iterator[list[int]]:
    return (slots[start : start + size] for start in range(0, len(slots), size))


def _pop(due: dict[int, None]) -> int:
    slot = next(iter(due))
    del due[slot]
    return slot
