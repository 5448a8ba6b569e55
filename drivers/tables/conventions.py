"""Settles the units of a table's columns, and whether its voltages are between lines, and checks them on the values.

A column whose unit stays in doubt keeps its values but becomes a plain number, so that it can be decoded and cannot
be analysed. It carries the question that would settle it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drivers.errors import InputError, Question
from drivers.naming import list_names
from drivers.recording_options import RecordingOptions, Role, Warn
from drivers.samples import HIGHEST_POWER_FACTOR, Channel
from drivers.tables.choice import Pick, choose
from drivers.tables.columns import unit_fits
from drivers.tables.headings import Heading, Standing
from drivers.tables.physics import (
    HIGHEST_A,
    HIGHEST_KA,
    HIGHEST_KV,
    MAINS_V,
    ROOT_3,
    Finding,
    Reals,
    Signal,
    agree,
    typical,
    weigh_units,
)
from drivers.tables.units import QUANTITIES, to_si
from drivers.tables.wiring import count_phases, kind_shown, took_voltage_kind, voltage_kind

_LEAST_PER_CENT = 2.0  # some meters count a leading power factor from 1 to 2
_MOST_DOUBTS_TOLD = 6

_Values = Mapping[int, Reals]


@dataclass(frozen=True, slots=True, kw_only=True)
class Column(Channel):
    """A table's channel, with what the choice of a point must know of it."""

    heading: Heading
    doubt: Question | None = None  # to be asked before it is used
    phases: Literal[1, 3] | None = None  # how many the values show the point to have
    is_mains: bool = False  # a voltage that a socket could have
    is_empty: bool = False


def settle_channels(
    headings: Sequence[Heading], values: _Values, angles: Mapping[int, int], options: RecordingOptions, warn: Warn
) -> dict[int, Column]:
    """A channel for each column of `values`, which holds the first rows."""
    sizes = {index: typical(column) for index, column in values.items()}
    headings = _with_ties_settled(headings, values, sizes, options)
    picks = _picks(headings, sizes, options)
    mains = not options.per_unit and _is_mains(headings, values, picks)
    columns = {index: _column(headings[index], sizes[index], mains, options) for index in values}
    if options.per_unit and all(column.unit != "pu" for column in columns.values()):
        raise InputError(
            "--per-unit applies to no column: each has a unit of its own or no role. Use --column and --unit ROLE=pu."
        )
    signals = _signals(picks, columns, values, options)
    if "v" in signals and not options.as_recorded:
        _refuse_waveforms(signals["v"])
    finding = weigh_units(signals, options)
    for role, unit in finding.units.items():
        _apply(role, unit, finding, picks[role], columns, sizes, options)
    _tell_units(columns, picks, finding, options, warn)
    if not options.single_phase:
        _settle_voltage_kinds(columns, sizes, angles, picks.get("v", ()), finding, options, warn)
    picked = {role: [columns[index] for index in pick] for role, pick in picks.items()}
    verdict = count_phases(signals, picked, finding, bool(angles.keys() & set(picks.get("v", ()))), options, warn)
    counted = {*picks.get("p", ()), *picks.get("q", ()), *picks.get("v", ())}
    circuits = {headings[index].circuit for index in picks.get("v", ())}
    for index, column in columns.items():
        if index in counted or (column.heading.role == "v" and column.heading.circuit in circuits):
            doubt = column.doubt or (verdict.doubt if column.heading.role == "v" else None)
            columns[index] = replace(column, phases=verdict.phases, doubt=doubt)
    for index in picks.get("i", ()) if verdict.current_is_a_sum else ():
        columns[index] = replace(columns[index], quantity="other", heading=replace(headings[index], role=None))
    return columns


def _with_ties_settled(
    headings: Sequence[Heading], values: _Values, sizes: Mapping[int, float], options: RecordingOptions
) -> Sequence[Heading]:
    """Of "Power" and "Input power" the first is meant, if it is the one that voltage times current gives."""
    clear, bold = (_picks(headings, sizes, options, favourites=each) for each in (False, True))
    if clear == bold or options.per_unit:
        return headings
    columns = {
        index: _column(headings[index], sizes[index], False, options) for pick in bold.values() for index in pick
    }
    if not weigh_units(_signals(bold, columns, values, options), options).is_proven:
        return headings
    return [
        replace(heading, standing=Standing.FOREIGN)
        if heading.role in bold.keys() - clear.keys() and index not in bold[heading.role or ""]
        else heading
        for index, heading in enumerate(headings)
    ]


