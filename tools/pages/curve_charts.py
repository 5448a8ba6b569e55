"""The P-V curve, the Q-V curve and the R-X plane. Each is a pure function of a history and of one record, `at`.

The curves are those of the equivalent in that record: the worst in a report, the newest on a live page.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from edge.records import Record
from tools.pages.curves import equivalent_of, pv_curve, qv_curve
from tools.pages.history import History, Limits
from tools.pages.look import BAND, FAINT, INK, LEVEL_COLOURS, MUTED, PAPER, Figure, Level, Trace, axis
from tools.pages.time_charts import notice
from tools.pages.units import Unit, moment, quantity, unit_for

_MOST_DOTS = 1500
_LEAST_POWER_FACTOR = 0.2  # under it, a curve against the active power would be a sliver
_UNSTABLE = {"color": MUTED, "dash": "4px,4px", "width": 1.2}
_NOSE = {"symbol": "x-thin", "size": 9, "color": INK, "line": {"color": INK, "width": 2}}
_SYMBOLS = {"warning": "triangle-up", "critical": "diamond"}


def loadability_level(value: float | None, limits: Limits) -> Level:
    if value is None:
        return "unknown"
    if value >= (limits.critical or 1):
        return "critical"
    return "warning" if value >= (limits.warning or 1) else "normal"


def pv_chart(history: History, at: Record | None) -> Figure:
    """The measured voltage against power, and the curve through the nose. An export is drawn as positive."""
    readings = _readings(history)
    equivalent = at and equivalent_of(at)
    typical_mva = equivalent.s_mva if equivalent else sum((s_mva for _, _, s_mva in readings), 0j)
    name, symbol, power = _power_axis(typical_mva)
    dots = _spread([(time, power(s_mva), v_kv) for time, v_kv, s_mva in readings])
    share = power(typical_mva) / abs(typical_mva) if typical_mva else 1.0
    x_unit = unit_for(symbol, [equivalent.nose_mva * share] if equivalent else [x for _, x, _ in dots])
    y_unit = unit_for("kV", [equivalent.v_kv] if equivalent else [y for _, _, y in dots])
    plane = _Plane(name, x_unit, "Voltage", y_unit)
    plane.dots("Measured", dots)
    if at and equivalent:
        s_mva, v_kv = pv_curve(equivalent)
        nose = len(v_kv) // 2
        plane.curve("Equivalent", s_mva[: nose + 1] * share, v_kv[: nose + 1], line={"color": INK})
        plane.curve("Unstable", s_mva[nose:] * share, v_kv[nose:], line=_UNSTABLE)
        nose_x = equivalent.nose_mva * share
        plane.spot("Nose", nose_x, equivalent.nose_kv, _NOSE, showlegend=False)
        text = f"Nose: {x_unit.text(nose_x)}, {y_unit.text(equivalent.nose_kv)}"
        plane.label(text, nose_x, equivalent.nose_kv, xanchor="right", xshift=-14)
        plane.operating_point(at, history.limits, power(equivalent.s_mva), equivalent.v_kv)
        plane.layout["yaxis"]["rangemode"] = plane.layout["xaxis"]["rangemode"] = "tozero"
    return plane.figure("No records")


def qv_chart(history: History, at: Record | None) -> Figure:
    """The injection that would hold each voltage. Its lowest point is the reactive margin."""
    equivalent = at and equivalent_of(at)
    margin_mvar = equivalent.margin_mvar if equivalent else None
    if not at or not equivalent or margin_mvar is None:
        return _Plane("Voltage", Unit("kV"), "Injected", Unit("Mvar")).figure("No equivalent to draw the curve from")
    lowest_kv = math.sqrt(abs(equivalent.z_ohm * (equivalent.s_mva + 1j * margin_mvar)))
    v_kv, q_mvar = qv_curve(equivalent, max(1.1 * equivalent.v_kv, 1.35 * lowest_kv))
    x_unit, y_unit = unit_for("kV", [equivalent.v_kv]), unit_for("Mvar", [margin_mvar, *q_mvar])
    plane = _Plane("Voltage", x_unit, "Reactive power injected", y_unit)
    stable = v_kv > lowest_kv
    plane.curve("Equivalent", [lowest_kv, *v_kv[stable]], [-margin_mvar, *q_mvar[stable]], line={"color": INK})
    plane.curve("Unstable", [*v_kv[~stable], lowest_kv], [*q_mvar[~stable], -margin_mvar], line=_UNSTABLE)
    plane.curve("Margin", [lowest_kv] * 2, [0, -margin_mvar], line={"color": FAINT, "width": 3}, showlegend=False)
    plane.spot("Lowest point", lowest_kv, -margin_mvar, _NOSE, showlegend=False)
    # The record's own figure, so that the page has one margin and not two that differ in the last digit.
    stated_mvar = max(margin_mvar, 0) if at.advice.margin_mvar is None else at.advice.margin_mvar
    plane.label(f"Margin: {quantity(stated_mvar, 'Mvar')}", lowest_kv, 0, yanchor="bottom", yshift=10)
    plane.operating_point(at, history.limits, equivalent.v_kv, 0)
    plane.layout["xaxis"]["autorangeoptions"] = {"include": x_unit.scaled([0.85 * min([lowest_kv, *v_kv])])}
    plane.layout["yaxis"] |= {"zeroline": True, "zerolinecolor": FAINT}
    return plane.figure("")


def rx_chart(history: History, at: Record | None) -> Figure:
    """The load's impedance, and the circle that it meets at the nose. Far lighter loads are left out."""
    loads = [(time, v_kv * v_kv / s_mva.conjugate()) for time, v_kv, s_mva in _readings(history) if s_mva and v_kv]
    loads = [(time, ohm) for time, ohm in loads if math.hypot(ohm.real, ohm.imag) < 1e12]
    equivalent = at and equivalent_of(at)
    present_ohm = equivalent.v_kv**2 / equivalent.s_mva.conjugate() if equivalent else 0j
    radius_ohm = abs(equivalent.z_ohm) if equivalent else 0.0
    nearest_ohm = max(abs(present_ohm), radius_ohm) or min((abs(ohm) for _, ohm in loads), default=0.0)
    unit = unit_for("Ω", [nearest_ohm])
    plane = _Plane("Resistance R", unit, "Reactance X", unit)
    in_view = [(time, ohm.real, ohm.imag) for time, ohm in loads if abs(ohm) <= 6 * nearest_ohm]
    plane.dots("Load", _spread(in_view))
    if at and equivalent:
        turn = np.exp(1j * np.linspace(0, math.tau, 121))
        is_trend = at.loadability.basis == "trend"
        name = f"Thévenin circle{' of the trend' * is_trend}, {quantity(radius_ohm, 'Ω')}"
        style: dict[str, Any] = {"line": {"color": INK}, "fill": "toself", "fillcolor": BAND, "hoveron": "points"}
        # Markers, though unseen, make plotly leave room around the circle.
        style |= {"mode": "lines+markers", "marker": {"size": 4, "opacity": 0}}
        plane.curve(name, radius_ohm * turn.real, radius_ohm * turn.imag, **style)
        if is_trend and (network_ohm := at.thevenin.z_ohm) and not math.isclose(network_ohm, radius_ohm, rel_tol=0.1):
            name = f"Network alone, {quantity(network_ohm, 'Ω')}"
            plane.curve(name, network_ohm * turn.real, network_ohm * turn.imag, line=_UNSTABLE)
        plane.operating_point(at, history.limits, present_ohm.real, present_ohm.imag)
    origin = {"zeroline": True, "zerolinecolor": FAINT, "rangemode": "tozero"}
    plane.layout["xaxis"] |= origin
    plane.layout["yaxis"] |= origin | {"scaleanchor": "x"}
    return plane.figure("No load")


