"""The page of an outage screening."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping

from tools.pages.look import CRITICAL, FAINT, INK, Figure, Level, Trace, axis, series_line
from tools.pages.page import Cell, Chart, Fact, Page, Section, Table, Verdict
from tools.study.outages.screening import NO_GROWTH, NO_SLACK, Outage, Screening
from tools.study.pv.report import LEAST_MARGIN
from tools.study.solver.errors import listed
from tools.study.solver.pv_curve import Curve
from tools.study.solver.violations import Violation, gravest
from tools.study.wording import counted, fixed, power_format

_KINDS = {"low_voltage": "low voltage", "overload": "overload", "high_voltage": "high voltage"}


def outages_page(result: Screening, curves: Mapping[str, Curve]) -> Page:
    """`curves` are the P-V curves to draw, by the outage's name."""
    solved, diverged, islanded = result.having("solved"), result.having("diverged"), result.having("islanded")
    violating = [outage for outage in result.outages if _added(outage)]
    criteria, assumptions, power = result.criteria, result.assumptions, _power_format(result)
    collapses = sum(map(_diverges, result.outages))
    facts = [
        Fact("Outages", str(len(result.outages)), "each alone"),
        Fact("Diverge", str(collapses), "no operating point", "critical" if collapses else "normal"),
        Fact("Island", str(len(islanded)), "cut buses off", "warning" if islanded else "normal"),
        Fact("Add violations", str(len(violating)), "of voltage or loading", "warning" if violating else "normal"),
    ]
    sections = []
    if curves:
        charts = [
            Chart("The worst outages", _curves(curves), "Each at the bus that is lowest at its nose.", False, 400),
            Chart("Both margins", _margins(result), "The worst lie to the lower left.", False, 400),
        ]
        sections.append(Section("Curves", charts))
    headings = ["Rank", "Outage", "Margin (MW)", "Margin (Mvar)", "At bus", "Mvar rank", "Lowest (pu)", "Loading (%)"]
    note = (
        f"Violations are voltages outside {criteria.v_min_pu:g} to {criteria.v_max_pu:g} pu, and currents over "
        f"{criteria.max_loading_percent:g} %. An outage shows the worst of those that it causes or makes worse."
    )
    rows = [_row(outage, power) for outage in (result.intact, *diverged, *solved)]
    ranking = Table("Worst first", [*headings, "Violations"], rows, note, (0, 2, 3, 5, 6, 7))
    sections.append(Section("Ranking", [ranking]))
    if islanded:
        headings = ["Outage", "Buses cut off", "Load lost (MW)", "Generation lost (MW)", "Margin (MW)", "Violations"]
        rows = [
            [
                outage.name,
                listed(outage.islanded_buses, 3),
                *map(power, (outage.lost_load_mw, outage.lost_generation_mw, outage.margin_mw)),
                _violations(outage),
            ]
            for outage in islanded
        ]
        note = "The margin and the violations are those of the part that keeps a slack."
        sections.append(Section("Islanding", [Table("Most load lost first", headings, rows, note, (2, 3, 4))]))
    if table := _violations_table(result):
        sections.append(Section("Violations", [table]))
    title = f"Outages of {assumptions.network}"
    return Page(title, _verdict(result, violating), facts, sections, assumptions.text, "Study")


def _verdict(result: Screening, violating: list[Outage]) -> Verdict:
    diverged, islanded, total = result.having("diverged"), result.having("islanded"), len(result.outages)
    solved = [outage for outage in result.having("solved") if outage.margin_mw is not None]
    # After islanding, the part that keeps a slack can collapse too.
    collapsed = diverged + [outage for outage in islanded if _diverges(outage)]
    lines, power = [], _power_format(result)
    if result.intact.status == "diverged":
        lines.append("The power flow of the intact network diverges: it has no operating point.")
    if collapsed:
        lines.append(f"The power flow diverges without {listed([outage.name for outage in collapsed], 5)}.")
    split = [outage for outage in islanded if outage.lowest_v_pu is not None and outage.margin_mw is not None]
    lines += _least_margins(result, solved, split, "other " * bool(collapsed))
    if reactive := [outage for outage in result.having("solved") if outage.margin_mvar is not None]:
        least = min(reactive, key=lambda outage: outage.rank_mvar or 0)
        lines.append(
            f"The least reactive margin of those that solve is {power(least.margin_mvar)} Mvar, "
            f"at bus {least.margin_mvar_bus} without {least.name}."
        )
    if units := [outage for outage in solved if outage.kind in ("gen", "ext_grid", "sgen")]:
        lines.append(f"The worst loss of a generator among them is {units[0].name}, at {power(units[0].margin_mw)} MW.")
    lines += _islanding(islanded, power)
    lines.append(
        f"Of {counted(total, 'outage')}: {len(violating)} with new or worse violations, {len(islanded)} with islanding."
    )
    broken = [*_broken_limits(result)]
    tight = any(outage.lambda_max and outage.lambda_max < 1 + LEAST_MARGIN for outage in solved + split)
    unsound = broken or tight or any(outage.lost_load_mw for outage in islanded)
    level: Level = "critical" if collapsed or result.intact.status == "diverged" else "warning" if unsound else "normal"
    return Verdict(" ".join([lines[0], *broken]), lines[1:], level)


