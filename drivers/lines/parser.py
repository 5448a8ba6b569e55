"""Bytes to lines, and lines to blocks, with no sockets and no clock.

A line seldom has a checksum, so one that is odd in any way is dropped whole rather than mended.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor
from typing import Literal

import numpy as np

from drivers.mapped import ChannelMap, Value
from drivers.samples import Block
from drivers.source import Counters

MAX_LINE_BYTES = 4096

Delimiter = Literal[",", ";", "|", "tab", "space"]

_LINE_END = re.compile(rb"[\r\n\x02\x03]")  # some devices wrap each line in STX and ETX
_CHECKSUMMED = re.compile(rb"\$(.*)\*([0-9A-Fa-f]{2})", re.DOTALL)  # as in NMEA 0183
_NUMBER = re.compile(r"[-+]? *(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_LABEL = re.compile(r"^[A-Za-z_]\w* ?= ?", re.ASCII)
_MISSING = {"", "-", "--", "---", "nan", "null", "n/a"}
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d([.,]\d+)?(Z|[-+]\d\d:?\d\d)?", re.ASCII)
_UNIX_TIME = re.compile(r"(\d{10})(?:[.,](\d+)|(\d{3}))?", re.ASCII)  # seconds or milliseconds, from 2001
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, slots=True)
class Column:
    """Columns count from 1."""

    value: Value
    number: int
    angle_number: int | None = None


@dataclass(frozen=True, slots=True)
class LineFormat:
    columns: Sequence[Column]
    column_count: int
    time_column: int | None = None
    delimiter: Delimiter = ","
    decimal_comma: bool = False
    radians: bool = False


class LineSplitter:
    """Gives whole lines. What comes before the first line end is dropped, as it may be the tail of a line."""

    def __init__(self, counters: Counters) -> None:
        self._counters = counters
        self._pending = b""
        self._whole = False

    def note_silence(self) -> None:
        """The next byte begins a line, if none is under way."""
        self._whole = self._whole or not self._pending

    def feed(self, data: bytes) -> list[bytes]:
        *ended, self._pending = _LINE_END.split(self._pending + data)
        lines = []
        for line in ended:
            if not self._whole or len(line) > MAX_LINE_BYTES:
                self._counters.skipped_bytes += len(line)
            elif line.strip():
                lines.append(line)
            self._whole = True
        if len(self._pending) > MAX_LINE_BYTES:
            self._counters.skipped_bytes += len(self._pending) - 1
            self._pending, self._whole = self._pending[-1:], False
        return lines


def split_cells(line: bytes, delimiter: Delimiter) -> list[str]:
    text = line.decode("latin-1")
    cells = text.split() if delimiter == "space" else text.split("\t" if delimiter == "tab" else delimiter)
    return [cell.strip(' \t"') for cell in cells]


class LineParser:
    def __init__(self, name: str, form: LineFormat, counters: Counters) -> None:
        self.fault: str | None = None  # of the first line dropped since a good one
        self._form = form
        self._counters = counters
        self._map = ChannelMap(name, [column.value for column in form.columns])
        self._angle_numbers = [column.angle_number for column in form.columns if column.angle_number]
        self.station = self._map.station

    def parse(self, lines: Sequence[bytes], arrival_us: int) -> Block | None:
        rows = []
        for line in lines:
            try:
                rows.append(self._row(line, arrival_us))
                self.fault = None
            except ValueError as error:
                self._counters.skipped_bytes += len(line)
                self.fault = self.fault or f"{error}, in {line[:100].decode('latin-1')!a}"
        if not rows:
            return None
        self._counters.frames += len(rows)
        times, values, angles = zip(*rows, strict=True)
        return self._map.block(times, values, np.array(angles) * (1 if self._form.radians else math.pi / 180))

    def _row(self, line: bytes, arrival_us: int) -> tuple[int, list[float], list[float]]:
        form = self._form
        if line.startswith(b"$") and (checked := _CHECKSUMMED.fullmatch(line.rstrip())):
            if reduce(xor, checked[1], 0) != int(checked[2], 16):
                self._counters.crc_errors += 1
                raise ValueError("the checksum is wrong")
            line = checked[1]
        cells = split_cells(line, form.delimiter)
        if len(cells) == form.column_count + 1 and not cells[-1]:
            cells.pop()
        if len(cells) != form.column_count:
            raise ValueError(f"there are {len(cells)} column(s) where column_count is {form.column_count}")
        values = [self._number(cells, column.number) for column in form.columns]
        if all(map(math.isnan, values)):
            raise ValueError("there is no value")
        angles = [self._number(cells, number) for number in self._angle_numbers]
        return _time_us(cells[form.time_column - 1]) if form.time_column else arrival_us, values, angles

    def _number(self, cells: Sequence[str], number: int) -> float:
        cell = _LABEL.sub("", cells[number - 1])
        if cell.lower() in _MISSING:
            return math.nan
        if self._form.decimal_comma:
            cell = cell.replace(".", "?").replace(",", ".")
        if not _NUMBER.fullmatch(cell):
            mark = "comma" if self._form.decimal_comma else "point"
            raise ValueError(f"column {number} is not a number with a decimal {mark}")
        return float(cell.replace(" ", ""))


def _time_us(cell: str) -> int:
    if unix := _UNIX_TIME.fullmatch(cell):
        return int(unix[1]) * 1_000_000 + int((unix[2] or unix[3] or "")[:6].ljust(6, "0"))
    try:
        moment = datetime.fromisoformat(cell if _ISO_TIME.fullmatch(cell) else "")
    except ValueError:
        moment = None
    if moment is None or not 1970 <= moment.year < 2200:
        raise ValueError("the time is neither like 2026-01-22T20:00:01.5Z nor Unix seconds or milliseconds")
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
