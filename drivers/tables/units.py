"""Units as headings and cells spell them."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from drivers.naming import SI_UNITS, parse_unit
from drivers.recording_options import Role
from drivers.samples import Quantity

# Apparent power has no role in a point, but is a witness to the others.
Measure = Role | Literal["s"]

QUANTITIES: dict[Role | None, Quantity] = {
    "v": "voltage",
    "i": "current",
    "p": "active_power",
    "q": "reactive_power",
    "pf": "power_factor",
}
TIME_UNITS = ("ns", "us", "ms", "s", "min", "h", "days")
APPARENT_UNITS = {"VA": 1.0, "kVA": 1e3, "MVA": 1e6}

_OTHER_UNITS = {
    "deg": "°|º|o|degs?|degrees?|grados?|grad|graus",
    "rad": "rads?|radians?|radianes",
    "pu": r"p\.? ?u\.?|per unit",
    "Hz": "hz|hertz|гц",
    "ns": "ns",
    "us": "us|µs|μs",
    "ms": "ms|msec|millis|milliseconds?",
    "s": "s|secs?|seconds?|segs?|segundos?",
    "min": "min|minutes|minutos",
    "h": "h|hours|horas",
    "days": "d|days?|días|dias",
    "kVA": "kva|ква",
    "MVA": "mva|мва",
}
_PREFIXES = {1e-3: "m", 1.0: "", 1e3: "k", 1e6: "M", 1e9: "G"}
_OF_NO_USE = re.compile(r"(?i)%|[kmg]?(?:va|wh|varh|vah)|hz/s|mhz|ohms?|°[cf]")
_EFFECTIVE = re.compile(r"(?i)[ _]?(?:t?rms|eff|ac|~)$")


@lru_cache(maxsize=4096)
def known_unit(text: str) -> str:
    """A unit in its standard spelling, or nothing if it is not one."""
    text = text.strip(" ()[]")
    if electrical := parse_unit(text) or parse_unit(_EFFECTIVE.sub("", text)):
        return _PREFIXES[electrical[1]] + SI_UNITS[electrical[0]]
    return next((unit for unit, forms in _OTHER_UNITS.items() if re.fullmatch(forms, text.lower())), "")


def any_unit(text: str) -> str:
    """The same, or else a unit that nothing here is measured in, as it is written."""
    text = unicodedata.normalize("NFKC", text).strip(" ()[]")
    return known_unit(text) or (text if _OF_NO_USE.fullmatch(text) else "")


def is_unit(text: str) -> bool:
    """Whether a cell holds nothing but a unit."""
    return bool(any_unit(text)) or text.strip("()[]").lower() == "utc"


def role_of_unit(unit: str) -> Measure | None:
    if electrical := parse_unit(unit):
        return next(role for role, quantity in QUANTITIES.items() if quantity == electrical[0])
    return "freq" if unit == "Hz" else "s" if unit in APPARENT_UNITS else None


def to_si(unit: str) -> float | None:
    """The factor into V, A, W, var or VA."""
    electrical = parse_unit(unit)
    return electrical[1] if electrical else APPARENT_UNITS.get(unit)