def _least_margins(result: Screening, solved: list[Outage], split: list[Outage], other: str) -> Iterator[str]:
    """An outage that islands has no rank, but may leave the least."""
    power = _power_format(result)
    worst = min(solved[:1] + split, key=lambda outage: outage.margin_mw or 0, default=None)
    if worst:
        yield (
            f"The worst {other}outage is {worst.name}, which {'islands and ' * (worst in split)}leaves a margin of "
            f"{power(worst.margin_mw)} MW instead of {power(result.intact.margin_mw)} MW."
        )
    if solved and worst is not solved[0]:
        yield f"The worst that does not island is {solved[0].name}, at {power(solved[0].margin_mw)} MW."


def _broken_limits(result: Screening) -> Iterator[str]:
    if worst := gravest(result.intact.violations):
        yield f"The intact network is already outside its limits, with {', '.join(each.text for each in worst)}."
    causes = {each: outage.name for outage in reversed(result.outages) for each in _added(outage)}
    if worst := gravest(causes):
        yield f"The gravest violations are {', '.join(f'{each.text} without {causes[each]}' for each in worst)}."


def _islanding(islanded: list[Outage], power: Callable[[float | None], str]) -> Iterator[str]:
    if unjudged := [outage.name for outage in islanded if outage.reason == NO_SLACK]:
        yield f"No slack is left without {listed(unjudged, 3)}. To study that loss, choose another with --slack NAME."
    if lost := [outage for outage in islanded if outage.lost_load_mw > 0 and outage.reason != NO_SLACK]:
        yield f"The most load is cut off without {lost[0].name}: {power(lost[0].lost_load_mw)} MW."


def _diverges(outage: Outage) -> bool:
    return outage.lowest_v_pu is None and outage.reason not in (NO_SLACK, NO_GROWTH)


def _added(outage: Outage) -> list[Violation]:
    return [each for each in outage.violations if each.new or each.worse]


def _violations_table(result: Screening) -> Table | None:
    """Every element that any state puts outside its limits."""
    states = defaultdict(list)
    for outage in (result.intact, *result.outages):
        for each in outage.violations if outage is result.intact else _added(outage):
            states[each.problem, each.element].append((each, outage))
    worst = [(*max(found, key=lambda pair: pair[0].severity), found) for found in states.values()]
    worst.sort(key=lambda each: (list(_KINDS).index(each[0].problem), -each[0].severity))
    rows = [
        [
            _KINDS[each.problem],
            each.element,
            each.figure,
            "intact" if outage is result.intact else f"without {outage.name}",
            found[0][0].figure if found[0][1] is result.intact else "within",
            str(sum(state is not result.intact for _, state in found)),
        ]
        for each, outage, found in worst
    ]
    headings = ["Problem", "At", "Worst", "When", "Intact", "Outages that add to it"]
    return Table("Each element at its worst", headings, rows, numeric=(2, 4, 5)) if rows else None


def _row(outage: Outage, power: Callable[[float | None], str]) -> list[str | Cell]:
    return [
        str(outage.rank_mw or ""),
        outage.name,
        power(outage.margin_mw),
        "≥ " * outage.margin_mvar_is_lower_bound + power(outage.margin_mvar),
        outage.margin_mvar_bus or "-",
        str(outage.rank_mvar or ""),
        fixed(outage.lowest_v_pu, 3),
        fixed(outage.loading_percent, 0),
        _violations(outage),
    ]


def _violations(outage: Outage) -> Cell:
    if outage.lowest_v_pu is None:
        return Cell("diverges", "critical") if _diverges(outage) else Cell(outage.reason or "")
    added = outage.violations if outage.kind == "none" else _added(outage)
    if not added:
        return Cell("as intact", "warning") if outage.violations else Cell("none")
    worst = gravest(added)
    more = f" and {len(added) - len(worst)} more" * (len(added) > len(worst))
    return Cell(", ".join(each.text for each in worst) + more, "warning")


def _power_format(result: Screening) -> Callable[[float | None], str]:
    return power_format([result.intact.margin_mw, result.intact.margin_mvar])


def _curves(curves: Mapping[str, Curve]) -> Figure:
    traces: list[Trace] = []
    for index, (name, curve) in enumerate(curves.items()):
        bus, upper = curve.flow(curve.nose_index).lowest[0], slice(curve.nose_index + 1)
        points = {"x": curve.load_mw[upper], "y": curve.v_pu[upper, curve.equations.network.bus(bus)]}
        traces.append({"name": f"{name} (bus {bus})", "mode": "lines", "line": series_line(index)} | points)
    return {"data": traces, "layout": {"xaxis": axis("Growing load (MW)"), "yaxis": axis("Voltage (pu)")}}


def _margins(result: Screening) -> Figure:
    groups = (
        ("Outage", result.having("solved"), {"color": FAINT, "size": 8}),
        ("Diverges", result.having("diverged"), {"color": CRITICAL, "size": 9, "symbol": "diamond"}),
        ("Intact", [result.intact], {"color": INK, "size": 11, "symbol": "square-open"}),
    )
    traces = [
        {
            "name": name,
            "mode": "markers",
            "x": [outage.margin_mw for outage in outages],
            "y": [outage.margin_mvar for outage in outages],
            "text": [outage.name for outage in outages],
            "marker": marker,
            "hovertemplate": "%{text}<br>%{x:.4~g} MW, %{y:.4~g} Mvar<extra></extra>",
        }
        for name, outages, marker in groups
        if outages
    ]
    zero = {"rangemode": "tozero", "zeroline": True, "zerolinecolor": FAINT}
    layout = {"xaxis": axis("Margin (MW)", **zero), "yaxis": axis("Margin (Mvar)", **zero), "showlegend": True}
    return {"data": traces, "layout": layout}
