"""Line or phase voltage, and one phase or three."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.errors import Question
from drivers.recording_options import RecordingOptions, VoltageKind, Warn
from drivers.samples import Channel
from drivers.tables.headings import Heading
from drivers.tables.physics import MAINS_V, ROOT_3, Finding, Signal, agree

_KINDS = {"line": "line to line", "phase": "phase to neutral"}
_LARGEST_SERVICE_A = 100.0  # of a single phase
_HIGHEST_FOR_ONE_PHASE = 1.1  # P over V·I, with the meter's errors


@dataclass(frozen=True, slots=True)
class Verdict:
    phases: Literal[1, 3] | None = None
    doubt: Question | None = None
    current_is_a_sum: bool = False  # of three phases, and so not the current in any line


def kind_shown(
    heading: Heading, volts: float, finding: Finding, in_sets: Sequence[tuple[Heading, float]]
) -> tuple[VoltageKind | None, str]:
    """What the power shows of a voltage, or else the three phases beside it."""
    # Under a distorted or two-way load, three phase voltages can give the ratio of line voltages.
    is_plainly_phase = heading.in_set and heading.voltage_kind == "phase" and volts < MAINS_V[1]
    is_one_phase = finding.factor is not None and finding.factor <= 1
    if finding.voltage_kind and not is_plainly_phase and not is_one_phase:
        return finding.voltage_kind, ""
    for other, other_volts in in_sets if not heading.voltage_kind else ():
        line_volts = other_volts * (1 if other.voltage_kind == "line" else ROOT_3)
        if agree(volts, line_volts) or agree(volts * ROOT_3, line_volts):
            return "line" if agree(volts, line_volts) else "phase", f"by its size beside {other.name!r}"
    return None, ""


def voltage_kind(
    heading: Heading,
    channel: Channel,
    size: float,
    has_angle: bool,
    shown: VoltageKind | None,
    options: RecordingOptions,
) -> tuple[VoltageKind, str]:
    """The kind of a voltage, and the reason if it is one that the user should hear."""
    if options.voltage_kind:
        return options.voltage_kind, ""
    if channel.unit == "pu":
        return heading.voltage_kind or "line", ""
    if shown:
        return shown, "as power, voltage and current agree on that"
    if heading.voltage_kind:
        return heading.voltage_kind, ""
    if options.nominal_kv:
        per_unit = size * channel.to_si / 1e3 / options.nominal_kv
        if agree(per_unit, 1) or agree(per_unit * ROOT_3, 1):
            return "line" if agree(per_unit, 1) else "phase", f"as that fits the nominal {options.nominal_kv:g} kV"
    if channel.to_si == 1 and has_angle:
        return "phase", "as PMUs give their phasors in volts that way"
    if channel.to_si == 1 and size < MAINS_V[1]:
        return "phase", "as is usual below 300 V"
    return "line", f"as is usual for {'kV' if channel.to_si > 1 else 'a meter'}"


def took_voltage_kind(kind: VoltageKind, why: str) -> str:
    return f"Took the voltage to be {_KINDS[kind]}, {why}; --voltage-kind changes that."


def count_phases(
    signals: Mapping[str, Signal],
    picked: Mapping[str, Sequence[Channel]],
    finding: Finding,
    has_angles: bool,
    options: RecordingOptions,
    warn: Warn,
) -> Verdict:
    """How many phases the powers are of. `picked` holds the channels of the signals, with their units settled."""
    if "v" not in signals or any(c.quantity == "other" for role in "vp" for c in picked.get(role, ())):
        return Verdict()
    voltage, ratio, factor = picked["v"][0], finding.ratio, finding.factor
    is_mains = MAINS_V[0] < signals["v"].size * voltage.to_si < MAINS_V[1]
    power = "The power" if finding.is_exact else "The active power"
    measured = f"{power} is {ratio:.3g} times voltage times current"
    if options.single_phase or options.phase:
        if ratio > 1.15 or ratio < (0.85 if finding.is_exact else 0.1):
            warn(f"{measured}, where one phase gives 1. Check the units, and that the power is not that of three.")
        return Verdict(1 if options.single_phase else None)
    if factor and factor > 1:
        return Verdict(3)
    is_one = factor == 1 or (not finding.is_exact and is_mains and ratio < _HIGHEST_FOR_ONE_PHASE)
    has_three = any(len(picked.get(role, ())) == 3 for role in "vip")
    if is_one and not has_three and not options.three_phase:
        warn(f"{measured}, so this is one phase, as with --phases 1; --phases 3 changes that.")
        return Verdict(1)
    if factor == 1 and len(picked["i"]) == 1:
        warn(f"{measured}, so the current is taken for the sum of three and is left out. If not, give --phases 1.")
        return Verdict(current_is_a_sum=True)
    if finding.is_exact and not factor:
        warn(f"{measured}, where three phases give √3 or 3. Check the units and the transformers' ratios.")
    elif ratio < 1.15 or ratio > 3.45:
        warn(
            f"{measured}. {'If the point is single-phase, give --phases 1' if 0.1 < ratio < 2 else 'Check the units'}."
        )
    is_told = options.three_phase or options.voltage_kind or options.nominal_kv or voltage.unit == "pu"
    if has_three or has_angles or is_told or not is_mains or voltage.line_to_line:
        return Verdict()
    return _at_mains_voltage(signals, picked, ratio, warn)


def _at_mains_voltage(
    signals: Mapping[str, Signal], picked: Mapping[str, Sequence[Channel]], ratio: float, warn: Warn
) -> Verdict:
    """One voltage of 90 to 300 V is that of a socket, or one of the three of a larger supply."""
    heading, volts = signals["v"].heading, signals["v"].size * picked["v"][0].to_si
    if "p" not in signals:
        if "i" in signals and not heading.voltage_kind and _peak(signals["i"], picked["i"][0]) <= _LARGEST_SERVICE_A:
            warn(f"Took {volts:.0f} V and one current for a single phase, as with --phases 1; --phases 3 changes that.")
            return Verdict(1)
        return Verdict()
    if 0.8 * ROOT_3 < ratio < 1.05 * ROOT_3 and not heading.voltage_kind:
        text = (
            f"{heading.name!r} could be between lines, at a power factor of {min(ratio / ROOT_3, 1):.2f}, or to "
            f"neutral, at {ratio / 3:.2f}. Give --voltage-kind line or --voltage-kind phase."
        )
        return Verdict(doubt=Question(text, ("--voltage-kind", "line")))
    power = signals["p"].heading
    is_marked = power.phase in ("A", "B", "C") or "total" in power.view or (heading.voltage_kind and not heading.phase)
    if (
        is_marked
        or heading.in_set
        or not math.isnan(ratio)
        or _peak(signals["p"], picked["p"][0]) / volts > _LARGEST_SERVICE_A
    ):
        return Verdict()
    text = (
        f"{heading.name!r} is near {volts:.0f} V, and no current shows whether {power.name!r} is the power of one "
        "phase or of three. Give --phases 1 or --phases 3: the impedance differs threefold."
    )
    return Verdict(doubt=Question(text, ("--phases", "1")))


def _peak(signal: Signal, channel: Channel) -> float:
    return float(np.nan_to_num(np.abs(signal.values)).max()) * channel.to_si