def _refuse_waveforms(voltage: Signal) -> None:
    known = voltage.values[np.isfinite(voltage.values)]
    if len(known) > 8 and 0.35 < (known < 0).mean() < 0.65 and agree(known.max() + 1e-9, -known.min()):
        raise InputError(
            f"{voltage.heading.name!r} swings about zero, so it holds a waveform or an angle. Export RMS values, save "
            "the waveforms as COMTRADE, or name another column with --column v=NAME."
        )


def _picks(
    headings: Sequence[Heading], sizes: Mapping[int, float], options: RecordingOptions, *, favourites: bool = False
) -> dict[str, Pick]:
    """The columns that the point is going to use, as far as the headings make that clear."""
    picks: dict[str, Pick] = {}
    given = [headings[index] for index in sizes if headings[index].role in options.columns]
    for role in ("p", "v", "i", "q", "s", "pf"):
        found = {i: headings[i] for i in sizes if headings[i].role == role or (role == "s" and headings[i].is_apparent)}
        chosen = [headings[index] for pick in picks.values() for index in pick]
        # One phase's power goes with the voltage and current of that phase.
        power = [headings[index] for index in picks.get("p", ())]
        phase = options.phase or (power[0].phase if len(power) == 1 and power[0].phase in ("A", "B", "C") else None)
        same_phase = {i: h for i, h in found.items() if phase and h.phase == phase and h.voltage_kind != "line"}
        found = same_phase if same_phase or options.phase else found
        if role in options.columns and len(found) in (1, 3):
            picks[role] = tuple(found)
        elif (choice := choose(found, given + chosen)).is_clear or (favourites and choice.has_favourite):
            picks[role] = choice.picks[0]
    return picks


def _signals(
    picks: Mapping[str, Pick], columns: Mapping[int, Column], values: _Values, options: RecordingOptions
) -> dict[str, Signal]:
    return {role: signal for role, pick in picks.items() if (signal := _signal(role, pick, columns, values, options))}


def _signal(
    role: str, pick: Pick, columns: Mapping[int, Column], values: _Values, options: RecordingOptions
) -> Signal | None:
    column = columns[pick[0]]
    heading = column.heading
    units = {columns[index].heading.unit for index in pick}
    is_fixed = role in options.units or column.unit == "pu" or role == "pf"
    if len(units) > 1 or (column.quantity == "other" and (is_fixed or (heading.unit and not to_si(heading.unit)))):
        return None
    stacked = np.column_stack([values[index] for index in pick])
    return Signal(
        replace(heading, unit=column.unit) if is_fixed else heading, stacked, column.to_si if is_fixed else None
    )


def _is_mains(headings: Sequence[Heading], values: _Values, picks: Mapping[str, Pick]) -> bool:
    """Whether these are the volts and amperes of a low-voltage supply.

    In kV and A, a few amperes would be those of an idle line. In kV and kA they give the same ohms.
    """
    voltages, currents = (picks.get(role) or [i for i in values if headings[i].role == role] for role in "vi")
    if any(headings[i].unit not in ("", "V") for i in voltages) or any(
        headings[i].unit not in ("", "A") for i in currents
    ):
        return False
    volts = max((size for index in voltages if (size := typical(values[index])) > 0), default=0)
    amperes = max((np.nan_to_num(np.abs(values[index])).max() for index in currents), default=0)
    if not (MAINS_V[0] < volts < MAINS_V[1] and amperes > 0):
        return False
    # Only a PMU gives the three phase voltages of a 400 kV bus without a unit.
    is_meter = len(voltages) == 3 and not any(heading.is_angle for heading in headings)
    return amperes <= HIGHEST_KA or is_meter or bool(headings[voltages[0]].unit)


def _column(heading: Heading, size: float, mains: bool, options: RecordingOptions) -> Column:
    """What a column's own heading and size settle."""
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
    if factor and (not size * factor > highest or role in options.units):
        return replace(plain, unit=unit, quantity=QUANTITIES[role], to_si=factor)
    likeliest = {"v": "V" if size > HIGHEST_KV or 200 < size < 260 else "kV", "i": "A", "p": "MW", "q": "Mvar"}[role]
    return replace(plain, doubt=_doubt(heading, size, likeliest, options))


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


