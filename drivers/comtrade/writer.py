"""Writes a record of IEEE C37.111-2013 as one CFF file, with FLOAT32 data in primary values."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

_FIELD_LENGTH = 64
_HIGHEST_STAMP = 0xFFFFFFFE
_ON_TIME_US = 2  # what rounding makes of a steady rate


@dataclass(frozen=True, slots=True)
class AnalogChannel:
    name: str
    phase: str
    unit: str


@dataclass(frozen=True, slots=True)
class Description:
    station: str
    device: str
    circuit: str
    analogs: Sequence[AnalogChannel]
    statuses: Sequence[str]
    line_hz: float | None
    rate_hz: float | None  # it is stated only if the samples keep to it
    trigger_us: int
    clock_locked: bool
    notes: Sequence[str]


@dataclass(frozen=True, slots=True)
class Rows:
    time_us: NDArray[np.int64]  # since 1970, UTC; they never go back
    values: NDArray[np.float32]  # NaN is missing
    statuses: NDArray[np.bool_]


def compose(description: Description, rows: Callable[[], Iterator[Rows]]) -> tuple[int, Iterator[bytes]]:
    """The file's size, and its bytes. `rows` is called twice, and gives at least one batch and no empty one."""
    layout = _layout(len(description.analogs), len(description.statuses))
    first_us = int(next(rows()).time_us[0])
    count, last_us, rate_hz = 0, first_us, description.rate_hz
    lowest = highest = np.full(len(description.analogs), np.nan, np.float32)
    for batch in rows():
        if rate_hz:
            due_us = (count + np.arange(len(batch.time_us))) * (1e6 / rate_hz)
            rate_hz = rate_hz if np.abs(batch.time_us - first_us - due_us).max() <= _ON_TIME_US else None
        lowest, highest = np.fmin(lowest, np.fmin.reduce(batch.values)), np.fmax(highest, np.fmax.reduce(batch.values))
        count, last_us = count + len(batch.time_us), int(batch.time_us[-1])
    stamp_us = (last_us - first_us) // _HIGHEST_STAMP + 1
    ranges = zip(np.nan_to_num(lowest).tolist(), np.nan_to_num(highest).tolist(), strict=True)
    lines = [
        "--- file type: CFG ---",
        *_channel_lines(description, list(ranges)),
        f"{description.line_hz or 0:g}",
        *(("1", f"{rate_hz:.12g},{count}") if rate_hz else ("0", f"0,{count}")),
        _moment(first_us),
        _moment(description.trigger_us),
        "FLOAT32",
        str(stamp_us),
        "0,0",  # UTC
        f"{'0' if description.clock_locked else 'F'},3",  # 3: it knows nothing of leap seconds
        "--- file type: INF ---",
        "--- file type: HDR ---",
        *map(_line, description.notes),
        f"--- file type: DAT FLOAT32: {count * layout.itemsize} ---",
    ]
    head = "".join(f"{line}\r\n" for line in lines).encode()

    def chunks() -> Iterator[bytes]:
        yield head
        number = 1
        for batch in rows():
            data = np.zeros(len(batch.time_us), layout)
            data["number"] = number + np.arange(len(data))
            data["stamp"] = (batch.time_us - first_us + stamp_us // 2) // stamp_us
            data["values"] = batch.values
            bits = np.packbits(batch.statuses, axis=1, bitorder="little")
            data["status"][:, : bits.shape[1]] = bits
            number += len(data)
            yield data.tobytes()

    return len(head) + count * layout.itemsize, chunks()


def sample_bytes(analogs: int, statuses: int) -> int:
    return _layout(analogs, statuses).itemsize


def _layout(analogs: int, statuses: int) -> np.dtype[np.void]:
    status_bytes = 2 * -(-statuses // 16)
    return np.dtype(
        [("number", "<u4"), ("stamp", "<u4"), ("values", "<f4", (analogs,)), ("status", "u1", (status_bytes,))]
    )


def _channel_lines(description: Description, ranges: Sequence[tuple[float, float]]) -> Iterator[str]:
    analogs, statuses, circuit = description.analogs, description.statuses, _field(description.circuit)
    yield f"{_field(description.station)},{_field(description.device)},2013"
    yield f"{len(analogs) + len(statuses)},{len(analogs)}A,{len(statuses)}D"
    for number, (channel, (lowest, highest)) in enumerate(zip(analogs, ranges, strict=True), 1):
        named = f"{number},{_field(channel.name)},{channel.phase},{circuit},{channel.unit}"
        yield f"{named},1,0,0,{lowest:.7G},{highest:.7G},1,1,P"
    for number, name in enumerate(statuses, 1):
        yield f"{number},{_field(name)},,{circuit},0"


def _line(text: str) -> str:
    """It can neither break the line nor pass for the start of a section."""
    return re.sub("-{3,}", "-", "".join(character if character.isprintable() else " " for character in text))


def _field(text: str) -> str:
    """The format has no way to quote a comma."""
    return _line(text).replace(",", ";")[:_FIELD_LENGTH].strip()


def _moment(time_us: int) -> str:
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time_us):%d/%m/%Y,%H:%M:%S.%f}"
