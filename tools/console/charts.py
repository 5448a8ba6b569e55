"""The report's charts of a point, for its live page."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from msgspec import structs

from edge.records import format_time, parse_time
from tools.history.journal import as_mark
from tools.history.messages import Event
from tools.history.overview import Overview
from tools.pages import curve_charts, time_charts
from tools.pages.history import History, Limits, Row
from tools.pages.look import for_browser
from tools.pages.page import Chart

_GAP_STEPS = 2.5
_CALENDAR_US = (parse_time("0001-01-01T00:00:00Z"), parse_time("9999-12-31T23:59:59Z"))


def charts_of(overview: Overview, events: Iterable[Event], levels: Sequence[float], offset_min: int) -> list[Chart]:
    """Their times are so many minutes ahead of UTC. One offset for all keeps a change of summer time off the axis."""
    if not overview.rows:
        return []
    rows = [
        Row(time_ms, silence_ms, structs.replace(record, time=_shifted(1000 * time_ms, offset_min)))
        for time_ms, silence_ms, record in overview.rows
    ]
    marks = [
        structs.replace(as_mark(event), time=_shifted(parse_time(event.time), offset_min))
        for event in sorted(events, key=lambda event: event.time)
        if event.type != "action" and parse_time(event.time) >= 1000 * rows[0].time_ms
    ]
    # A gateway that reports by exception leaves no gap by keeping quiet, up to its heartbeat.
    gap_ms = _GAP_STEPS * overview.interval_ms + 1000 * overview.heartbeat_s
    history = History(rows, marks, Limits(*levels), gap_ms, overview.slice_ms)
    records, newest = history.records, rows[-1].record
    charts = [
        Chart("Loadability", time_charts.loadability_chart(history), wide=False),
        Chart("Thévenin impedance", time_charts.impedance_chart(history), wide=False),
        Chart("Measurements", time_charts.measurements_chart(history), wide=False, height_px=500),
    ]
    methods = time_charts.compared_methods(history)
    last = [Chart("Methods side by side", time_charts.methods_chart(history), height_px=480)] if methods else []
    for chart in charts + last:
        chart.figure["layout"]["xaxis"]["title"] = {"text": f"Time ({_zone(offset_min)})"}
    # A meter without Q has no place on the curves.
    if any(record.q_mvar is not None for record in records) or not any(record.v_kv for record in records):
        curves = [
            Chart("P-V curve", curve_charts.pv_chart(history, newest), wide=False),
            Chart("Q-V curve", curve_charts.qv_chart(history, newest), wide=False),
            Chart("R-X plane", curve_charts.rx_chart(history, newest), wide=False, height_px=500),
        ]
        charts = [chart for pair in zip(charts, curves, strict=True) for chart in pair]
    return [replace(chart, figure=for_browser(chart.figure)) for chart in charts + last]


def _shifted(time_us: int, offset_min: int) -> str:
    return format_time(min(max(time_us + 60_000_000 * offset_min, _CALENDAR_US[0]), _CALENDAR_US[1]))


def _zone(offset_min: int) -> str:
    hours, minutes = divmod(abs(offset_min), 60)
    return f"UTC{'+' if offset_min > 0 else '−'}{hours:02}:{minutes:02}" if offset_min else "UTC"