def _doubt(heading: Heading, size: float, likeliest: str, options: RecordingOptions) -> Question:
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


def _apply(
    role: Role,
    unit: str,
    finding: Finding,
    pick: Pick,
    columns: dict[int, Column],
    sizes: Mapping[int, float],
    options: RecordingOptions,
) -> None:
    """What holds for the point's columns holds for the others of their circuit that are headed alike."""
    model = columns[pick[0]]
    if role in options.units or model.unit == "pu":
        return
    for index, column in columns.items():
        heading = column.heading
        alike = (heading.role, heading.unit, heading.circuit) == (role, model.heading.unit, model.heading.circuit)
        if not (index in pick or alike):
            continue
        if role not in finding.in_doubt:
            columns[index] = replace(column, unit=unit, quantity=QUANTITIES[role], to_si=to_si(unit) or 1.0, doubt=None)
        elif heading.unit or column.quantity == "other" or finding.is_balanced:
            doubt = _doubt(heading, sizes[index], unit, options)
            columns[index] = replace(column, unit=heading.unit, quantity="other", to_si=1.0, doubt=doubt)


def _tell_units(
    columns: Mapping[int, Column], picks: Mapping[str, Pick], finding: Finding, options: RecordingOptions, warn: Warn
) -> None:
    taken: dict[tuple[Role | None, str], list[str]] = {}
    said: dict[str, None] = {}
    for index, column in columns.items():
        role, name = column.heading.role, column.name
        matters = options.as_recorded or index in picks.get(role or "", (index,))
        if not matters or role not in QUANTITIES:
            continue
        if role == "pf" and column.quantity == "other":
            said[f"{name!r} is neither within ±1 nor in per cent, so it is no power factor."] = None
        elif role == "pf" and column.unit == "%" != column.heading.unit:
            said[f"Took {name!r} to be in per cent; --unit pf=pu changes that."] = None
        elif column.doubt and options.as_recorded:
            said[f"For analyze, {column.doubt.text}"] = None
        elif role != "pf" and column.unit not in (column.heading.unit, "pu"):
            taken.setdefault((role, column.unit), []).append(repr(name))
    if finding.is_balanced and any(role == "p" for role, _ in taken):
        units = " and ".join(unit for role, unit in sorted(taken) if role in ("p", "q"))
        warn(f"Voltage times current shows that the powers are in {units}; --unit p=UNIT changes that.")
        taken = {key: names for key, names in taken.items() if key[0] not in ("p", "q")}
    for (role, unit), names in taken.items():
        why = ", as voltage, current and power agree on that" if finding.is_balanced else ""
        warn(f"Took {list_names(names)} to be in {unit}{why}; --unit {role}=UNIT changes that.")
    for sentence in list(said)[:_MOST_DOUBTS_TOLD]:
        warn(sentence)


def _settle_voltage_kinds(
    columns: dict[int, Column],
    sizes: Mapping[int, float],
    angles: Mapping[int, int],
    pick: Pick,
    finding: Finding,
    options: RecordingOptions,
    warn: Warn,
) -> None:
    voltages = {index: column for index, column in columns.items() if column.quantity == "voltage"}
    volts = {index: sizes[index] * column.to_si for index, column in voltages.items()}
    said: dict[str, None] = {}
    for index, column in voltages.items():
        others = [(voltages[other].heading, volts[other]) for other in voltages if voltages[other].heading.in_set]
        shown, evidence = kind_shown(column.heading, volts[index], finding if index in pick else Finding(), others)
        kind, why = voltage_kind(column.heading, column, sizes[index], index in angles, shown, options)
        base = ROOT_3 if column.unit == "pu" and kind == "phase" else 1
        is_mains = MAINS_V[0] < volts[index] < MAINS_V[1] and column.unit != "pu"
        columns[index] = replace(column, line_to_line=kind == "line", to_si=column.to_si / base, is_mains=is_mains)
        if why and (index in pick or not pick) and finding.factor != 1:
            said[took_voltage_kind(kind, evidence or why)] = None
    for sentence in said:
        warn(sentence)
