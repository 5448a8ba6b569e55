"""A station's channels as candidates for the roles of a point, and the question to ask where they leave one open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from drivers.errors import InputError, Question, QuestionError
from drivers.naming import list_names, split_phases, suggest_name, unique_names
from drivers.recording_options import Role
from drivers.samples import Channel, Station
from drivers.tables.channels import Column
from drivers.tables.choice import choose
from drivers.tables.columns import find_column
from drivers.tables.headings import Heading, understand
from drivers.tables.units import QUANTITIES

ABC = ("A", "B", "C")
_ROLES = {quantity: role for role, quantity in QUANTITIES.items()}


class UndecidedError(QuestionError):
    """The station has what a point needs, more than once."""


@dataclass(frozen=True, slots=True)
class Candidate:
    name: str  # as the user must give it
    heading: Heading
    channel: Channel
    is_phasor: bool

    @property
    def has_unit(self) -> bool:
        return self.channel.quantity != "other"

    @property
    def is_empty(self) -> bool:
        return isinstance(self.channel, Column) and self.channel.is_empty

    @property
    def doubt(self) -> Question | None:
        return self.channel.doubt if isinstance(self.channel, Column) else None

    @property
    def phases(self) -> int | None:
        return self.channel.phases if isinstance(self.channel, Column) else None

    @property
    def may_be_mains(self) -> bool:
        """Only a table's values have been looked at, so any other channel may be."""
        return not isinstance(self.channel, Column) or self.channel.is_mains

    @property
    def conductor(self) -> str | None:
        """The one phase that it is measured on."""
        return self.heading.phase if self.heading.phase in ABC and self.heading.voltage_kind != "line" else None


def candidates_of(station: Station) -> list[Candidate]:
    channels = station.phasors + station.analogs
    names = unique_names([channel.name for channel in channels])
    understood = [] if all(isinstance(channel, Column) for channel in channels) else understand(names)
    return [
        Candidate(name, _heading(channel, understood, index, station), channel, index < len(station.phasors))
        for index, (name, channel) in enumerate(zip(names, channels, strict=True))
    ]


def _heading(channel: Channel, understood: Sequence[Heading], index: int, station: Station) -> Heading:
    """What a format states of a channel goes before what its name suggests."""
    if isinstance(channel, Column):
        heading = channel.heading
    else:
        heading = understood[index]
        # A PMU's channels are named one by one, which cannot show that VB is the third of R, Y and B.
        phase = heading.phase if heading.in_set and station.idcode is not None else channel.phase or heading.phase
        heading = replace(heading, role=_ROLES.get(channel.quantity, heading.role), phase=phase, unit="")
    if channel.quantity != "voltage":
        return heading
    is_line = channel.line_to_line or (heading.voltage_kind == "line" and heading.phase in ABC)
    return replace(heading, voltage_kind="line" if is_line else "phase")


def given(role: Role, wanted: str, candidates: Sequence[Candidate]) -> list[Candidate]:
    """The channels that --column names."""
    names = [candidate.name for candidate in candidates]
    chosen = []
    for name in split_phases(wanted, names):
        found = find_column(name, names) or find_column(name, [each.channel.name for each in candidates])
        if len(found) != 1:
            raise InputError(
                f"--column {role}={wanted}: there is no {'single ' * bool(found)}channel {name!r}."
                f"{suggest_name(name, names)} The recording has: {list_names(names)}."
            )
        chosen.append(candidates[found[0]])
    return chosen


def only_choice(
    role: Role, among: Sequence[Candidate], beside: Sequence[Candidate], *, one_phase: bool, is_narrowed: bool
) -> list[Candidate]:
    choice = choose(dict(enumerate(each.heading for each in among)), [b.heading for b in beside], one_phase=one_phase)
    likeliest = [among[index] for index in choice.picks[0]]
    if choice.is_clear:
        return likeliest
    listed = list_names([" + ".join(among[index].name for index in pick) for pick in choice.picks])
    problem = f"it is not clear which channel is the {QUANTITIES[role].replace('_', ' ')}: {listed}."
    by_phase = [among[pick[0]] for pick in choice.picks if len(pick) == 1 and among[pick[0]].conductor]
    if len({each.conductor for each in by_phase}) > 1 and not is_narrowed and not beside:
        phase = str(by_phase[0].conductor)
        raise UndecidedError(f"{problem} Choose with --column {role}=NAME, or with --phase {phase}.", "--phase", phase)
    three = "" if one_phase else f", or --column {role}=A,B,C for three phases"
    names = ",".join(each.name for each in likeliest)
    raise UndecidedError(f"{problem} Choose with --column {role}=NAME{three}.", "--column", f"{role}={names}")


def check_usable(chosen: Mapping[Role, Sequence[Candidate]]) -> None:
    for role, candidates in chosen.items():
        for candidate in candidates:
            if candidate.is_empty:
                raise InputError(f"column {candidate.name!r} is empty. Name another with --column {role}=NAME.")
            if candidate.doubt:
                raise UndecidedError(candidate.doubt.text, *candidate.doubt.answer)
            if not candidate.has_unit and role != "pf":
                raise InputError(
                    f"the unit of {candidate.name!r} is not settled. Give --unit {role}=UNIT. For an analog channel "
                    "of a PMU, give it a scale in a settings file, with --config."
                )


def why_missing(role: Role, candidates: Sequence[Candidate]) -> InputError:
    if not candidates:
        return InputError(
            "it has no phasors or analog values, so there is nothing to analyse. Record a voltage and a current."
        )
    listed = f"The recording has: {list_names([each.name for each in candidates])}."
    needed = ("v",) if role == "v" else ("p", "i")
    if empty := [repr(each.name) for each in candidates if each.is_empty and each.heading.role in needed]:
        return InputError(
            f"{list_names(empty)} {'is' if len(empty) == 1 else 'are'} empty from top to bottom. Export the recording "
            f"again, or name another column with --column {role}=NAME. {listed}"
        )
    roles = {each.heading.role for each in candidates}
    if not roles & {"i", "p", "q"} and "v" in roles:
        return InputError(
            "no current, or P and Q, was found, and a voltage alone does not show the grid's impedance. "
            f"If they are there, name them with --column i=NAME, --column p=NAME or --column q=NAME. {listed}"
        )
    lacking = "" if roles & {"i", "p", "q"} else " Name the load too, with --column i=NAME, or with p=NAME and q=NAME."
    what = QUANTITIES[role].replace("_", " ")
    return InputError(f"no {what} was found. Name it with --column {role}=NAME.{lacking} {listed}")
