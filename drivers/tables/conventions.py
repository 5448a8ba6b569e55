"""Settles the units of a table's columns, whether its voltages are between lines, and how many phases it has."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from drivers.errors import InputError
from drivers.naming import list_names
from drivers.recording_options import RecordingOptions, Role, Warn
from drivers.tables.channels import Column, column_of, unit_question
from drivers.tables.choice import Pick
from drivers.tables.headings import Heading
from drivers.tables.physics import HIGHEST_KA, MAINS_V, ROOT_3, Finding, Reals, Signal, agree, typical, weigh_units
from drivers.tables.picking import pick_columns, signals_of, with_rivals_settled
from drivers.tables.units import QUANTITIES, to_si
from drivers.tables.wiring import count_phases, kind_shown, took_voltage_kind, voltage_kind

_MOST_DOUBTS_TOLD = 6
_MOST_VOLTAGES_COMPARED = 12

_Values = Mapping[int, Reals]


def settle_channels(
    headings: Sequence[Heading], values: _Values, angles: Mapping[int, int], options: RecordingOptions, warn: Warn
) -> dict[int, Column]:
    """A channel for each column of `values`, which holds the first rows."""
    sizes = {index: typical(column) for index, column in values.items()}
    headings = with_rivals_settled(headings, values, sizes, options)
    picks = pick_columns(headings, sizes, options)
    mains = not options.per_unit and _is_mains(headings, values, picks)
    columns = {index: column_of(headings[index], sizes[index], mains, options) for index in values}
    if options.per_unit and all(column.unit != "pu" for column in columns.values()):
        raise InputError(
            "--per-unit applies to no column: each has a unit of its own or no role. Use --column and --unit ROLE=pu."
        )
    signals = signals_of(picks, columns, values, options)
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


def _refuse_waveforms(voltage: Signal) -> None:
    known = voltage.values[np.isfinite(voltage.values)]
    if len(known) > 8 and 0.35 < (known < 0).mean() < 0.65 and agree(known.max() + 1e-9, -known.min()):
        raise InputError(
            f"{voltage.heading.name!r} swings about zero, so it holds a waveform or an angle. Export RMS values, save "
            "the waveforms as COMTRADE, or name another column with --column v=NAME."
        )


def _is_mains(headings: Sequence[Heading], values: _Values, picks: Mapping[str, Pick]) -> bool:
    """Whether these are the volts and amperes of a low-voltage supply.

    In kV and A, a few amperes would be those of an idle line. In kV and kA they give the same ohms.
    """
    voltages, currents = (picks.get(role) or [i for i in values if headings[i].role == role] for role in "vi")
    if not {headings[index].unit for index in (*voltages, *currents)} <= {"", "V", "A"}:
        return False
    volts = max((size for index in voltages if (size := typical(values[index])) > 0), default=0)
    amperes = max((np.nan_to_num(np.abs(values[index])).max() for index in currents), default=0)
    if not (MAINS_V[0] < volts < MAINS_V[1] and amperes > 0):
        return False
    # Only a PMU gives the three phase voltages of a 400 kV bus without a unit.
    is_meter = len(voltages) == 3 and not any(heading.is_angle for heading in headings)
    return amperes <= HIGHEST_KA or is_meter or bool(headings[voltages[0]].unit)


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
            doubt = unit_question(heading, sizes[index], unit, options)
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
        why = ", by the ratio of the power to voltage times current" if finding.is_balanced else ""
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
    marked = [(column.heading, volts[index]) for index, column in voltages.items() if column.heading.in_set]
    others = marked[:_MOST_VOLTAGES_COMPARED]
    for index, column in voltages.items():
        shown, evidence = kind_shown(column.heading, volts[index], finding if index in pick else Finding(), others)
        kind, why = voltage_kind(column.heading, column, sizes[index], index in angles, shown, options)
        base = ROOT_3 if column.unit == "pu" and kind == "phase" else 1
        is_mains = MAINS_V[0] < volts[index] < MAINS_V[1] and column.unit != "pu"
        columns[index] = replace(column, line_to_line=kind == "line", to_si=column.to_si / base, is_mains=is_mains)
        if why and (index in pick or not pick) and finding.factor != 1:
            said[took_voltage_kind(kind, evidence or why)] = None
    for sentence in said:
        warn(sentence)
