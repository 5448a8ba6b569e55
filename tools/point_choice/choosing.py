"""The station, the channels and the number of phases of a recording's point."""

import re
from collections.abc import Mapping, Sequence

from drivers.errors import InputError, QuestionError
from drivers.naming import list_names, unique_names
from drivers.phases import OnePhase
from drivers.recording_options import Role, Warn
from drivers.samples import Station
from edge.point.binding import stations_called
from edge.settings.point import PointSettings, Scaled, Signal
from tools.point_choice.candidates import (
    Candidate,
    UndecidedError,
    candidates_of,
    check_usable,
    given,
    only_choice,
    why_missing,
)

_Chosen = dict[Role, list[Candidate]]


def choose_point(
    stations: Sequence[Station],
    wanted: str | None,
    columns: Mapping[Role, str],
    *,
    single_phase: bool = False,
    three_phase: bool = False,
    warn: Warn = lambda _: None,
) -> PointSettings:
    """The point of the one station that has a voltage and a load. `columns` holds the user's own choices."""
    labels = unique_names([station.name for station in stations])
    several = len(stations) > 1
    points: dict[int, tuple[PointSettings, list[str]]] = {}
    failures: dict[int, InputError] = {}
    for index in stations_called(wanted, stations):
        station, notes = stations[index], list[str]()
        phases = 3 if three_phase else 1 if single_phase or isinstance(station, OnePhase) else None
        try:
            chosen = _channels(station, columns, one_phase=phases == 1)
            points[index] = _point(chosen, labels[index] if several else None, phases, notes.append), notes
        except InputError as error:
            failures[index] = error
    possible = [*points, *(index for index, error in failures.items() if isinstance(error, UndecidedError))]
    if len(possible) > 1:
        text = f"several stations could be the point. Choose with --station: {list_names(labels)}."
        raise QuestionError(text, "--station", labels[possible[0]])
    if not points and (possible or not several):
        raise failures[possible[0] if possible else 0]
    if not points:
        raise InputError("\n".join(f"station {labels[i]!r}: {error}" for i, error in list(failures.items())[:5]))
    [(point, notes)] = points.values()
    for sentence in notes:
        warn(sentence)
    return point


def _channels(station: Station, columns: Mapping[Role, str], *, one_phase: bool) -> _Chosen:
    every = candidates_of(station)
    phasors = [candidate for candidate in every if candidate.is_phasor]
    chosen: _Chosen = {
        role: given(role, columns[role], every) for role in ("v", "i", "p", "q", "pf") if role in columns
    }
    has_phasors = {"v", "i"} <= {each.heading.role for each in phasors if each.has_unit or each.doubt}
    by_current = has_phasors and not {"p", "q", "pf"} & columns.keys()
    by_current = by_current or (station.idcode is not None and "i" in columns and "pf" not in columns)
    if "v" not in chosen and not _with_role("v", every):
        raise why_missing("v", every)
    roles: list[Role] = ["v", "i"] if by_current else [*_load_roles(every, columns), "v"]
    for role in roles:
        if role in chosen:
            continue
        among = _with_role(role, phasors if by_current else every)
        if not among:
            raise why_missing(role, every)
        # Under an unbalanced load, one phase's voltage answers only to that phase's current and power.
        leading = ("p", "q") if role in ("p", "q", "pf") and not one_phase else ("p", "q", "v", "i")
        singles = [each[0] for key, each in chosen.items() if len(each) == 1 and key in leading]
        phase = next((each.conductor for each in singles if each.conductor), None)
        among = [each for each in among if phase and each.conductor == phase] or among
        beside = [candidate for each in chosen.values() for candidate in each]
        chosen[role] = only_choice(role, among, beside, one_phase=one_phase, is_narrowed=isinstance(station, OnePhase))
    chosen = {role: chosen[role] for role in ("v", "i", "p", "q", "pf") if role in roles}
    check_usable(chosen)
    return chosen


def _with_role(role: Role, among: Sequence[Candidate]) -> list[Candidate]:
    """A channel whose unit cannot be asked for counts only where there is no other."""
    found = [each for each in among if each.heading.role == role and not each.is_empty]
    usable = [each for each in found if each.has_unit or each.doubt]
    return usable if usable or role == "pf" else found


