"""The page of a network's study."""

import math

import numpy as np

from tools.pages.look import Level
from tools.pages.page import Cell, Fact, Page, Section, Table, Verdict
from tools.pages.units import MISSING, quantity
from tools.study.critical.ac import CRITICAL_INDEX
from tools.study.critical.charts import Measure
from tools.study.critical.result import COVERED_WITHIN
from tools.study.critical.screen import Json
from tools.study.critical.sections import (
    LIST_NAMES,
    against_baselines,
    calendar_section,
    clusters_section,
    figure,
    reasons,
    when,
)
from tools.study.critical.study import Study
from tools.study.pv.framing import at_least_warning
from tools.study.solver.errors import listed
from tools.study.solver.violations import gravest
from tools.study.wording import counted, power_format

_THIN_LAMBDA = 1.1
_METHODS = {"guided": "Demand test and AC-guided representatives", "published": "The published method"}
_BASES = {"least_cost": "least-cost dispatch", "recorded": "recorded dispatch", "scaled": "the file's dispatch, scaled"}


def network_page(study: Study, result: Json) -> Page:
    screen, year, worst = study.screen, study.year, result["selected"][0]
    growth, demand = Measure("Growth factor λ", study.lambda_max, True), Measure("Demand (MW)", year.demand_mw)
    unknown = "" if study.is_validated else "A white hour was not solved in AC; --validate solves them all."
    peak = result["comparison"]["peak_hour"]
    return Page(
        title=f"Critical hours of {result['network']}",
        kind="Study",
        subtitle=f"{_METHODS[result['method']]}, on {_BASES[result['dispatch']['basis']]}. "
        f"λ is the growth factor of all loads at the nose, where {study.growth.description}. Times are UTC.",
        verdict=_verdict(result),
        facts=[
            Fact("Hours", f"{result['hours']:,}", f"{when(year.time(0))}\nto {when(year.time(-1))}"),
            Fact("Selected", f"{len(result['selected']):,}", f"for {result['kept']:,} that the filter kept"),
            Fact("Lowest λ selected", figure(worst["lambda_max"]), when(worst["time"]), _level(worst["lambda_max"])),
            Fact(
                "λ of the peak hour",
                figure(peak["lowest_lambda"]),
                f"{when(peak['times'][0])}\n{quantity(float(year.demand_mw.max()), 'MW')}",
            ),
        ],
        sections=[
            calendar_section(screen, growth, demand, unknown),
            Section("Hours to study", [_selected(result)]),
            Section("Against the baselines", [_comparison(result), *_validation(result["validation"])]),
            clusters_section(screen, result, growth, demand),
        ],
        footer="After J. A. Pérez Bastías, Universidad de Chile, 2019.",
    )


def _level(lambda_max: float) -> Level:
    if math.isnan(lambda_max):
        return "unknown"
    return "critical" if lambda_max < 1 else "warning" if lambda_max < _THIN_LAMBDA else "normal"


def _verdict(result: Json) -> Verdict:
    selected, checked = result["selected"], result["validation"]
    worst, lowest = selected[0], {name: each["lowest_lambda"] for name, each in result["comparison"].items()}
    details = [" ".join(against_baselines(lowest, len(selected), low_is_bad=True))]
    if not checked:
        unsolved = result["hours"] - result["solved_in_ac"]
        details.append(
            f"This is a screen: a worse hour may be among the {unsolved:,} not solved in AC. See --validate."
        )
    elif result["comparison"]["selection"]["gap"] == 0:
        details.append("Every hour was solved in AC, and the worst of all is selected.")
    else:
        details.append(
            f"The selection misses the worst of all hours: {when(checked['worst_time'])}, "
            f"with {figure(checked['lowest_lambda'])}."
        )
    unsolved_hours = result["not_converged"]
    for times, text in (
        ([each["time"] for each in unsolved_hours if each["lambda_max"] < 1], "The load is beyond the nose in"),
        (
            [each["time"] for each in unsolved_hours if not each["lambda_max"] < 1],
            "The power flow diverges, perhaps only numerically, and needs checking in",
        ),
        (result["dispatch"]["overloaded"], "The dispatch overloads a branch in"),
        (result["dispatch"]["unbalanced"], "The slack must pass its limits in"),
    ):
        if times:
            details.append(f"{text} {counted(len(times), 'hour')}: {listed([when(time) for time in times], 3)}.")
    headline = (
        f"Study {counted(len(selected), 'hour')} of {result['hours']:,}. "
        f"The worst selected is {when(worst['time'])}, with λ = {figure(worst['lambda_max'])}."
    )
    hours = {each: hour["time"] for hour in result["outside_limits"] for each in hour["violations"]}
    if hours:
        worst_limits = ", ".join(f"{each.text} on {when(hours[each])}" for each in gravest(hours))
        outside = counted(len(result["outside_limits"]), "hour")
        headline += f" Before any growth, the network is outside its limits in {outside} of those solved."
        details.append(f"The gravest violations are {worst_limits}.")
    known = [value for value in (*lowest.values(), checked and checked["lowest_lambda"]) if value is not None]
    level = _level(min(known, default=math.nan))
    troubled = unsolved_hours or hours or result["dispatch"]["overloaded"] or result["dispatch"]["unbalanced"]
    return Verdict(headline, details, at_least_warning(level) if troubled else level)


