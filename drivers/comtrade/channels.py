"""What a record's analog channels measure, and which of them make a phasor together."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.comtrade.config import Analog
from drivers.errors import InputError
from drivers.naming import find_name, line_pair_of, list_names, parse_unit, phase_of, split_phases, words_of
from drivers.recording_options import RecordingOptions, Warn
from drivers.samples import Channel, Phase
from drivers.tables.columns import unit_fits
from drivers.tables.headings import Heading, understand
from drivers.tables.units import QUANTITIES, known_unit
from drivers.tables.wiring import took_voltage_kind, voltage_kind

_ABC: tuple[Phase, ...] = ("A", "B", "C")
_PHASE_FIELDS: dict[str, Phase] = {
    **dict(
        zip(("a", "b", "c", "r", "s", "t", "l1", "l2", "l3", "an", "bn", "cn", "а", "в", "с"), _ABC * 5, strict=True)
    ),
    "n": "N",
    "g": "N",
    "e": "N",
    "p": "+",
    "+": "+",
    "-": "-",
    "z": "0",
}
# These count only as a whole set, since B is the second phase and W a unit elsewhere.
_OTHER_FIELDS = [dict(zip(letters, _ABC, strict=True)) for letters in ("ryb", "rwb", "uvw")]
_PAIR_FIELDS = dict(zip(words_of("ab bc ca rs st tr l12 l23 l31 ry yb br"), _ABC * 4, strict=True))
# Sepam relays write U21 for V1 − V2. An open delta is often wired as VAB and VCB.
_OTHER_PAIRS: dict[str, tuple[Phase, int]] = {
    "u21": ("A", 1),
    "u32": ("B", 1),
    "u13": ("C", 1),
    "vba": ("A", -1),
    "uba": ("A", -1),
    "vcb": ("B", -1),
    "ucb": ("B", -1),
}
_RESIDUAL = re.compile(r"\b3?[vui] ?(?:[0oge]|n\d?|res)\b")
_NUMBERED = re.compile(r"\b([vui]) ?([1-4])\b")
_NO_WAVEFORM = re.compile(r"\b[vui]?(?:rms|mag|magnitude|dc)\b")
_REAL, _IMAGINARY = {"re", "real"}, {"im", "imag", "imaginary"}


@dataclass(frozen=True, slots=True)
class Pair:
    """The columns of one phasor."""

    first: int  # the magnitude or the real part
    second: int
    radians_per_unit: float | None  # None if the second is the imaginary part


def describe(analogs: Sequence[Analog], options: RecordingOptions) -> list[Channel]:
    """A channel for each analog, with the factor into primary values."""
    names = [analog.name for analog in analogs]
    units = [analog.unit for analog in analogs]
    for role, text in options.units.items():
        if role == "time" or not unit_fits(known_unit(text), role):
            raise InputError(f"--unit {role}={text} does not fit a channel of a COMTRADE record.")
        if role in options.columns:
            found = [i for name in split_phases(options.columns[role], names) for i in find_name(name, names)]
        else:
            found = [index for index, heading in enumerate(headings_of(analogs)) if heading.role == role]
        if not found:
            raise InputError(f"--unit {role}={text} applies to no channel. Name one with --column {role}=NAME.")
        for index in found:
            units[index] = known_unit(text)
    texts = [" ".join(words_of(name)) for name in names]
    thirds = {_NUMBERED.sub(r"\1#", text) for text in texts if (m := _NUMBERED.search(text)) and m[2] == "3"}
    fields = _PHASE_FIELDS | next(
        (each for each in _OTHER_FIELDS if each.keys() <= {a.phase.casefold() for a in analogs}), {}
    )
    channels = []
    for analog, unit, text, heading in zip(analogs, units, texts, headings_of(analogs), strict=True):
        quantity, to_si = parse_unit(known_unit(unit)) or ("other", 1.0)
        if quantity == "active_power" and heading.role == "q":
            quantity = "reactive_power"
        phase, between_lines, sign = _phase(analog, heading, fields, _NUMBERED.sub(r"\1#", text) in thirds)
        between_lines = between_lines and quantity == "voltage"
        to_si *= (analog.to_primary or 1.0) * (sign if between_lines else 1)
        channels.append(Channel(analog.name, unit, quantity, to_si, phase, between_lines))
    return channels


def headings_of(analogs: Sequence[Analog]) -> list[Heading]:
    """The channels as if they headed the columns of a table."""
    return understand([f"{a.name[:200]} ({a.unit[:32]})" if a.unit else a.name[:200] for a in analogs])


def _phase(
    analog: Analog, heading: Heading, fields: Mapping[str, Phase], has_third: bool
) -> tuple[Phase | None, bool, int]:
    """The phase, whether it leads a pair of them, and the sign. The name comes first: the field is often misused."""
    field, text = analog.phase.casefold(), " ".join(words_of(analog.name))
    is_pair = heading.in_set and heading.voltage_kind == "line"
    if pair := line_pair_of(analog.name) or _PAIR_FIELDS.get(field) or (heading.phase if is_pair else None):
        return pair, True, 1
    if other := next((_OTHER_PAIRS[word] for word in text.split() if word in _OTHER_PAIRS), None):
        return other[0], True, other[1]
    # I1 and I2 are phases beside I3, and sequences otherwise.
    if has_third and (numbered := _NUMBERED.search(text)) and field not in ("a", "b", "c"):
        return (*_ABC, "N")[int(numbered[2]) - 1], False, 1
    if heading.in_set and not _NUMBERED.search(text):
        return heading.phase, False, 1
    named = "N" if _RESIDUAL.search(text) else phase_of(analog.name)
    if named in ("+", "-") and field in ("a", "b", "c"):
        named = None
    # The schema for phasor data adds m, a, r or i to the phase, for the part of the phasor.
    bare = field[0] if re.fullmatch(r".[mari]", field) else field
    return named or fields.get(bare), False, 1


def find_pairs(analogs: Sequence[Analog], channels: Sequence[Channel], sample: NDArray[np.float64]) -> list[Pair]:
    """A magnitude goes with the angle of the same name, or else with a lone angle that follows it."""
    families = [heading.family for heading in headings_of(analogs)]
    units = [known_unit(channel.unit) for channel in channels]
    is_angle = [unit in ("deg", "rad") for unit in units] + [False, False]
    by_family: dict[tuple[str, ...], list[int]] = {}
    for index, family in enumerate(families):
        if is_angle[index] and family:
            by_family.setdefault(family, []).append(index)
    pairs = []
    for index, channel in enumerate(channels):
        if channel.quantity not in ("voltage", "current"):
            continue
        if index + 1 < len(channels) and _is_part(analogs[index], _REAL) and _is_part(analogs[index + 1], _IMAGINARY):
            pairs.append(Pair(index, index + 1, None))
        elif not alternates(sample[:, index]):
            kin = by_family.get(families[index], [])
            follows = is_angle[index + 1] and (index + 1 in kin or not is_angle[index + 2])
            if len(kin) == 1 or follows:
                angle = kin[0] if len(kin) == 1 else index + 1
                pairs.append(Pair(index, angle, math.pi / 180 if units[angle] == "deg" else 1.0))
    return pairs


def _is_part(analog: Analog, words: set[str]) -> bool:
    letter = min(words)[0]
    return bool(words & set(words_of(analog.name)) or re.fullmatch(f".{letter}", analog.phase.casefold()))


def alternates(values: NDArray[np.float64]) -> bool:
    """Whether a channel swings well below zero, as no magnitude does."""
    known = values[np.isfinite(values)]
    return bool(len(known) and known.min() < -0.2 * abs(known.max()))


def may_be_waveform(channel: Channel) -> bool:
    return channel.quantity in ("voltage", "current") and not _NO_WAVEFORM.search(" ".join(words_of(channel.name)))


def with_voltage_kinds(
    channels: Sequence[Channel], sizes: Sequence[float], has_angle: bool, options: RecordingOptions, warn: Warn
) -> tuple[Channel, ...]:
    """Settles line or phase voltage, where the name and the phase field leave it open, as for a table."""
    settled = []
    said: dict[str, None] = {}
    for channel, size, heading in zip(channels, sizes, understand([c.name[:200] for c in channels]), strict=True):
        if channel.quantity == "voltage" and not options.single_phase:
            if channel.line_to_line or channel.phase not in (None, "+"):
                heading = replace(heading, voltage_kind="line" if channel.line_to_line else "phase")
            in_volts = replace(channel, to_si=1.0) if has_angle else channel
            kind, why = voltage_kind(heading, in_volts, size * channel.to_si / in_volts.to_si, has_angle, None, options)
            channel = replace(channel, line_to_line=kind == "line")
            if why:
                said[took_voltage_kind(kind, why)] = None
        settled.append(channel)
    for sentence in said:
        warn(sentence)
    return tuple(settled)


def tell_ratios(analogs: Sequence[Analog], channels: Sequence[Channel], warn: Warn) -> None:
    """Says which values were turned into primary ones, and which could not be."""
    measured = [
        analog for analog, channel in zip(analogs, channels, strict=True) if channel.quantity in QUANTITIES.values()
    ]
    if scaled := [f"{a.name} × {a.to_primary:g}" for a in measured if a.to_primary not in (None, 1)]:
        warn(f"Converted secondary values to primary by the record's CT and VT ratios: {list_names(scaled)}.")
    if unknown := [analog.name for analog in measured if analog.to_primary is None]:
        warn(
            f"The record gives no CT or VT ratio for {list_names(unknown)}, so they are taken as primary values. "
            "If they are secondary, so are all results: give each channel a scale in a settings file, with --config."
        )
