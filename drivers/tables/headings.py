"""What a column's heading says: its quantity, its unit, its phase, and the circuit that it belongs to."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from drivers.naming import (
    line_pair_of,
    names_power_factor,
    parse_unit,
    phase_of,
    power_factor_phase,
    split_capitals,
    words_of,
)
from drivers.recording_options import Role, VoltageKind
from drivers.samples import Phase
from drivers.tables.dialects import spelt_out
from drivers.tables.phase_marks import Mark, find_marks, with_marks_joined
from drivers.tables.units import TIME_UNITS, Measure, any_unit, known_unit, role_of_unit
from drivers.tables.vocabulary import terms_of, with_symbols_settled

ANGLE_OF: dict[Role, Role] = {"v": "v_angle", "i": "i_angle"}

_ROLES: dict[str, Measure] = {"voltage": "v", "current": "i", "active": "p", "reactive": "q", "apparent": "s"}
_ROLES |= {"frequency": "freq", "pf": "pf"}
_VIEWS = frozenset({"total", "mean", "instant", "fundamental", "lesser", "import", "export", "ll", "ln"})
_KNOWN = frozenset(
    {*_ROLES, *_VIEWS, "power", "magnitude", "angle", "real", "imaginary", "phase", "plain", "relative", "foreign"}
    | {"positive", "negative", "zero", "sequence"}
)
_SEQUENCES: dict[str, Phase] = {"positive": "+", "negative": "-", "zero": "0"}
_TIME_WORDS = frozenset(
    words_of(
        "time timestamp datetime hora hour tiempo fechahora instante epoch unix unixtime zeit uhrzeit zeitstempel "
        "heure horodatage horodate temps tempo ora tijd czas cas saat zaman время 时间 時間 時刻 日時 ticks"
    )
)
_TIME_NAMES = frozenset({"t", "ts", "utc", "soc", "seconds"})  # only as the whole name
_DATE_WORDS = frozenset({"date", "fecha", "dia", "day", "datum", "tarih", "дата", "日期", "日付"})
_TIME_PATTERN = re.compile(r"\bhh mm\b|.(?:时间|時刻)$")
_DATE_PATTERN = re.compile(r"\b(?:dd mm yy|mm dd yy|yyyy mm dd)|^data$")
# Words that make a column something other than the measurement itself.
_NOT_MEASURED = re.compile(
    r"\b(min|max|minim[oa]|maxim[oa]|minimum|maximum|peak|std|dev|deviation|thd|unbalance|desequilibrio|ref|set|setpoint"
    r"|consigna|limit|nominal|nom|rated|base|field|dc|energy|energia|factor|quality|calidad|status|estado|flag|error"
    r"|reg|regulator|exciter|zone|code|rate|offset)\b"
)


class Standing(IntEnum):
    """How well a column stands for its quantity. One is used only where none stands better."""

    PLAIN = 0
    DERIVED = 1  # the fundamental alone, or import less export
    DOUBTFUL = 2  # a demand, or a symbol with a letter that means nothing here
    FOREIGN = 3  # a harmonic or an extreme, known only by its unit


@dataclass(frozen=True, slots=True)
class Heading:
    """A column's name, and as much of its meaning as the name gives away."""

    name: str
    role: Role | None = None
    unit: str = ""  # in its standard spelling, if it is one that matters here
    phase: Phase | None = None
    voltage_kind: VoltageKind | None = None
    is_angle: bool = False
    family: tuple[str, ...] = ()  # what a magnitude shares with its angle
    circuit: frozenset[str] = frozenset()  # the words that are not about the measurement
    view: frozenset[str] = frozenset()  # what sets it apart from other readings of the same thing: mean, total, import
    standing: Standing = Standing.PLAIN
    is_apparent: bool = False  # a power in VA
    in_set: bool = False  # its phase is one of three that the table has
    unit_is_a_name: bool = False  # as in "Volts", which often heads kilovolts
    part: Literal["real", "imaginary"] | None = None  # of a phasor


def understand(names: Sequence[str]) -> list[Heading]:
    """The meaning of each heading. They are read together, since the A of I_A is a phase if there is an I_B."""
    return list(_understand(tuple(names)))


@lru_cache(maxsize=8)
def _understand(names: tuple[str, ...]) -> list[Heading]:
    plain = spelt_out([re.sub(r"#\d+$", "", unicodedata.normalize("NFKC", name[:300])) for name in names])
    stems = {tuple(words[:-1]) for words in map(words_of, plain) if words[-1:] == ["b"]}
    labels = [_split_unit(name, tuple(words_of(name)[:-1]) in stems) for name in plain]
    terms = [_terms(label, unit) for label, unit in labels]
    roles = [_role(each, unit) for each, (_, unit) in zip(terms, labels, strict=True)]
    # Voltages in per unit that are numbered are those of buses.
    marks = find_marks(
        [[*each, f"={unit}"] for each, (_, unit) in zip(terms, labels, strict=True)],
        [role == "v" and unit != "pu" for role, (_, unit) in zip(roles, labels, strict=True)],
    )
    # "Voltage A phase" is an angle only if a magnitude is there too.
    sized = {role for role, each in zip(roles, terms, strict=True) if each[-1:] != ["phase"] and role in ANGLE_OF}
    return [
        _time(name, *label) or _measurement(name, *label, each, mark, role in sized)
        for name, label, each, mark, role in zip(names, labels, terms, marks, roles, strict=True)
    ]


