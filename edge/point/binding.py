"""Turns a source's channels into one point's voltage and power, as the point's settings describe.

The arithmetic is on real numbers, whose sums, products and roots are rounded alike everywhere. numpy's complex product
and arctangent take different paths for short and long arrays, which would make the result depend on the chunking.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from algorithms.samples import Metering, Samples
from drivers.captures.alignment import own_rows
from drivers.errors import InputError
from drivers.naming import SI_UNITS, find_name, list_names, suggest_name, unique_names
from drivers.samples import Block, Channel, Quantity, Readings, Station
from edge.point.phase_order import PhaseOrder
from edge.point.without_q import powers_without_q
from edge.settings.point import PointSettings, Scaled, Signal

_TURN = cmath.rect(1, math.radians(120))
_ONTO_PHASE_A: dict[str | None, complex] = {"A": 1, "+": 1, "B": _TURN, "C": _TURN.conjugate()}
_LINE_ONTO_PHASE = cmath.rect(1, math.radians(-30))
_REFERENCE_RAD = 1e-9  # far under any instrument's noise, and over the rounding of a rotation
_REFERENCE_SHARE = 0.05  # of the point's voltage or current
# Under these, three phasors may be noise, whose order means nothing.
_LIVE_SHARE = 0.1  # of the nominal voltage
_LIVE_V = 20.0  # where that is unknown
_IDLE_A_AT_1_KV = 0.5  # grows with the root of the voltage, as the transformers' ratings and their noise do

_Terms = tuple[tuple[int, complex], ...]  # a weighted sum of columns
_Reals = NDArray[np.float64]


class BindingError(InputError):
    """The source does not have what the point's settings ask for."""


@dataclass(frozen=True, slots=True)
class _Found:
    channel: Channel
    column: int
    is_phasor: bool


@dataclass(frozen=True, slots=True)
class _Recipe:
    """Weights that give kV, MW and Mvar, and a current whose product with those kV is MVA."""

    voltage_is_phasor: bool
    voltage: _Terms
    current: _Terms = ()
    active_power: _Terms = ()
    reactive_power: _Terms = ()
    power_factor: _Terms = ()
    metering: Metering = "p_and_q"
    current_is_phasor: bool = True
    current_sign: float = 1.0  # which way the power counts, where only the current's size is used
    voltage_order: PhaseOrder | None = None
    current_orders: tuple[PhaseOrder, ...] = ()


class Binding:
    """Finds a point's channels by name, and finds them again whenever the source's configuration changes."""

    def __init__(self, settings: PointSettings) -> None:
        self._settings = settings
        self._bound: tuple[int, Station, _Recipe] | None = None

    def samples(self, block: Block, *, any_angle: bool = False) -> Samples:
        """The point's measurements in this block. Raises BindingError for as long as they cannot be found.

        An angle that is not against UTC is NaN, unless `any_angle` will do.
        """
        readings, recipe = self._bind(block)
        block = own_rows(block, readings)
        [readings] = block.stations
        with np.errstate(all="ignore"):
            v_kv, angle_rad, p_mw, q_mvar = _measure(readings, recipe)
            s_mva = np.empty(len(block), np.complex128)
            s_mva.real, s_mva.imag = p_mw, q_mvar
            swapped = _swapped(readings, recipe, v_kv, self._settings.nominal_kv)
            # A sum is finite only if all its terms are. Nearly every block of phasors has nothing to blank out.
            is_whole = math.isfinite(np.add.reduce(p_mw + q_mvar + v_kv + readings.freq_hz))
            has_angle = readings.valid if any_angle else readings.valid & _synchronised(readings, recipe)
        if is_whole and np.count_nonzero(has_angle) == len(v_kv):
            return Samples(block.time_us, v_kv, angle_rad, s_mva, readings.freq_hz, recipe.metering, swapped)
        has_voltage = readings.valid & np.isfinite(v_kv)
        return Samples(
            time_us=block.time_us,
            v_kv=np.where(has_voltage, v_kv, np.nan),
            v_angle_rad=np.where(has_voltage & has_angle, angle_rad, np.nan),
            s_mva=np.where(readings.valid & np.isfinite(s_mva), s_mva, complex(np.nan, np.nan)),
            freq_hz=np.where(readings.valid & np.isfinite(readings.freq_hz), readings.freq_hz, np.nan),
            metering=recipe.metering,
            swapped=swapped,
        )

    def _bind(self, block: Block) -> tuple[Readings, _Recipe]:
        if self._bound:
            index, station, recipe = self._bound
            if index < len(block.stations) and block.stations[index].station is station:
                return block.stations[index], recipe
        index, recipe = _choose([readings.station for readings in block.stations], self._settings)
        self._bound = index, block.stations[index].station, recipe
        return block.stations[index], recipe


