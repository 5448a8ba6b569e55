"""Sets the samples of several devices side by side, as a concentrator would, and loses none of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.samples import Block, Readings

_TICK_US = 100  # times that round to the same tick are one instant, in whatever time base
_LAG_TICKS = 20_000  # how far a device may lag and still be waited for
_MOST_ROWS_HELD = 500
_BLOCK_CELLS = 500_000
_COLUMNS = {"valid": False, "clock_locked": False, "freq_hz": np.nan, "phasors": np.nan, "analogs": np.nan}


@dataclass(frozen=True, slots=True)
class Padded(Readings):
    """Readings among those of other devices. A row in which this device sent nothing is missing and not valid."""

    sent: NDArray[np.bool_]
    time_us: NDArray[np.int64]  # the device's own time stamps, where it sent


def own_rows(block: Block, readings: Readings) -> Block:
    """One station's samples as its device sent them."""
    if not isinstance(readings, Padded):
        return Block(block.time_us, (readings,))
    return _take(Block(readings.time_us, (readings,)), readings.sent)


class Aligner:
    """Keeps each device's own order. A device keeps its place among the stations, whether it sends or not."""

    def __init__(self) -> None:
        self._held: dict[int, list[Block]] = {}  # never an empty list: an empty block stands for the stations

    def add(self, device: int, block: Block) -> Iterator[Block]:
        held = self._held.get(device)
        if held and [r.station for r in held[0].stations] != [r.station for r in block.stations]:
            yield from self.release(last=True)
            self._held[device] = []
        self._held.setdefault(device, []).append(block)

    def release(self, last: bool) -> Iterator[Block]:
        """All that is held, but for the newest rows of devices that are a little ahead of another."""
        blocks = [_joined(held) for held in self._held.values()]
        ticks = [_rising_ticks(block.time_us) for block in blocks]
        ends = [int(each[-1]) for each in ticks if len(each)]
        for index, (device, block) in enumerate(zip(self._held, blocks, strict=True)):
            count = len(block)
            if count and not last:
                slowest = min(end for end in ends if end >= ticks[index][-1] - _LAG_TICKS)
                count = max(count - _MOST_ROWS_HELD, int(np.searchsorted(ticks[index], slowest, "right")))
            self._held[device] = [_take(block, slice(count, None))]
            blocks[index], ticks[index] = _take(block, slice(count)), ticks[index][:count]
        if len(blocks) == 1:
            yield blocks[0]
        elif blocks:
            yield from _side_by_side(blocks, ticks)


def _rising_ticks(time_us: NDArray[np.int64]) -> NDArray[np.int64]:
    """A time that repeats or steps back takes the next tick, and so keeps its place."""
    count = np.arange(len(time_us))
    return np.asarray(np.maximum.accumulate((time_us + _TICK_US // 2) // _TICK_US - count) + count)


def _side_by_side(blocks: Sequence[Block], ticks: Sequence[NDArray[np.int64]]) -> Iterator[Block]:
    instants = np.unique(np.concatenate(ticks))
    width = sum(2 + r.phasors.shape[1] + r.analogs.shape[1] for block in blocks for r in block.stations)
    step = max(1, _BLOCK_CELLS // max(width, 1))
    for start in range(0, len(instants), step):
        some = instants[start : start + step]
        time_us = np.zeros(len(some), np.int64)
        stations: list[Readings] = []
        for block, own in zip(blocks, ticks, strict=True):
            rows = slice(np.searchsorted(own, some[0]), np.searchsorted(own, some[-1], "right"))
            sent = np.isin(some, own[rows])
            own_time_us = _spread(block.time_us[rows], sent, 0)
            time_us[sent] = block.time_us[rows]
            for readings in block.stations:
                columns = {name: _spread(getattr(readings, name)[rows], sent, gap) for name, gap in _COLUMNS.items()}
                stations.append(Padded(readings.station, **columns, sent=sent, time_us=own_time_us))
        yield Block(time_us, tuple(stations))


def _spread(values: NDArray[Any], sent: NDArray[np.bool_], gap: float) -> NDArray[Any]:
    spread = np.full((len(sent), *values.shape[1:]), gap, values.dtype)
    spread[sent] = values
    return spread


def _take(block: Block, rows: slice | NDArray[np.bool_]) -> Block:
    stations = (Readings(r.station, **{name: getattr(r, name)[rows] for name in _COLUMNS}) for r in block.stations)
    return Block(block.time_us[rows], tuple(stations))


def _joined(blocks: Sequence[Block]) -> Block:
    stations = (
        Readings(parts[0].station, **{name: np.concatenate([getattr(r, name) for r in parts]) for name in _COLUMNS})
        for parts in zip(*(block.stations for block in blocks), strict=True)
    )
    return Block(np.concatenate([block.time_us for block in blocks]), tuple(stations))
