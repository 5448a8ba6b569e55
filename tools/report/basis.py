"""What a report's figures rest on: settings, assumptions, and the alarms that could not be raised."""

from collections.abc import Iterator, Sequence

from edge.alarms.rules import KINDS, rules
from edge.settings.point import PointSettings
from tools.pages.page import Section, Table
from tools.pages.units import duration, number, percent, quantity
from tools.report.words import joined, label

LISTED_ASSUMPTIONS = 40
_VOLTAGE_ALARMS = ("low_voltage", "high_voltage")


def assumptions_section(assumptions: Sequence[str]) -> Iterator[Section]:
    if distinct := list(dict.fromkeys(assumptions)):
        left_out = len(distinct) - LISTED_ASSUMPTIONS
        note = "If one of these is wrong, so are the figures above."
        note += f" The command printed {left_out:,} more." if left_out > 0 else ""
        rows = [[text] for text in distinct[:LISTED_ASSUMPTIONS]]
        yield Section("Assumptions", [Table("How the recording was read", ["Taken or noticed"], rows, note)])


def settings_table(settings: PointSettings | None) -> Table | str:
    if settings is None:
        return (
            "This point's settings are not known here. The charts show the default alarm levels, and an alarm that was "
            "off cannot be told from one that stayed quiet."
        )
    estimator, levels = settings.estimator, rules(settings)
    angle = estimator.impedance_angle_deg
    rows = [
        ["Nominal voltage", quantity(settings.nominal_kv, "kV", 4) if settings.nominal_kv else "Not given"],
        ["Circuit", "Three-phase" if settings.phases == 3 else "Single-phase"],
        ["Polarity", "Reversed" if settings.reverse else "As measured"],
        ["Method", f"{estimator.method}, which holds an impedance for up to {duration(estimator.hold_s)}"],
        ["Impedance angle", f"{number(angle)}°, as stated" if angle else "Estimated, or else typical of this voltage"],
        ["Alarms on", ", ".join(_with_level(name, rule.level) for name, rule in levels.items()) or "None"],
        ["Alarms off", ", ".join(f"{label(name)} ({why})" for name, why in _off(settings).items()) or "None"],
    ]
    return Table("Settings", ["Setting", "Value"], rows)


def alarms_off(settings: PointSettings | None) -> Iterator[str]:
    """Sentences for the verdict, whose silence would otherwise pass for an all-clear."""
    if settings is None:
        return
    off = _off(settings)
    if settings.nominal_kv is None:
        yield "The voltage alarms were off, as no nominal voltage was given."
    # Few points have a fault rating, so only the table mentions that alarm.
    unsaid = {"fault_level_high", *(_VOLTAGE_ALARMS if settings.nominal_kv is None else ())}
    if names := [label(name).lower() for name in off if name not in unsaid]:
        yield f"The settings switch off the alarm{'s' * (len(names) > 1)} for {joined(names)}."


def _off(settings: PointSettings) -> dict[str, str]:
    """Each alarm that is off, and why."""
    on = rules(settings)
    return {name: _why_off(name, settings) for name in KINDS if name not in on}


def _why_off(name: str, settings: PointSettings) -> str:
    if not getattr(settings.alarms, name).enabled:
        return "switched off"
    return "no nominal voltage" if name in _VOLTAGE_ALARMS else "no level"


def _with_level(name: str, level: float) -> str:
    if name == "fault_level_high":
        return f"{label(name)} ({quantity(level, 'kA')})"
    has_level = KINDS[name].highest_level is not None and name != "voltage_instability"
    return f"{label(name)} ({percent(level, int(round(level, 2) != level))})" if has_level else label(name)