def _measure(readings: Readings, recipe: _Recipe) -> tuple[_Reals, _Reals, _Reals, _Reals]:
    if recipe.voltage_is_phasor:
        v_re, v_im = _sum_phasors(readings.phasors, recipe.voltage)
        v_kv = np.sqrt(v_re * v_re + v_im * v_im)
        angle_rad = np.fromiter(map(math.atan2, v_im.tolist(), v_re.tolist()), np.float64, len(v_re))
        if recipe.current and recipe.metering == "p_and_q":
            i_re, i_im = _sum_phasors(readings.phasors, recipe.current)
            return v_kv, angle_rad, v_re * i_re + v_im * i_im, v_im * i_re - v_re * i_im
    else:
        v_kv, angle_rad = _sum_analogs(readings.analogs, recipe.voltage), np.full(len(readings.valid), np.nan)
    analogs = readings.analogs
    if recipe.metering != "p_and_q":
        phases_mw, factors = (_columns(analogs, terms) for terms in (recipe.active_power, recipe.power_factor))
        s_mva = v_kv * _current_size(readings, recipe) * recipe.current_sign if recipe.current else None
        return v_kv, angle_rad, *powers_without_q(phases_mw, s_mva, factors)
    return v_kv, angle_rad, _sum_analogs(analogs, recipe.active_power), _sum_analogs(analogs, recipe.reactive_power)


def _synchronised(readings: Readings, recipe: _Recipe) -> NDArray[np.bool_]:
    """A phasor at exactly 0° is the device's own reference. Angles against it would pass for the grid's response."""
    real = readings.phasors.real
    at_zero = np.abs(readings.phasors.imag) < _REFERENCE_RAD * real
    if not (recipe.voltage_is_phasor and np.count_nonzero(at_zero)):
        return readings.clock_locked
    flags = readings.clock_locked
    for terms in (recipe.voltage, recipe.current if recipe.current_is_phasor else ()):
        # An idle feeder's few counts often lie on the axis.
        least = _REFERENCE_SHARE * np.hypot(*_sum_phasors(readings.phasors, terms)) if terms else 0
        for column, weight in terms:
            flags = flags & ~(at_zero[:, column] & (real[:, column] * abs(weight) > least))
    return flags


def _current_size(readings: Readings, recipe: _Recipe) -> _Reals:
    if recipe.current_is_phasor:
        i_re, i_im = _sum_phasors(readings.phasors, recipe.current)
        return np.sqrt(i_re * i_re + i_im * i_im)
    first, *others = map(np.abs, _columns(readings.analogs, recipe.current))
    size: _Reals = sum(others, first)
    return size


def _swapped(readings: Readings, recipe: _Recipe, v_kv: _Reals, nominal_kv: float | None) -> NDArray[np.bool_] | None:
    flags = []
    if recipe.voltage_order:
        least_v = _LIVE_SHARE * nominal_kv * 1e3 if nominal_kv else _LIVE_V
        flags.append(recipe.voltage_order.swapped(readings.phasors, least_v))
    for order in recipe.current_orders:
        flags.append(order.swapped(readings.phasors, _IDLE_A_AT_1_KV * np.sqrt(nominal_kv or v_kv)))
    return readings.valid & np.logical_or.reduce(flags) if flags else None


def _sum_phasors(phasors: NDArray[np.complex128], terms: _Terms) -> tuple[_Reals, _Reals]:
    total: tuple[_Reals, _Reals] | None = None
    for column, weight in terms:
        x, y = phasors.real[:, column], phasors.imag[:, column]
        real, imag = x * weight.real, y * weight.real
        if weight.imag:
            real, imag = real - y * weight.imag, imag + x * weight.imag
        total = (real, imag) if total is None else (total[0] + real, total[1] + imag)
    assert total is not None
    return total


def _sum_analogs(analogs: NDArray[np.float64], terms: _Terms) -> _Reals:
    first, *others = _columns(analogs, terms)
    return sum(others, first)


def _columns(analogs: NDArray[np.float64], terms: _Terms) -> list[_Reals]:
    return [analogs[:, column] * weight.real for column, weight in terms]


