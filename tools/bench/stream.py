"""The stream that every row uses: the simulator's steady circuit, as 8 float phasors at 60 frames/s."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from drivers.samples import Block, Readings
from tools.simulator.circuit import SCENARIOS, START_US, blocks
from tools.simulator.encoder import FLOAT_POLAR, Encoder, config_frame

RATE_HZ = 60
IDCODE = 7
SCENARIO = replace(SCENARIOS["steady"], rate_hz=RATE_HZ)
_FIELDS = ("valid", "clock_locked", "freq_hz", "phasors", "analogs")


@cache
def _simulated(duration_s: int) -> Readings:
    parts = [block.stations[0] for block in blocks(SCENARIO, duration_s=duration_s)]
    whole = Readings(parts[0].station, *(np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS))
    # pyPMU refuses a float frequency in hertz, and reads only its deviation. nosepoint reads either.
    return replace(whole, freq_hz=whole.freq_hz - SCENARIO.nominal_hz)


class Stream:
    """Repeats after `loop_s` under new time stamps, since simulating a day would take longer than analysing it.

    Frame 0 is at START_US, so frame `n * RATE_HZ` is the last of a second. With several stations it is a
    concentrator's stream, in which each station is at another place in the loop.
    """

    def __init__(self, loop_s: int, stations: int = 1) -> None:
        self._readings = _simulated(loop_s)
        self.names = [f"pmu{number}" for number in range(stations)]
        self._encoder = Encoder(IDCODE, FLOAT_POLAR)
        config = self._encoder.encode(self._block(0, 1)).config
        self.config_frame = config_frame(config)
        self.frame_bytes = config.data_frame_size

    def frames(self, first: int, end: int) -> bytes:
        return self._encoder.encode(self._block(first, end)).frames

    def seconds(self, first_s: int, end_s: int, step_s: int) -> Iterator[tuple[int, bytes]]:
        """What follows the last frame of second `first_s`, in parts, each with the second that it ends."""
        for from_s in range(first_s, end_s, step_s):
            to_s = min(from_s + step_s, end_s)
            yield to_s, self.frames(from_s * RATE_HZ + 1, to_s * RATE_HZ + 1)

    def _block(self, first: int, end: int) -> Block:
        index, source = np.arange(first, end), self._readings
        stations = []
        for number, name in enumerate(self.names):
            rows = (index + number * len(source.valid) // len(self.names)) % len(source.valid)
            station = replace(source.station, name=name, idcode=IDCODE + number)
            stations.append(Readings(station, *(getattr(source, field)[rows] for field in _FIELDS)))
        return Block(START_US + np.rint(index * 1e6 / RATE_HZ).astype(np.int64), tuple(stations))
