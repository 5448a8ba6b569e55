"""Rarer ways to write a time, turned into the usual ones."""

import re

# Those that name one zone. CST and IST name several.
_ZONES = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "WET": 0, "WEST": 1, "BST": 1}
_ZONES |= {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AWST": 8}
_ZONES |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "SAST": 2, "BRT": -3}
_DAY = r"((?:19|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_RULES = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in (
        (r"^\s*'|'\s*$", ""),
        (r"^\s*(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +", ""),
        (r"^([a-z]{3}) +(\d\d?) ([\d:.]{5,})((?: [a-z]{3,4})?) (\d{4})\s*$", r"\1 \2 \5 \3\4"),
        (r"^\s*(\d{4}) ?年(\d\d?)月(\d\d?)日", r"\1-\2-\3 "),
        (
            rf"^\s*{_DAY}[T_ -]*([01]\d|2[0-4])([0-5]\d)([0-5]\d)(?:[.,]?(\d{{3}})(?!\d)|[.,](\d+)|(?!\d))",
            r"\1-\2-\3 \4:\5:\6.\7\8",
        ),
        (rf"^\s*{_DAY}[T_ -]*([01]\d|2[0-4])([0-5]\d)(?![\d.:])", r"\1-\2-\3 \4:\5"),
        (rf"^\s*{_DAY}(?=[T_ -]+\d\d?:)", r"\1-\2-\3 "),
        (r"(?<=:\d\d)\.(?!\d)", ""),
        (r"(?<=\d)(?:[T_ ]+| - )(\d\d?)([-.])(\d\d)\2(\d\d)(?![\d:])", r" \1:\3:\4"),
        (r"(?<=\d)(?: ?[-/] |-)(?=\d\d?:\d\d)(?<![:.]\d\d-)(?<!\d{3}-)", " "),
        (r"(\d:\d\d:\d\d)[: ](\d{3}|\d{6})(?!\d)", r"\1.\2"),
        (r"(:\d\d:\d\d)\s*([ap]\.?\s?m\.?)\s?(?:[.,]\s?(\d+)|[: ](\d{3}))(?!\d)", r"\1.\3\4 \2"),
        (r"(?<=\d) ?(?:uhr|h|hs|hrs)\s*$", ""),
        (r"(?<=[-+]\d{4}) (?:[a-z]{3,5}|\([a-z ]+\))\s*$", ""),
    )
]
_ZONE_NAME = re.compile(r"(?<=[\dMm]) ?([A-Z]{3,4})\s*$")


def zone_name(cell: str) -> str | None:
    """The abbreviation that a time ends with."""
    found = _ZONE_NAME.search(cell)
    return found[1] if found and found[1] not in ("UTC", "GMT") else None


def respelt(cell: str, *, zone_is_given: bool = False) -> str:
    """A zone's abbreviation becomes its offset. One that names several zones is dropped if the user has given one."""
    cell = cell[:80]
    for pattern, replacement in _RULES:
        cell = pattern.sub(replacement, cell)
    name = zone_name(cell)
    if name and (name in _ZONES or zone_is_given):
        return _ZONE_NAME.sub(f" {_ZONES[name]:+03}:00" if name in _ZONES else "", cell)
    return cell
