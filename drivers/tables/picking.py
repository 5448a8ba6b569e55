"""The columns that a table's point is going to use, so that their values can be checked against each other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from drivers.recording_options import RecordingOptions
from drivers.tables.channels import Column, column_of
from drivers.tables.choice import Pick, choose
from drivers.tables.headings import Heading, Standing
from drivers.tables.physics import Reals, Signal, agree, typical, weigh_units
from drivers.tables.units import to_si

_Values = Mapping[int, Reals]


def with_rivals_settled(
    headings: Sequence[Heading], values: _Values, sizes: Mapping[int, float], options: RecordingOptions
) -> Sequence[Heading]:
    """The headings, with those set back whose values show that they are not what the point needs."""
    headings = _set_back(headings, _false_totals(headings, values, pick_columns(headings, sizes, options), options))
    # Of "Power" and "Input power" the first is meant, if it is the one that voltage times current gives.
    clear, bold = (pick_columns(headings, sizes, options, favourites=each) for each in (False, True))
    if clear == bold or options.per_unit:
        return headings
    picked = {index for pick in bold.values() for index in pick}
    columns = {index: column_of(headings[index], sizes[index], False, options) for index in picked}
    if not weigh_units(signals_of(bold, columns, values, options), options).is_proven:
        return headings
    tied = bold.keys() - clear.keys()
    return _set_back(headings, (i for i, heading in enumerate(headings) if heading.role in tied and i not in picked))


def _false_totals(
    headings: Sequence[Heading], values: _Values, picks: Mapping[str, Pick], options: RecordingOptions
) -> Iterable[int]:
    """Beside three phases, a power that is their mean, or that a meter leaves at zero."""
    for role in ("p", "q"):
        phases = choose({i: h for i, h in enumerate(headings) if h.role == role and h.in_set}).pick or ()
        if len(phases) == 3 and len(picks.get(role, ())) == 1 and not options.phase:
            [whole] = picks[role]
            total = typical(np.sum([values[index] * (to_si(headings[index].unit) or 1) for index in phases], axis=0))
            size = typical(values[whole]) * (to_si(headings[whole].unit) or 1)
            if total > 0 and (agree(3 * size, total) or not size > 0):
                yield whole


def _set_back(headings: Sequence[Heading], indices: Iterable[int]) -> list[Heading]:
    behind = set(indices)
    return [replace(h, standing=Standing.FOREIGN) if index in behind else h for index, h in enumerate(headings)]


def pick_columns(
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


def signals_of(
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
