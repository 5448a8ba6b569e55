"""What the user is told of the point that was made."""

from algorithms.samples import Metering
from edge.settings.point import PointSettings, Scaled, Signal

# What a user should hear of a meter without Q.
METERING_NOTES: dict[Metering, str] = {
    "unsigned_q": "There is no Q. Its size is worked out, but not whether the load leads or lags, so X is less sure.",
    "p_only": "There is no Q, current or power factor, so the estimate rests on P alone, and says little of X.",
    "s_only": "There is no P, Q or angle, so the estimate rests on the size of the current, and cannot part R from X.",
}


def signals_of(point: PointSettings) -> dict[str, Signal]:
    signals = {
        "voltage": point.voltage,
        "current": point.current,
        "P": point.active_power,
        "Q": point.reactive_power,
        "the power factor": point.power_factor,
    }
    return {what: signal for what, signal in signals.items() if signal is not None}


def describe_point(point: PointSettings) -> str:
    """The channels of a point that choose_point made, in words."""
    parts = [f"{what} from {_source(signal)}" for what, signal in signals_of(point).items()]
    station = f", of station {point.station!r}" if point.station else ""
    return ", ".join(parts) + station + (", as a single-phase point" if point.phases == 1 else "")


def _source(signal: Signal) -> str:
    if isinstance(signal, Scaled):
        return f"{signal.scale:g} times {_source(signal.channel)}"
    return repr(signal) if isinstance(signal, str) else f"the three phases {', '.join(signal)}"
