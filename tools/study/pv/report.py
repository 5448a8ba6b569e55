"""The page of a P-V curve."""

from tools.pages.look import FAINT, INK, PAPER, Figure, Level, Trace, axis, series_line
from tools.pages.page import Chart, Fact, Page, Section, Table, Verdict
from tools.study.pv.result import LimitHit, PVResult

LEAST_MARGIN = 0.05  # of the load. Under it a page is marked as a warning

_STATES = {"q_max": "upper limit", "q_min": "lower limit", "regulating": "regulates again"}
_ENDS = {"saddle_node": "a smooth nose", "limit_induced": "set by a reactive limit", "no_nose": "the loads give way"}


def pv_page(result: PVResult) -> Page:
    assumptions = result.assumptions
    tight = result.margin_mw < LEAST_MARGIN * result.base_mw
    level: Level = "critical" if result.status == "diverged" else "warning" if tight else "normal"
    facts = [
        Fact("Maximum growth factor λ", f"{result.lambda_max:.3f}" if result.lambda_max else "None", _ENDS[result.end]),
        Fact("Margin", f"{result.power(result.margin_mw)} MW", f"on {result.power(result.base_mw)} MW", level),
        Fact("Lowest voltage there", f"{result.lowest_v_pu:.3f} pu", f"at bus {result.lowest_bus}"),
    ]
    curves = Chart(
        "P-V curves", _curves(result), "Faint beyond the nose, where the voltage is unstable.", height_px=430
    )
    sections = [Section("Curves", [curves])]
    if result.limits:
        headings = ["Device", "Bus", "Change", "At λ", "Load (MW)", "Q (Mvar)"]
        rows = [_limit_row(limit, result) for limit in result.limits]
        sections.append(Section("Reactive limits", [Table("In the order reached", headings, rows, numeric=(3, 4, 5))]))
    if result.weak_buses:
        facts.append(Fact("Weakest bus", result.weak_buses[0].bus, "by modal participation"))
        rows = [
            [bus.bus, f"{100 * bus.participation:.1f}", f"{bus.start_v_pu:.3f}", f"{bus.nose_v_pu:.3f}"]
            for bus in result.weak_buses
        ]
        headings = ["Bus", "Participation (%)", "V at the start (pu)", "V at the nose (pu)"]
        table = Table("By participation factor in the critical mode", headings, rows, numeric=(1, 2, 3))
        sections.append(Section("Weak buses", [table]))
    verdict = Verdict(result.headline, [*result.details, *result.warnings], level)
    return Page(f"P-V curve of {assumptions.network}", verdict, facts, sections, assumptions.text, "Study")


def _limit_row(limit: LimitHit, result: PVResult) -> list[str]:
    when = "start" if limit.from_start else f"{limit.at_lambda:.4f}"
    return [limit.name, limit.bus, _STATES[limit.state], when, result.power(limit.load_mw), result.power(limit.q_mvar)]


def _curves(result: PVResult) -> Figure:
    curve, nose = result.curve, result.curve.nose_index
    hover = "%{x:.5~g} MW, %{y:.3f} pu<br>λ = %{customdata:.4f}<extra>%{fullData.name}</extra>"
    traces: list[Trace] = []
    for index, (bus, v_pu) in enumerate(curve.v_pu.items()):
        for part, stable in ((slice(nose + 1), True), (slice(nose, None), False)):
            style = {"line": series_line(index), "opacity": 1 if stable else 0.3, "showlegend": stable}
            points = {"x": curve.load_mw[part], "y": v_pu[part], "customdata": curve.lambdas[part]}
            traces.append(
                {"name": f"Bus {bus}", "legendgroup": bus, "mode": "lines", "hovertemplate": hover} | points | style
            )
    first = next(iter(curve.v_pu.values()))
    if reached := [limit for limit in result.limits if not limit.from_start]:
        at = [min(range(nose + 1), key=lambda index: abs(curve.lambdas[index] - limit.at_lambda)) for limit in reached]
        traces.append(
            {
                "name": "Reactive limit",
                "mode": "markers",
                "x": [curve.load_mw[index] for index in at],
                "y": [first[index] for index in at],
                "text": [f"{limit.name}: {_STATES[limit.state]}" for limit in reached],
                "marker": {"size": 7, "color": PAPER, "line": {"color": INK, "width": 1.2}},
                "hovertemplate": "%{text}<br>%{x:.5~g} MW<extra></extra>",
            }
        )
    marker = {"symbol": "x-thin", "size": 10, "line": {"color": INK, "width": 2}}
    name = "Nose" if result.lambda_max else "Most power"
    traces.append({"name": name, "mode": "markers", "x": [curve.load_mw[nose]], "y": [first[nose]], "marker": marker})
    now = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "x0": result.base_mw, "x1": result.base_mw}
    label = {"text": "Present load", "x": result.base_mw, "yref": "paper", "y": 0, "yanchor": "bottom"}
    layout = {
        "xaxis": axis("Growing load (MW)"),
        "yaxis": axis("Voltage (pu)"),
        "shapes": [now | {"line": {"color": FAINT, "width": 1, "dash": "dot"}}],
        "annotations": [label | {"xanchor": "left" if result.status == "solved" else "right"}],
        "showlegend": True,
    }
    return {"data": traces, "layout": layout}
