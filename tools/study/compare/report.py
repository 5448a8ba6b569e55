"""The page of a measured equivalent beside the model's."""

from tools.pages import curves
from tools.pages.look import INK, Figure, Level, Trace, axis, series_line
from tools.pages.page import Chart, Fact, Page, Section, Table, Verdict
from tools.study.compare.comparison import Comparison

_QUANTITIES = {
    "z_ohm": "Impedance Z (Ω)",
    "r_ohm": "Resistance R (Ω)",
    "x_ohm": "Reactance X (Ω)",
    "e_kv": "Source E (kV)",
    "s_sc_mva": "Short-circuit power (MVA)",
    "v_kv": "Bus voltage (kV)",
}
_HEADLINES = {
    "agrees": "The model agrees with the measurement",
    "grid_weaker": "The grid is weaker than the model",
    "grid_stronger": "The grid is stronger than the model",
    "other_state": "The model is not in the state that was measured",
}
_ADVICE = {
    "agrees": "That checks the grid near this bus at this load, and no limit that has yet to be reached.",
    "grid_weaker": "The model's margins are likely too large. Look for a branch or generator that is out or at its "
    "limit, and check the CT and VT ratios.",
    "grid_stronger": "The model's margins are likely too small. Look for a branch, generator or compensator that it "
    "lacks, and check the CT and VT ratios.",
    "other_state": "The impedances cannot be compared. Give the model that hour's loads, or choose "
    "a record with --until.",
}
_LEVELS: dict[str, Level] = {
    "agrees": "normal",
    "grid_weaker": "critical",
    "grid_stronger": "warning",
    "other_state": "unknown",
}


def compare_page(result: Comparison) -> Page:
    measured, model, level = result.measured, result.model, _LEVELS[result.verdict]
    interval = f"{measured.z_low_ohm:.4g} to {measured.z_high_ohm:.4g} Ω"
    headline = f"{_HEADLINES[result.verdict]}: {measured.z_ohm:.4g} Ω measured, {model.z_ohm:.4g} Ω in the model."
    rule = (
        f"The model is {'within' if result.verdict == 'agrees' else 'more than'} {result.tolerance_percent:g} % "
        f"{'of' if result.verdict == 'agrees' else 'outside'} the measured 95 % confidence interval, {interval}."
    )
    facts = [
        Fact("Measured Z", f"{measured.z_ohm:.4g} Ω", interval),
        Fact("Model's Z", f"{model.z_ohm:.4g} Ω", f"at bus {result.bus}, {result.nominal_kv:g} kV"),
        Fact("Measured over model", f"{result.z_ratio:.2f}", level=level),
    ]
    rows = []
    for field, label in _QUANTITIES.items():
        ours, theirs = getattr(measured, field), getattr(model, field)
        apart = f"{100 * (ours / theirs - 1):+z.1f}" if ours is not None and theirs > 1e-3 * model.z_ohm else "-"
        rows.append([label, "-" if ours is None else f"{ours:.4g}", f"{theirs:.4g}", apart])
    load = f"At the measured load of {result.p_mw:.4g} MW and {result.q_mvar:.4g} Mvar"
    blocks: list[Table | Chart] = [
        Table(
            load,
            ["Quantity", "Measured", "Model", "Difference (%)"],
            rows,
            "R and X are less certain than Z.",
            (1, 2, 3),
        ),
        Chart("P-V curves of the two equivalents", _curves(result), "This load grows alone, and meets no new limit."),
    ]
    sections = [Section("Equivalents", blocks)]
    if result.explanations:
        rows = [[each.outage, f"{each.z_ohm:.4g}", f"{each.v_kv:.4g}"] for each in result.explanations]
        table = Table("The model would agree", ["Without", "Z (Ω)", "Bus voltage (kV)"], rows, numeric=(1, 2))
        sections.append(Section("Outages that would explain it", [table]))
    if result.verdict == "agrees" and result.warnings:
        headline, level = f"{headline} But the states may differ.", "warning"
    verdict = Verdict(headline, [rule, _ADVICE[result.verdict], *result.warnings], level)
    title = f"{result.site}/{result.point} beside bus {result.bus} of {result.assumptions.network}"
    subtitle = f"Measured at {result.time}. {result.assumptions.text}"
    return Page(title, verdict, facts, sections, subtitle, "Study")


def _curves(result: Comparison) -> Figure:
    s_mva = complex(result.p_mw, result.q_mvar)
    traces: list[Trace] = []
    for index, (name, each) in enumerate((("Measured", result.measured), ("Model", result.model))):
        if each.e_kv and (z_ohm := complex(each.r_ohm or 0, each.x_ohm or 0)):
            power_mva, v_kv = curves.pv_curve(curves.Equivalent(each.e_kv, z_ohm, each.v_kv, s_mva))
            traces.append({"name": name, "mode": "lines", "x": power_mva, "y": v_kv, "line": series_line(index)})
    now = {"x": [abs(s_mva)], "y": [result.measured.v_kv], "marker": {"color": INK, "size": 9}}
    traces.append({"name": "Operating point", "mode": "markers"} | now)
    layout = {"xaxis": axis("Load (MVA)", rangemode="tozero"), "yaxis": axis("Voltage (kV)", rangemode="tozero")}
    return {"data": traces, "layout": layout}
