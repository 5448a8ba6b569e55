"""Which of the columns that measure one quantity stand for the point. It never picks between circuits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from drivers.tables.headings import Heading, Standing

Pick = tuple[int, ...]  # one column, or those of phases A, B and C

_ABC = ("A", "B", "C")
_ONE_PHASE = 5  # the last in the order of preference
_ANY_CIRCUIT = frozenset({"bus", "line", "load", "grid", "mains"})


@dataclass(frozen=True, slots=True)
class Choice:
    picks: list[Pick]  # the likeliest first
    is_clear: bool
    has_favourite: bool = False  # the first is named just as the others are, but without their further words

    @property
    def pick(self) -> Pick | None:
        return self.picks[0] if self.is_clear else None


def choose(candidates: Mapping[int, Heading], beside: Sequence[Heading] = (), *, one_phase: bool = False) -> Choice:
    """The positive sequence or total, or else three phases, or else the only column.

    `beside` holds the columns that are chosen for other quantities, whose circuit settles a tie.
    """
    usable = {index: h for index, h in candidates.items() if h.phase not in ("N", "-", "0")}
    if not usable:
        return Choice([(index,) for index in candidates], is_clear=False)
    usable = _best_standing(usable)
    with_unit = {index: heading for index, heading in usable.items() if heading.unit}
    if 0 < len(with_unit) < len(usable):
        stated = _choose(with_unit, beside, one_phase)
        if stated.pick and (len(stated.pick) == 3 or usable[stated.pick[0]].phase not in _ABC):
            return stated
    choice = _choose(usable, beside, one_phase)
    # I1 and I2 are sequences beside I0 or IA, but may be feeders on their own.
    phases = {heading.phase for heading in candidates.values()}
    second = [(i,) for i, h in candidates.items() if h.phase == "-" and "2" in h.name and not phases & {"0", "A"}]
    return Choice(choice.picks + second, choice.is_clear and not second, choice.has_favourite)


def _best_standing(headings: Mapping[int, Heading]) -> dict[int, Heading]:
    """A column gives way to one that stands better, unless that is named for some other circuit."""
    best = min(heading.standing for heading in headings.values())
    leaders = {
        frozenset(word for word in heading.circuit - _ANY_CIRCUIT if len(word) > 1)
        for heading in headings.values()
        if heading.standing == best
    }
    return {
        index: heading
        for index, heading in headings.items()
        if heading.standing == best
        or (heading.standing < Standing.FOREIGN and not any(words <= heading.circuit for words in leaders))
    }


def _choose(headings: Mapping[int, Heading], beside: Sequence[Heading], one_phase: bool) -> Choice:
    circuit = _in_the_running(headings, beside, one_phase)
    sets = [pick for pick in circuit if len(pick) == 3]
    wholes = [pick for pick in circuit if headings[pick[0]].phase not in _ABC]
    circuits = {words - _ANY_CIRCUIT if len(sets) == 1 else words for words in circuit.values()}
    plainest = min(circuits, key=len)
    place = {pick: _preference(headings[pick[0]], len(pick), is_alone=len(wholes) == 1) for pick in circuit}
    picks = sorted(
        circuit, key=lambda p: (place[p] == _ONE_PHASE, len(circuits) > 1 and plainest < circuit[p], place[p])
    )
    if one_phase or len(picks) == 1:
        return Choice(picks, len(picks) == 1 or _only_views(picks, headings, circuits))
    if len(circuits) == 1:
        equals = [pick for pick in picks if place[pick] == place[picks[0]]]
        return Choice(picks, len(equals) == 1 or _only_views(equals, headings, circuits))
    # One total or positive sequence speaks for phases that are named a little differently.
    if len(wholes) == 1 and len(picks) == 2 and _is_whole(headings[wholes[0][0]]):
        return Choice(sorted(picks, key=lambda pick: pick not in wholes), is_clear=True)
    return Choice(picks, is_clear=False, has_favourite=all(circuit[picks[0]] <= words for words in circuit.values()))


def _in_the_running(
    headings: Mapping[int, Heading], beside: Sequence[Heading], one_phase: bool
) -> dict[Pick, frozenset[str]]:
    """Each total, set of phases or lone phase that could be meant, with the words of its circuit."""
    # Phase and line voltages are two views of one bus.
    to_neutral = {h.phase for h in headings.values() if h.phase in _ABC and h.voltage_kind != "line"}
    between = {h.phase for h in headings.values() if h.phase in _ABC and h.voltage_kind == "line"}
    takes_lines = not to_neutral or (len(between) > len(to_neutral) and not one_phase)
    phased = {i: h for i, h in headings.items() if h.phase in _ABC and (h.voltage_kind == "line") == takes_lines}
    picks: list[Pick] = [(index,) for index, heading in headings.items() if heading.phase not in _ABC]
    picks += [(index,) for index in phased] if one_phase else _sets(phased)
    circuit = {pick: frozenset.intersection(*(headings[index].circuit for index in pick)) for pick in picks}
    for ignored in (frozenset(), _ANY_CIRCUIT):
        named = {h.circuit - ignored for h in beside if any(len(word) > 1 for word in h.circuit - ignored)}
        circuit = {pick: words for pick, words in circuit.items() if words - ignored in named} or circuit
    sets = [words for pick, words in circuit.items() if len(pick) == 3]
    if len(sets) != 1:
        return circuit
    # Beside the three phases, VS or V4 is some other input, and "Bus kV" is the same voltage again.
    return {p: words for p, words in circuit.items() if not words - _ANY_CIRCUIT > sets[0] or _is_whole(headings[p[0]])}


def _preference(heading: Heading, columns: int, *, is_alone: bool) -> int:
    """The lowest is taken. `is_alone` says that just one column is of no single phase."""
    if heading.phase == "+":
        return 0
    if heading.phase in _ABC:
        return 3 if columns == 3 else _ONE_PHASE
    # The total of three currents may be their sum or their mean.
    if heading.role == "i":
        return 4
    return 1 if is_alone else 2 if "total" in heading.view and heading.role != "v" else 4


def _is_whole(heading: Heading) -> bool:
    return heading.phase == "+" or (heading.phase is None and "total" in heading.view)


def _only_views(picks: Sequence[Pick], headings: Mapping[int, Heading], circuits: set[frozenset[str]]) -> bool:
    """Whether these are readings of one thing, such as its mean and its last value, so that any will do."""
    firsts = [headings[pick[0]] for pick in picks]
    views = {(heading.view, heading.voltage_kind) for heading in firsts}
    has_directions = any(heading.view & {"import", "export"} for heading in firsts)
    alike = len(circuits) == 1 and len({heading.phase for heading in firsts}) == 1
    return alike and (firsts[0].role == "pf" or (len(views) == len(picks) and not has_directions))


def _sets(phased: Mapping[int, Heading]) -> list[Pick]:
    """Sets of three by their names, or else by their order. What is left over stands alone."""
    by_name: dict[object, list[int]] = {}
    for index, heading in phased.items():
        by_name.setdefault((heading.circuit, heading.view), []).append(index)
    picks: list[Pick] = []
    rest: list[int] = []
    for group in by_name.values():
        found = _in_threes(group, phased)
        picks += found
        rest += [] if found else group
    return sorted(picks + (_in_threes(sorted(rest), phased) or [(index,) for index in rest]))


def _in_threes(group: Sequence[int], headings: Mapping[int, Heading]) -> list[Pick]:
    a, b, c = ([index for index in group if headings[index].phase == phase] for phase in _ABC)
    return list(zip(a, b, c, strict=True)) if len(a) == len(b) == len(c) else []