class _Plane:
    """Gathers a figure from values in the records' units."""

    def __init__(self, x_name: str, x_unit: Unit, y_name: str, y_unit: Unit) -> None:
        self._x, self._y = x_unit, y_unit
        self._hover = f"%{{x:.4~g}} {x_unit.symbol}, %{{y:.4~g}} {y_unit.symbol}"
        self._traces: list[Trace] = []
        self.layout: dict[str, Any] = {
            "xaxis": axis(f"{x_name} ({x_unit.symbol})"),
            "yaxis": axis(f"{y_name} ({y_unit.symbol})"),
            "showlegend": True,
            "annotations": [],
        }

    def curve(self, name: str, x: Iterable[float], y: Iterable[float], **style: Any) -> None:
        trace = {"name": name, "mode": "lines", "x": self._x.scaled(x), "y": self._y.scaled(y)}
        self._traces.append(trace | {"hovertemplate": f"{self._hover}<extra>%{{fullData.name}}</extra>"} | style)

    def spot(self, name: str, x: float, y: float, marker: dict[str, Any], **style: Any) -> None:
        self.curve(name, [x], [y], mode="markers", marker=marker, **style)

    def dots(self, name: str, dots: list[tuple[str, float, float]]) -> None:
        if dots:
            times, x, y = zip(*dots, strict=True)
            style = {"mode": "markers", "marker": {"color": FAINT, "size": 4, "opacity": 0.7}}
            hover = f"{self._hover}<br>%{{text}}<extra></extra>"
            self.curve(name, x, y, **style, text=list(map(moment, times)), hovertemplate=hover)

    def operating_point(self, at: Record, limits: Limits, x: float, y: float) -> None:
        level = loadability_level(at.loadability.value, limits)
        marker = {"symbol": _SYMBOLS.get(level, "circle"), "size": 14, "color": LEVEL_COLOURS[level]}
        self.spot(f"At {moment(at.time)[11:]}", x, y, marker | {"line": {"color": PAPER, "width": 1.5}})

    def label(self, text: str, x: float, y: float, **place: Any) -> None:
        spot = {"x": x * self._x.factor, "y": y * self._y.factor}
        self.layout["annotations"].append({"text": text, "font": {"color": INK, "size": 12}} | spot | place)

    def figure(self, empty_text: str) -> Figure:
        if not self._traces:
            hidden = {"visible": False}
            return {"data": [], "layout": {"xaxis": hidden, "yaxis": hidden, "annotations": [notice(empty_text)]}}
        return {"data": self._traces, "layout": self.layout}