def _choose(stations: Sequence[Station], settings: PointSettings) -> tuple[int, _Recipe]:
    """The one station that answers to the setting and has the point's channels."""
    candidates = stations_called(settings.station, stations)
    recipes, failures = [], []
    for index in candidates:
        try:
            recipes.append((index, _recipe(stations[index], settings)))
        except BindingError as error:
            failures.append(error)
    if len(recipes) == 1:
        return recipes[0]
    if recipes:
        choices = _list_stations(stations, [index for index, _ in recipes])
        raise BindingError(f"Several stations have this point's channels. Set station to one of: {choices}.")
    if len(failures) == 1:
        raise failures[0]
    reasons = "".join(f"\n  {failure}" for failure in failures[:5])
    raise BindingError(f"None of the {len(failures)} stations has this point's channels.{reasons}")


def stations_called(wanted: str | int | None, stations: Sequence[Station]) -> list[int]:
    """The places of the stations with this name or ID code, or of all if none is wanted."""
    if wanted is None:
        return list(range(len(stations)))
    names = [station.name for station in stations]
    by_name = find_name(str(wanted), names)
    by_idcode = [index for index, station in enumerate(stations) if str(station.idcode) == str(wanted)]
    found = (by_idcode or by_name) if isinstance(wanted, int) else (by_name or by_idcode)
    if not found:
        raise BindingError(
            f"There is no station {wanted!r}.{suggest_name(str(wanted), names)} "
            f"The source has: {_list_stations(stations, range(len(stations)))}."
        )
    return found


def _recipe(station: Station, settings: PointSettings) -> _Recipe:
    three_phase = settings.phases == 3
    sign = -1 if settings.reverse else 1
    voltages, voltage_gain = _find_signal(station, settings.voltage, "voltage")
    is_phasor = voltages[0].is_phasor
    voltage_order = _phase_order(voltages, voltage_gain)
    voltage_gain = (voltage_gain if is_phasor else abs(voltage_gain)) / 1e3
    voltage = tuple(
        (found.column, voltage_gain * weight * (_onto_line_voltage(found, len(voltages)) if three_phase else 1))
        for found, weight in zip(voltages, _positive_sequence(voltages), strict=True)
    )
    recipe = _Recipe(
        is_phasor,
        voltage,
        active_power=_analog(station, settings.active_power, "active_power", sign * 1e6),
        reactive_power=_analog(station, settings.reactive_power, "reactive_power", sign * 1e6),
        power_factor=_analog(station, settings.power_factor, "power_factor", 1.0),
        voltage_order=voltage_order,
    )
    signals = settings.feeders if settings.current is None else (settings.current,)
    if not signals:
        if recipe.reactive_power:
            return recipe
        return replace(recipe, metering="unsigned_q" if recipe.power_factor else "p_only")
    current: list[tuple[int, complex]] = []
    orders = []
    for signal in signals:
        currents, gain = _find_signal(station, signal, "current")
        has_angles = is_phasor and currents[0].is_phasor
        if not has_angles:
            _check_sizes_suffice(station, settings, voltages[0], currents[0])
        turn = (_alignment(voltages, currents) if has_angles else 1) * math.sqrt(3) if three_phase else 1
        weights = zip(currents, _positive_sequence(currents), strict=True)
        current += [(found.column, sign * gain / 1e3 * turn * weight) for found, weight in weights]
        orders.append(_phase_order(currents, gain))
    if len({column for column, _ in current}) < len(current):
        raise BindingError("A current is named twice in feeders, so it would count twice. Remove one.")
    has_more = recipe.active_power or recipe.power_factor
    return replace(
        recipe,
        current=tuple(current),
        metering="unsigned_q" if has_more else "p_and_q" if has_angles else "s_only",
        current_is_phasor=currents[0].is_phasor,
        current_sign=math.copysign(1, sign * gain),
        current_orders=tuple(filter(None, orders)),
    )


def _check_sizes_suffice(station: Station, settings: PointSettings, voltage: _Found, current: _Found) -> None:
    """Refuses a magnitude where an angle is needed, or where it would throw away one that the source has."""
    name = (current if voltage.is_phasor else voltage).channel.name
    if settings.feeders:
        raise BindingError(
            f"Channel {name!r} has no angle, and feeders cannot be summed from magnitudes alone. "
            "Give phasors, or the total as current or as active_power."
        )
    phasors = [channel.name for channel in station.phasors if channel.quantity == "voltage"]
    if current.is_phasor and phasors and settings.active_power is None and settings.power_factor is None:
        raise BindingError(
            f"Channel {name!r} has no angle, so that of the current would be lost. "
            f"Give a phasor as the voltage: {list_names(phasors)}."
        )


