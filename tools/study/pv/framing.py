"""What every study of a network says around its own answer: the state of the base case, and the model's notes."""

from collections.abc import Sequence
from dataclasses import replace

from tools.pages.look import Level
from tools.pages.page import Page, Section, Verdict
from tools.study.solver.base_case import BaseCase
from tools.study.solver.errors import listed
from tools.study.solver.violations import WIDEST, gravest


def at_least_warning(level: Level) -> Level:
    return "warning" if level == "normal" else level


def with_notes(page: Page, notes: Sequence[str], warnings: Sequence[str]) -> Page:
    """`warnings` put the margins in doubt, so they stand in the verdict."""
    verdict = page.verdict
    if warnings:
        verdict = Verdict(verdict.headline, [*warnings, *verdict.details], at_least_warning(verdict.level))
    sections = [*page.sections, Section("Notes on the model", notes)] if notes else page.sections
    return replace(page, verdict=verdict, sections=sections)


def with_base_case(page: Page, base: BaseCase, *, tells_violations: bool = False) -> Page:
    """A fault of the base case goes before any margin. A page that `tells_violations` is not told them again."""
    verdict = page.verdict
    if base.shortfall_mw is not None and base.status == "diverged":
        caveat = (
            "The figures of this study leave the whole difference to the slack, so they are not the grid's margins."
        )
        return replace(page, verdict=Verdict(base.diagnosis[0], [*base.diagnosis[1:], caveat], "critical"), facts=())
    faults, details = [], list(base.diagnosis)
    if base.shortfall_mw is not None:
        faults.append(details.pop(0))
    if not tells_violations and base.violations:
        worst = ", ".join(each.text for each in gravest(base.violations))
        faults.append(f"The base case is already outside its limits, with {worst}.")
        if len(base.violations) > len(gravest(base.violations)):
            details.append(
                f"Outside {WIDEST.v_min_pu:g} to {WIDEST.v_max_pu:g} pu, or over their ratings, before any growth or "
                f"outage: {listed([each.text for each in base.violations])}."
            )
    elif not tells_violations and base.lowest_v_pu:
        loading = f", and the highest loading {base.loading_percent:.0f} %" if base.loading_percent else ""
        details.append(f"In the base case the lowest voltage is {base.lowest_v_pu:.3f} pu{loading}.")
    if not faults:
        return replace(page, verdict=replace(verdict, details=[*verdict.details, *details]))
    headline = " ".join([*faults, verdict.headline])
    return replace(page, verdict=Verdict(headline, [*details, *verdict.details], at_least_warning(verdict.level)))
