"""When to decode a live stream next.

Waking up and decoding cost about the same for one frame as for sixty. Records are made at whole seconds of measurement
time, so a second's frames are decoded together, as soon as its last has arrived.
"""

import math
from collections import deque
from dataclasses import dataclass

from drivers.samples import Block

_LEAD_FRAMES = 0.5  # how long before the last frame is due to be listening again
_LAG_S = 0.004  # or a quarter of a frame: how long after it to read instead, which takes one wake-up and not two
_FAST = 1.05  # times real speed: a recording that is played fast, or a backlog
_READS_KEPT = 8


@dataclass(frozen=True, slots=True)
class Batch:
    """The rest of the present second."""

    frames: int
    listen_at_s: float  # by the clock of `now_s`, and hardly more than a second after it


class Batching:
    """Every doubt is settled towards reading early, which costs a little work and delays no record."""

    def __init__(self) -> None:
        self._awaited_frames = self._late_reads = 0
        self._reads: deque[tuple[float, float]] = deque(maxlen=_READS_KEPT)  # the newest time stamp, and the clock

    def next_batch(self, block: Block, now_s: float) -> Batch | None:
        """What is worth waiting for after this block, which was read at `now_s`."""
        newest_us = int(block.time_us[-1])
        stamp_s, rate_hz = newest_us / 1e6, block.stations[0].station.rate_hz
        earlier = next((read for read in reversed(self._reads) if read[0] <= stamp_s - 0.5), None)
        earlier = earlier or next(iter(self._reads), None)
        self._reads.append((stamp_s, now_s))
        if earlier is None or not rate_hz or now_s <= earlier[1]:
            return None
        frames = math.floor((1 - newest_us % 1_000_000 / 1e6) * rate_hz + 0.1)
        if frames == 0:  # the stamps lie between the whole seconds, and this was the last of one
            frames = math.floor(rate_hz)
        if frames < 2:
            return None
        ahead_s = (frames - _LEAD_FRAMES) / rate_hz
        speed = (stamp_s - earlier[0]) / (now_s - earlier[1])
        if speed > _FAST:
            speed += 1 / rate_hz / (now_s - earlier[1])  # another frame may have been about to arrive
        # A read can be late but never early, so the promptest one tells when frames arrive.
        arrived_s = stamp_s + min(read_s - its_stamp_s for its_stamp_s, read_s in self._reads)
        listen_at_s = min(arrived_s + ahead_s, now_s + min(ahead_s / max(speed, 1), 1))
        is_regular = len(block) == self._awaited_frames == frames and abs(speed - 1) < 2 * _LAG_S
        self._awaited_frames = frames
        self._late_reads = (self._late_reads + 1) % (_READS_KEPT - 1) if is_regular else 0
        if self._late_reads:  # never so many in a row that no prompt one is kept
            listen_at_s += _LEAD_FRAMES / rate_hz + min(_LAG_S, 0.25 / rate_hz)
        return Batch(frames, listen_at_s)
