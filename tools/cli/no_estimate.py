"""Why `analyze` ended without an estimate, from what the recording held, and the option that would help."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from algorithms.cadence import is_irregular
from drivers.naming import list_names, unique_names
from drivers.samples import Block
from drivers.tables.channels import Column
from edge.point.reasons import explain
from edge.settings.point import PointSettings, Scaled
from tools.pages.units import duration
from tools.point_choice.words import signals_of
from tools.summary import ESTIMATED, Summary

_MOST_STEPS_KEPT = 20_000
_ROUND_STEPS_S = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
_FEWEST_ROWS = 30
_SYMPTOMS = {"no_load_variation", "too_uncertain", "bad_data"}  # what uneven stamps can be taken for
_REMEDIES = {
    "too_uncertain": "The load moved too little against the noise and the source. Export more digits or a higher "
    "rate, or give --impedance-angle-deg if a study has found that angle.",
    "no_load_variation": "The load was too steady to show the grid's response. Take a recording in which a load or a "
    "bank is switched.",
    "not_physical": "The voltage rose with the load, as no grid allows. If the recording counts export as positive, or "
    "a CT is reversed, {reverse} --reverse.",
    "wiring_suspect": "The phases are out of order, or one CT is reversed. Name them in the order A, B, C with "
    "--column v=A,B,C and --column i=A,B,C, or take one alone with --phase A.",
    "no_voltage": "The voltage was absent, or under a tenth of nominal. Check --nominal-kv and --unit v=UNIT, or name "
    "another channel with --column v=NAME.",
    "no_load": "No power flowed. Name another channel with --column i=NAME or --column p=NAME.",
    "bad_data": "The samples were missing, frozen, marked invalid or far from the nominal voltage. `nosepoint decode` "
    "shows them. Check --nominal-kv, or name other channels with --column.",
    "needs_angles": "The method needs the angles of a synchronised PMU. Leave out --method.",
    "index_only": "The method gives only an index. Leave out --method.",
}


class Witness:
    """Watches the samples go by, in fixed memory."""

    def __init__(self, points: Mapping[str, PointSettings]) -> None:
        self._points = points
        self._channels = {name: _channels_of(point) for name, point in points.items()}
        self._wanted = {channel for channels in self._channels.values() for channel in channels}
        self._rows = 0
        self._known = Counter[str]()  # by channel, the rows that have a value
        self._range: dict[str, tuple[float, float]] = {}
        self._steps_us: list[int] = []
        self._span_us: tuple[int, int] | None = None
        self._is_table = False

    def watching(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            self._add(block)
            yield block

    def _add(self, block: Block) -> None:
        self._rows += len(block)
        if len(self._steps_us) < _MOST_STEPS_KEPT:
            self._steps_us += np.diff(block.time_us).tolist()
        self._span_us = (self._span_us or block.time_us.tolist())[0], int(block.time_us[-1])
        # Several stations may share their channels' names.
        for readings in block.stations if len(block.stations) == 1 else ():
            station = readings.station
            self._is_table = any(isinstance(channel, Column) for channel in station.phasors + station.analogs)
            names = unique_names([channel.name for channel in station.phasors + station.analogs])
            for name, column in zip(names, [*readings.phasors.T, *readings.analogs.T], strict=True):
                if name in self._wanted:
                    values = column[np.isfinite(column)]
                    values = np.abs(values) if np.iscomplexobj(values) else values
                    self._known[name] += len(values)
                    low, high = self._range.get(name, (np.inf, -np.inf))
                    self._range[name] = values.min(initial=low), values.max(initial=high)

    def why_no_estimate(self, summary: Summary) -> str:
        """Nothing, if there was one."""
        if summary.highest or summary.lowest_index is not None or any(summary.impedance_states[s] for s in ESTIMATED):
            return ""
        reasons = [name for name, _ in summary.impedance_states.most_common() if name != "warming_up"]
        if cause := self._gaps(summary.point) or self._stamps(reasons) or self._stillness(summary.point):
            return cause
        if not reasons:
            span_s = abs(self._span_us[1] - self._span_us[0]) / 1e6 if self._span_us else 0
            return (
                f"The recording is too short, with {self._rows:,} sample{'s' * (self._rows != 1)} over "
                f"{duration(span_s) if span_s >= 1 else 'less than a second'}. An estimate needs about half a minute "
                "of a PMU's frames, or some thirty slower readings."
            )
        remedy = _REMEDIES.get(reasons[0]) or explain(reasons[0])
        return remedy.replace("{reverse}", "leave out" if self._points[summary.point].reverse else "give")

    def _gaps(self, point: str) -> str:
        for name in self._channels[point]:
            if name in self._range and 2 * self._known[name] < self._rows:
                count = self._known[name]
                state = f"has a value in only {count:,} of {self._rows:,} rows" if count else "is empty"
                step = (
                    f", or give --step-s {self._step_s(self._rows / count):g} to bring the values together"
                    if count and self._is_table
                    else ""
                )
                return f"{name!r} {state}. Name another channel with --column{step}."
        return ""

    def _stamps(self, reasons: list[str]) -> str:
        steps_us = sorted(step for step in self._steps_us if step > 0)
        if self._steps_us and 2 * len(steps_us) < len(self._steps_us):
            return "Most time stamps repeat or step back. Check --column time=NAME and --date-order."
        if "irregular_time_stamps" not in reasons and not (is_irregular(steps_us) and set(reasons) <= _SYMPTOMS):
            return ""
        low, high = np.quantile(steps_us, [0.1, 0.9]) / 1e6
        remedy = (
            f"Give --step-s {self._step_s(1):g} to even them out." if self._is_table else "Record at a steady rate."
        )
        return f"The time stamps are irregular: most steps are from {low:.3g} to {high:.3g} s. {remedy}"

    def _stillness(self, point: str) -> str:
        channels = [name for name in self._channels[point] if name in self._range]
        still = [name for name in channels if self._range[name][0] == self._range[name][1]]
        settings = self._points[point]
        for names in (_channels_of(settings, "voltage"), _channels_of(settings, "current", "P", "Q")):
            if self._rows >= _FEWEST_ROWS and names and set(names) <= set(still):
                return (
                    f"The value of {list_names([repr(name) for name in names])} never changes. Export more digits, or "
                    "name another channel with --column."
                )
        return ""

    def _step_s(self, rows: float) -> float:
        """A round step that nearly always holds so many rows."""
        steps_us = [step for step in self._steps_us if step > 0] or [10**6]
        needed_s = max(float(np.quantile(steps_us, 0.95)), float(np.mean(steps_us)) * rows) / 1e6
        return next((step for step in _ROUND_STEPS_S if step >= needed_s), _ROUND_STEPS_S[-1])


def _channels_of(point: PointSettings, *kinds: str) -> list[str]:
    signals = [signal for kind, signal in signals_of(point).items() if kind in kinds or not kinds]
    plain = [signal.channel if isinstance(signal, Scaled) else signal for signal in signals]
    return [name for names in plain for name in ([names] if isinstance(names, str) else names)]
