"""Each study's main table for --format csv, from its JSON, whose names the columns keep."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tools.text import csv_lines

Json = Mapping[str, Any]
Rows = Iterator[Json]


def csv_text(rows: Rows, summary: Json, notes: Sequence[str]) -> Iterator[str]:
    """The first row also has the verdict and the notes, so that no figure travels without them."""
    flat = [dict(_flat(row)) for row in rows] or [{}]
    verdict = " ".join([summary["headline"], *summary["details"]])
    last = {"level": summary["level"], "summary": verdict, "notes": " ".join(notes)}
    header = [*dict.fromkeys(key for row in flat for key in row), *last]
    flat[0] |= last
    return csv_lines(header, ([row.get(key) for key in header] for row in flat))


def _flat(row: Json, prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            is_names = isinstance(value, list) and all(isinstance(item, str) for item in value)
            yield prefix + key, "; ".join(value) if is_names else value


def _without(row: Json, *keys: str) -> dict[str, Any]:
    return {key: value for key, value in row.items() if key not in keys}


def curve_points(result: Json) -> Rows:
    curve = result["curve"]
    for at, (loading, load_mw) in enumerate(zip(curve["lambdas"], curve["load_mw"], strict=True)):
        part = "upper" if at < curve["nose_index"] else "lower" if at > curve["nose_index"] else "nose"
        voltages = {bus: v_pu[at] for bus, v_pu in curve["v_pu"].items()}
        yield {"lambda": loading, "load_mw": load_mw, "part": part, "v_pu": voltages}


def outages(result: Json) -> Rows:
    for outage in (result["intact"], *result["outages"]):
        named = [
            f"{each['problem']} {each['element']} {each['value']:.4g}{' new' * each['new']}{' worse' * each['worse']}"
            for each in outage["violations"]
        ]
        yield {**outage, "violations": named}


def bus_margins(result: Json) -> Rows:
    return (_without(bus, "curve") for bus in result["buses"])


def radial_cases(result: Json) -> Rows:
    for case in result["cases"]:
        for bank in case["banks"]:
            v_pu = next((point["v_pu"] for point in bank["points"] if point["stable"]), None)
            yield _without(case, "banks", "curve") | _without(bank, "points") | {"v_pu": v_pu}


def options_by_state(result: Json) -> Rows:
    """Without a device first."""
    details = ("buses", "flags", "outputs")
    for state in result["no_device"]:
        yield {"option": "no device", **_without(state, *details)}
    for option in result["options"]:
        for cell in option["cells"]:
            yield {"option": option["name"], **_without(cell["state"], *details), **_without(cell, "state")}


def equivalents(result: Json) -> Rows:
    explanations = [each["outage"] for each in result["explanations"]]
    yield _without(result, "assumptions", "base_case", "summary") | {"explanations": explanations}


def selected_hours(result: Json) -> Rows:
    return ({**hour, "stands_for": len(hour["stands_for"])} for hour in result["selected"])