def _phase_order(signal: Sequence[_Found], gain: float) -> PhaseOrder | None:
    if len(signal) != 3 or not signal[0].is_phasor:
        return None
    return PhaseOrder([found.column for found in signal], [gain * found.channel.to_si for found in signal])


def _positive_sequence(signal: Sequence[_Found]) -> list[complex]:
    """Weights into SI units. Of three magnitudes without angles, they give the mean."""
    turns = [_ONTO_PHASE_A[phase] if signal[0].is_phasor else 1 for phase in "ABC"]
    return [found.channel.to_si * turn / len(signal) for found, turn in zip(signal, turns, strict=False)]


def _onto_line_voltage(found: _Found, channels: int) -> complex:
    """To the size of a line voltage and the angle of a phase voltage."""
    if not found.channel.line_to_line:
        return math.sqrt(3)
    between_two_phases = channels == 3 or found.channel.phase in ("A", "B", "C")
    return _LINE_ONTO_PHASE if found.is_phasor and between_two_phases else 1


def _alignment(voltages: Sequence[_Found], currents: Sequence[_Found]) -> complex:
    """Turns a current onto the voltage's phase, where both are known and differ."""
    v_turn, i_turn = (_ONTO_PHASE_A.get(s[0].channel.phase if len(s) == 1 else "+") for s in (voltages, currents))
    return i_turn / v_turn if v_turn and i_turn and v_turn != i_turn else 1


def _analog(station: Station, signal: Signal | None, quantity: Quantity, si_per_unit: float) -> _Terms:
    if signal is None:
        return ()
    channels, gain = _find_signal(station, signal, quantity)
    return tuple((found.column, gain * found.channel.to_si / si_per_unit) for found in channels)


def _find_signal(station: Station, signal: Signal, quantity: Quantity) -> tuple[list[_Found], float]:
    """A signal's one or three channels, and its signed scale."""
    scaled = signal if isinstance(signal, Scaled) else Scaled(channel=signal)
    names = (scaled.channel,) if isinstance(scaled.channel, str) else scaled.channel
    channels = [_find_channel(station, name, quantity) for name in names]
    listed = ", ".join(names)
    if len({found.is_phasor for found in channels}) > 1:
        raise BindingError(f"Of {listed}, some are phasors and some are not. Give three channels of one kind.")
    if len({found.column for found in channels}) < len(channels):
        raise BindingError(f"The same channel stands for two phases in {listed}. Give phases A, B and C.")
    if signal is not scaled and quantity in SI_UNITS and any(found.channel.quantity == "other" for found in channels):
        unit = SI_UNITS[quantity]
        raise BindingError(
            f"The source gives no unit for {listed}. Write the {quantity} with a scale that turns it into {unit}: "
            f"{{channel: {names[0] if len(names) == 1 else f'[{listed}]'}, scale: 1000}} for values in k{unit}."
        )
    return channels, -scaled.scale if scaled.reverse else scaled.scale


def _find_channel(station: Station, name: str, quantity: Quantity) -> _Found:
    channels = [_Found(channel, column, True) for column, channel in enumerate(station.phasors)]
    channels += [_Found(channel, column, False) for column, channel in enumerate(station.analogs)]
    names = [found.channel.name for found in channels]
    fitting = [
        index
        for index, found in enumerate(channels)
        if found.channel.quantity in (quantity, "other") and not (found.is_phasor and "power" in quantity)
    ]
    named = find_name(name, names)
    right = [index for index in named if index in fitting]
    right = [index for index in right if channels[index].channel.quantity == quantity] or right
    if len(right) == 1:
        return channels[right[0]]
    labels = unique_names(names)
    where, wanted = f"station {station.name!r}", quantity.replace("_", " ")
    if right:
        choices = " or ".join(repr(labels[index]) for index in right)
        raise BindingError(f"In {where}, {len(right)} channels are called {name!r}. Write {choices}.")
    if named:
        actual = channels[named[0]].channel.quantity.replace("_", " ").replace("other", "a phasor")
        problem = f"In {where}, channel {name!r} measures {actual}, not {wanted}."
    else:
        problem = f"There is no channel {name!r} in {where}."
    usable = [labels[index] for index in fitting]
    available = (
        f"For {wanted} it has: {list_names(usable)}." if usable else f"It has no {wanted}, only: {list_names(labels)}."
    )
    raise BindingError(f"{problem}{suggest_name(name, usable)} {available}")


def _list_stations(stations: Sequence[Station], indices: Sequence[int]) -> str:
    labels = unique_names([station.name for station in stations])
    return list_names(
        [repr(labels[i]) + ("" if stations[i].idcode is None else f" (ID {stations[i].idcode})") for i in indices]
    )
