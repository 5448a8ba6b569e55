"""Whether a table's angles are in degrees or radians, and whether they agree with its powers."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from drivers.errors import Question
from drivers.naming import list_names
from drivers.recording_options import RecordingOptions, Warn
from drivers.tables.choice import choose
from drivers.tables.headings import Heading
from drivers.tables.physics import Reals, typical
from drivers.tables.units import to_si

_RADIANS = {"deg": math.pi / 180, "rad": 1.0}
_FITS, _MISFITS = 0.02, 0.05  # the sine of the angle between the two powers
_CONTRADICTS = 0.2


def radians_per_unit(
    headings: Sequence[Heading],
    values: Mapping[int, Reals],
    angles: Mapping[int, int],
    options: RecordingOptions,
    warn: Warn,
) -> dict[int, float | Question]:
    """For each angle's column, the factor into radians, or the question that would settle it."""
    columns = sorted(set(angles.values()))
    lost = [repr(h.name) for i, h in enumerate(headings) if h.is_angle and i not in columns]
    is_short = len({headings[index].role for index in columns}) < 2 and all(h.role != "p" for h in headings)
    if lost and is_short and not options.as_recorded:
        warn(f"No magnitude was found for {list_names(lost[:6])}; --column v_angle=NAME and i_angle=NAME pair them.")
    misfit = _misfit_with_power(headings, values, angles)
    fitting = [unit for unit, error in misfit.items() if error < _FITS]
    shown = _unit_by_wrapping([values[index] for index in columns])
    shown = shown or (fitting[0] if len(fitting) == 1 and max(misfit.values()) > _MISFITS else None)
    large = any((np.abs(values[index]) > 2 * math.pi + 0.01).any() for index in columns)
    given = next((h.unit for h in headings if h.role in options.units and h.unit in _RADIANS), "")
    factors: dict[int, float | Question] = {}
    said: dict[str, None] = {}
    for index in columns:
        heading = headings[index]
        unit = heading.unit if heading.role in options.units else given
        if not unit and heading.unit in _RADIANS:
            unit = heading.unit if shown in (None, heading.unit) else ""
        elif not unit:
            unit = shown or ("deg" if large else "")
            if unit:
                said[f"Took the angles to be in {unit}; --unit v_angle=UNIT changes that."] = None
        if unit:
            factors[index] = _RADIANS[unit]
            continue
        doubt = f"behave like {shown}, against their heading" if shown else "could be in degrees or radians"
        remedy = f"--unit {heading.role}=deg or --unit {heading.role}=rad"
        said.setdefault(f"The angles {doubt}. To use them, give --unit v_angle=deg or --unit v_angle=rad.")
        text = f"voltage and current need their angles to give the power, and those {doubt}. Give {remedy}."
        factors[index] = Question(text, ("--unit", f"{heading.role}={shown or 'rad'}"))
    errors = [misfit[unit] for unit, radians in _RADIANS.items() if misfit and radians in factors.values()]
    is_wanted = given or options.as_recorded or {"i", "i_angle"} & options.columns.keys()
    # An analyser's mean angle is coarse, and goes wrong where it wraps.
    are_means = all("mean" in headings[index].view for index in columns)
    if errors and (are_means or min(errors) > _CONTRADICTS) and not is_wanted:
        fault = "are only means" if are_means else "contradict P and Q"
        warn(f"The angles {fault}, so they are left out; --column i=NAME uses them instead.")
        return {}
    for sentence in said:
        warn(sentence)
    return factors


def _unit_by_wrapping(columns: Sequence[Reals]) -> str | None:
    """Angles that fill exactly one turn, and jump from its one end to the other, show how large a turn is."""
    series = [column[np.isfinite(column)] for column in columns]
    series = [column for column in series if len(column) > 1]
    for unit, turn in (("rad", 2 * math.pi), ("deg", 360.0)):
        within = all(
            np.abs(column).max() <= turn * 0.5005 or (column.min() >= 0 and column.max() <= turn * 1.001)
            for column in series
        )
        if within and any(np.abs(np.diff(column)).max() > 0.9 * turn for column in series):
            return unit
    return None


def _misfit_with_power(
    headings: Sequence[Heading], values: Mapping[int, Reals], angles: Mapping[int, int]
) -> dict[str, float]:
    """The angle from current to voltage is that of P + jQ, in one unit only. Empty if the table cannot tell."""
    picks = {}
    for role in ("v", "i", "p", "q"):
        among = angles if role in ("v", "i") else values
        picks[role] = choose({index: headings[index] for index in among if headings[index].role == role}).pick or ()
    v, i = picks["v"], picks["i"]
    if not all(picks.values()) or len(v) != len(i) or headings[v[0]].phase != headings[i[0]].phase:
        return {}
    if headings[i[0]].circuit != headings[picks["p"][0]].circuit:
        return {}
    p, q = (sum(values[index] * (to_si(headings[index].unit) or 1.0) for index in picks[role]) for role in "pq")
    misfit = {}
    for unit, radians in _RADIANS.items():
        power = sum(
            values[a] * values[b] * np.exp(1j * radians * (values[angles[a]] - values[angles[b]]))
            for a, b in zip(v, i, strict=True)
        )
        # The sine ignores half a turn, which is a matter of sign convention.
        misfit[unit] = typical(np.sin(np.angle(power) - np.arctan2(q, p)) + 1e-9)
    is_turned = headings[v[0]].voltage_kind == "line" and headings[v[0]].phase is not None
    return {} if is_turned or math.isnan(misfit["deg"]) else misfit
