"""A point's charts over time. Each is a pure function of its history, and has a figure even for an empty one."""

from collections.abc import Callable, Collection, Sequence
from textwrap import fill
from typing import Any

from edge.records import AlarmChange, Compared, GridEvent, Record
from tools.pages.history import History, alarm_level
from tools.pages.look import (
    CRITICAL,
    FAINT,
    GROUND,
    INK,
    LEVEL_COLOURS,
    MUTED,
    WARNING,
    Figure,
    Trace,
    axis,
    series_line,
)
from tools.pages.series import Run, Value, chart_time, estimate_traces, line, runs_of
from tools.pages.units import Unit, moment, percent, unit_for

PERCENT = Unit("%", 100)

_OF_THE_NETWORK = ("impedance_step", "network_change", "grid_weakened", "fault_level_high")
_MARKERS: dict[str, dict[str, Any]] = {
    "Event": {"symbol": "line-ns", "size": 8, "line": {"color": MUTED, "width": 1}},
    "Cleared": {"symbol": "circle-open", "size": 7, "color": MUTED},
    "Alarm": {"symbol": "triangle-up", "size": 11, "color": WARNING},
    "Critical alarm": {"symbol": "diamond", "size": 10, "color": CRITICAL},
}
_LEAST_SPAN = 0.02  # of the value, so that the noise of a steady quantity does not fill its chart
_LEAST_SPAN_HZ = 0.05
_LANE_FROM = 0.9  # of the chart's height


def loadability_chart(history: History) -> Figure:
    """With its interval, the alarm levels, and every alarm change and event in a lane above it."""
    runs = runs_of(history, _loadability)
    layout = _layout(history, "No estimate of the loadability" if not runs else "")
    layout["yaxis"] = axis("Loadability (%)", range=[0, 102], dtick=20, fixedrange=True)
    layout["shapes"] = _loadability_levels(history)
    return _with_marks(estimate_traces(runs, PERCENT), layout, history.marks)


def impedance_chart(history: History) -> Figure:
    """The network's impedance with its interval, and the alarms and events that concern it."""
    runs = runs_of(history, _impedance)
    unit = unit_for("Ω", _values(runs))
    layout = _layout(history, "No estimate of the impedance" if not runs else "")
    layout["yaxis"] = axis(f"Impedance ({unit.symbol})", rangemode="tozero", showticklabels=bool(runs))
    marks = [mark for mark in history.marks if mark.name in _OF_THE_NETWORK]
    return _with_marks(estimate_traces(runs, unit), layout, marks)


def measurements_chart(history: History) -> Figure:
    """Voltage, active power and reactive power, one above the other."""
    panes: list[tuple[str, str, Callable[[Record], Value], list[float]]] = [
        ("V", "kV", lambda record: Value(record.v_kv), [0.72, 1]),
        ("P", "MW", lambda record: Value(record.p_mw), [0.36, 0.64]),
        ("Q", "Mvar", lambda record: Value(record.q_mvar), [0, 0.28]),
    ]
    traces, layout = [], _layout(history, "" if history.rows else "No records")
    for (name, symbol, read, domain), suffix in zip(panes, ("", "2", "3"), strict=True):
        runs = runs_of(history, read)
        unit = unit_for(symbol, _values(runs))
        traces.append(line(runs, unit, name, yaxis=f"y{suffix}", line={"color": INK, "width": 1.2}))
        layout[f"yaxis{suffix}"] = axis(f"{name} ({unit.symbol})", domain=domain, nticks=5)
        if values := _values(runs):
            middle = (min(values) + max(values)) / 2
            ends = [middle * (1 + sign * _LEAST_SPAN / 2) for sign in (-1, 1)]
            layout[f"yaxis{suffix}"]["autorangeoptions"] = {"include": unit.scaled(ends)}
        if symbol == "kV":
            layout["shapes"] = _voltage_levels(history, values, unit)
    layout["xaxis"]["anchor"], layout["margin"]["t"] = "y3", 12
    return {"data": traces, "layout": layout | {"showlegend": False}}


