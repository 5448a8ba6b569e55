"""What one point's records amount to, gathered in fixed memory."""

from collections import Counter

from edge.records import AlarmChange, Output, Record
from tools.cli.output import figure


class Summary:
    """Takes a point's outputs in order."""

    def __init__(self, point: str) -> None:
        self._point = point
        self._span: tuple[str, str] | None = None
        self._qualities = Counter[str]()
        self._reasons = Counter[str]()
        self._alarms = Counter[str]()
        self._last_good: Record | None = None
        self._highest: tuple[float, str] | None = None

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
            self._highest = value, output.time

    def text(self) -> str:
        if self._span is None:
            return f"{self._point}: no records. The recording is too short, or has no usable samples."
        total = self._qualities.total()
        shares = [(name, self._qualities[name]) for name in ("good", "held")] + self._reasons.most_common()
        lines = [
            f"{self._point}: {total:,} record{'s' * (total > 1)} from {self._span[0]} to {self._span[1]}",
            "  Estimates:   " + ", ".join(f"{100 * count / total:.1f} % {name}" for name, count in shares if count),
        ]
        if self._last_good:
            z = self._last_good.thevenin
            lines.append(
                f"  Impedance:   {figure(z.z_ohm, 3)} ohm (95 %: {figure(z.z_low_ohm, 3)} to {figure(z.z_high_ohm, 3)})"
                f", {figure(z.s_sc_mva, 3)} MVA, at {self._last_good.time}"
            )
        if self._highest:
            lines.append(f"  Loadability: at most {self._highest[0]:.3f}, at {self._highest[1]}")
        raised = [name if count == 1 else f"{name} ({count} times)" for name, count in self._alarms.items()]
        return "\n".join([*lines, f"  Alarms:      {', '.join(raised) or 'none'}"])
