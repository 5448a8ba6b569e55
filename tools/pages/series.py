"""One quantity of a history as traces. A line stops where there is no record or no value, and is never bridged."""

from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from edge.records import Record
from tools.pages.history import History
from tools.pages.look import BAND, FAINT, INK, Trace
from tools.pages.units import Unit


class Value(NamedTuple):
    value: float | None
    low: float | None = None
    high: float | None = None
    held: bool = False


class Point(NamedTuple):
    time: str
    part: int  # which slice of time
    value: float
    low: float
    high: float
    held: bool


Run = list[Point]

_HOVER_TIME = "%{x|%Y-%m-%d %H:%M:%S}"
_HELD_LINE = {"color": FAINT, "dash": "2px,3px", "width": 2}


def chart_time(time: str) -> str:
    """A record's time as plotly shows it unchanged. It would move a number to the reader's time zone."""
    return time.removesuffix("Z").removesuffix(".000")


def runs_of(history: History, read: Callable[[Record], Value]) -> list[Run]:
    """The unbroken stretches of a quantity, each thinned to its own extremes."""
    runs: list[Run] = [[]]
    previous_ms = 0
    for row in history.rows:
        value, low, high, held = read(row.record)
        # The second kind of gap is left by a clock that stepped back.
        after_gap = row.step_ms > history.gap_ms or row.time_ms - previous_ms > max(history.gap_ms, history.slice_ms)
        previous_ms = row.time_ms
        if runs[-1] and (value is None or after_gap):
            runs.append([])
        if value is not None:
            low, high = (value if end is None else end for end in (low, high))
            runs[-1].append(Point(chart_time(row.record.time), row.time_ms // history.slice_ms, value, low, high, held))
    return [_thinned(run) for run in runs if run]


def line(runs: Sequence[Run], unit: Unit, name: str, **style: Any) -> Trace:
    """`style` holds further keys of the trace. A lone value gets a dot, as a line cannot show it."""
    points = _joined(runs)
    style = {"line": {"color": INK}} | style
    trace: Trace = {
        "name": name,
        "mode": "lines",
        "x": [point and point.time for point in points],
        "y": unit.scaled(point and point.value for point in points),
        "hovertemplate": f"<b>%{{y:.5~g}} {unit.symbol}</b><br>%{{fullData.name}}, {_HOVER_TIME}<extra></extra>",
    }
    if any(len(run) == 1 for run in runs):
        sizes = [size for run in runs for size in [3 if len(run) == 1 else 0] * len(run) + [0]]
        marker = {"size": sizes[:-1], "color": style["line"]["color"], "opacity": 1, "line": {"width": 0}}
        trace |= {"mode": "lines+markers", "marker": marker}
    return trace | style


def estimate_traces(runs: Sequence[Run], unit: Unit) -> list[Trace]:
    """The interval as a band, good values as a solid line, and held ones as a pale dotted one."""
    if not runs:
        return []
    outlines = _joined(
        [(point.time, point.high) for point in run] + [(point.time, point.low) for point in reversed(run)]
        for run in runs
    )
    traces = [
        {
            "name": "95 % interval",
            "mode": "lines",
            "x": [corner and corner[0] for corner in outlines],
            "y": unit.scaled(corner and corner[1] for corner in outlines),
            "fill": "toself",
            "fillcolor": BAND,
            "line": {"width": 0, "color": FAINT},
            "hoverinfo": "skip",
            "legendrank": 3,
        }
    ]
    for name, held in (("Held", True), ("Measured", False)):
        if parts := _parts(runs, held):
            trace = line(parts, unit, name, line=_HELD_LINE if held else {"color": INK}, legendrank=1 + held)
            trace["customdata"] = [unit.scaled(point[3:5]) if point else None for point in _joined(parts)]
            interval = " (%{customdata[0]:.4~g} to %{customdata[1]:.4~g})<br>"
            traces.append(trace | {"hovertemplate": trace["hovertemplate"].replace("<br>", interval)})
    return traces


def _parts(runs: Sequence[Run], held: bool) -> list[Run]:
    """The held or the good parts. A held part reaches back to the value that it holds."""
    parts = []
    for run in runs:
        before: Run = []
        for is_held, group in groupby(run, lambda point: point.held):
            points = list(group)
            if is_held == held:
                parts.append(before + points if held else points)
            before = points[-1:]
    return parts


def _thinned(run: Run) -> Run:
    kept = {0, len(run) - 1}
    for _, group in groupby(range(len(run)), lambda index: (run[index].part, run[index].held)):
        indices = list(group)
        kept |= {min(indices, key=lambda index: run[index].value), max(indices, key=lambda index: run[index].value)}
        if any(run[index].low != run[index].high for index in indices):
            kept |= {min(indices, key=lambda index: run[index].low), max(indices, key=lambda index: run[index].high)}
    return [run[index] for index in sorted(kept)]


def _joined(runs: Iterable[Sequence[Any]]) -> list[Any]:
    """None between two runs lifts the pen."""
    return [item for run in runs for item in (*run, None)][:-1]
