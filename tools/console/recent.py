"""A point's recent records, packed small, in order of time and each once. They outlast a failing history."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec.structs import astuple

from edge.records import Advice, Compared, Loadability, Record, Reported, Thevenin

MAX_RECORDS = 3600
TREND_STEPS = 30
TREND_STEP_US = 20_000_000
_KEY_BYTES = 8
_OVERHEAD_BYTES = 56  # what Python adds to each entry


class _Place(msgspec.Struct, array_like=True):
    """How an entry's values begin."""

    seq: int


_decode_place = msgspec.json.Decoder(_Place).decode


class Recent:
    """An entry is the time, in bytes that sort, and then the record's values as JSON without their names."""

    def __init__(self) -> None:
        self.entries: list[bytes] = []
        self.size_bytes = 0
        self._trend: dict[int, int] = {}  # the highest loadability in each step, in per cent

    def holds(self, time_us: int) -> bool:
        key = _key(time_us)
        index = bisect_left(self.entries, key)
        return index < len(self.entries) and self.entries[index].startswith(key)

    def add(self, record: Record, time_us: int) -> None:
        entry = _key(time_us) + _pack(record)
        index = bisect_left(self.entries, _key(time_us))
        if self.holds(time_us):
            if record.seq <= _decode_place(self.entries[index][_KEY_BYTES:]).seq:
                return
            # No duplicate: the clock went back, and has come to this time again.
            self.size_bytes -= len(self.entries.pop(index)) + _OVERHEAD_BYTES
        self.entries.insert(index, entry)
        self.size_bytes += len(entry) + _OVERHEAD_BYTES
        if record.loadability.value is not None:
            self.add_to_trend(time_us // TREND_STEP_US, record.loadability.value)

    def add_to_trend(self, step: int, loadability: float) -> None:
        self._trend[step] = max(self._trend.get(step, 0), round(100 * loadability))
        if len(self._trend) > TREND_STEPS:
            del self._trend[min(self._trend)]

    def trim(self, max_bytes: int) -> None:
        while len(self.entries) > MAX_RECORDS or self.size_bytes > max_bytes:
            self.size_bytes -= len(self.entries.pop(0)) + _OVERHEAD_BYTES

    def trend(self, until_us: int) -> list[int | None]:
        last = until_us // TREND_STEP_US
        return list(map(self._trend.get, range(last - TREND_STEPS + 1, last + 1)))


def unpack(site: str, point: str, entries: Iterable[bytes]) -> list[Record]:
    records = []
    for entry in entries:
        seq, reported, *values = msgspec.json.decode(entry[_KEY_BYTES:])
        time, v_kv, p_mw, q_mvar, freq_hz, own, advice, alarms, others = values
        records.append(
            Record(
                site=site,
                point=point,
                seq=seq,
                time=time,
                v_kv=v_kv,
                p_mw=p_mw,
                q_mvar=q_mvar,
                freq_hz=freq_hz,
                **_estimates(own),
                advice=Advice(**dict(zip(Advice.__struct_fields__, advice, strict=True))),
                alarms=tuple(alarms),
                compared={name: Compared(**_estimates(values)) for name, values in others.items()} or msgspec.UNSET,
                reported=Reported(**reported) if reported else msgspec.UNSET,
            )
        )
    return records


def time_us_of(entry: bytes) -> int:
    return int.from_bytes(entry[:_KEY_BYTES]) - 2**63


def _key(time_us: int) -> bytes:
    return (time_us + 2**63).to_bytes(_KEY_BYTES)


def _pack(record: Record) -> bytes:
    others = {name: _values(other) for name, other in (record.compared or {}).items()}
    place = (record.seq, record.reported or None)
    measured = (record.time, record.v_kv, record.p_mw, record.q_mvar, record.freq_hz)
    return msgspec.json.encode((*place, *measured, _values(record), astuple(record.advice), record.alarms, others))


def _values(estimates: Record | Compared) -> tuple[object, object]:
    return astuple(estimates.thevenin), astuple(estimates.loadability)


def _estimates(values: list[list[Any]]) -> dict[str, Any]:
    return {
        "thevenin": Thevenin(**dict(zip(Thevenin.__struct_fields__, values[0], strict=True))),
        "loadability": Loadability(**dict(zip(Loadability.__struct_fields__, values[1], strict=True))),
    }
