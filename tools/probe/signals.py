"""Groups a station's channels into what a point can name, and gives their typical values."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.naming import unique_names
from drivers.samples import Channel, Quantity, Readings, Station

TURN = cmath.rect(1, math.radians(120))


@dataclass(frozen=True, slots=True)
class Signal:
    """One channel, or phases A, B and C. Columns count the station's phasors, then its analogs."""

    names: tuple[str, ...]
    columns: tuple[int, ...]
    channels: tuple[Channel, ...]
    is_phasor: bool

    def __str__(self) -> str:
        return ", ".join(self.names)


def labels_of(names: Sequence[str]) -> list[str]:
    """The names as settings must give them. One that is empty goes by its number."""
    return [label or "#1" for label in unique_names(names)]


def channel_labels(station: Station) -> list[str]:
    return labels_of([channel.name for channel in (*station.phasors, *station.analogs)])


def signals_of(station: Station, quantity: Quantity) -> list[Signal]:
    """The likeliest first: phasors before magnitudes, and among each, positive sequences, three phases, the rest."""
    channels, labels = (*station.phasors, *station.analogs), channel_labels(station)
    signals = []
    for is_phasor, columns in (
        (True, range(len(station.phasors))),
        (False, range(len(station.phasors), len(channels))),
    ):
        own = [column for column in columns if channels[column].quantity == quantity]
        groups: list[tuple[int, ...]] = [(column,) for column in own if channels[column].phase == "+"]
        for line_to_line in (False, True):
            kind = [column for column in own if channels[column].line_to_line == line_to_line]
            groups += zip(*([c for c in kind if channels[c].phase == phase] for phase in "ABC"), strict=False)
        rest = [c for c in own if not any(c in group for group in groups) and channels[c].phase not in ("N", "-", "0")]
        if quantity.endswith("power"):  # that of a single phase is not the bus's
            rest = [column for column in rest if channels[column].phase is None]
        signals += [
            Signal(tuple(labels[c] for c in group), group, tuple(channels[c] for c in group), is_phasor)
            for group in (*groups, *((column,) for column in rest))
        ]
    return signals


def values_of(readings: Readings, signal: Signal) -> NDArray[np.complex128]:
    """In V, A, W or var: a row for each sample that is valid and whole."""
    table = np.hstack([readings.phasors, readings.analogs])[:, signal.columns]
    values = table[readings.valid & np.isfinite(table).all(axis=1)]
    return np.asarray(values * [channel.to_si for channel in signal.channels], np.complex128)


def typical(values: NDArray[np.generic]) -> float:
    """The median of those that are known, or NaN."""
    known = np.asarray(values, np.float64)
    known = known[np.isfinite(known)]
    return float(np.median(known)) if known.size else math.nan


def size_of(readings: Readings, signal: Signal) -> float:
    """The typical magnitude, whatever the order of the phases."""
    return typical(np.abs(values_of(readings, signal)))


def sequence_shares(phases: NDArray[np.complex128]) -> tuple[float, float]:
    """The positive and negative sequences, each over the phases' mean size: 1 and 0 for a sound set."""
    with np.errstate(all="ignore"):
        total = np.abs(phases).sum(axis=1)
        positive, negative = (np.abs(phases @ np.array([1, turn, turn**2])) for turn in (TURN, TURN.conjugate()))
        return typical(positive / total), typical(negative / total)


def turns_backwards(readings: Readings, signal: Signal) -> bool:
    if len(signal.names) != 3 or not signal.is_phasor:
        return False
    positive, negative = sequence_shares(values_of(readings, signal))
    return negative > 0.8 and positive < 0.4