def _selected(result: Json) -> Table:
    selected = result["selected"]
    mw = power_format(each["demand_mw"] for each in selected)
    rows: list[list[str | Cell]] = [
        [
            Cell(when(each["time"]), unbroken=True),
            Cell(figure(each["lambda_max"]), _level(each["lambda_max"])),
            MISSING if np.isnan(each["margin_mw"]) else mw(each["margin_mw"]),
            mw(each["demand_mw"]),
            *(figure(each[index], 2) if each["converged"] else MISSING for index in ("l_index", "nvsi")),
            each["weakest_bus"] or MISSING,
            f"{len(each['stands_for']):,}",
            reasons(each["kept_by"]),
        ]
        for each in selected
    ]
    columns = ["Time", "λ", "Margin MW", "Demand MW", "L", "NVSI", "Weakest bus", "Stands for", "Kept for"]
    note = "The weakest bus is the lowest at the nose. --format json lists the hours that each stands for."
    return Table("Worst first", columns, rows, note, numeric=[1, 2, 3, 4, 5, 7])


def _comparison(result: Json) -> Table:
    checked = result["validation"]
    columns = ["List", "Hours", "Days", "Lowest λ", "Median λ", "Weakest buses"]
    columns += ["Gap", f"Of the worst {checked['worst_hours']}"] if checked else []
    rows = [
        [
            LIST_NAMES[name],
            str(len(each["times"])),
            str(each["days"]),
            figure(each["lowest_lambda"]),
            figure(each["median_lambda"]),
            str(len(each["weakest_buses"])),
            figure(each["gap"]),
            figure(each["worst_hours"], 0),
        ][: len(columns)]
        for name, each in result["comparison"].items()
    ]
    note = "A lower λ is a more severe hour, and more days and buses mean more variety."
    note += " The gap is the lowest λ of the list less that of all hours." * bool(checked)
    return Table("Three lists of hours", columns, rows, note, numeric=range(1, len(columns)))


def _validation(checked: Json | None) -> list[Table]:
    if not checked:
        return []
    rows = [
        ["The worst 1 % by λ", str(checked["worst_hours"])],
        ["… kept by the filter", str(checked["worst_kept"])],
        [f"… whose selected hour has a λ at most {COVERED_WITHIN} higher", str(checked["worst_covered"])],
        [f"AC-critical: an index of {CRITICAL_INDEX} or more, or no power flow", str(checked["critical_hours"])],
    ]
    if checked["critical_hours"]:
        rows += [
            ["… kept by the filter", str(checked["critical_kept"])],
            ["… whose selected hour is AC-critical too", str(checked["stages"][-1]["critical_represented"])],
        ]
    l_index, nvsi = (figure(checked[key], 2) for key in ("largest_l_index", "largest_nvsi"))
    note = f"The largest L-index is {l_index}, and the largest NVSI {nvsi}."
    return [Table("With every hour solved in AC", ["Hours", "Count"], rows, note, numeric=[1])]
