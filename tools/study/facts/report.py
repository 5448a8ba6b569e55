"""The FACTS study as a page: its verdict, and a section for each step of the method."""

from collections.abc import Iterator

from tools.pages.look import Level
from tools.pages.page import Fact, Page, Section, Verdict
from tools.study.facts import tables
from tools.study.facts.charts import margin_charts, state_name, step_charts
from tools.study.facts.comparison import Option
from tools.study.facts.devices import Shunt
from tools.study.facts.study import STUDIED, FactsStudy
from tools.study.facts.tables import Format, is_damped
from tools.study.solver.errors import listed
from tools.study.wording import fixed, power_format


def facts_page(study: FactsStudy) -> Page:
    power = power_format([study.base_mw])
    divergences = [
        f"The power flow of the network {scenario} diverges: {listed([state_name(outage) for outage in outages])}."
        for scenario, outages in study.diagnosis.diverged.items()
    ]
    sections = [
        Section("Diagnosis", [*divergences, tables.findings_table(study), *tables.flow_tables(study, power)]),
        Section("The kind of device", [*(advice.text for advice in study.advice), tables.effects_table()]),
        Section("Sites and sizes", [*tables.site_tables(study, power)]),
        Section("Comparison", [*tables.matrix_tables(study, power)]),
        Section("Curves", [*margin_charts(study)]),
        Section("All outages", [*tables.screening_tables(study, power)]),
    ]
    if study.regulation:
        charts = [chart for each in study.regulation for chart in step_charts(each)]
        sections.append(Section("The SVC's regulator", [*charts, *tables.regulation_tables(study, power)]))
    return Page(
        title=study.assumptions.network,
        kind="FACTS pre-feasibility study",
        subtitle=study.assumptions.text,
        verdict=_verdict(study, power),
        facts=[*_facts(study, power)],
        sections=sections,
        footer="After S. X. Santana Alarcón, Metodología de análisis para la incorporación de dispositivos FACTS en "
        "sistemas de potencia. It is a steady-state study, and ignores costs.",
    )


def _verdict(study: FactsStudy, power: Format) -> Verdict:
    best, rule = study.options[0], f"{100 * study.acceptance.gain:g} % rule"
    if best.passes:
        headline, details = f"{_described(best)} passes the {rule}.", []
    else:
        headline = f"No option passes the {rule}. The nearest is {_described(best)}."
        details = [
            f"It fails in: {_failing(best)}. Try another rating, site or kind of device. If the trouble is local, "
            "study that part alone with --grow-zone or --grow-bus."
        ]
    single = next((option for option in study.options if option.name == study.best_single), best)
    if single is not best:
        outcome = "passes" if single.passes else f"fails in: {_failing(single)}"
        caveat = " but leaves voltages out of band" if single.passes and not single.voltages_ok else ""
        details.append(f"The best single device is {_described(single)}, which {outcome}{caveat}.")
    doubts = [*_doubts(study, power)]
    if all(advice.need in ("none", "power_factor", "absorption") for advice in study.advice):
        details.insert(0, "The diagnosis calls for no such support. The comparison shows what it would add.")
    if least := [f"{each.value} ({each.note})" for each in _facts(study, power) if each.label.endswith("option")]:
        details.append(f"With {best.name}, the smallest margins are {' and '.join(least)}.")
    diverges = any(cell.state.diverged for cell in best.cells) or any(
        outage.status_with == "diverged" for outage in study.screening
    )
    if best.passes and doubts:
        headline += " The power flow still diverges after some outages." if diverges else " Problems remain."
    level: Level = "critical" if diverges else "warning" if doubts or not best.passes else "normal"
    return Verdict(headline, [*details, *doubts], level)


def _doubts(study: FactsStudy, power: Format) -> Iterator[str]:
    """What the best option leaves undone."""
    best, least_mw = study.options[0], study.acceptance.floor * study.base_mw
    if outside := [state_name(cell.state.outage) for cell in best.cells if not cell.voltages_ok]:
        yield f"With {best.name}, voltages are still out of band in: {listed(outside)}."
    compared = {state.outage for state in study.no_device}
    if tight := [
        outage.outage
        for outage in study.screening
        if outage.status != "islanded"
        and outage.outage not in compared
        and (outage.status_with == "diverged" or (outage.margin_mw_with or least_mw) < least_mw)
    ]:
        yield f"Other outages leave under {power(least_mw)} MW even with the best option: {listed(tight)}."
    others = [outage for outage in study.screening if outage.status == "solved" and outage.outage not in compared]
    if low := [
        f"{outage.outage} ({fixed(outage.lowest_v_pu_with)} pu)" for outage in others if outage.low_voltage_with
    ]:
        yield f"Other outages leave a low voltage even with the best option: {listed(low, 4)}."
    flags = [flag for cell in best.cells for flag in cell.state.flags if flag.problem == "overload"]
    if overloads := {flag.element: flag.value for flag in sorted(flags, key=lambda flag: flag.value)}:
        worst = [f"{name} ({overloads[name]:.0f} %)" for name in sorted(overloads, key=lambda name: -overloads[name])]
        yield f"Overloads remain in the compared states, on {listed(worst, 4)}."
    if loaded := [
        f"{outage.outage} ({outage.most_loaded_with} at {fixed(outage.loading_percent_with, 0)} %)"
        for outage in sorted(others, key=lambda outage: -(outage.loading_percent_with or 0))
        if outage.overload_with
    ]:
        yield f"Other outages leave an overload even with the best option: {listed(loaded, 4)}."
    if scenarios := [name for name in study.diagnosis.diverged if name != STUDIED]:
        yield f"The power flow diverges in scenario {listed(scenarios)}, in which no option was tried."
    for each in study.regulation:
        for step in each.steps:
            for response in step.responses:
                if not is_damped(response, step.outage):
                    yield (
                        f"Regulator model {response.model} of {each.device} is "
                        f"{'poorly damped' if response.stable else 'unstable'} ({state_name(step.outage)}). "
                        "It needs a lower gain or a larger slope."
                    )


def _facts(study: FactsStudy, power: Format) -> Iterator[Fact]:
    """Of the compared states and of every other outage that is screened."""
    screened = [outage for outage in study.screening if outage.status != "islanded"]
    for unit, field in (("MW", "margin_mw"), ("Mvar", "margin_mvar")):
        for name, states, suffix in (
            ("no device", study.no_device, ""),
            ("the best option", [cell.state for cell in study.options[0].cells], "_with"),
        ):
            margins = [(getattr(state, field), state.outage) for state in states]
            margins += [(getattr(outage, field + suffix), outage.outage) for outage in screened]
            if known := [each for each in margins if each[0] is not None]:
                least, outage = min(known, key=lambda each: each[0])
                level: Level = "critical" if least <= 0 else "normal"
                yield Fact(f"Smallest margin with {name}", f"{power(least)} {unit}", state_name(outage), level)


def _described(option: Option) -> str:
    sizes = [f"{device.capacitive_mvar:.4g}" for device in option.devices if isinstance(device, Shunt)]
    return f"{option.name} ({' + '.join(sizes)} Mvar)" if sizes else option.name


def _failing(option: Option) -> str:
    return listed([state_name(cell.state.outage) for cell in option.cells if not (cell.mw.passes and cell.mvar.passes)])