def _readings(history: History) -> list[tuple[str, float, complex]]:
    return [
        (record.time, record.v_kv, complex(record.p_mw, record.q_mvar))
        for record in history.records
        if record.v_kv is not None and record.p_mw is not None and record.q_mvar is not None
        if max(abs(record.v_kv), abs(record.p_mw), abs(record.q_mvar)) < 1e12
    ]


def _power_axis(typical_mva: complex) -> tuple[str, str, Callable[[complex], float]]:
    if abs(typical_mva.real) < _LEAST_POWER_FACTOR * abs(typical_mva):
        return "Apparent power", "MVA", abs
    if typical_mva.real < 0:
        return "Active power exported", "MW", lambda s_mva: -s_mva.real
    return "Active power", "MW", lambda s_mva: s_mva.real


def _spread(dots: list[tuple[str, float, float]]) -> list[tuple[str, float, float]]:
    """Leaves out dots that would hide behind others. The outermost and the lonely ones stay."""
    if len(dots) <= _MOST_DOTS:
        return dots
    places = np.array([dot[1:] for dot in dots])
    outermost = np.concatenate([places.argmin(axis=0), places.argmax(axis=0)])
    shares = (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), 1e-300)
    for cells in (256, 128, 64, 36):
        _, firsts = np.unique(np.floor(shares * cells) @ [1, cells + 1], return_index=True)
        if len(firsts) <= _MOST_DOTS:
            break
    return [dots[index] for index in np.union1d(firsts, outermost)]
