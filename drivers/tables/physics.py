"""What the values say where the headings do not: S = k·V·I, with k of 1, √3 or 3, in one choice of units only."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.recording_options import RecordingOptions, Role, VoltageKind
from drivers.tables.headings import Heading
from drivers.tables.units import to_si

Reals = NDArray[np.float64]

ROOT_3 = math.sqrt(3)
HIGHEST_KV = 1500.0  # above any grid
HIGHEST_A = 50e3  # above any bus's load
HIGHEST_KA = 10.0  # a larger current without a unit is in amperes
LOWEST_V = 45.0  # under any supply, and any transformer's secondary
MAINS_V = 90.0, 300.0
_TOLERANCE = 1.15  # two figures agree within this ratio; those to be told apart differ by √3
# Each reading of the units has a cost, which grows as it gets less usual. One wins if it is cheaper by _CLEAR.
_CLEAR, _UNUSUAL, _AGAINST_THE_HEADING, _ABSURD = 1.5, 2.0, 5.0, 8.0
_REACTIVE = {"W": "var", "kW": "kvar", "MW": "Mvar"}


@dataclass(frozen=True, slots=True)
class Signal:
    """The first rows of one quantity, with a column for each phase or one for the whole."""

    heading: Heading
    values: Reals
    fixed: float | None = None  # the factor into SI, if the user has given it

    @property
    def size(self) -> float:
        return typical(np.abs(self.values).max(axis=1))


@dataclass(frozen=True, slots=True)
class Finding:
    units: dict[Role, str] = field(default_factory=dict)  # the likeliest, of the roles that were weighed
    in_doubt: frozenset[Role] = frozenset()
    ratio: float = math.nan  # of power to V·I, in those units
    is_exact: bool = False  # that power is the apparent power, and not just P
    is_balanced: bool = False  # the units were settled by that ratio

    @property
    def factor(self) -> float | None:
        """Which of 1/√3, 1, √3 and 3 the ratio shows."""
        if self.is_exact:
            return next((k for k in (1 / ROOT_3, 1.0, ROOT_3, 3.0) if agree(self.ratio, k)), None)
        return 3.0 if ROOT_3 * _TOLERANCE < self.ratio < 3 * _TOLERANCE else None

    @property
    def is_proven(self) -> bool:
        return self.is_exact and self.factor is not None

    @property
    def voltage_kind(self) -> VoltageKind | None:
        return None if not self.factor else "phase" if self.factor in (1.0, 3.0) else "line"


class _Option(NamedTuple):
    unit: str
    to_si: float
    cost: float = 0.0


class _Reading(NamedTuple):
    cost: float
    options: dict[Role, _Option]
    ratio: float


def typical(values: Reals) -> float:
    """The typical size of a column while the bus is live."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else math.nan


def agree(value: float, expected: float) -> bool:
    return 1 / _TOLERANCE < value / expected < _TOLERANCE


def weigh_units(signals: Mapping[str, Signal], options: RecordingOptions) -> Finding:
    """The units of the voltage, the current and the powers. `signals` may also hold "s" and "pf", as witnesses."""
    live = {role: signal for role, signal in signals.items() if signal.size > 0}
    if "v" not in live or "p" not in live:
        return Finding()
    power, is_exact = _apparent_power(live)
    bare_ratio, is_steady = _ratio(power, live["v"], live.get("i"))
    is_exact = is_exact and is_steady
    roles: list[Role] = ["v", "p", "i"] if bare_ratio > 0 else ["v", "p"]
    choices = [_options(role, live[role], options) for role in roles]
    readings = []
    for chosen in product(*choices):
        units = dict(zip(roles, chosen, strict=True))
        ratio = bare_ratio * units["p"].to_si / units["v"].to_si / units["i"].to_si if "i" in units else math.nan
        cost = _oddness(live["v"].size * units["v"].to_si, typical(power) * units["p"].to_si, ratio, units, live)
        readings.append(_Reading(cost + sum(option.cost for option in chosen), units, ratio))
    # The first reading is the one that the headings state, if they state one.
    stated = readings[0] if all(live[role].fixed or to_si(live[role].heading.unit) for role in roles) else None
    if stated and (live["p"].fixed or _is_credible(stated, live["v"].heading, is_exact)):
        return _finding([stated], live, is_exact, is_balanced=False)
    possible = sorted((reading for reading in readings if reading.cost < math.inf), key=lambda reading: reading.cost)
    if fitting := [reading for reading in possible if (0.3 if is_exact else 0.03) < reading.ratio < 6]:
        return _finding(fitting, live, is_exact, is_balanced=True)
    return _finding(possible, live, is_exact, is_balanced=False) if possible else Finding()


def _is_credible(stated: _Reading, voltage: Heading, is_exact: bool) -> bool:
    """Whether the headings are to be believed without a look at any other units."""
    if "i" in stated.options:
        return stated.cost < math.inf and 0.01 * is_exact < stated.ratio < 100
    return stated.cost < _ABSURD and not voltage.unit_is_a_name


