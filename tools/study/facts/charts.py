"""The FACTS study's curves."""

from collections.abc import Iterator

from tools.pages.look import FAINT, INK, Trace, axis, series_line
from tools.pages.page import Chart
from tools.study.facts.regulation import Regulation
from tools.study.facts.study import FactsStudy

_MODELS = {1: "model 1: gain and lag", 2: "model 2: PI"}


def state_name(outage: str | None) -> str:
    return "intact" if outage is None else f"{outage} out"


def margin_charts(study: FactsStudy) -> Iterator[Chart]:
    """For each state, the P-V and V-Q curves of its weakest bus."""
    for state in study.no_device:
        drawn = [curves for curves in study.curves if curves.outage == state.outage]
        styles = [
            {"name": curves.option or "no device", "mode": "lines", "line": series_line(at)}
            for at, curves in enumerate(drawn)
        ]
        pv = [{"x": curves.load_mw, "y": curves.v_pu} | style for curves, style in zip(drawn, styles, strict=True)]
        noses: Trace = {
            "x": [curves.load_mw[-1] for curves in drawn if curves.load_mw],
            "y": [curves.v_pu[-1] for curves in drawn if curves.load_mw],
            "name": "nose",
            "mode": "markers",
            "marker": {"color": INK, "size": 6},
            "showlegend": False,
        }
        present = {"type": "line", "x0": study.base_mw, "x1": study.base_mw, "y0": 0, "y1": 1, "yref": "paper"}
        layout = {
            "xaxis": axis("Load (MW)"),
            "yaxis": axis("Voltage (pu)"),
            "shapes": [present | {"line": {"color": FAINT, "width": 1}}],
        }
        where = f"at bus {drawn[0].bus}, {state_name(state.outage)}"
        yield Chart(f"P-V {where}", {"data": [*pv, noses], "layout": layout}, wide=False)
        vq = [
            {"x": curves.vq.v_pu, "y": curves.vq.q_mvar} | style
            for curves, style in zip(drawn, styles, strict=True)
            if curves.vq
        ]
        # A regulating SVC makes the curve very steep, which would hide its bottom.
        low = min([0, *(min(curves.vq.q_mvar) for curves in drawn if curves.vq)])
        high = max([-low / 2, *(2 * min(curves.vq.q_mvar) for curves in drawn if curves.vq)])
        span = (low - 0.06 * (high - low), high)
        layout = {
            "xaxis": axis("Voltage (pu)"),
            "yaxis": axis("Injection (Mvar)", zeroline=True, zerolinecolor=FAINT, range=span),
        }
        yield Chart(f"V-Q {where}", {"data": vq, "layout": layout}, wide=False)


def step_charts(regulation: Regulation) -> Iterator[Chart]:
    for step in regulation.steps:
        traces = [
            {"x": [1000 * s for s in response.time_s], "y": response.v_pu, "name": _MODELS[response.model]}
            | {"mode": "lines", "line": series_line(at)}
            for at, response in enumerate(step.responses)
        ]
        end_s = max(2 * (response.settling_s or 0.1) for response in step.responses)
        layout = {"xaxis": axis("Time (ms)", range=(0, 1000 * end_s)), "yaxis": axis("Voltage (pu)")}
        note = f"The reference steps by {step.responses[0].step_pu:+g} pu."
        yield Chart(
            f"{regulation.device}, {state_name(step.outage)}", {"data": traces, "layout": layout}, note, wide=False
        )
