"""Finds branches and generators as people and other programs describe them: by name, or by their buses and circuit."""

import re
from collections import defaultdict
from collections.abc import Sequence

from drivers.errors import InputError
from tools.study.solver.errors import listed
from tools.study.solver.network import Network

_BRANCH = re.compile(r"(?:(?:line|branch|trafo3w|trafo|transformer|xfmr|cable)\b[\s,;:]*)?(?:from )?(.*)")
_GENERATOR = re.compile(r"(?:gen|generator|unit|machine)\b[\s,;:]*(?:at |on )?(.*)")
_BETWEEN = re.compile(r" to |\s*(?:->|[-–—,;_/])\s*| ")
_CIRCUIT = re.compile(r"(.*?)[\s,;(]*(?:#|\b(?:ckt|circuit|id)\b\.?|[\s,;_(-])\s*'?(\w{1,3})\s*'?\)?")
_LONGEST = 200  # of a description


def folded(text: str) -> str:
    return " ".join(text.casefold().split())


class Finder:
    """Its methods give exact names, and raise InputError rather than guess."""

    def __init__(self, network: Network) -> None:
        self.network = network
        buses, branches, units = network.buses, network.branches, network.generators
        self._buses = {
            folded(name): at
            for name, at in (*buses.aliases.items(), *zip(buses.names, range(len(buses.names)), strict=True))
        }
        self._names: dict[str, set[str]] = defaultdict(set)
        self._ends: dict[str, set[int]] = defaultdict(set)
        self._between: dict[frozenset[int], list[str]] = defaultdict(list)
        self._units: dict[int, list[str]] = defaultdict(list)
        self._origins = dict(zip(branches.origins + units.origins, branches.names + units.names, strict=True))
        for name in branches.names + units.names:
            self._names[folded(name)].add(name)
        for name, *ends in zip(branches.names, branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True):
            self._ends[name] |= {end for end in ends if not buses.internal[end]}
        for name, own in self._ends.items():
            self._between[frozenset(own)].append(name)
        for name, bus in zip(units.names, units.bus.tolist(), strict=True):
            self._units[bus].append(name)

    def described(self, text: str) -> list[str] | None:
        """`North line`, `3-2`, `line 2 3 ckt 2`, `generator at 6` or `bus 7`. None if it is no such thing."""
        words = folded(text)
        if len(named := self._names.get(words, set())) == 1 or text in named:
            return [text if text in named else min(named)]
        if len(words) > _LONGEST:
            return None
        if words.startswith("bus ") and (bus := self._bus(words)) is not None:
            return self._at(bus)
        unit = _GENERATOR.fullmatch(words)
        place = (unit or _BRANCH.fullmatch(words))[1]  # type: ignore[index]
        readings: list[tuple[str, str | None]] = [(place, None)]
        if with_circuit := _CIRCUIT.fullmatch(place):
            readings.append((with_circuit[1], with_circuit[2]))
        for where, circuit in readings:
            if unit and (bus := self._bus(where)) is not None:
                return [self._one(self._units[bus], circuit, f"generator at bus {where}")]
            for gap in () if unit else _BETWEEN.finditer(where):
                first, second = self._bus(where[: gap.start()]), self._bus(where[gap.end() :])
                if first is not None and second is not None:
                    return [self._one(self._between[frozenset((first, second))], circuit, f"branch {where}")]
        return None

    def branch(self, ends: Sequence[str], circuit: str | None) -> str:
        return self._one(self._between[frozenset(map(self.bus, ends))], circuit, f"branch {'-'.join(ends)}")

    def generator(self, bus: str, identifier: str | None) -> str:
        return self._one(self._units[self.bus(bus)], identifier, f"generator at bus {bus}")

    def all_at(self, bus: str) -> list[str]:
        return self._at(self.bus(bus))

    def by_origin(self, table: str, index: int) -> str | None:
        return self._origins.get((table, index))

    def bus(self, name: str) -> int:
        found = self._bus(folded(name))
        return self.network.bus(name) if found is None else found

    def _bus(self, words: str) -> int | None:
        words = words.strip("'\" ")
        return self._buses.get(words, self._buses.get(words.removeprefix("bus").strip()))

    def _at(self, bus: int) -> list[str]:
        return [*(name for name, ends in self._ends.items() if bus in ends), *self._units[bus]]

    def _one(self, names: Sequence[str], circuit: str | None, what: str) -> str:
        """Where the file has no identifiers, circuits count from 1 in its order."""
        identifiers = [self.network.circuits.get(name, str(at)) for at, name in enumerate(names, 1)]
        wanted = folded(circuit or "").strip("'\" ")
        found = [name for name, own in zip(names, identifiers, strict=True) if wanted in ("", folded(own))]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"there is more than one {what}: {listed(found)}. Give its circuit, or one of those names."
            )
        others = f" It has: {listed(names)}." if names else ""
        raise InputError(f"the network has no {what}{f' with the identifier {circuit}' * bool(names)}.{others}")
