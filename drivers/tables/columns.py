"""Gives each column of a recording its role, from its heading and the user's options."""

from collections.abc import Sequence
from dataclasses import replace

from drivers.errors import InputError
from drivers.naming import find_name, list_names, parse_unit, split_phases, suggest_name
from drivers.recording_options import RecordingOptions, Role
from drivers.tables.headings import ANGLE_OF, Heading, Standing
from drivers.tables.times import US_PER_UNIT
from drivers.tables.units import QUANTITIES, known_unit

_UNIT_EXAMPLES: dict[Role | None, tuple[str, ...]] = {
    "time": tuple(US_PER_UNIT),
    "v": ("V", "kV", "pu"),
    "i": ("A", "kA", "pu"),
    "p": ("W", "kW", "MW", "pu"),
    "q": ("var", "kvar", "Mvar", "pu"),
    "v_angle": ("deg", "rad"),
    "i_angle": ("deg", "rad"),
    "pf": ("%", "pu"),
    "freq": ("Hz",),
}


def assign_roles(understood: Sequence[Heading], options: RecordingOptions) -> list[Heading]:
    """The headings with their final roles. A role that --column gives away is taken from every other column."""
    headings, names = _with_angles_placed(understood), [heading.name for heading in understood]
    chosen: dict[int, Role] = {}
    for role, wanted in options.columns.items():
        for index in _find(role, wanted, names):
            if index in chosen:
                raise InputError(f"--column gives {names[index]!r} two roles, {chosen[index]} and {role}.")
            chosen[index] = role
    for index, heading in enumerate(headings):
        if index in chosen:
            headings[index] = replace(heading, role=chosen[index], standing=Standing.PLAIN, is_apparent=False)
        elif heading.role in options.columns:
            headings[index] = replace(heading, role=None)
    for role, text in options.units.items():
        unit = text if text == "%" else known_unit(text)
        if not unit_fits(unit, role):
            choices = ", ".join(_UNIT_EXAMPLES.get(role, ())) or "no unit"
            raise InputError(f"--unit {role}={text} does not fit: {role} takes {choices}.")
        if role != "time" and all(heading.role != role for heading in headings):
            raise InputError(f"--unit {role}={text} applies to no column. Name one with --column {role}=NAME.")
        headings = [replace(heading, unit=unit) if heading.role == role else heading for heading in headings]
    return headings


def _with_angles_placed(understood: Sequence[Heading]) -> list[Heading]:
    """An angle that names no quantity belongs to the one magnitude of its name or, if bare, to that on its left."""
    headings = list(understood)
    sizes: dict[tuple[str, ...], list[Heading]] = {}
    for heading in headings:
        if heading.role in ANGLE_OF:
            sizes.setdefault(heading.family, []).append(heading)
    for index, heading in enumerate(headings):
        if heading.is_angle and not heading.role and heading.standing is Standing.PLAIN:
            kin = sizes.get(heading.family, []) if heading.family else understood[max(0, index - 1) : index]
            if len(kin) == 1 and kin[0].role and kin[0].role in ANGLE_OF:
                headings[index] = replace(heading, role=ANGLE_OF[kin[0].role], family=kin[0].family)
    return headings


def unit_fits(unit: str, role: Role | None) -> bool:
    """Whether a column of this role can be in this unit."""
    electrical = parse_unit(unit)
    if electrical and role in QUANTITIES:
        return electrical[0] == QUANTITIES[role] or (role, electrical[0]) == ("q", "active_power")
    return unit in _UNIT_EXAMPLES.get(role, ())


def pair_angles(headings: Sequence[Heading], options: RecordingOptions) -> dict[int, int]:
    """For each magnitude that has an angle, the angle's column."""
    pairs: dict[int, int] = {}
    for role, angle_role in ANGLE_OF.items():
        sizes, angles = ([i for i, heading in enumerate(headings) if heading.role == r] for r in (role, angle_role))
        if role in options.columns and angle_role in options.columns:
            names = [heading.name for heading in headings]
            sizes, angles = (_find(r, options.columns[r], names) for r in (role, angle_role))
            if len(sizes) != len(angles):
                raise InputError(f"--column names {len(sizes)} for {role} but {len(angles)} for {angle_role}.")
            pairs.update(zip(sizes, angles, strict=True))
        elif len(sizes) == len(angles) == 1:
            pairs[sizes[0]] = angles[0]
        else:
            for size in sizes:
                kin = [angle for angle in angles if _kinship(headings[angle]) == _kinship(headings[size])]
                if len(kin) == 1 or size + 1 in kin:
                    pairs[size] = size + 1 if size + 1 in kin else kin[0]
    return pairs


def _kinship(heading: Heading) -> object:
    return heading.family, heading.part is None


def find_column(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of a heading. Its unit may be left out, since that may have come from a row of its own."""
    return find_name(wanted, names) or find_name(wanted, [name.rpartition(" (")[0] for name in names])


def _find(role: Role | None, wanted: str, names: Sequence[str]) -> list[int]:
    indices = []
    for name in split_phases(wanted, names):
        found = find_column(name, names)
        if len(found) != 1:
            raise InputError(
                f"--column {role}={wanted}: there is no {'single ' * bool(found)}column {name!r}."
                f"{suggest_name(name, names)} The columns are: {list_names(names)}."
            )
        indices += found
    return indices