def _load_roles(candidates: Sequence[Candidate], columns: Mapping[Role, str]) -> list[Role]:
    """P and Q, or else what a meter without Q has. A better column that only lacks its unit is not passed over."""
    without_q: tuple[Role, ...] = ("p", "i", "pf")
    there = {role for role in (*without_q, "q") if role in columns or _with_role(role, candidates)}
    if "q" in columns or ({"p", "q"} <= there and "pf" not in columns) or not {"i", "p"} & there:
        return ["p", "q"]
    angles = [each for each in candidates if each.heading.role in ("v_angle", "i_angle") and each.doubt]
    if "p" not in there and len({each.heading.role for each in angles}) == 2:
        check_usable({"v_angle": angles})
    if "p" in there and "i" not in columns and not any(each.has_unit for each in _with_role("i", candidates)):
        there.discard("i")
    return [role for role in without_q if role in there]


def _point(chosen: _Chosen, label: str | None, phases: int | None, warn: Warn) -> PointSettings:
    voltage = chosen["v"][0]
    powers = [chosen[role] for role in ("p", "q") if role in chosen]
    of_one = [_is_of_one_phase(power, chosen["v"], phases) for power in powers]
    if len(set(of_one)) > 1 and phases != 1:
        raise InputError(
            f"of {powers[0][0].name!r} and {powers[1][0].name!r}, one is of a single phase and the other of three. "
            "Name two that belong together, with --column p=NAME --column q=NAME."
        )
    is_one = all(len(each) == 1 for each in chosen.values())
    if phases is None and is_one and (voltage.phases == 1 or (any(of_one) and voltage.heading.voltage_kind != "line")):
        phases = 1
        if voltage.phases != 1:
            warn(f"{powers[0][0].name!r} is the power of one phase, so the point is that phase; --phases 3 triples it.")
    lone = [each[0] for role, each in chosen.items() if len(each) == 1 and (each[0].conductor or role == "v")]
    lone = [each for each in lone if each.conductor or _may_be_one_phase(each)]
    if phases != 1 and lone:
        warn(
            f"Took {list_names([repr(each.name) for each in lone])} to stand for three balanced phases. "
            "For a single-phase point, give --phases 1."
        )

    def signal(role: Role) -> Signal | None:
        names = [candidate.name for candidate in chosen.get(role, [])]
        if len(names) == 1 and role in ("p", "q") and any(of_one) and phases != 1:
            return Scaled(channel=names[0], scale=3)
        return (names[0], names[1], names[2]) if len(names) == 3 else names[0] if names else None

    return PointSettings(
        source="recording",
        station=label,
        voltage=signal("v") or "",
        current=signal("i"),
        active_power=signal("p"),
        reactive_power=signal("q"),
        power_factor=signal("pf"),
        nominal_kv=None,
        phases=1 if phases == 1 else 3,
    )


def _may_be_one_phase(voltage: Candidate) -> bool:
    """A voltage to neutral that nothing shows to be the mean or the positive sequence of three."""
    is_unmarked = voltage.heading.phase is None or not voltage.is_phasor
    return is_unmarked and voltage.heading.voltage_kind == "phase" and voltage.may_be_mains and voltage.phases is None


def _is_of_one_phase(power: Sequence[Candidate], voltages: Sequence[Candidate], phases: int | None) -> bool:
    first = power[0]
    if len(power) == 3 or (first.phases == 3 and not first.heading.in_set) or not first.conductor:
        return False
    # Alone, the A of Pa may as well mean active.
    is_plain = first.conductor != "A" or first.heading.in_set or re.search("(?i)l1|ph|fase", first.name)
    if is_plain or first.phases == 1 or any(each.conductor == first.conductor for each in voltages):
        return True
    if phases is None:
        text = (
            f"{first.name!r} may be the power of one phase. Give --phases 1, or --phases 3 if it is that of all three."
        )
        raise UndecidedError(text, "--phases", "1" if voltages[0].may_be_mains else "3")
    return False