def _terms(label: str, unit: str) -> list[str]:
    by_unit = role_of_unit(unit)
    terms = terms_of(label, next((term for term, role in _ROLES.items() if role == by_unit), None))
    if {"?v", "?i"} & set(terms):
        terms = ["@w" if term == "=w" else term for term in terms]
    named = any(term in _ROLES or term[0] == "=" for term in terms)
    if "imag" in words_of(label) and not named and not {"?v", "?u", "?i"} & set(terms):
        terms, named = terms_of(re.sub("(?i)imag", "Irms", label)), True
    letter = {"v": "uv", "i": "i", "p": "p", "q": "q", "s": "s", "freq": "f"}.get(by_unit or "", "")
    named = named or (bool(by_unit) and not any(f"?{each}" in terms for each in letter))
    return with_marks_joined(with_symbols_settled(terms, has_quantity=named), _KNOWN)


def _time(name: str, label: str, unit: str) -> Heading | None:
    words = words_of(label)
    text = " ".join(words)
    if _NOT_MEASURED.search(text) or role_of_unit(unit):
        return None
    if _TIME_WORDS & set(words) or text in _TIME_NAMES or _TIME_PATTERN.search(text):
        return Heading(name, "time", unit if unit in TIME_UNITS else "")
    if not words and unit in TIME_UNITS:
        return Heading(name, "time", unit)
    return Heading(name, "date") if _DATE_WORDS & set(words) or _DATE_PATTERN.search(text) else None


def _measurement(name: str, label: str, unit: str, terms: list[str], mark: Mark | None, has_size: bool) -> Heading:
    text = " ".join(words_of(label))
    unit = unit or _unit_among(terms)
    is_factor = unit in ("", "%", "pu") and (names_power_factor(name) or "pf" in terms) and "angle" not in terms
    role = "pf" if is_factor else _role(terms, unit)
    if _NOT_MEASURED.search(text.replace("factor", "") if is_factor else text) or (role == "pf") != is_factor:
        return Heading(name, unit=unit, circuit=frozenset(text.split()), standing=Standing.FOREIGN)
    # "Phase" means the angle in "I phase", but not in "I phase A" or "phase voltage".
    ends_in_phase = role in ANGLE_OF and terms[-1:] == ["phase"] and text.endswith("phase") and (has_size or not mark)
    is_angle = unit in ("deg", "rad") or (not parse_unit(unit) and ("angle" in terms or ends_in_phase))
    phase, between_lines, rest = _phase(label, role, terms, mark)
    circuit = frozenset(t.lstrip("@") for t in rest if t not in _KNOWN and t[0] != "=") | set(
        re.findall(r"#\d+$", name)
    )
    standing = _standing(terms, rest, text)
    if (standing is Standing.FOREIGN and not role_of_unit(unit)) or (is_angle and role not in ANGLE_OF):
        role = None
    directions = {"positive": "import", "negative": "export"} if role in ("p", "q") and "sequence" not in terms else {}
    heading = Heading(
        name,
        None if role == "s" else ANGLE_OF.get(role) if role and is_angle else role,
        "%" * ("%" in name) if is_factor else unit,
        phase,
        _voltage_kind(terms, text, between_lines, phase) if role == "v" else None,
        is_angle,
        family=(
            *sorted({*terms} & {"voltage", "current"}),
            *sorted(word for word in circuit if word[0] != "#"),
            *[f"{phase}{between_lines}"] * bool(phase),
        ),
        circuit=circuit,
        view=frozenset(directions.get(term, term) for term in terms) & _VIEWS,
        standing=standing,
        is_apparent=role == "s",
        in_set=bool(mark and mark.in_set),
        unit_is_a_name=unit == "V" and not re.search(r"(?i)[(\[]|\bv\b|_v$", name),
    )
    if role in ANGLE_OF and {"real", "imaginary"} & set(terms):
        return replace(heading, part="real" if "real" in terms else "imaginary", standing=Standing.FOREIGN)
    return heading


def _phase(
    label: str, role: Measure | None, terms: list[str], mark: Mark | None
) -> tuple[Phase | None, bool, list[str]]:
    """The phase, whether it leads a pair, and the terms without its mark."""
    if mark and (role == "v" or not mark.between_lines):
        return mark.phase, mark.between_lines, terms[: mark.place] + terms[mark.place + 1 :]
    if "total" in terms and role in ("p", "q", "s") and "sequence" not in terms:
        return None, False, [term for term in terms if term[0] != "@"]  # the B of QB Σ is Budeanu's
    if "sequence" in terms or role in ANGLE_OF:
        for term in terms:
            if term in _SEQUENCES:
                return _SEQUENCES[term], False, terms
    pair = line_pair_of(label) if role == "v" else None
    bare = re.sub(r"(?i)(?<=[a-z0-9])(?:ang|angle|mag|rms)\b", "", label)
    phase = pair or (power_factor_phase(label) if role == "pf" else phase_of(bare))
    for before, term in pairwise(terms):
        if not phase and before in _ROLES and term in ("@a", "@b", "@c"):
            phase = phase_of(f"phase {term[1]}")
    return phase, bool(pair), [term for term in terms if not phase or term[0] != "@"]