def _finding(readings: Sequence[_Reading], live: Mapping[str, Signal], is_exact: bool, *, is_balanced: bool) -> Finding:
    best = readings[0]
    rivals = [reading for reading in readings if reading.cost < best.cost + _CLEAR]
    units = {role: option.unit for role, option in best.options.items()}
    is_proven = is_balanced and Finding(ratio=best.ratio, is_exact=is_exact).is_proven
    in_doubt = set()
    for role, option in best.options.items():
        signal = live[role]
        stated = to_si(signal.heading.unit)
        overrules = stated and option.to_si != stated and not (signal.heading.unit_is_a_name and is_balanced)
        # Without the equation, only a voltage is told by its size and by the power.
        guessed = not stated and not is_balanced and (role != "v" or not _states_unit(live["p"]))
        could_be_pu = (
            not stated and role == "v" and 0.5 < signal.size < 1.5 and not (is_proven and _states_unit(live["p"]))
        )
        is_open = any(rival.options[role] != option for rival in rivals) or guessed or could_be_pu
        if not signal.fixed and (is_open or (overrules and not is_proven)):
            in_doubt.add(role)
    if "q" in live and not live["q"].fixed and units["p"] in _REACTIVE:
        stated_q, stated_p = to_si(live["q"].heading.unit), to_si(live["p"].heading.unit)
        if not stated_q or stated_q == stated_p:
            units["q"] = _REACTIVE[units["p"]]
            in_doubt |= {"q"} if "p" in in_doubt or not (stated_q or is_balanced) else set()
    return Finding(units, frozenset(in_doubt), best.ratio, is_exact, is_balanced)


def _states_unit(signal: Signal) -> bool:
    return bool(signal.fixed or to_si(signal.heading.unit))


def _apparent_power(live: Mapping[str, Signal]) -> tuple[Reals, bool]:
    """In the unit of P, and whether it is more than a lower bound. A power without a unit has that one too."""
    active = live["p"]

    def like_p(signal: Signal) -> Reals:
        own, of_p = (each.fixed or to_si(each.heading.unit) for each in (signal, active))
        return signal.values * (own / of_p if own and of_p else 1.0)

    p = np.abs(active.values).sum(axis=1)
    with np.errstate(all="ignore"):
        # These two hold under distortion as well, which P and Q do not.
        if "s" in live and 0.95 < typical((s := np.abs(like_p(live["s"])).sum(axis=1)) / p) < 20:
            return s, True
        cosine = np.abs(live["pf"].values).mean(axis=1) * (live["pf"].fixed or 1) if "pf" in live else np.ones(1)
        by_factor = p / np.where(cosine > 0.2, cosine, np.nan)
        if "q" not in live:
            return (by_factor, True) if "pf" in live and typical(by_factor) > 0 else (p, False)
        q = like_p(live["q"])
        if q.shape == active.values.shape:
            return np.hypot(active.values, q).sum(axis=1), True
        return np.hypot(p, q.sum(axis=1)), True


def _ratio(power: Reals, voltage: Signal, current: Signal | None) -> tuple[float, bool]:
    """Of the power to V·I, under the heavier half of the load, and whether it stays the same from row to row."""
    if current is None:
        return math.nan, False
    volt_amperes = np.abs(voltage.values * current.values).mean(axis=1)
    known = np.isfinite(volt_amperes) & np.isfinite(power) & (volt_amperes > 0) & (power > 0)
    if not known.any():
        return math.nan, False
    heavy = known & (volt_amperes >= np.median(volt_amperes[known]))
    low, middle, high = np.quantile(power[heavy] / volt_amperes[heavy], [0.25, 0.5, 0.75]).tolist()
    return middle, high / low < ROOT_3


def _options(role: Role, signal: Signal, options: RecordingOptions) -> list[_Option]:
    """The units that a signal could be in, with that of its heading first."""
    heading, size = signal.heading, signal.size
    if signal.fixed:
        return [_Option(heading.unit, signal.fixed)]
    if role == "v":
        costs = {"V": 0.0} | ({"kV": 0.0} if size <= HIGHEST_KV else {})
    elif role == "i":
        costs = {"A": 0.0} | ({"kA": _UNUSUAL} if size <= HIGHEST_KA else {"mA": _UNUSUAL} if size > 50 else {})
    else:
        costs = dict.fromkeys(_REACTIVE, 0.0)
    if to_si(heading.unit):
        against = _UNUSUAL if heading.unit_is_a_name else _AGAINST_THE_HEADING
        costs = {heading.unit: 0.0} | {unit: cost + against for unit, cost in costs.items() if unit != heading.unit}
    found = [_Option(unit, to_si(unit) or 1.0, cost) for unit, cost in costs.items()]
    if role != "v":
        return found
    return [
        option._replace(cost=option.cost + _voltage_oddness(size * option.to_si, options.nominal_kv))
        for option in found
    ]


def _voltage_oddness(volts: float, nominal_kv: float | None) -> float:
    if volts > HIGHEST_KV * 1e3:
        return math.inf
    if nominal_kv:
        return 0.0 if 0.3 < volts / nominal_kv / 1e3 < 2 else _ABSURD
    return _ABSURD if volts < LOWEST_V or volts > 800e3 else 1.0 if volts < MAINS_V[0] else 0.0


def _oddness(
    volts: float, volt_amperes: float, ratio: float, units: Mapping[Role, _Option], live: Mapping[str, Signal]
) -> float:
    """How unlike any real point these figures are."""
    amperes = volt_amperes / volts / ROOT_3
    if amperes > HIGHEST_A or (volts > 1500 and "i" in units and units["i"].unit == "mA" != live["i"].heading.unit):
        return math.inf
    one_phase, high = ratio < _TOLERANCE, volts > 1500
    unusual = [
        amperes > 6500,
        volts > 50e3 and units["p"].unit == "kW" and not _states_unit(live["p"]),
        volts > 50e3 and amperes < 2 and "i" not in units,
        one_phase and high,
    ]
    faint = ratio > _TOLERANCE and not high and volt_amperes < 2000 and not live["v"].heading.in_set
    # Among equals, a current of about a hundred amperes is the likeliest.
    idle = high and amperes < 0.1
    return _UNUSUAL * sum(unusual) + _ABSURD * idle + faint + min(0.1 * abs(math.log10(amperes / 100)), 0.4)
