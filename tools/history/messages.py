"""Reads what arrives from the broker, which may be anything. Each reader raises one of UNREADABLE."""

from collections.abc import Collection
from typing import Annotated

import msgspec
from msgspec.structs import replace

from drivers.errors import InputError
from edge.alarms.payloads import AlarmState, Reply
from edge.outputs.mqtt.address import check_name
from edge.records import SCHEMA, Record, parse_time
from edge.settings.model import MAX_QUIET_S, STATUS_S

MAX_STATUS_BYTES = 1 << 20  # a gateway may have 1,024 points
MAX_PAYLOAD_BYTES = 8192
MAX_ALARMS = 16  # of a point
MAX_PROBLEMS = 5
MAX_TEXT = 500
_MAX_TIME_LENGTH = 40
_MAX_LOADABILITY = 100

UNREADABLE = (ValueError, RecursionError, InputError)


class PointStatus(msgspec.Struct, frozen=True):
    problem: str | None = None
    alarms: tuple[str, ...] = ()


class BrokerStatus(msgspec.Struct, frozen=True):
    status_s: Annotated[float, msgspec.Meta(gt=0, le=MAX_QUIET_S)] = STATUS_S


class Status(msgspec.Struct, frozen=True):
    """The few fields of Health and Offline that the console needs, so that a fleet can mix versions."""

    online: bool
    schema: int = SCHEMA
    site: str | None = None
    reason: str | None = None
    problems: tuple[str, ...] = ()
    accepts_commands: bool = False
    max_shelve_s: float | None = None
    points: dict[str, PointStatus] = {}
    mqtt: BrokerStatus | None = None

    @property
    def period_s(self) -> float:
        return self.mqtt.status_s if self.mqtt else STATUS_S


class Event(msgspec.Struct, frozen=True, kw_only=True):
    """What is shown of an alarm change, a grid event, an action, or a kind of event that a later gateway adds."""

    type: str
    schema: int = SCHEMA
    site: str
    point: str
    time: str
    name: str
    active: bool | None = None
    action: str | None = None
    message: str = ""
    by: str | None = None
    comment: str | None = None
    shelved_until: str | None = None

    @property
    def change(self) -> str:
        if self.type == "alarm":
            return "raised" if self.active else "cleared"
        return self.action or "event"


_decode_record = msgspec.json.Decoder(Record).decode
_decode_event = msgspec.json.Decoder(Event).decode


def read_record(payload: bytes, site: str, point: str) -> tuple[Record, int]:
    """Also its time in microseconds."""
    record = _decode_record(_within(payload, MAX_PAYLOAD_BYTES))
    time_us = _check(record, site, point)
    _check_alarm_names(record.alarms)
    loadability = record.loadability
    if loadability.value is not None and loadability.quality == "none":
        raise ValueError("the loadability has a value, although its quality is none")
    if not 0 <= (loadability.value or 0) <= _MAX_LOADABILITY or not 0 <= record.seq < 2**63:
        raise ValueError("the loadability or seq is out of range")
    if (reported := record.reported) and not (
        0 <= reported.heartbeat_s <= MAX_QUIET_S and 0 <= (reported.previous_seq or 0) < record.seq
    ):
        raise ValueError("the heartbeat or previous_seq is out of range")
    return record, time_us


def previous_seq(record: Record) -> int | None:
    """Of the record that was published before this one, if that is known."""
    return record.reported.previous_seq if record.reported else record.seq - 1


def read_alarm(payload: bytes, site: str, point: str, name: str) -> AlarmState:
    state = msgspec.json.decode(_within(payload, MAX_PAYLOAD_BYTES), type=AlarmState)
    _check(state, site, point)
    if state.name != name:
        raise ValueError("it names another alarm than its topic does")
    check_name(name)
    for text in filter(None, (state.raised_time, state.shelved_until)):
        _time_us(text)
    return replace(state, message=clip(state.message))


def read_event(payload: bytes, site: str, point: str) -> Event:
    event = _decode_event(_within(payload, MAX_PAYLOAD_BYTES))
    _check(event, site, point)
    for name in (event.type, event.name, event.change):
        check_name(name)
    if event.type == "alarm" and event.active is None:
        raise ValueError("it does not say whether the alarm is active")
    if event.shelved_until:
        _time_us(event.shelved_until)
    by, comment = (text and clip(text) for text in (event.by, event.comment))
    return replace(event, message=clip(event.message), by=by, comment=comment)


def read_status(payload: bytes, site: str) -> Status:
    status = msgspec.json.decode(_within(payload, MAX_STATUS_BYTES), type=Status)
    _check_schema(status.schema)
    if status.site not in (None, site):
        raise ValueError("it names another site than its topic does")
    for name, point in status.points.items():
        check_name(name)
        _check_alarm_names(point.alarms)
    problems = tuple(map(clip, status.problems[:MAX_PROBLEMS]))
    return replace(status, problems=problems, reason=status.reason and clip(status.reason))


def read_reply(payload: bytes) -> Reply:
    return msgspec.json.decode(_within(payload, MAX_PAYLOAD_BYTES), type=Reply)


def clip(text: str) -> str:
    return text if len(text) <= MAX_TEXT else f"{text[: MAX_TEXT - 1]}…"


def _within(payload: bytes, max_bytes: int) -> bytes:
    if len(payload) > max_bytes:
        raise ValueError(f"it has more than {max_bytes:,} bytes")
    return payload


def _check(message: Record | AlarmState | Event, site: str, point: str) -> int:
    _check_schema(message.schema)
    # A broker's access rules cover topics only, so a gateway must not speak for another in its payload.
    if (message.site, message.point) != (site, point):
        raise ValueError("it names another site or point than its topic does")
    return _time_us(message.time)


def _check_schema(schema: int) -> None:
    if schema != SCHEMA:
        raise ValueError(f"its schema is not {SCHEMA}. Upgrade nosepoint here")


def _check_alarm_names(names: Collection[str]) -> None:
    if len(names) > MAX_ALARMS:
        raise ValueError(f"it lists more than {MAX_ALARMS} alarms")
    for name in names:
        check_name(name)


def _time_us(text: str) -> int:
    try:
        if len(text) <= _MAX_TIME_LENGTH and text.endswith("Z"):
            return parse_time(text)
    except (ValueError, TypeError):
        pass
    raise ValueError("a time is not ISO 8601 in UTC, such as 2026-01-22T20:00:01.000Z")
