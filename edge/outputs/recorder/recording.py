"""A recording that is wanted, and how its samples become a COMTRADE file and an event."""

from collections.abc import Callable, Iterator

import msgspec
import numpy as np

from drivers.comtrade.writer import Description, Rows, compose, sample_bytes
from edge.outputs.recorder.channels import FREQUENCY, Layout
from edge.outputs.recorder.ring import STEPPED, UNLOCKED, RowArray
from edge.records import GridEvent, format_time

VERSION = 1
ALARMS = ("voltage_instability", "loadability_critical", "loadability_warning", "low_voltage", "high_voltage")
NETWORK_CHANGE = "network_change"
STATUSES = (*ALARMS, NETWORK_CHANGE, "clock_unlocked", "clock_step")
_HEAD_BYTES = 6000  # the most that a file takes without its samples
_TRIGGERS_TOLD = 12


class Recording(msgspec.Struct, frozen=True, kw_only=True):
    """It is saved until its file is written, so its fields may only be added to. Times are the ring's."""

    version: int = VERSION
    key: str
    spool: str
    site: str
    point: str
    layout: Layout
    options: str  # what `analyze` needs to be told
    start_us: int
    end_us: int
    offset_us: int  # the ring's time less the device's, at the first trigger
    triggers: tuple[tuple[int, str], ...]
    changes: dict[str, tuple[tuple[int, bool], ...]] = {}  # of each status channel, which is off before its first
    file: str = ""

    @property
    def trigger_us(self) -> int:
        """By the device's clock."""
        return self.triggers[0][0] - self.offset_us


def most_rows(layout: Layout, max_mb: float) -> int:
    """In a file that fits under the folder's cap."""
    return int(max_mb * 1e6 - _HEAD_BYTES) // sample_bytes(len(layout.channels), len(STATUSES))


def render(
    recording: Recording, spooled: Callable[[], Iterator[RowArray]], max_mb: float
) -> tuple[int, Iterator[bytes], GridEvent] | None:
    """The file's size and bytes, and the event that tells of it. None if there are no samples."""

    def wanted() -> Iterator[RowArray]:
        room = most_rows(recording.layout, max_mb)
        for rows in spooled():
            rows = rows[(rows["time_us"] >= recording.start_us) & (rows["time_us"] <= recording.end_us)][:room]
            room -= len(rows)
            if len(rows):
                yield rows

    count = flags = first_us = last_us = 0
    has_frequency = False
    for rows in wanted():
        first_us, last_us = first_us if count else int(rows["time_us"][0]), int(rows["time_us"][-1])
        count, flags = count + len(rows), flags | int(np.bitwise_or.reduce(rows["flags"]))
        has_frequency = has_frequency or bool(np.isfinite(rows["values"][:, -1]).any())
    if not count:
        return None
    channels = [channel for channel in recording.layout.channels if has_frequency or channel != FREQUENCY]
    description = Description(
        station=recording.site,
        device="nosepoint",
        circuit=recording.point,
        analogs=channels,
        statuses=STATUSES,
        line_hz=recording.layout.line_hz,
        rate_hz=recording.layout.rate_hz,
        trigger_us=recording.trigger_us,
        clock_locked=not flags,
        notes=list(_notes(recording, flags)),
    )
    size, chunks = compose(description, lambda: (_as_written(recording, rows, len(channels)) for rows in wanted()))
    before_s, after_s = ((recording.triggers[0][0] - first_us) / 1e6, (last_us - recording.triggers[0][0]) / 1e6)
    names = ", ".join(dict.fromkeys(name for _, name in recording.triggers))
    event = GridEvent(
        site=recording.site,
        point=recording.point,
        time=format_time(recording.trigger_us),
        name="recording",
        before={"duration_s": round(before_s, 3)},
        after={"duration_s": round(after_s, 3)},
        message=f"Recorded {before_s + after_s:.0f} s around {names} in {recording.file}",
        file=recording.file,
    )
    return size, chunks, event


def _as_written(recording: Recording, rows: RowArray, channels: int) -> Rows:
    statuses = np.zeros((len(rows), len(STATUSES)), np.bool_)
    for column, name in enumerate(STATUSES[:-2]):
        if changes := recording.changes.get(name):
            times_us, states = zip(*changes, strict=True)
            statuses[:, column] = np.array([False, *states])[np.searchsorted(times_us, rows["time_us"], "right")]
    statuses[:, -2], statuses[:, -1] = rows["flags"] & UNLOCKED, rows["flags"] & STEPPED
    return Rows(rows["time_us"] - recording.offset_us, rows["values"][:, :channels], statuses)


def _notes(recording: Recording, flags: int) -> Iterator[str]:
    yield f"Recorded by nosepoint at site {recording.site}, point {recording.point}. Times are UTC."
    yield "Values are primary and RMS. Current and power are positive from the grid into the load."
    for time_us, name in recording.triggers[:_TRIGGERS_TOLD]:
        yield f"{format_time(time_us - recording.offset_us)} {name}"
    if len(recording.triggers) > _TRIGGERS_TOLD:
        yield "The status channels show the later triggers."
    if flags & STEPPED:
        yield "The device's clock stepped, where clock_step shows. Times run on as the clock was at the first trigger."
    yield f"To analyse it: nosepoint analyze {recording.file} {recording.options}".rstrip()
