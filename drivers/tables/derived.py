"""Columns that a table holds in two parts: import and export, or the real and imaginary parts of a phasor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.tables.headings import ANGLE_OF, Heading, Standing
from drivers.tables.physics import Reals

_DIRECTIONS = frozenset({"import", "export"})


@dataclass(frozen=True, slots=True)
class Derived:
    heading: Heading
    first: int
    second: int
    combine: Callable[[Reals, Reals], Reals]


def derive(headings: Sequence[Heading]) -> tuple[list[Heading], list[Derived]]:
    """The headings, with each part standing behind what is made of it, and the new columns."""
    parts: dict[object, dict[str, list[int]]] = {}
    for index, h in enumerate(headings):
        sides = [h.part] if h.part else sorted(h.view & _DIRECTIONS) if h.role in ("p", "q") else []
        if len(sides) == 1:
            kin = h.role, h.unit, h.phase, h.voltage_kind, h.circuit, h.view - _DIRECTIONS, h.standing
            parts.setdefault(kin, {}).setdefault(sides[0], []).append(index)
    marked, derived = list(headings), []
    for sides_of in parts.values():
        if len(sides_of) != 2 or any(len(indices) != 1 for indices in sides_of.values()):
            continue
        [first], [second] = sides_of.get("import") or sides_of["real"], sides_of.get("export") or sides_of["imaginary"]
        one, other = headings[first], headings[second]
        for index in (first, second):
            marked[index] = replace(headings[index], standing=Standing.FOREIGN)
        if one.part and one.role:
            size = replace(one, name=f"{one.name} + j {other.name}", part=None, standing=Standing.DERIVED)
            angle = replace(size, name=f"angle of {size.name}", role=ANGLE_OF[one.role], unit="rad", is_angle=True)
            derived += [Derived(size, first, second, np.hypot), Derived(angle, first, second, _angle_rad)]
        else:
            standing = max(one.standing, Standing.DERIVED)
            net = replace(one, name=f"{one.name} - {other.name}", view=one.view - _DIRECTIONS, standing=standing)
            derived.append(Derived(net, first, second, _net))
    return marked, derived


def with_derived(values: Reals, derived: Sequence[Derived]) -> Reals:
    if not derived:
        return values
    return np.column_stack([values, *(each.combine(values[:, each.first], values[:, each.second]) for each in derived)])


def _net(imported: Reals, exported: Reals) -> Reals:
    """Some meters give the export a minus sign, and some do not."""
    return imported - np.abs(exported)


def _angle_rad(real: Reals, imaginary: Reals) -> Reals:
    return np.arctan2(imaginary, real)
