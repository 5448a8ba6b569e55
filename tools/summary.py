"""What one point's records amount to, gathered in fixed memory."""

from collections import Counter

from msgspec import UNSET
from msgspec.structs import replace

from edge.point.advice import remedy_text
from edge.records import AlarmChange, Output, Record
from tools.cli.output import figure


class Summary:
    """Takes a point's outputs in order."""

    def __init__(self, point: str, method: str = "robust") -> None:
        self._point, self._method = point, method
        self._span: tuple[str, str] | None = None
        self._qualities = Counter[str]()
        self._reasons = Counter[str]()
        self._alarms = Counter[str]()
        self._last_good: Record | None = None
        self._highest: tuple[float, Record] | None = None
        self._compared: dict[str, Summary] = {}

    def add(self, output: Output) -> None:
        if isinstance(output, AlarmChange) and output.active:
            self._alarms[output.name] += 1
        if not isinstance(output, Record):
            return
        self._span = (self._span[0] if self._span else output.time, output.time)
        self._qualities[output.thevenin.quality] += 1
        if output.thevenin.quality == "good":
            self._last_good = output
        elif output.thevenin.quality == "none":
            self._reasons[output.thevenin.reason or "unknown"] += 1
        value = output.loadability.value
        if value is not None and (self._highest is None or value > self._highest[0]):
            self._highest = value, output
        for method, found in (output.compared or {}).items():
            if method not in self._compared:
                self._compared[method] = Summary(self._point, method)
            self._compared[method].add(
                replace(output, thevenin=found.thevenin, loadability=found.loadability, compared=UNSET)
            )

    def text(self) -> str:
        if self._span is None:
            return f"{self._point}: no records. The recording is too short, or has no usable samples."
        total = self._qualities.total()
        lines = [
            f"{self._point}: {total:,} record{'s' * (total > 1)} from {self._span[0]} to {self._span[1]}",
            f"  Estimates:   {self._shares()}",
        ]
        if self._method != "robust":
            lines.append(f"  Method:      {self._method}, whose intervals show scatter only and may miss the truth")
        if self._last_good:
            z = self._last_good.thevenin
            lines.append(
                f"  Impedance:   {figure(z.z_ohm, 3)} ohm (95 %: {figure(z.z_low_ohm, 3)} to {figure(z.z_high_ohm, 3)})"
                f", {figure(z.s_sc_mva, 3)} MVA, at {self._last_good.time}"
            )
        if self._highest:
            value, record = self._highest
            lines += [f"  Loadability: at most {value:.3f}, at {record.time}", *_advice_lines(record)]
        raised = [name if count == 1 else f"{name} ({count} times)" for name, count in self._alarms.items()]
        lines.append(f"  Alarms:      {', '.join(raised) or 'none'}")
        return "\n".join(lines + [summary._one_line() for summary in self._compared.values()])

    def _shares(self) -> str:
        counts = [(name, self._qualities[name]) for name in ("good", "held")] + self._reasons.most_common()
        return ", ".join(f"{100 * count / self._qualities.total():.1f} % {name}" for name, count in counts if count)

    def _one_line(self) -> str:
        parts = [self._shares()]
        if self._last_good:
            parts.append(f"last {figure(self._last_good.thevenin.z_ohm, 3)} ohm")
        if self._highest:
            parts.append(f"loadability at most {self._highest[0]:.3f}")
        return f"  {self._method + ':':<12} {'; '.join(parts)}"


def _advice_lines(record: Record) -> list[str]:
    advice = record.advice
    lines = [
        f"  Margin then: {figure(advice.margin_mw, 3)} MW or {figure(advice.margin_mvar, 3)} Mvar, "
        f"to a nose at {figure(advice.nose_kv, 3)} kV"
    ]
    if remedy := remedy_text(advice):
        lines.append(f"  Advice then: {remedy}")
    if advice.capacitor_step_kv is not None:
        lines.append(f"  Capacitor:   would then move the voltage by {figure(advice.capacitor_step_kv, 3)} kV")
    return lines
