"""What is served, and where. Control centres have typed these numbers in, so the tables may only be appended to."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from edge.alarms.rules import rules
from edge.settings.model import Settings


@dataclass(frozen=True, slots=True)
class Value:
    name: str  # its place in a record
    unit: str
    dead_band: Literal["loadability", "voltage", "power", "impedance"]
    description: str


VALUES = {
    1: Value("loadability.value", "pu", "loadability", "Share of the transferable power in use"),
    2: Value("advice.margin_mw", "MW", "power", "Margin to the nose"),
    3: Value("thevenin.z_ohm", "ohm", "impedance", "Thevenin impedance"),
    4: Value("thevenin.s_sc_mva", "MVA", "impedance", "Short-circuit power"),
    5: Value("v_kv", "kV", "voltage", "Voltage"),
    6: Value("p_mw", "MW", "power", "Active power into the load"),
    7: Value("q_mvar", "Mvar", "power", "Reactive power into the load"),
}
ALARMS = {
    1: "loadability_warning",
    2: "loadability_critical",
    3: "voltage_instability",
    4: "source_lost",
    5: "low_voltage",
    6: "high_voltage",
}
ALARM_NUMBERS = {name: number for number, name in ALARMS.items()}

OVERFLOW_IOA = 1

MODBUS_BLOCK = 100  # registers, and discrete inputs, for each slot. Slot 0 is the gateway's own
ALARM_VALID_INPUT = 50  # these two are offsets in a block, to which the alarm's or the value's number is added
VALUE_GOOD_INPUT = 70


def value_ioa(slot: int, number: int) -> int:
    return 1000 * slot + number


def alarm_ioa(slot: int, number: int) -> int:
    return 1000 * slot + 100 + number


@dataclass(frozen=True, slots=True)
class ServedPoint:
    name: str
    slot: int
    source: str
    interval_s: float  # between its records, as far as the settings tell
    alarms: frozenset[str]  # those that are on


def served_points(settings: Settings) -> tuple[ServedPoint, ...]:
    points = []
    for name, point in settings.points.items():
        if point.scada_slot:
            source = settings.sources[point.source]
            interval_s = max(point.interval_s or 1, source.poll_s if source.registers else 0)
            alarms = frozenset(rules(point).keys() & ALARM_NUMBERS)
            points.append(ServedPoint(name, point.scada_slot, point.source, interval_s, alarms))
    return tuple(sorted(points, key=lambda point: point.slot))


POINT_LIST_HEADER = ("protocol", "station", "address", "type", "point", "name", "unit", "description")
_Row = tuple[int, str, str, str, str, str]
_ALIVE = "Counts the daemon's seconds; it stands still if the daemon does"


def point_list(settings: Settings) -> Iterator[tuple[object, ...]]:
    """A row for each address of each server that is on."""
    points, scada = served_points(settings), settings.scada
    if scada and scada.iec104:
        yield from (("iec104", scada.iec104.common_address, *row) for row in _iec104_rows(points))
    if scada and scada.modbus:
        yield from (("modbus", scada.modbus.unit_id, *row) for row in _modbus_rows(points))


def _iec104_rows(points: tuple[ServedPoint, ...]) -> Iterator[_Row]:
    single = "M_SP_NA_1 / M_SP_TB_1"
    yield OVERFLOW_IOA, single, "", "event_overflow", "", "1: alarm changes were lost, as too many were waiting"
    for point in points:
        for number, value in VALUES.items():
            yield value_ioa(point.slot, number), "M_ME_NC_1", point.name, value.name, value.unit, value.description
        for number, alarm in ALARMS.items():
            yield alarm_ioa(point.slot, number), single, point.name, alarm, "", _alarm_text(point, alarm)


def _modbus_rows(points: tuple[ServedPoint, ...]) -> Iterator[_Row]:
    counter, bit = "input register uint16", "discrete input"
    yield 0, counter, "", "alive_counter", "s", _ALIVE
    for point in points:
        first, name = MODBUS_BLOCK * point.slot, point.name
        yield first, counter, name, "alive_counter", "s", _ALIVE
        for number, value in VALUES.items():
            yield first + 2 * number, "input register float32", name, value.name, value.unit, value.description
        for number, alarm in ALARMS.items():
            yield first + number, bit, name, alarm, "", _alarm_text(point, alarm)
        for number, alarm in ALARMS.items():
            yield first + ALARM_VALID_INPUT + number, bit, name, f"{alarm}.valid", "", "0: unknown, stale or off"
        for number, value in VALUES.items():
            yield first + VALUE_GOOD_INPUT + number, bit, name, f"{value.name}.good", "", "0: unknown, stale or held"


def _alarm_text(point: ServedPoint, alarm: str) -> str:
    return "1: active" if alarm in point.alarms else "Off in the settings, so always invalid"