def frequency_chart(history: History) -> Figure:
    runs = runs_of(history, lambda record: Value(record.freq_hz))
    layout = _layout(history, "" if runs else "No frequency was recorded")
    layout["yaxis"], layout["margin"]["t"] = axis("f (Hz)", nticks=5), 12
    if values := _values(runs):
        middle_hz = (min(values) + max(values)) / 2
        layout["yaxis"]["autorangeoptions"] = {"include": [middle_hz + sign * _LEAST_SPAN_HZ / 2 for sign in (-1, 1)]}
    trace = line(runs, Unit("Hz"), "Frequency", line={"color": INK, "width": 1.2})
    return {"data": [trace], "layout": layout | {"showlegend": False}}


def compared_methods(history: History) -> list[str]:
    """The methods that ran beside the published one."""
    return list(dict.fromkeys(method for record in history.records for method in record.compared or ()))


def methods_chart(history: History, published: str = "published", only: str | None = None) -> Figure:
    """Loadability over impedance, for the method that is `published` and for every compared one, or `only` one."""
    methods = [None, *([only] if only else compared_methods(history))]
    impedances = [runs_of(history, _by_method(_impedance, method)) for method in methods]
    unit = unit_for("Ω", _values(impedances[0]) or [ohm for runs in impedances for ohm in _values(runs)])
    traces = []
    for index, method in reversed(list(enumerate(methods))):
        name = published if method is None else method
        pen = series_line(index) | {"width": 1 if index else 2} | ({"dash": "solid"} if only else {})
        style = {"line": pen, "legendgroup": str(index)}
        loadabilities = runs_of(history, _by_method(_loadability, method))
        # The legend leaves out a trace that has no values.
        first = {"showlegend": bool(loadabilities), "legendrank": index + 1}
        traces.append(line(loadabilities, PERCENT, name, **style, **first))
        traces.append(line(impedances[index], unit, name, **style, yaxis="y2", showlegend=not loadabilities))
    ohms = [ohm for runs in impedances for ohm in _values(runs) if ohm > 0]
    scale: dict[str, Any] = {"rangemode": "tozero"}
    if ohms and max(ohms) > 20 * min(ohms):
        scale = {"type": "log", "dtick": 1}
    layout = _layout(history, "" if ohms else "No method has an estimate")
    layout["xaxis"]["anchor"] = "y2"
    layout["yaxis"] = axis("Loadability (%)", range=[0, 102], dtick=20, domain=[0.54, 1], fixedrange=True)
    layout["yaxis2"] = axis(f"Impedance ({unit.symbol})", domain=[0, 0.46], **scale)
    return {"data": traces, "layout": layout | {"shapes": _loadability_levels(history)}}


def notice(text: str) -> dict[str, Any]:
    """An annotation in the middle of a chart that has nothing to show."""
    return {"text": text, "xref": "paper", "yref": "paper", "x": 0.5, "y": 0.5, "font": {"size": 14, "color": MUTED}}


def _loadability(source: Record | Compared) -> Value:
    found = source.loadability
    return Value(found.value, found.low, found.high, found.quality == "held")


def _impedance(source: Record | Compared) -> Value:
    found = source.thevenin
    return Value(found.z_ohm, found.z_low_ohm, found.z_high_ohm, found.quality == "held")


def _by_method(read: Callable[[Record | Compared], Value], method: str | None) -> Callable[[Record], Value]:
    def value(record: Record) -> Value:
        source = record if method is None else (record.compared or {}).get(method)
        return Value(read(source).value if source else None)

    return value


def _values(runs: Sequence[Run]) -> list[float]:
    return [point.value for run in runs for point in run]


