"""What a point remembers over a restart, as JSON. Stores hold this, so its fields may only be added to."""

import logging

import msgspec

from algorithms.estimates import Impedance
from algorithms.events import Baseline
from algorithms.robust.estimator import Memory
from algorithms.robust.network import Known
from algorithms.robust.steps import Level
from edge.records import AlarmChange
from edge.settings.point import PointSettings

log = logging.getLogger(__name__)

_Pair = tuple[float, float]


class _Equivalent(msgspec.Struct, frozen=True):
    z_ohm: _Pair
    limits_ohm: _Pair
    error_axes_ohm: tuple[_Pair, ...]
    age_s: float
    v_kv: float
    s_mva: _Pair


class Snapshot(msgspec.Struct, frozen=True):
    wiring: str = ""  # what was measured: an equivalent does not carry over to other channels or scales
    time_us: int | None = None
    alarms: tuple[AlarmChange, ...] = ()
    equivalent: _Equivalent | None = None
    baseline: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def memory(self) -> Memory:
        saved = self.equivalent
        if saved is None:
            return Memory()
        axes = tuple(complex(*axis) for axis in saved.error_axes_ohm)
        impedance = Impedance(complex(*saved.z_ohm), *saved.limits_ohm, axes)
        return Memory(Known(impedance, saved.age_s), Level(saved.v_kv, complex(*saved.s_mva)))


def wiring(settings: PointSettings) -> str:
    keys = ("source", "station", "voltage", "current", "feeders", "active_power", "reactive_power", "phases", "reverse")
    return msgspec.json.encode([getattr(settings, key) for key in keys]).decode()


def save(wired: str, time_us: int | None, alarms: tuple[AlarmChange, ...], memory: Memory, baseline: Baseline) -> bytes:
    equivalent = None
    if memory.known and memory.level:
        impedance = memory.known.impedance
        equivalent = _Equivalent(
            _pair(impedance.z_ohm),
            (impedance.low_ohm, impedance.high_ohm),
            tuple(map(_pair, impedance.error_axes_ohm)),
            memory.known.age_s,
            memory.level.v_kv,
            _pair(memory.level.s_mva),
        )
    usual = (baseline.log_ohm, baseline.weight, baseline.half_interval)
    return msgspec.json.encode(Snapshot(wired, time_us, alarms, equivalent, usual))


def load(data: bytes | None, wired: str, point: str) -> Snapshot:
    if data is None:
        return Snapshot()
    try:
        saved = msgspec.json.decode(data, type=Snapshot)
    except msgspec.DecodeError as error:
        log.warning("point %s: its saved state is unreadable (%s), so it starts afresh", point, error)
        return Snapshot()
    return saved if saved.wiring == wired else Snapshot(alarms=saved.alarms)


def _pair(value: complex) -> _Pair:
    return value.real, value.imag
