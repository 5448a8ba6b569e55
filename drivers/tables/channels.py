"""A table's column as a channel, as far as its own heading and size settle that.

A column whose unit stays in doubt keeps its values but becomes a plain number, so that it can be decoded and cannot
be analysed. It carries the question that would settle it.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

from drivers.errors import InputError, Question
from drivers.recording_options import RecordingOptions
from drivers.samples import HIGHEST_POWER_FACTOR, Channel
from drivers.tables.columns import unit_fits
from drivers.tables.headings import Heading
from drivers.tables.physics import HIGHEST_A, HIGHEST_KA, HIGHEST_KV, LOWEST_V, ROOT_3
from drivers.tables.units import QUANTITIES, to_si

_LEAST_PER_CENT = 2.0  # some meters count a leading power factor from 1 to 2


@dataclass(frozen=True, slots=True, kw_only=True)
class Column(Channel):
    """A table's channel, with what the choice of a point must know of it."""

    heading: Heading
    doubt: Question | None = None  # to be asked before it is used
    phases: Literal[1, 3] | None = None  # how many the values show the point to have
    is_mains: bool = False  # a voltage that a socket could have
    is_empty: bool = False


def column_of(heading: Heading, size: float, mains: bool, options: RecordingOptions) -> Column:
    """`mains` says that the table's voltages and currents are in V and A, if they state no unit."""
    plain = Column(heading.name, heading.unit, phase=heading.phase, heading=heading)
    role, unit, base = heading.role, heading.unit, options.per_unit
    if role == "pf":
        return _power_factor(plain, size, stated="pf" in options.units)
    if not role or role not in QUANTITIES:
        return plain
    if base and unit in ("", "pu"):
        if role == "v" and size > 3:
            raise InputError(f"{heading.name!r} is near {size:.4g}, so it is not in per unit. Give --unit v=UNIT.")
        amperes = base.mva / base.kv * 1e3 / (1 if options.single_phase else ROOT_3)
        factor = {"v": base.kv * 1e3, "i": amperes}.get(role, base.mva * 1e6)
        return replace(plain, unit="pu", quantity=QUANTITIES[role], to_si=factor)
    # Below these sizes, a number without a unit could as well be in kV, kA or per unit.
    if not unit and role == "v":
        unit = "V" if mains or size > HIGHEST_KV else _unit_by_nominal(size, options.nominal_kv)
    if not unit and role == "i" and (mains or size > HIGHEST_KA):
        unit = "A"
    factor = (to_si(unit) or 0.0) if unit_fits(unit, role) else 0.0
    highest = {"v": HIGHEST_KV * 1e3, "i": HIGHEST_A * 10}.get(role, math.inf)
    lowest = LOWEST_V if heading.unit_is_a_name else 0.0
    if factor and (role in options.units or not (size * factor > highest or size < lowest)):
        return replace(plain, unit=unit, quantity=QUANTITIES[role], to_si=factor)
    likeliest = {"v": "V" if size > HIGHEST_KV or 200 < size < 260 else "kV", "i": "A", "p": "MW", "q": "Mvar"}[role]
    return replace(plain, doubt=unit_question(heading, size, likeliest, options))


def _unit_by_nominal(size: float, nominal_kv: float | None) -> str:
    """Not where the values could be per unit of that voltage."""
    if nominal_kv and not 0.5 < size < 1.5:
        return next((unit for unit, kv in (("V", size / 1e3), ("kV", size)) if 0.5 < kv / nominal_kv < 1.2), "")
    return ""


def _power_factor(plain: Column, size: float, *, stated: bool) -> Column:
    """The values tell per cent from a fraction better than the heading does."""
    in_per_cent = plain.unit == "%" if stated or math.isnan(size) else size > _LEAST_PER_CENT
    factor = 0.01 if in_per_cent else 1.0
    if size * factor > HIGHEST_POWER_FACTOR:
        return plain
    return replace(plain, unit="%" if in_per_cent else "", quantity="power_factor", to_si=factor)


def unit_question(heading: Heading, size: float, likeliest: str, options: RecordingOptions) -> Question:
    role, name = heading.role, heading.name
    if heading.unit == "pu" or (role == "v" and not heading.unit and 0.5 < size < 1.5):
        is_pu = (
            "is in per unit"
            if heading.unit
            else f"is near {size:.3g}, and so in per unit unless --unit v=UNIT says otherwise"
        )
        return Question(
            f"{name!r} {is_pu}. Give the base with --per-unit KV,MVA. With 1,1 the results are in per unit too.",
            ("--per-unit", f"{options.nominal_kv:g},100" if options.nominal_kv else "1,1"),
        )
    cause = f"Values near {size:.4g} cannot be in {heading.unit}" if heading.unit else "The heading states none"
    return Question(
        f"the unit of {name!r} is not settled. {cause}. Give --unit {role}=UNIT, such as --unit {role}={likeliest}"
        f"{'' if heading.unit else ', or --per-unit KV,MVA'}.",
        ("--unit", f"{role}={likeliest}"),
    )
