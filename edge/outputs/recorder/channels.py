"""Takes a point's own channels out of its source's blocks, as primary values with the point's signs.

Their names are not the device's, so that no point's settings can apply a scale to them a second time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from algorithms.samples import Metering, Samples
from drivers.comtrade.writer import AnalogChannel
from drivers.naming import find_name
from drivers.samples import Block, Quantity, Readings, Station
from edge.point.binding import Binding, BindingError, stations_called
from edge.settings.point import PointSettings, Scaled, Signal

FREQUENCY = AnalogChannel("Frequency", "", "Hz")
_P, _Q = AnalogChannel("Active power", "", "MW"), AnalogChannel("Reactive power", "", "Mvar")
_CURRENT_SIZE = AnalogChannel("Current magnitude", "", "A")
_LOAD: dict[Metering, tuple[AnalogChannel, ...]] = {
    "p_and_q": (_P, _Q),
    "unsigned_q": (_P, _CURRENT_SIZE),
    "p_only": (_P,),
    "s_only": (_CURRENT_SIZE,),
}
_NEARLY_ZERO = 1e-18  # stands in for a phasor of exactly 0, as the current is worked out from the power

_Reals = NDArray[np.float64]
_Terms = list[tuple[int, float]]  # a weighted sum of a station's phasors


@dataclass(frozen=True, slots=True)
class Layout:
    channels: tuple[AnalogChannel, ...]
    line_hz: float | None
    rate_hz: float | None
    exporting: bool = False  # which only the settings tell of a current without an angle


class StationTap:
    """A point in one configuration of one station. Raises BindingError if that lacks its channels."""

    def __init__(self, point: PointSettings, index: int, station: Station) -> None:
        self.index, self.station = index, station
        self._binding = Binding(msgspec.structs.replace(point, station=None))
        self._root = math.sqrt(point.phases)
        trial = self._binding.samples(_trial_block(station), any_angle=True)
        self._has_angle = bool(np.isfinite(trial.v_angle_rad[0]))
        self._has_current_phasor = trial.metering == "p_and_q" and point.reactive_power is None
        self._load = () if self._has_current_phasor else _LOAD[trial.metering]
        three = point.phases == 3
        voltage, current = (("V1 L-N", "+"), ("I1", "+")) if three else (("Voltage", ""), ("Current", ""))
        size = AnalogChannel(f"Voltage {'L-L ' * three}magnitude", "", "kV")
        channels = [*_pair(*voltage, "V")] if self._has_angle else [size]
        channels += _pair(*current, "A") if self._has_current_phasor else self._load
        self._phases: list[_Terms] = []
        for name, phase, unit, terms in _phases(point, station) if three and self._has_current_phasor else ():
            channels += _pair(name, phase, unit)
            self._phases.append(terms)
        exporting = trial.metering == "s_only" and bool(trial.s_mva[0].real < 0)
        self.layout = Layout((*channels, FREQUENCY), station.nominal_hz, station.rate_hz, exporting)

    def values(self, block: Block) -> _Reals:
        """A row for each sample, and a column for each channel. What the device disowns is NaN."""
        readings = block.stations[self.index]
        phasors = readings.phasors
        if not phasors.all():
            phasors = np.where(phasors == 0, _NEARLY_ZERO * (1 + np.arange(phasors.shape[1])), phasors)
        # The angles are kept while the clock is unlocked too: a status channel tells of that.
        samples = self._binding.samples(Block(block.time_us, (replace(readings, phasors=phasors),)), any_angle=True)
        with np.errstate(all="ignore"):
            columns = list(self._own_columns(samples))
            for terms in self._phases:
                phasor = np.where(readings.valid, sum(phasors[:, at] * weight for at, weight in terms), np.nan)
                columns += np.abs(phasor), np.angle(phasor, deg=True)
        return np.column_stack([*columns, samples.freq_hz])

    def _own_columns(self, samples: Samples) -> Iterator[_Reals]:
        v_kv, s_mva = samples.v_kv, samples.s_mva
        current_a = np.abs(s_mva) / np.where(v_kv == 0, np.inf, v_kv) * (1e3 / self._root)
        if self._has_angle:
            yield from (v_kv * (1e3 / self._root), np.degrees(samples.v_angle_rad))
        else:
            yield v_kv
        if self._has_current_phasor:
            yield from (current_a, (np.degrees(samples.v_angle_rad - np.angle(s_mva)) + 180) % 360 - 180)
        yield from ({_P: s_mva.real, _Q: s_mva.imag, _CURRENT_SIZE: current_a}[channel] for channel in self._load)

    def fits(self, block: Block) -> bool:
        return self.index < len(block.stations) and block.stations[self.index].station is self.station


def find_tap(point: PointSettings, block: Block) -> StationTap | None:
    """None while the point has no channels, which the point itself reports."""
    stations = [readings.station for readings in block.stations]
    try:
        candidates = stations_called(point.station, stations)
    except BindingError:
        return None
    for index in candidates:
        try:
            return StationTap(point, index, stations[index])
        except BindingError:
            continue
    return None


def _trial_block(station: Station) -> Block:
    yes = np.ones(1, np.bool_)
    phasors = 1j ** np.arange(len(station.phasors))[None, :] * (1 + np.arange(len(station.phasors)))
    readings = Readings(station, yes, yes, np.ones(1), phasors, np.ones((1, len(station.analogs))))
    return Block(np.zeros(1, np.int64), (readings,))


def _pair(name: str, phase: str, unit: str) -> tuple[AnalogChannel, AnalogChannel]:
    return AnalogChannel(f"{name} magnitude", phase, unit), AnalogChannel(f"{name} angle", phase, "deg")


def _phases(point: PointSettings, station: Station) -> Iterator[tuple[str, str, str, _Terms]]:
    """Those of a voltage or a current that the settings give as three phasors. Feeders are summed, phase by phase."""
    voltages = _three(station, [point.voltage], "voltage", 1)
    for terms, phase, pair in zip(voltages, "ABC", ("AB", "BC", "CA"), strict=False):
        between_lines = station.phasors[terms[0][0]].line_to_line
        yield (f"V{pair}", pair, "V", terms) if between_lines else (f"V{phase} L-N", phase, "V", terms)
    signals = point.feeders if point.current is None else [point.current]
    for terms, phase in zip(_three(station, signals, "current", -1 if point.reverse else 1), "ABC", strict=False):
        yield f"I{phase}", phase, "A", terms


def _three(station: Station, signals: Sequence[Signal], quantity: Quantity, sign: int) -> list[_Terms]:
    names = [channel.name for channel in station.phasors + station.analogs]
    fitting = {at for at, channel in enumerate(station.phasors) if channel.quantity in (quantity, "other")}
    phases: list[_Terms] = [[], [], []]
    for signal in signals:
        scaled = signal if isinstance(signal, Scaled) else Scaled(channel=signal)
        if isinstance(scaled.channel, str):
            return []
        for terms, name in zip(phases, scaled.channel, strict=True):
            if len(found := fitting.intersection(find_name(name, names))) != 1:
                return []
            at = found.pop()
            terms.append((at, station.phasors[at].to_si * scaled.scale * (-sign if scaled.reverse else sign)))
    return phases
