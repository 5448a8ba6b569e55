"""What one point's records amount to, gathered in fixed memory."""

import math
from collections import Counter

from msgspec import UNSET
from msgspec.structs import replace

from edge.point.advice import remedy_text
from edge.records import AlarmChange, Loadability, PointOutput, Record, Thevenin
from edge.units import suited
from tools.alarm_order import COLLAPSE, alarm_rank
from tools.text import figure

ESTIMATED = ("good", "held")
_BINS_PER_E = 1000  # a median is then good to 0.05 %


class Spread:
    """The least, the median and the most of a positive quantity."""

    def __init__(self) -> None:
        self.least: float | None = None
        self.most: float | None = None
        self._bins = Counter[int]()

    def add(self, value: float | None) -> None:
        if value and 0 < value < math.inf:
            self.least, self.most = min(self.least or value, value), max(self.most or value, value)
            self._bins[round(math.log(value) * _BINS_PER_E)] += 1

    @property
    def median(self) -> float | None:
        left = self._bins.total() / 2
        for key in sorted(self._bins):
            left -= self._bins[key]
            if left <= 0:
                return min(max(math.exp(key / _BINS_PER_E), self.least or 0), self.most or 0)
        return None


class Summary:
    """Takes a point's outputs in order. A state is `good`, `held`, or the reason why there is no estimate."""

    def __init__(self, point: str, method: str = "robust") -> None:
        self.point, self.method = point, method
        self.count = 0
        self.span: tuple[str, str] | None = None
        self.impedance_states, self.loadability_states = Counter[str](), Counter[str]()
        self.alarm_counts = Counter[str]()
        self._first_raised: dict[str, AlarmChange] = {}
        self.z_ohm, self.s_sc_mva, self.fault_ka = Spread(), Spread(), Spread()
        self.looseness = Spread()  # half of the impedance's interval, as a share of it
        self.last_good: Record | None = None
        self.highest: Record | None = None  # the first with the highest loadability
        self.tightest: Record | None = None  # the first with the smallest margin
        self.lowest_index: float | None = None
        self.compared: dict[str, Summary] = {}
        self._highest_value, self._least_margin_mva = -math.inf, math.inf

    def add(self, output: PointOutput) -> None:
        if isinstance(output, AlarmChange) and output.active:
            self.alarm_counts[output.name] += 1
            self._first_raised.setdefault(output.name, output)
        if not isinstance(output, Record):
            return
        time, network, load = output.time, output.thevenin, output.loadability
        self.count += 1
        self.span = (min(self.span[0], time), max(self.span[1], time)) if self.span else (time, time)
        self.impedance_states[_state(network)] += 1
        self.loadability_states[_state(load)] += 1
        if network.quality == "good":
            self.last_good = output
            self.z_ohm.add(network.z_ohm)
            self.s_sc_mva.add(network.s_sc_mva)
            self.fault_ka.add(network.fault_ka)
            if network.z_ohm and network.z_low_ohm is not None and network.z_high_ohm is not None:
                self.looseness.add((network.z_high_ohm - network.z_low_ohm) / 2 / network.z_ohm)
        if load.value is not None and load.value > self._highest_value:
            self._highest_value, self.highest = load.value, output
        if load.margin_mva is not None and load.margin_mva < self._least_margin_mva:
            self._least_margin_mva, self.tightest = load.margin_mva, output
        for method, found in (output.compared or {}).items():
            if method not in self.compared:
                self.compared[method] = Summary(self.point, method)
            other = self.compared[method]
            if found.index is not None and (other.lowest_index is None or found.index < other.lowest_index):
                other.lowest_index = found.index
            other.add(replace(output, thevenin=found.thevenin, loadability=found.loadability, compared=UNSET))

    def text(self, why_no_estimate: str = "") -> str:
        if self.span is None:
            cause = why_no_estimate or "The recording is too short, or has no usable samples."
            return f"{self.point}: no records. {cause}"
        total = self.count
        lines = [
            f"{self.point}: {total:,} record{'s' * (total > 1)} from {self.span[0]} to {self.span[1]}",
            *self._urgent_lines(),
            f"  Estimates:   {self._shares()}",
        ]
        if why_no_estimate:
            lines.append(f"  Why none:    {why_no_estimate}")
        if self.method != "robust":
            lines.append(f"  Method:      {self.method}, whose intervals show scatter only and may miss the truth")
        if self.last_good:
            z = self.last_good.thevenin
            lines.append(
                f"  Impedance:   {_ohms(z.z_ohm)} ohm (95 %: {_ohms(z.z_low_ohm)} to {_ohms(z.z_high_ohm)})"
                f", {_amount(z.s_sc_mva, 'MVA')}, at {self.last_good.time}"
            )
        if record := self.highest:
            lines += [
                f"  Loadability: at most {record.loadability.value:.3f}, at {record.time}",
                *_advice_lines(record),
            ]
        by_urgency = sorted(self.alarm_counts.items(), key=lambda item: alarm_rank(item[0]))
        raised = [name if count == 1 else f"{name} ({count} times)" for name, count in by_urgency]
        lines.append(f"  Alarms:      {', '.join(raised) or 'none'}")
        return "\n".join(lines + [summary._one_line() for summary in self.compared.values()])

    def _urgent_lines(self) -> list[str]:
        """What makes every figure below it beside the point, or wrong."""
        titles = {COLLAPSE: "COLLAPSE:", "wiring_suspect": "WIRING:"}
        raised = [self._first_raised[name] for name in titles if name in self._first_raised]
        lines = [f"  {titles[each.name]:<12} from {each.time}. {each.message}" for each in raised]
        if sinking := self.loadability_states["voltage_sinking"]:
            lines.append(f"  Sinking:     in {sinking:,} of the records the voltage sank, and no margin could be given")
        return lines

    def _shares(self) -> str:
        return ", ".join(f"{100 * count / self.count:.1f} % {name}" for name, count in ranked(self.impedance_states))

    def _one_line(self) -> str:
        parts = [self._shares()]
        if self.last_good:
            parts.append(f"last {_ohms(self.last_good.thevenin.z_ohm)} ohm")
        if self.lowest_index is not None:
            parts.append(f"index at least {self.lowest_index:.2f}")
        if self.highest:
            parts.append(f"loadability at most {self.highest.loadability.value:.3f}")
        return f"  {self.method + ':':<12} {'; '.join(parts)}"


