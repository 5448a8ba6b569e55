"""Settings for what was seen. All text from the device is quoted, so that none can become a key."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from textwrap import wrap

from drivers.naming import list_names
from drivers.samples import Block, Quantity, Readings, Station
from edge.settings.point import PointSettings
from edge.settings.source import SourceSettings
from tools.probe.hints import Hint, voltage_hints
from tools.probe.signals import Signal, channel_labels, labels_of, signals_of, size_of, turns_backwards

SCHEMA_FILE = "nosepoint.schema.json"
SOURCE = "pmu"

# Line to line: those of IEC 60038 and ANSI C84.1, others in wide use, and voltage transformers' secondaries.
_USUAL_KV = (
    *(0.1, 0.11, 0.12, 0.19, 0.208, 0.22, 0.38, 0.4, 0.48, 0.6, 0.69, 2.4, 3.3, 4.16, 6, 6.6, 10, 11, 12.47, 13.2),
    *(13.8, 15, 20, 22, 24.9, 30, 33, 34.5, 46, 66, 69, 110, 115, 132, 138, 150, 161, 220, 230, 275, 330, 345, 400),
    *(500, 765),
)
_PLAIN = re.compile(r"(?!(?i:null|true|false|yes|no|on|off|y|n)$)[A-Za-z][A-Za-z0-9_-]*")
_COMMENT_COLUMN = 32
_WIDTH = 118


@dataclass(frozen=True, slots=True)
class DraftPoint:
    settings: PointSettings
    remarks: Mapping[str, str]  # by key
    channels: Sequence[str]
    measured_kv: float
    lacking: str | None = None  # what the station does not measure, and the point names only as a placeholder


def draft_points(block: Block, nominal_kv: float | None) -> dict[str, DraftPoint]:
    """A point for each station that has a voltage and a load. If none has, one with placeholders."""
    labels = labels_of([readings.station.name for readings in block.stations])
    several = len(labels) > 1
    drafts = [
        _draft_point(readings, label if several else None, nominal_kv)
        for readings, label in zip(block.stations, labels, strict=True)
    ]
    points: dict[str, DraftPoint] = {}
    for draft in [draft for draft in drafts if not draft.lacking] or drafts[:1]:
        name = stem = slug(str(draft.settings.station or ""), "bus")
        number = 1
        while name in points:
            number += 1
            name = f"{stem}-{number}"
        points[name] = draft
    return points


def placeholder_hints(drafts: Mapping[str, DraftPoint]) -> Iterator[Hint]:
    """For points that cannot be measured as they stand."""
    for name, draft in drafts.items():
        if draft.lacking:
            text = (
                f"No {draft.lacking} that can be used was found, and there is no estimate without one. Have the "
                "device send a voltage phasor and a current phasor, or a voltage with P and Q."
            )
            yield Hint("channels", text, name)
            if math.isfinite(draft.measured_kv):
                yield from (Hint(*found, name) for found in voltage_hints(draft.measured_kv, draft.settings))


def slug(text: str, otherwise: str) -> str:
    """A name that is safe in a topic."""
    return "-".join(re.findall(r"[^\W_]+", text.lower()))[:48].strip("-") or otherwise


def draft_text(site: str, source: SourceSettings, points: Mapping[str, DraftPoint], hints: Sequence[Hint]) -> str:
    lines = [
        f"# yaml-language-server: $schema={SCHEMA_FILE}",
        "# Drafted by nosepoint probe. Resolve each CHECK, then run: nosepoint probe --config FILE",
        "",
        _entry(0, "site", site, "CHECK: this gateway's name in topics and records"),
        "",
        "sources:",
        f"  {SOURCE}:",
        *(line for hint in hints if hint.point is None for line in _comment(4, f"CHECK: {hint.text}")),
        _entry(4, "url", source.url),
        _entry(4, "idcode", source.idcode),
    ]
    defaults = SourceSettings(url="tcp://device", idcode=0)
    for key in ("timeout_s", "listen_only", "saved_config"):
        if getattr(source, key) != getattr(defaults, key):
            lines.append(_entry(4, key, getattr(source, key)))
    lines += ["", "points:"]
    for name, point in points.items():
        lines += _point_lines(name, point, [hint for hint in hints if hint.point == name])
    lines += [
        "store:",
        _entry(2, "path", "nosepoint.db", "relative to this file"),
        "",
        "recorder:",
        _entry(2, "path", "recordings", "a folder for the phasors around each alarm, as COMTRADE"),
        "",
        "# Records are only stored until there is a broker to publish them to:",
        "# mqtt:",
        "#   url: mqtt://127.0.0.1:1883  # mqtts:// for TLS",
    ]
    return "\n".join(lines) + "\n"


def _draft_point(readings: Readings, label: str | None, nominal_kv: float | None) -> DraftPoint:
    station = readings.station
    voltages = signals_of(station, "voltage")
    choices = {"voltage": voltages, **_load_choices(station, has_angle=bool(voltages) and voltages[0].is_phasor)}
    # If voltages and currents both turn backwards, it is the grid's order, and the device's V1 and I1 are of no use.
    backwards = {key: [s for s in signals if turns_backwards(readings, s)] for key, signals in choices.items()}
    reorder = bool(backwards["voltage"]) and ("current" not in choices or bool(backwards["current"]))

    names: dict[str, str | tuple[str, str, str]] = {}
    remarks = {}
    for key, signals in choices.items():
        if not signals:
            names[key], remarks[key] = f"NO_{key.upper()}", f"CHECK: the device sends no {key} that can be used"
            continue
        turned = reorder and backwards[key]
        chosen = backwards[key][0] if turned else signals[0]
        names[key] = _names(chosen, swap=bool(turned))
        if turned:
            remarks[key] = "CHECK: in their order of phase rotation"
        elif others := [signal for signal in signals if signal is not chosen]:
            listed = " or ".join(_yaml(_names(signal, swap=False)) for signal in others[:6])
            # A positive sequence and one set of phases are two views of the same thing.
            same = len(others) == 1 and chosen.channels[0].phase == "+" and len(others[0].names) == 3
            remarks[key] = f"or {listed}" if same else f"CHECK: or {listed}"
    remarks["nominal_kv"] = "line to line"
    measured_kv = _line_kv(readings, (backwards["voltage"] or voltages)[0]) if voltages else math.nan
    if nominal_kv is None:
        nominal_kv = _usual_kv(measured_kv)
        guess = f"guessed from the {measured_kv:.4g} kV measured" if nominal_kv else "no voltage alarms until it is set"
        remarks["nominal_kv"] = f"CHECK: line to line; {guess}"
    settings = PointSettings(
        source=SOURCE,
        station=label,
        voltage=names["voltage"],
        current=names.get("current"),
        active_power=names.get("active_power"),
        reactive_power=names.get("reactive_power"),
        power_factor=names.get("power_factor"),
        nominal_kv=nominal_kv,
    )
    lacking = next((key for key, signals in choices.items() if not signals), None)
    return DraftPoint(settings, remarks, channel_labels(station), measured_kv, lacking)


def _load_choices(station: Station, *, has_angle: bool) -> dict[str, list[Signal]]:
    """Current phasors, or else P and Q, or else whatever a meter without Q has."""
    quantities: tuple[Quantity, ...] = ("current", "active_power", "reactive_power", "power_factor")
    found: dict[str, list[Signal]] = {quantity: signals_of(station, quantity) for quantity in quantities}
    phasors = [signal for signal in found["current"] if signal.is_phasor]
    if phasors and has_angle:
        return {"current": phasors}
    if found["active_power"] and found["reactive_power"]:
        return {key: found[key] for key in ("active_power", "reactive_power")}
    if found["current"] or found["active_power"]:
        return {key: found[key] for key in ("current", "active_power", "power_factor") if found[key]}
    return {"current": []}


def _names(signal: Signal, *, swap: bool) -> str | tuple[str, str, str]:
    if len(signal.names) == 1:
        return signal.names[0]
    a, b, c = signal.names
    return (a, c, b) if swap else (a, b, c)


def _line_kv(readings: Readings, voltage: Signal) -> float:
    return size_of(readings, voltage) / 1e3 * (1 if voltage.channels[0].line_to_line else math.sqrt(3))


def _usual_kv(measured_kv: float) -> float | None:
    nearest = min(_USUAL_KV, key=lambda usual_kv: abs(measured_kv / usual_kv - 1))
    return nearest if abs(measured_kv / nearest - 1) <= 0.1 else None


def _point_lines(name: str, point: DraftPoint, hints: Sequence[Hint]) -> Iterator[str]:
    yield f"  {_yaml(name)}:"
    yield from _comment(4, f"Channels: {list_names([_yaml(label) for label in point.channels])}")
    for hint in hints:
        yield from _comment(4, f"CHECK: {hint.text}")
    for key in ("source", "station", "voltage", "current", "active_power", "reactive_power", "power_factor"):
        if (value := getattr(point.settings, key)) is not None:
            yield _entry(4, key, value, point.remarks.get(key, ""))
    yield _entry(4, "nominal_kv", point.settings.nominal_kv, point.remarks["nominal_kv"])
    yield _entry(4, "reverse", False, "true if the current counts as positive from the load into the grid")
    yield ""


def _entry(indent: int, key: str, value: object, remark: str = "") -> str:
    line = f"{' ' * indent}{key}: {_yaml(value)}"
    return f"{line:<{_COMMENT_COLUMN - 2}}  # {remark}" if remark else line


def _comment(indent: int, text: str) -> list[str]:
    shown = "".join(letter if letter.isprintable() else " " for letter in text)
    return wrap(shown, _WIDTH, initial_indent=f"{' ' * indent}# ", subsequent_indent=f"{' ' * indent}#   ")


def _yaml(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, float):
        return f"{value:f}".rstrip("0").rstrip(".")
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)  # JSON is YAML
