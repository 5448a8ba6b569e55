"""The page of a network's reactive margins."""

from collections.abc import Callable

from tools.pages.look import FAINT, INK, Level, axis, series_line
from tools.pages.page import Cell, Chart, Page, Section, Table, Verdict
from tools.study.qv.bus_margins import BusMargin, BusMargins
from tools.study.solver.errors import listed
from tools.study.wording import fixed, power_format


def margins_page(study: BusMargins) -> Page:
    mvar = power_format([study.margin_mvar, study.buses[len(study.buses) // 2].margin_mvar])
    largest_mvar = max(abs(bus.margin_mvar or 0) for bus in study.buses) or 1
    unknown = any(bus.status == "diverged" for bus in study.buses)
    level: Level = "critical" if study.reason else "warning" if unknown else "normal"

    def margin(bus: BusMargin) -> Cell:
        if bus.margin_mvar is None:
            return Cell("diverges", "critical")
        text = ("≥ " if bus.margin_mvar_is_lower_bound else "") + mvar(bus.margin_mvar)
        return Cell(text, "critical" if bus.margin_mvar < 0 else "normal", abs(bus.margin_mvar) / largest_mvar)

    margins = Table(
        "The weakest first",
        ("bus", "V pu", "margin Mvar", "bottom at pu"),
        [(bus.bus, fixed(bus.v_pu), margin(bus), fixed(bus.bottom_v_pu)) for bus in study.buses],
        note="A margin is the reactive load that this bus alone can still take. A negative one is a deficit.",
        numeric=(1, 2, 3),
    )
    return Page(
        title=study.assumptions.network,
        kind="V-Q study",
        subtitle=f"{study.assumptions.text} Taps and banks do not move.",
        verdict=_verdict(study, mvar, level),
        sections=[Section("Curves", [_chart(study)]), Section("Reactive margins", [margins])],
    )


def _verdict(study: BusMargins, mvar: Callable[[float | None], str], level: Level) -> Verdict:
    weakest, details = study.buses[0], []
    headline = (
        f"Bus {weakest.bus} {'has the smallest reactive margin:' if len(study.buses) > 1 else 'has a margin of'} "
        f"{'at least ' if weakest.margin_mvar_is_lower_bound else ''}{mvar(weakest.margin_mvar)} Mvar, "
        f"at {fixed(weakest.bottom_v_pu)} pu."
    )
    if study.reason:
        headline = (
            f"There is no operating point. It takes {mvar(-study.margin_mvar)} Mvar at bus {weakest.bus} "
            "to bring one back."
        )
        details.append(study.reason[0].upper() + study.reason[1:])
    if diverged := [bus.bus for bus in study.buses if bus.status == "diverged"]:
        details.append(f"The power flow diverges at every voltage of bus {listed(diverged)}.")
    if study.held_buses:
        held = listed(study.held_buses)
        details.append(f"Bus {held}: no curve, as a slack or an unlimited generator holds the voltage.")
    return Verdict(headline, details, level)


def _chart(study: BusMargins) -> Chart:
    drawn = [(bus, bus.curve) for bus in study.buses if bus.curve]
    curves = [
        {"x": curve.v_pu, "y": curve.q_mvar, "name": f"bus {bus.bus}", "mode": "lines", "line": series_line(at)}
        for at, (bus, curve) in enumerate(drawn)
    ]
    marks = [
        {"x": x, "y": y, "text": [bus.bus for bus, _ in drawn], "name": name, "mode": "markers"}
        | {"marker": {"color": INK, "size": 7, "symbol": symbol}}
        for name, symbol, x, y in (
            ("operating point", "circle", [bus.v_pu for bus, _ in drawn], [0] * len(drawn)),
            ("bottom", "circle-open", [b.bottom_v_pu for b, _ in drawn], [-(b.margin_mvar or 0) for b, _ in drawn]),
        )
    ]
    layout = {
        "xaxis": axis("Voltage (pu)"),
        "yaxis": axis("Injection (Mvar)", zeroline=True, zerolinecolor=FAINT),
    }
    note = "The injection that holds each voltage. To the left of its bottom a curve is unstable."
    return Chart("V-Q curves", {"data": [*curves, *marks], "layout": layout}, note, height_px=440)
