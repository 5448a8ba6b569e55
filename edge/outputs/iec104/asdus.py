"""The few ASDUs that the outstation sends and reads, through hat-drivers' codec."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from typing import Any

from hat.drivers.iec60870.encodings import iec104 as codec

from edge.outputs.scada.peer import DroppedError
from edge.records import Quality

INTERROGATION, CLOCK_SYNCHRONISATION = 100, 103
GLOBAL_ADDRESS = 0xFFFF
WHOLE_STATION = 20  # an interrogation's qualifier
# What fits in 249 bytes.
MOST_FLOATS, MOST_SINGLES, MOST_EVENTS = 30, 60, 22

_NEGATIVE, _TEST = 0x40, 0x80
_HEADER = struct.Struct("<BBBBH")  # type, count, cause, originator, common address
_IOA_BYTES = 3
_CENTURY = datetime(2000, 1, 1, tzinfo=UTC)  # a time tag has two digits for the year
_CENTURY_MS = range(946_684_800_000, 4_102_444_800_000)
_ENCODER = codec.Encoder()


class Cause(IntEnum):
    BACKGROUND = 2
    SPONTANEOUS = 3
    ACTIVATION = 6
    CONFIRMATION = 7
    DEACTIVATION = 8
    DEACTIVATION_CONFIRMATION = 9
    TERMINATION = 10
    INTERROGATED = 20
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_COMMON_ADDRESS = 46
    UNKNOWN_IOA = 47


@dataclass(frozen=True, slots=True)
class Request:
    type: int
    count: int
    cause: int  # with its negative bit, so that such a cause is never a known one
    test: bool
    originator: int
    common_address: int
    objects: bytes

    @property
    def ioa(self) -> int:
        return int.from_bytes(self.objects[:_IOA_BYTES], "little")

    def mirrored(self, cause: Cause, *, negative: bool = False) -> bytes:
        """Byte for byte, which the codec cannot do for a type that it does not know."""
        flagged = cause | _NEGATIVE * negative | _TEST * self.test
        return _HEADER.pack(self.type, self.count, flagged, self.originator, self.common_address) + self.objects


def read_request(asdu: bytes) -> Request:
    """Raises DroppedError for one that is malformed."""
    if len(asdu) < _HEADER.size + _IOA_BYTES or not asdu[1] & 0x7F or not _fits_its_type(asdu):
        raise DroppedError(
            "it sent a malformed ASDU. Set the master to 2 bytes of cause, 2 of common address and 3 of object address."
        )
    kind, count, cause, originator, address = _HEADER.unpack_from(asdu)
    return Request(kind, count, cause & ~_TEST, bool(cause & _TEST), originator, address, asdu[_HEADER.size :])


def _fits_its_type(asdu: bytes) -> bool:
    try:
        return not _ENCODER.decode_asdu(asdu)[1]
    except (codec.AsduTypeError, ValueError):  # a type or a value that it does not know, which is for refusing
        return True
    except (IndexError, struct.error):
        return False


def floats(address: int, cause: Cause, items: Iterable[tuple[int, float, Quality]], originator: int = 0) -> bytes:
    def element(value: float, quality: Quality) -> Any:
        flags = codec.MeasurementQuality(quality == "none", quality == "held", False, False, False)
        return codec.IoElement_M_ME_NC(codec.FloatingValue(value), flags)

    objects = [codec.IO(ioa, [element(value, quality)], None) for ioa, value, quality in items]
    return _encode(codec.AsduType.M_ME_NC, address, cause, originator, objects)


def singles(address: int, cause: Cause, items: Iterable[tuple[int, bool, Quality]], originator: int = 0) -> bytes:
    objects = [codec.IO(ioa, [codec.IoElement_M_SP_NA(*_single(on, quality))], None) for ioa, on, quality in items]
    return _encode(codec.AsduType.M_SP_NA, address, cause, originator, objects)


def events(address: int, items: Iterable[tuple[int, bool, Quality, int, bool]]) -> bytes:
    """Each also has its time in ms since 1970, and whether that can be trusted."""
    objects = [
        codec.IO(ioa, [codec.IoElement_M_SP_TB(*_single(on, quality))], _time_tag(time_ms, sound))
        for ioa, on, quality, time_ms, sound in items
    ]
    return _encode(codec.AsduType.M_SP_TB, address, Cause.SPONTANEOUS, 0, objects)


def _single(on: bool, quality: Quality) -> tuple[Any, Any]:
    return codec.SingleValue(int(on)), codec.IndicationQuality(quality == "none", quality == "held", False, False)


def _time_tag(time_ms: int, sound: bool) -> Any:
    """In UTC, where the library's own conversion would give local time."""
    fits = time_ms in _CENTURY_MS
    moment = _CENTURY + timedelta(milliseconds=time_ms - _CENTURY_MS.start if fits else 0)
    return codec.Time(
        size=codec.TimeSize.SEVEN,
        milliseconds=moment.second * 1000 + moment.microsecond // 1000,
        invalid=not (sound and fits),
        substituted=False,
        minutes=moment.minute,
        summer_time=False,
        hours=moment.hour,
        day_of_week=moment.isoweekday(),
        day_of_month=moment.day,
        months=moment.month,
        years=moment.year % 100,
    )


def _encode(kind: Any, address: int, cause: Cause, originator: int, objects: list[Any]) -> bytes:
    why = codec.Cause(int(cause), is_negative_confirm=False, is_test=False, originator_address=originator)
    return bytes(_ENCODER.encode_asdu(codec.ASDU(kind, why, address, objects)))
