"""Which letters and digits in a table's headings are phases.

The B of VB is the second phase beside VA, the third beside VR and VY, and nothing in "Feeder B". So a mark counts when
headings that differ in nothing else carry a whole set of marks.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.naming import words_of
from drivers.samples import Phase

_ABC: tuple[Phase, ...] = ("A", "B", "C")
_PHASE_SETS = ("a b c", "r y b", "r w b", "r s t", "u v w", "l1 l2 l3", "1 2 3")
_PAIR_SETS = ("ab bc ca", "ry yb br", "rs st tr", "uv vw wu", "l12 l23 l31", "12 23 31", "l12 l23 l13", "12 23 13")
# What the other marks mean beside a whole set. None is the total.
_BESIDE: dict[str, Phase | None] = {"n": "N", "g": "N", "e": "N", "4": "N", "0": "0", "1": "+", "2": "-", "p": "+"}
_BESIDE |= {"t": None}
_NUMBERED_THINGS = frozenset(
    words_of(
        "bus busbar barra feeder fdr line linea circuit ckt bay station substation unit gen generator transformer "
        "trafo tx xfmr meter pmu channel ch zone area site plant load inverter string block section node"
    )
)


@dataclass(frozen=True, slots=True)
class Mark:
    place: int  # among the heading's terms
    phase: Phase | None
    between_lines: bool = False
    in_set: bool = False


def with_marks_joined(terms: Sequence[str], known: frozenset[str]) -> list[str]:
    """A-B and L1-N become one mark each, and the number of a feeder becomes a plain word."""
    joined: list[str] = []
    for term in terms:
        before = joined[-1] if joined else ""
        mark, pair = term[1:], (before[1:] + term[1:]).replace("l", "")
        if term[0] != "@":
            joined.append(term)
        elif (before, term) == ("@l1", "@l3") and "voltage" not in terms:
            joined[-1] = "total"
        elif before[:1] == "@" and pair in " ".join(_PAIR_SETS).split():
            joined[-1] = "@" + "l" * (before[1] == "l") + pair
        elif before[:1] == "@" and mark in ("n", "g", "e"):
            joined.append("ln")
        elif (before in _NUMBERED_THINGS and len(mark) == 1) or (
            mark.isdecimal() and before not in known and before[:1] != "="
        ):
            joined.append(mark)
        elif before == "phase" and mark in ("1", "2", "3"):
            joined.append(f"@l{mark}")
        elif to_neutral := re.fullmatch(r"(l?[123]|[abcrystuvwn])[nge]", mark):
            joined += ["@" + "l" * to_neutral[1].isdecimal() + to_neutral[1], "ln"]
        else:
            joined.append("@" + re.sub(r"(?<=\d)l", "", mark))
    return joined


def find_marks(headings: Sequence[Sequence[str]], is_voltage: Sequence[bool]) -> list[Mark | None]:
    """For each heading's terms, the mark of its phase, if that is one of a set or beyond doubt."""
    kin: dict[tuple[str, ...], dict[str, list[tuple[int, int]]]] = {}
    for index, terms in enumerate(headings):
        for place, term in enumerate(terms):
            if term[0] == "@":
                rest = tuple(t for at, t in enumerate(terms) if at != place and t not in ("ln", "ll", "phase"))
                kin.setdefault(rest, {}).setdefault(term[1:], []).append((index, place))
    sets = [(marks, found) for marks in kin.values() for found in _whole_sets(set(marks))]
    # I1, I2 and I3 may as well be feeders, unless the voltage has three phases too.
    if not any(is_voltage[marks[found[0]][0][0]] for marks, found in sets):
        sets = [(marks, found) for marks, found in sets if found[0] != "1"]
    # U13 is as large as U31, but half a turn from it.
    if any("angle" in terms or "=deg" in terms or "=rad" in terms for terms in headings):
        sets = [(marks, found) for marks, found in sets if not found[2].endswith("13")]
    result: list[Mark | None] = [None] * len(headings)
    for marks, _ in sets:
        for mark in marks.keys() & _BESIDE.keys():
            for index, place in marks[mark]:
                result[index] = Mark(place, _BESIDE[mark])
    for marks, found in sets:
        for mark, phase in zip(found, _ABC, strict=True):
            for index, place in marks[mark]:
                result[index] = Mark(place, phase, " ".join(found) in _PAIR_SETS, in_set=True)
    return [mark or _lone_mark(terms) for mark, terms in zip(result, headings, strict=True)]


def _whole_sets(marks: set[str]) -> list[list[str]]:
    found = [each.split() for each in _PHASE_SETS + _PAIR_SETS if marks.issuperset(each.split())]
    # A fourth letter or a fifth number shows a list of something else.
    return [each for each in found if not (each[0] == "1" and "5" in marks)]


def _lone_mark(terms: Sequence[str]) -> Mark | None:
    for place, term in enumerate(terms):
        after_phase = "phase" in terms[max(0, place - 1) : place + 2] or terms[place + 1 : place + 2] == ["ln"]
        if term == "@n" and place:  # in the lead it may be the north
            return Mark(place, "N")
        for each in ("l1 l2 l3", "ab bc ca", "ry yb br", "l12 l23 l31", *("a b c", "r y", "r s t") * after_phase):
            if term[0] == "@" and term[1:] in each.split():
                return Mark(place, _ABC[each.split().index(term[1:])], each in _PAIR_SETS)
    return None