def _standing(terms: Sequence[str], rest: Sequence[str], text: str) -> Standing:
    if "foreign" in terms:
        return Standing.FOREIGN
    # Pt may be a total or a counter, and Ug a generator's voltage or that of the ground.
    odd = any(re.fullmatch("@[a-z]+|@l?13", term) and term[1:] not in text.split() for term in rest)
    if odd or "lesser" in terms:
        return Standing.DOUBTFUL
    return Standing.DERIVED if "fundamental" in terms else Standing.PLAIN


def _unit_among(terms: Sequence[str]) -> str:
    """A unit that is one of the words, as in "MW Inst". That of "11 kV bus" is part of a name."""
    named = {_ROLES[term] for term in terms if term in _ROLES}
    for term, before in reversed(list(zip(terms, ["", *terms], strict=False))):
        unit = known_unit(term[1:]) if term[0] == "=" and not before.isdecimal() else ""
        if unit and named <= {role_of_unit(unit), "q" if role_of_unit(unit) == "p" else None}:
            return unit
    return "pu" if "relative" in terms else ""


def _split_unit(name: str, has_phase_b: bool) -> tuple[str, str]:
    """The heading without its unit, and the unit: in brackets, or as the last word, as in "Voltage in kV"."""
    if (worded := re.fullmatch(r"(.*\w)[ _]in[ _]+(\S+)", name)) and (unit := any_unit(worded[2])):
        return worded[1], unit
    brackets = list(re.finditer(r"[(\[]([^()\[\]]*)[)\]]", name))
    if brackets and (sided := re.fullmatch(r"(?i)([km]?var) ?([lic])", brackets[-1][1])):
        side = "capacitive" if sided[2] in "cC" else "inductive"
        return f"{name[: brackets[-1].start()]} {side}", known_unit(sided[1])
    for bracket in reversed(brackets):
        # A bracket can say more than the unit, as in (kV L-L).
        first, _, rest = bracket[1].strip().partition(" ")
        for unit, remainder in ((known_unit(bracket[1]), ""), (known_unit(first), rest)):
            if unit and not (unit == "A" and has_phase_b) and bracket[1].lower() != "min":
                return f"{name[: bracket.start()]} {remainder} {name[bracket.end() :]}", unit
    if brackets and (unit := any_unit(brackets[-1][1])) and not known_unit(unit):
        return name[: brackets[-1].start()], unit
    if brackets and brackets[-1][1].lower() == "min" and _TIME_WORDS & set(words_of(name)):
        return name[: brackets[-1].start()], "min"
    last = re.fullmatch(r"(.*[\W_]|)([^\W\d_]+|°|%)", split_capitals(name).strip())
    unit = (
        "" if not last or re.search("(?i)(?:rms|eff|ac)$", last[2]) else known_unit(last[2]) or "%" * (last[2] == "%")
    )
    if not last or not unit:
        return name, _named_unit(name)
    label = last[1]
    before = words_of(label)
    is_time = bool({*_TIME_WORDS, "t"} & set(before))
    if unit == "min" and before and not is_time:
        return name, _named_unit(name)
    if len(last[2]) == 1 and unit not in ("deg", "%"):
        # One letter is a unit only after the name of its own quantity: i_a and time_s, but not V_A or "phase A".
        terms = _terms(label, "")
        role = _role(terms, _unit_among(terms))
        has_phase = any(re.fullmatch("@l[123]", term) for term in terms)
        fits = is_time if unit in TIME_UNITS else role == role_of_unit(unit) or (role is None and has_phase)
        if not fits or (unit == "A" and (has_phase_b or terms[-1:] == ["phase"])):
            return name, _named_unit(name)
    return label, unit


def _named_unit(name: str) -> str:
    """Some headings name the quantity by its unit."""
    words = set(words_of(name))
    if words & {"angle", "ang", "phi"}:
        return ""
    return "V" if "volts" in words else "A" if words & {"amps", "arms"} else "Hz" if "hz" in words else ""


def _role(terms: Sequence[str], unit: str) -> Measure | None:
    named = {_ROLES[term] for term in terms if term in _ROLES}
    if "power" in terms and not named:
        named = {"p"}
    if by_unit := role_of_unit(unit):
        # Reactive and apparent power are often given in MW.
        return named.pop() if by_unit == "p" and named in ({"q"}, {"s"}) else by_unit
    return named.pop() if len(named) == 1 and unit in ("", "pu", "deg", "rad") else None


def _voltage_kind(terms: Sequence[str], text: str, between_lines: bool, phase: Phase | None) -> VoltageKind | None:
    if between_lines or "ll" in terms:
        return "line"
    if phase in ("A", "B", "C") or "ln" in terms or re.search(r"\b(ground|tierra|phase voltage)\b", text):
        return "phase"
    return None
