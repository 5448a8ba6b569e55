"""The file beside the store that keeps the waiting alarm changes over a restart.

It has its full size from the start and is overwritten in place, so it still works on a full disk. It is a row of
32-byte cells, each with its own checksum: the header, a cell for each group of masters, and a ring of events.
"""

import os
import struct
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from drivers.errors import InputError
from edge.outputs.iec104.events import Event

VERSION = 1
_MAGIC = b"NOSE-104"
_HEADER = struct.Struct("<8sIQ8x")  # the magic, the version, `store_id`
_GROUP = struct.Struct("<8sQ12x")  # its key, the number that it has confirmed
_EVENT = struct.Struct("<Q8sB?q?x")  # its number, then as in `Event`
_CELL_BYTES = 32
_GROUP_CELLS, _EVENT_CELLS = 64, 10_000
_FIRST_EVENT = 1 + _GROUP_CELLS
_FILE_BYTES = (_FIRST_EVENT + _EVENT_CELLS) * _CELL_BYTES


@dataclass(frozen=True, slots=True)
class Saved:
    store_id: int | None = None  # the store's alarm changes up to this message are accounted for
    confirmed: Mapping[bytes, int] = field(default_factory=dict)
    events: Mapping[int, Event] = field(default_factory=dict)


def _sealed(cell: bytes) -> bytes:
    return cell + zlib.crc32(cell).to_bytes(4, "little")


class EventFile:
    def __init__(self, store: Path) -> None:
        self.path = store.with_name(f"{store.name}-iec104")
        self._newest: int | None = None  # the last event in it. None while its content is not known

    def check_version(self) -> None:
        with suppress(OSError, struct.error), self.path.open("rb") as file:
            magic, version, _ = _HEADER.unpack(file.read(_HEADER.size))
            if magic == _MAGIC and version > VERSION:
                raise InputError(
                    f"{self.path} has format {version}, of a later version of nosepoint. Upgrade, or delete that file "
                    "and with it the alarm changes that wait for IEC 104."
                )

    def load(self) -> Saved:
        """Whatever of it is intact."""
        try:
            with self.path.open("rb") as file:
                data = file.read(_FILE_BYTES)
        except OSError:
            return Saved()
        store_id, confirmed, events = None, {}, {}
        for index in range(len(data) // _CELL_BYTES):
            cell = data[index * _CELL_BYTES : (index + 1) * _CELL_BYTES]
            if _sealed(body := cell[:-4]) != cell:
                continue
            if index >= _FIRST_EVENT:
                number, *fields = _EVENT.unpack(body)
                events[number] = Event(*fields)
            elif index:
                group, confirmed_number = _GROUP.unpack(body)
                confirmed[group] = confirmed_number
            else:
                store_id = _HEADER.unpack(body)[2]
        self._newest = max([0, *events])
        return Saved(store_id, confirmed, events)

    def save(self, saved: Saved) -> None:
        """Writes what is new, and syncs it. Raises OSError."""
        descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            newest = self._newest if os.fstat(descriptor).st_size == _FILE_BYTES else None
            cells = {
                _FIRST_EVENT + number % _EVENT_CELLS: _sealed(_EVENT.pack(number, *event))
                for number, event in saved.events.items()
                if number > (newest or 0)
            }
            if newest is None:
                ring = (cells.get(_FIRST_EVENT + place, bytes(_CELL_BYTES)) for place in range(_EVENT_CELLS))
                cells = {_FIRST_EVENT: b"".join(ring)}
            # The header comes last, so that a kill cannot leave it ahead of the events.
            groups = b"".join(_sealed(_GROUP.pack(*place)) for place in saved.confirmed.items())
            header = _sealed(_HEADER.pack(_MAGIC, VERSION, saved.store_id or 0))
            cells[0] = (header + groups).ljust(_FIRST_EVENT * _CELL_BYTES, b"\0")
            for index, data in cells.items():
                done = 0
                while done < len(data):
                    done += os.pwrite(descriptor, data[done:], index * _CELL_BYTES + done)
            os.fsync(descriptor)
            self._newest = max([0, *saved.events])
        finally:
            os.close(descriptor)
