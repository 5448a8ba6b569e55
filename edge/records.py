"""What the pipeline produces, exactly as it is stored and published. An unknown number is None."""

import math
from datetime import UTC, datetime, timedelta
from typing import Literal

from msgspec import UNSET, Struct, UnsetType

SCHEMA = 1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SIGNIFICANT = [f"%.{digits}g" for digits in range(18)]  # a record rounds some twenty numbers

Quality = Literal["good", "held", "none"]


def format_time(time_us: int) -> str:
    """ISO 8601 in UTC to the millisecond, so that text order is time order."""
    moment = _EPOCH + timedelta(milliseconds=(time_us + 500) // 1000)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_time(text: str) -> int:
    """Microseconds since 1970 of a record's time."""
    return (datetime.fromisoformat(text) - _EPOCH) // timedelta(microseconds=1)


def rounded(value: float | None, digits: int = 5) -> float | None:
    """A value to so many significant digits, which keeps records short on a poor link. None unless it is finite."""
    return float(_SIGNIFICANT[digits] % value) if value is not None and math.isfinite(value) else None


class Thevenin(Struct, frozen=True, kw_only=True):
    """The network's response to this bus's own load. The interval is 95 %."""

    quality: Quality
    reason: str | None = None
    age_s: float | None = None
    z_ohm: float | None = None
    z_low_ohm: float | None = None
    z_high_ohm: float | None = None
    r_ohm: float | None = None
    x_ohm: float | None = None
    e_kv: float | None = None
    s_sc_mva: float | None = None
    fault_ka: float | None = None


class Loadability(Struct, frozen=True, kw_only=True):
    """The share of the transferable power in use, and the effective equivalent behind it."""

    quality: Quality
    reason: str | None = None
    basis: Literal["trend", "network"] | None = None
    value: float | None = None
    low: float | None = None
    high: float | None = None
    s_max_mva: float | None = None
    margin_mva: float | None = None
    s_sc_mva: float | None = None
    e_kv: float | None = None
    z_ohm: float | None = None


class Advice(Struct, frozen=True, kw_only=True):
    """What to do. The capacitor's step rests on `thevenin`, and all else on the equivalent in `loadability`."""

    margin_mw: float | None = None
    margin_mvar: float | None = None
    nose_kv: float | None = None
    time_to_limit_s: float | None = None
    shed_mw: float | None = None
    curtail_mw: float | None = None
    inject_mvar: float | None = None
    v_after_inject_kv: float | None = None
    capacitor_step_kv: float | None = None
    margin_to_low_voltage_mw: float | None = None


class Compared(Struct, frozen=True, kw_only=True):
    """What another method makes of the same samples."""

    thevenin: Thevenin
    loadability: Loadability
    index: float | None = None  # of a method that gives one in place of an impedance


class Reported(Struct, frozen=True, kw_only=True):
    """A record's place among those that are published by exception."""

    previous_seq: int | None  # of the one before it. None for the first since a start
    heartbeat_s: int  # the next is the first record this much later, unless something changes. 0 under an alarm


class Record(Struct, frozen=True, kw_only=True):
    """One point's state at the end of an interval."""

    schema: int = SCHEMA
    site: str
    point: str
    seq: int
    time: str
    v_kv: float | None
    p_mw: float | None
    q_mvar: float | None
    freq_hz: float | None
    thevenin: Thevenin
    loadability: Loadability
    advice: Advice = Advice()
    alarms: tuple[str, ...]
    compared: dict[str, Compared] | UnsetType = UNSET  # by method; left out unless the settings ask for it
    reported: Reported | UnsetType | None = UNSET  # only with report by exception, and None if it is not published


class AlarmChange(Struct, frozen=True, kw_only=True, tag_field="type", tag="alarm"):
    """An alarm was raised or cleared. The newest one is the alarm's present state."""

    schema: int = SCHEMA
    site: str
    point: str
    time: str
    name: str
    active: bool
    value: float | None
    level: float | None
    message: str


class GridEvent(Struct, frozen=True, kw_only=True, tag_field="type", tag="grid"):
    """Something happened on the grid, with the quantities before and after it."""

    schema: int = SCHEMA
    site: str
    point: str
    time: str
    name: str
    before: dict[str, float | None]
    after: dict[str, float | None]
    message: str
    file: str | UnsetType = UNSET  # only of a recording: its name in the recorder's folder


PointOutput = Record | AlarmChange | GridEvent
