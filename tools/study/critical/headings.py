"""What each column of the profiles stands for in a network."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.errors import InputError
from drivers.naming import parse_unit, suggest_name
from drivers.recording_options import Warn
from drivers.tables.units import known_unit
from tools.study.critical.case import Case
from tools.study.critical.profiles import Profiles
from tools.study.solver.errors import listed
from tools.study.solver.loads import Floats

# Demand comes first, from the narrowest scope to the widest. A plant is one that the network lacks.
Kind = Literal["load", "bus", "zone", "system", "output", "available", "plant"]

_SYSTEM = re.compile(r"(?:(?:total|system|all) )?(?:loads?|demand)|total|system|(?:demanda|carga)(?: total)?")
_PLANT = re.compile(r"(?:wind|solar|pv|renewable|e[oó]lica) (?:at |en )?(?:bus |barra )?(.+)")
_DEMAND = r"(?:load|demand|demanda|carga)"
_UNIT = re.compile(r"(.+?)\s*(?:[(\[]([^()\[\]]+)[)\]]|[ _]([kMGmg]?[Ww]|[kMGmg]?[Vv][Aa][Rr]|pu|p\.u\.|%))")
_LARGEST_FACTOR = 2.0  # numbers up to this could be MW or per unit


@dataclass(frozen=True)
class Target:
    kind: Kind
    index: int = 0  # of the load, bus or generator
    zone: str = ""


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    name: str  # without its unit
    target: Target
    unit: Literal["MW", "Mvar", "pu"]
    values: Floats


def understand(case: Case, profiles: Profiles, default_unit: str | None, warn: Warn) -> list[Column]:
    """Refuses a column that it cannot place, since a misspelt one would leave a load constant in silence."""
    names, columns, bare = _Names(case), [], []
    seen: dict[tuple[object, ...], str] = {}
    for heading, values in zip(profiles.headings, profiles.values.T, strict=True):
        name, unit = heading, ""
        parts = _UNIT.fullmatch(unicodedata.normalize("NFKC", heading))
        if parts and _scale(parts[2] or parts[3]) and not names.find(heading):
            name, unit = parts[1], parts[2] or parts[3]
        target = names.only(name, heading)
        if not unit and not default_unit:
            if 0 < np.abs(values).max() <= _LARGEST_FACTOR:
                raise InputError(
                    f"column {heading!r} could be in MW or per unit. End its heading with (MW) or (pu), "
                    "or give --profile-unit."
                )
            bare.append(heading)
        scale = _scale(unit or default_unit or "MW")
        assert scale
        column = Column(heading, name, target, scale[0], values * scale[1])
        # A generator has one column, and a bus may get any number of new plants.
        what = "unit" if target.kind in ("output", "available") else target.kind
        key = what, target.index, target.zone, column.unit == "Mvar", name * (target.kind == "plant")
        if seen.setdefault(key, heading) != heading:
            raise InputError(f"columns {seen[key]!r} and {heading!r} give the same thing. Use --skip-column on one.")
        columns.append(column)
    if bare:
        warn(f"Took MW for the columns without a unit: {listed(bare)}. --profile-unit changes that.")
    return columns


def _scale(unit: str) -> tuple[Literal["MW", "Mvar", "pu"], float] | None:
    if unit.strip() == "%" or known_unit(unit) == "pu":
        return "pu", 0.01 if unit.strip() == "%" else 1.0
    found = parse_unit(unit)
    if not found or found[0] not in ("active_power", "reactive_power"):
        return None
    return "MW" if found[0] == "active_power" else "Mvar", found[1] / 1e6


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


class _Names:
    def __init__(self, case: Case) -> None:
        buses, units = case.network.buses, case.network.generators
        real = [(buses.names[bus], int(bus)) for bus in np.flatnonzero(~buses.internal)]
        self._buses = self._table([(name, Target("bus", bus)) for name, bus in [*real, *buses.aliases.items()]])
        self._zones = self._table([(zone, Target("zone", zone=zone)) for zone in sorted(set(buses.zones))])
        self._loads = self._table([(name, Target("load", at)) for at, name in enumerate(case.loads.names)])
        kinds: list[Kind] = ["output" if regulates else "available" for regulates in units.regulates]
        self._units = self._table([(name, Target(kinds[at], at)) for at, name in enumerate(units.names)])
        self._load_bus = case.loads.bus
        self._spellings = [
            *(f"zone {zone}" for zone in sorted(set(buses.zones) - {""})),
            *(f"bus {name}" for name, _ in real),
            *units.names,
            *filter(None, case.loads.names),
        ]

    @staticmethod
    def _table(pairs: Sequence[tuple[str, Target]]) -> dict[str, list[Target]]:
        table: dict[str, list[Target]] = {}
        for name, target in pairs:
            if name:
                table.setdefault(_fold(name), []).append(target)
        return table

    def find(self, name: str) -> list[Target]:
        """What the name could mean, by the first rule that gives it a meaning."""
        return next(filter(None, self._readings(_fold(name))), [])

    def only(self, name: str, heading: str) -> Target:
        found = self.find(name)
        if not found:
            raise InputError(
                f"column {heading!r} names nothing in the network.{suggest_name(name, self._spellings)} Head it with "
                "load, zone NAME, bus NAME, wind at BUS, or the name of a load or generator, and then (MW) or (pu). "
                "Or leave it out with --skip-column."
            )
        if len(found) > 1:
            raise InputError(
                f"column {heading!r} could mean several things in the network. Write bus, zone, load or generator "
                "before the name, or give the elements different names."
            )
        return found[0]

    def _readings(self, name: str) -> Iterator[list[Target]]:
        units, loads, buses, zones = self._units, self._loads, self._buses, self._zones
        own = [target for table in (units, loads, buses, zones) for target in table.get(name, [])]
        if [target.kind for target in own] == ["load", "bus"]:  # a load that is named after its bus
            alone = (
                np.count_nonzero(self._load_bus == own[1].index) == 2 and self._load_bus[own[0].index] == own[1].index
            )
            own = own[1:] if alone else own
        yield own
        yield [Target("system")] if _SYSTEM.fullmatch(name) else []
        for pattern, table in (
            (rf"(?:{_DEMAND} (?:at |of )?)?(?:bus|barra) ?(.+?)(?: {_DEMAND})?", buses),
            (rf"(?:{_DEMAND} (?:in |of )?)?(?:zone|zona|area) ?(.+?)(?: {_DEMAND})?", zones),
            (r"generator (.+)", units),
            (rf"{_DEMAND} (.+)", loads),
            (rf"{_DEMAND} (?:at )?(.+)", buses),
        ):
            if parts := re.fullmatch(pattern, name):
                yield table.get(parts[1], [])
        if parts := re.fullmatch(r"(.+) available", name):
            yield [Target("available", unit.index) for unit in units.get(parts[1], [])]
        if parts := _PLANT.fullmatch(name):
            yield [Target("plant", bus.index) for bus in buses.get(parts[1], [])]
