"""When a live stream's blocks come, which is the only witness of time that the device has no say in."""

from algorithms.record import record

DRIFT = 2e-4  # the most by which two free-running clocks differ in rate


@record
class Arrival:
    """By the gateway's two clocks. A recording's blocks have none."""

    monotonic_us: int
    wall_us: int


class StampOffset:
    """Measurement time less the monotonic clock."""

    def __init__(self, time_us: int, arrival: Arrival) -> None:
        self._offset_us: float = time_us - arrival.monotonic_us
        self._at_us = arrival.monotonic_us

    def note(self, time_us: int, arrival: Arrival) -> None:
        """A block can be late but never early, so the highest recent offset is the true one."""
        self._offset_us = max(time_us - arrival.monotonic_us, self._offset_us - self.drift_us(arrival))
        self._at_us = arrival.monotonic_us

    def time_us(self, arrival: Arrival) -> float:
        """The measurement time that it should be by then."""
        return arrival.monotonic_us + self._offset_us

    def drift_us(self, arrival: Arrival) -> float:
        """By how much that may be wrong."""
        return DRIFT * (arrival.monotonic_us - self._at_us)