def _layout(history: History, empty_text: str) -> dict[str, Any]:
    """All of a point's charts share their span and margins, so that a moment lies at the same place in each."""
    time_axis = axis("Time (UTC)", type="date", showgrid=False)
    if len(history.rows) > 1:
        start, end = history.rows[0].record.time, history.rows[-1].record.time
        # An alarm can follow the last record, as when the source is lost.
        end = max([end, *(mark.time for mark in history.marks[-1:])])
        time_axis["range"] = [chart_time(start), chart_time(end)]
    return {
        "xaxis": time_axis,
        "margin": {"l": 62, "r": 14},
        "showlegend": True,
        "annotations": [notice(empty_text)] if empty_text else [],
    }


def _with_marks(traces: list[Trace], layout: dict[str, Any], marks: Sequence[AlarmChange | GridEvent]) -> Figure:
    for kind, marker in _MARKERS.items():
        if chosen := [mark for mark in marks if _mark_kind(mark) == kind]:
            lane = {"name": kind, "mode": "markers", "marker": marker, "yaxis": "y2", "cliponaxis": False}
            lane["x"], lane["y"] = [chart_time(mark.time) for mark in chosen], [0] * len(chosen)
            lane["text"] = [f"{mark.name}, {moment(mark.time)}\n{fill(mark.message[:400], 44)}" for mark in chosen]
            traces.append(lane | {"hovertemplate": "<b>%{fullData.name}:</b> %{text}<extra></extra>"})
    if marks:
        layout["yaxis"]["domain"] = [0, _LANE_FROM - 0.03]
        layout["yaxis2"] = {"domain": [_LANE_FROM, 1], "range": [-1, 1], "visible": False, "fixedrange": True}
        place = {"xref": "paper", "yref": "paper", "x0": 0, "x1": 1, "y0": _LANE_FROM, "y1": 1, "layer": "below"}
        layout.setdefault("shapes", []).append(place | {"type": "rect", "fillcolor": GROUND, "line": {"width": 0}})
    # Without a trace of its own, plotly would not draw the axis.
    return {"data": [*traces, {"x": [], "y": [], "showlegend": False}], "layout": layout}


def _mark_kind(mark: AlarmChange | GridEvent) -> str:
    if isinstance(mark, GridEvent):
        return "Event"
    if not mark.active:
        return "Cleared"
    return "Critical alarm" if alarm_level(mark.name) == "critical" else "Alarm"


def _loadability_levels(history: History) -> list[dict[str, Any]]:
    highest = max((record.loadability.value or 0 for record in history.records), default=0)
    levels = {"warning": history.limits.warning, "critical": history.limits.critical}
    return [
        _level(100 * level, f"{name.title()} {percent(level)}", colour if highest >= level else None, name == "warning")
        for name, colour in LEVEL_COLOURS.items()
        if (level := levels.get(name))
    ]


def _voltage_levels(history: History, values_kv: Collection[float], unit: Unit) -> list[dict[str, Any]]:
    """Only the limits that the voltage came within 5 % of, since a far one would flatten the line."""
    low_kv, high_kv, shapes = history.limits.low_kv, history.limits.high_kv, []
    if values_kv and low_kv and min(values_kv) < 1.05 * low_kv:
        colour = WARNING if min(values_kv) <= low_kv else None
        shapes.append(_level(low_kv * unit.factor, f"Low {unit.text(low_kv)}", colour, False))
    if values_kv and high_kv and max(values_kv) > 0.95 * high_kv:
        colour = WARNING if max(values_kv) >= high_kv else None
        shapes.append(_level(high_kv * unit.factor, f"High {unit.text(high_kv)}", colour, True))
    return shapes


def _level(y: float, text: str, colour: str | None, text_below: bool) -> dict[str, Any]:
    """A level has a colour only once it has been reached."""
    return {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "y0": y,
        "y1": y,
        "line": {"color": colour or FAINT, "width": 1, "dash": "5px,4px"},
        "label": {
            "text": f"\N{NO-BREAK SPACE} {text}",
            "textposition": "start",
            "xanchor": "left",
            "yanchor": "top" if text_below else "bottom",
            "font": {"size": 11, "color": colour or MUTED},
        },
    }
