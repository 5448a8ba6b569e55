"""Which alarm a person should see first."""

from typing import Literal, get_args

COLLAPSE = "voltage_instability"
UNDERVOLTAGE = "low_voltage"
# The console's own.
AREA_UNSTABLE = "area_instability"
AREA_SINKING = "area_sinking"
GATEWAY_LOST = "gateway_lost"
BROKER_LOST = "broker_lost"
HISTORY_FAILING = "history_failing"

Severity = Literal["critical", "warning", "notice"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

_CRITICAL = (AREA_UNSTABLE, COLLAPSE, "loadability_critical")
_WARNING = (AREA_SINKING, "loadability_warning", UNDERVOLTAGE, BROKER_LOST, GATEWAY_LOST, HISTORY_FAILING)
_OTHERS = ""
# Wrong wiring comes before the other notices, since it may be their cause.
_ORDER = (*_CRITICAL, *_WARNING, "wiring_suspect", _OTHERS, "no_estimate")


def alarm_rank(name: str) -> int:
    """The lower, the more urgent."""
    return _ORDER.index(name if name in _ORDER else _OTHERS)


def severity_of(name: str) -> Severity:
    return "critical" if name in _CRITICAL else "warning" if name in _WARNING else "notice"