def ranked(states: Counter[str]) -> list[tuple[str, int]]:
    """Good and held, and then the reasons from the commonest down."""
    return sorted(states.most_common(), key=lambda item: (item[0] != "good", item[0] != "held"))


def _state(estimate: Thevenin | Loadability) -> str:
    return (estimate.reason or "unknown") if estimate.quality == "none" else estimate.quality


def _amount(value: float | None, symbol: str) -> str:
    """In V and kW at low voltage."""
    symbol, factor = suited(symbol, [value])
    return f"{0 if value == 0 else figure(None if value is None else value * factor, 3)} {symbol}"


def _ohms(value: float | None) -> str:
    """To three significant digits, also next to a large transformer."""
    zeros = -math.floor(math.log10(value)) - 1 if value and 1e-9 < value < 0.1 else 0
    return figure(value, 3 + zeros)


def _advice_lines(record: Record) -> list[str]:
    advice = record.advice
    if record.loadability.reason == COLLAPSE:
        return []  # the alarm's own message has the action
    margins = ((advice.margin_mw, "MW"), (advice.margin_mvar, "Mvar"))
    known = " or ".join(_amount(size, unit) for size, unit in margins if size is not None)
    margin = known or _amount(record.loadability.margin_mva, "MVA")
    lines = [f"  Margin then: {margin}, to a nose at {_amount(advice.nose_kv, 'kV')}"]
    if advice.margin_to_low_voltage_mw is not None:
        lines[0] += f"; {_amount(advice.margin_to_low_voltage_mw, 'MW')} to the low-voltage alarm"
    if remedy := remedy_text(advice, has_q=record.q_mvar is not None):
        lines.append(f"  Advice then: {remedy}")
    if advice.capacitor_step_kv is not None:
        lines.append(f"  Capacitor:   would then move the voltage by {_amount(advice.capacitor_step_kv, 'kV')}")
    return lines
