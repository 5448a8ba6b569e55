"""A point's past as the charts take it: any number of records, thinned in bounded memory to those that show."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from edge.alarms.rules import KINDS, rules
from edge.records import AlarmChange, GridEvent, PointOutput, Record, parse_time
from edge.settings.point import PointSettings
from tools.alarm_order import COLLAPSE
from tools.pages.look import Level

SLICES = 1000  # about one for each pixel of a chart
_GAP_STEPS = 2.5  # a silence of more than so many usual steps is a gap
_WHOLE_ROWS = 4  # a slice with no more is kept whole
_PENDING_ROWS = 512
_QUALITY_RANK = {"none": 0, "held": 1, "good": 2}


@dataclass(frozen=True, slots=True)
class Limits:
    """The alarm levels to draw. None where that alarm is off."""

    warning: float | None = KINDS["loadability_warning"].default.level
    critical: float | None = KINDS["loadability_critical"].default.level
    low_kv: float | None = None
    high_kv: float | None = None

    @classmethod
    def of(cls, settings: PointSettings) -> Self:
        levels = {name: rule.level for name, rule in rules(settings).items()}
        low_kv, high_kv = (
            levels[name] * settings.nominal_kv if name in levels and settings.nominal_kv else None
            for name in ("low_voltage", "high_voltage")
        )
        return cls(levels.get("loadability_warning"), levels.get("loadability_critical"), low_kv, high_kv)


class Row(NamedTuple):
    time_ms: int
    step_ms: int  # since the record before it, whether or not that one was kept
    record: Record


@dataclass(frozen=True, slots=True)
class History:
    """What `history_of` and `Thinner.history` give. Both sequences are in time order."""

    rows: Sequence[Row]
    marks: Sequence[AlarmChange | GridEvent]
    limits: Limits
    gap_ms: float  # a longer step is a gap
    slice_ms: int  # each slice of time this long has kept its extremes

    @property
    def records(self) -> list[Record]:
        return [row.record for row in self.rows]


def history_of(outputs: Iterable[PointOutput], limits: Limits | None = None, slices: int = SLICES) -> History:
    """The history of one point's records, alarm changes and grid events, in any order and with any duplicates."""
    unique = {(each.time, () if isinstance(each, Record) else _kind(each)): each for each in outputs}
    thinner = Thinner(slices)
    for key in sorted(unique):
        thinner.add(unique[key])
    return thinner.history(limits or Limits())


def alarm_level(name: str) -> Level:
    if name == "no_estimate":
        return "unknown"
    return "critical" if name in (COLLAPSE, "loadability_critical") else "warning"


class Thinner:
    """Takes one point's outputs as they were made, and keeps at most `slices` slices of time.

    A slice keeps its first and last record, both sides of its longest silence, and the records with the least and the
    most of each quantity. Slices double in length as needed. Empty ones cost nothing, so a stamp of 1970 does no harm.
    """

    def __init__(self, slices: int = SLICES) -> None:
        self._most = slices
        self._slice_ms = self._mark_slice_ms = 1
        self._slices: dict[int, list[Row]] = {}
        self._marks: dict[tuple[int, tuple[str, ...]], AlarmChange | GridEvent] = {}
        self._previous_ms: int | None = None
        # By the steps' leading bits, which bounds the keys.
        self._step_counts, self._step_sums_ms = Counter[int](), Counter[int]()

    def add(self, output: PointOutput) -> None:
        time_ms = parse_time(output.time) // 1000
        if not isinstance(output, Record):
            self._marks.setdefault((time_ms // self._mark_slice_ms, _kind(output)), output)
            self._fit()
            return
        previous_ms = time_ms if self._previous_ms is None else self._previous_ms
        self._previous_ms = time_ms
        step_ms = time_ms - previous_ms
        if step_ms > 0:
            shift = max(0, step_ms.bit_length() - 6)
            self._step_counts[step_ms >> shift << shift] += 1
            self._step_sums_ms[step_ms >> shift << shift] += step_ms
        key, previous_key = time_ms // self._slice_ms, previous_ms // self._slice_ms
        rows = self._slices.setdefault(key, [])
        rows.append(Row(time_ms, abs(step_ms), output))
        if key != previous_key or len(rows) > _PENDING_ROWS:
            self._slices[previous_key] = _extremes(self._slices[previous_key])
            self._fit()

    def coarsen(self, slices: int) -> None:
        """Keeps no more than so many slices from now on."""
        self._most = min(self._most, slices)
        self._fit()

    def gaps(self) -> tuple[int, float]:
        """How many gaps there are, and the seconds that they leave without records."""
        step_ms = self._usual_step_ms()
        long = [key for key in self._step_counts if key > _GAP_STEPS * step_ms]
        count = sum(self._step_counts[key] for key in long)
        return count, (sum(self._step_sums_ms[key] for key in long) - count * step_ms) / 1000

    def history(self, limits: Limits) -> History:
        rows = [row for key in sorted(self._slices) for row in _extremes(self._slices[key])]
        marks = sorted(self._marks.values(), key=lambda mark: mark.time)
        return History(rows, marks, limits, _GAP_STEPS * self._usual_step_ms(), self._slice_ms)

    def _usual_step_ms(self) -> float:
        left = self._step_counts.total() / 2
        for key in sorted(self._step_counts):
            left -= self._step_counts[key]
            if left <= 0:
                return self._step_sums_ms[key] / self._step_counts[key]
        return 1000.0

    def _fit(self) -> None:
        while len(self._slices) > max(self._most, 2):
            self._slice_ms *= 2
            merged: dict[int, list[Row]] = {}
            for key, rows in self._slices.items():
                merged[key // 2] = _extremes(merged[key // 2] + rows) if key // 2 in merged else rows
            self._slices = merged
        # Marks of different kinds never merge, so longer slices do not always help.
        while len(self._marks) > self._most // 2 and self._mark_slice_ms < 2**40:
            self._mark_slice_ms *= 2
            marks, self._marks = self._marks, {}
            for (key, kind), mark in marks.items():
                self._marks.setdefault((key // 2, kind), mark)


def _kind(mark: AlarmChange | GridEvent) -> tuple[str, ...]:
    return mark.name, ("raised" if mark.active else "cleared") if isinstance(mark, AlarmChange) else "event"


def _extremes(rows: list[Row]) -> list[Row]:
    rows = sorted(rows, key=lambda row: row.time_ms)
    if len(rows) <= _WHOLE_ROWS:
        return rows
    methods = {method for row in rows for method in row.record.compared or ()}
    table = np.array([_quantities(row.record, methods) for row in rows], float)
    unknown = np.isnan(table)
    after_silence = max(range(len(rows)), key=lambda index: rows[index].step_ms)
    kept = {0, len(rows) - 1, after_silence, max(after_silence - 1, 0)}
    kept.update(np.where(unknown, np.inf, table).argmin(axis=0).tolist())
    kept.update(np.where(unknown, -np.inf, table).argmax(axis=0).tolist())
    kept.update(unknown.argmax(axis=0).tolist())
    return [rows[index] for index in sorted(kept)]


def _quantities(record: Record, methods: Iterable[str]) -> list[float | None]:
    z, load = record.thevenin, record.loadability
    found = [record.v_kv, record.p_mw, record.q_mvar, z.z_ohm, z.z_low_ohm, z.z_high_ohm, load.value, load.low]
    found += [load.high, record.freq_hz, _QUALITY_RANK[z.quality], _QUALITY_RANK[load.quality], len(record.alarms)]
    for method in methods:
        other = (record.compared or {}).get(method)
        found += [other.thevenin.z_ohm, other.loadability.value] if other else [None, None]
    return found
