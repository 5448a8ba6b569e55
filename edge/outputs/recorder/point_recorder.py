"""Decides which of one point's samples are wanted. It has no I/O: that is the archive's.

From a trigger on, the samples are copied to a spool, and a recording is a span of that. The spool goes on for a while
after the file is written. So a later trigger can lengthen the file, and `voltage_instability`, which rests on how the
voltage has sunk since the first disturbance, gets all of that.
"""

import os
from collections import deque
from dataclasses import dataclass
from typing import Protocol

from msgspec.structs import replace

from algorithms.arrivals import Arrival
from drivers.samples import Block
from edge.outputs.recorder.channels import Layout, StationTap, find_tap
from edge.outputs.recorder.recording import ALARMS, NETWORK_CHANGE, Recording, most_rows
from edge.outputs.recorder.ring import Ring, RowArray
from edge.point.snapshot import wiring
from edge.settings.model import RecorderSettings
from edge.settings.point import PointSettings

FOLLOW_S = 1800.0  # how long a collapse may take to follow from a disturbance
LONGEST_WINDOWS = 5  # triggers lengthen a file for this many times before_s plus after_s
SILENT_S = 10.0  # without samples, after which a recording is written as far as it goes
_INSTABILITY = "voltage_instability"
_ROUNDING_US = 500  # an event's time is to the millisecond
_PULSE_US = 1_000_000  # of an event, in its status channel
_CHANGES_KEPT = 1000


class Orders(Protocol):
    """What is asked of the archive, in this order."""

    def append(self, spool: str, data: bytes) -> None: ...
    def plan(self, recording: Recording) -> None: ...
    def write(self, recording: Recording) -> None: ...
    def release(self, spool: str) -> None: ...


@dataclass(slots=True)
class _Spool:
    name: str
    start_us: int
    trigger_us: int  # the newest
    rows: int = 0
    recordings: int = 0
    had_instability: bool = False


class PointRecorder:
    def __init__(self, site: str, name: str, point: PointSettings, settings: RecorderSettings, orders: Orders) -> None:
        self.point = point
        self.unwritten = False  # the recording has triggers or samples that its file lacks
        self._site, self._name, self._max_mb, self._orders = site, name, settings.max_mb, orders
        self._before_us, self._after_us = round(settings.before_s * 1e6), round(settings.after_s * 1e6)
        self._tap: StationTap | None = None
        self._ring: Ring | None = None
        self._spool: _Spool | None = None
        self._recording: Recording | None = None
        self._heard_s = 0.0
        self._changes = {name: deque[tuple[int, bool]](maxlen=_CHANGES_KEPT) for name in (*ALARMS, NETWORK_CHANGE)}

    def configure(self, point: PointSettings) -> None:
        if wiring(point) != wiring(self.point):
            self._begin_anew(None)
        self.point = point

    def _begin_anew(self, tap: StationTap | None) -> None:
        """What was measured so far cannot share a file with what comes."""
        self.close()
        self._tap, self._ring = tap, Ring(tap.layout, self._before_us / 1e6) if tap else None
        for changes in self._changes.values():
            standing = [(0, True)] if changes and changes[-1][1] else []
            changes.clear()
            changes.extend(standing)

    def receive(self, block: Block, arrival: Arrival) -> None:
        if not (self._tap and self._tap.fits(block)):
            self._tap = find_tap(self.point, block)
            if self._tap and not (self._ring and self._ring.layout == self._tap.layout):
                self._begin_anew(self._tap)
        if not (self._tap and self._ring and len(block)):
            return
        readings = block.stations[self._tap.index]
        locked = readings.clock_locked | (readings.station.idcode is None)  # only a PMU says anything of its clock
        for rows in self._ring.add(block.time_us, self._tap.values(block), locked, arrival):
            self._heard_s = arrival.monotonic_us / 1e6
            if self._spool:
                self._append(self._spool, rows)
            if self._recording and not self.unwritten and rows["time_us"][0] <= self._recording.end_us:
                self._plan(self._recording)

    def note_state(self, alarm: str, active: bool) -> None:
        """For an alarm that stood before the recorder began."""
        if active and not self._changes[alarm]:
            self._changes[alarm].append((0, True))

    def note(self, name: str, device_us: int, active: bool) -> None:
        """An alarm's change, or else a network change."""
        ring = self._ring
        if not (ring and ring.count):
            self._changes[name].append((0, active and name != NETWORK_CHANGE))
            return
        time_us = device_us + ring.offset_us
        if not ring.oldest_us - _ROUNDING_US <= time_us <= ring.newest_us:  # it is from before a step of the clock
            time_us = ring.newest_us
        changes = self._changes[name]
        changes.append((max(time_us - _ROUNDING_US, changes[-1][0] if changes else 0), active))
        if name == NETWORK_CHANGE:
            changes.append((changes[-1][0] + _PULSE_US, False))
        if active:
            self._trigger(ring, name, time_us)

    def note_sinking(self) -> None:
        """No trigger, but it may be all that is seen of a collapse's beginning."""
        if self._ring and self._ring.count and not self._spool:
            self._open_spool(self._ring, self._ring.newest_us)

    def _trigger(self, ring: Ring, name: str, time_us: int) -> None:
        start_us, end_us = time_us - self._before_us - _ROUNDING_US, time_us + self._after_us + _ROUNDING_US
        spool, recording = self._spool, self._recording
        looks_back = name == _INSTABILITY and spool is not None and not spool.had_instability
        if recording and not looks_back:
            too_long = time_us - recording.triggers[0][0] > LONGEST_WINDOWS * (self._before_us + self._after_us)
            if too_long or start_us > recording.end_us + 2 * _ROUNDING_US:
                self._write()
                recording = self._recording = None
        if spool and not (recording or looks_back):
            half_full = 2 * spool.rows > most_rows(ring.layout, self._max_mb)
            if half_full or time_us - spool.start_us - self._before_us > 2 * FOLLOW_S * 1e6:
                self.close()
        spool = self._spool or self._open_spool(ring, time_us)
        spool.trigger_us = max(spool.trigger_us, time_us)
        spool.had_instability |= name == _INSTABILITY
        if recording is None:
            spool.recordings += 1
            recording = Recording(
                key=f"{spool.name}-{spool.recordings}",
                spool=spool.name,
                site=self._site,
                point=self._name,
                layout=ring.layout,
                options=_analyze_options(self.point, ring.layout),
                start_us=start_us,
                end_us=end_us,
                offset_us=ring.offset_us,
                triggers=(),
            )
        self._plan(
            replace(
                recording,
                start_us=min(recording.start_us, spool.start_us if looks_back else start_us),
                end_us=max(recording.end_us, end_us),
                triggers=(*recording.triggers, (time_us, name)),
            )
        )

    def _open_spool(self, ring: Ring, time_us: int) -> _Spool:
        start_us = time_us - self._before_us - _ROUNDING_US
        rows = ring.since(start_us)
        # Under a small cap, what follows the trigger gets half of the room.
        excess = int((rows["time_us"] < time_us).sum()) - most_rows(ring.layout, self._max_mb) // 2
        self._spool = _Spool(os.urandom(8).hex(), start_us, time_us)
        self._append(self._spool, rows[max(0, excess) :])
        return self._spool

    def _append(self, spool: _Spool, rows: RowArray) -> None:
        spool.rows += len(rows)
        self._orders.append(spool.name, rows.tobytes())

    def _with_changes(self, recording: Recording) -> Recording:
        return replace(recording, changes={name: tuple(changes) for name, changes in self._changes.items() if changes})

    def _plan(self, recording: Recording) -> None:
        self._recording, self.unwritten = recording, True
        self._orders.plan(self._with_changes(recording))

    def _write(self) -> None:
        if self._recording and self.unwritten:
            self.unwritten = False
            self._orders.write(self._with_changes(self._recording))

    def poll(self, now_s: float) -> None:
        ring, spool = self._ring, self._spool
        if not (ring and spool):
            return
        silent_s = now_s - self._heard_s
        complete = self._recording and ring.newest_us + ring.spacing_us > self._recording.end_us
        if complete or silent_s > SILENT_S + 2 * ring.spacing_us / 1e6:
            self._write()
        since_s = (ring.newest_us - spool.trigger_us) / 1e6 + silent_s
        over = not self.unwritten and since_s > max(FOLLOW_S, (self._before_us + self._after_us) / 1e6)
        if over or spool.rows >= most_rows(ring.layout, self._max_mb):
            self.close()

    def close(self) -> None:
        """Has what there is written."""
        self._write()
        if self._spool:
            self._orders.release(self._spool.name)
        self._spool = self._recording = None


def _analyze_options(point: PointSettings, layout: Layout) -> str:
    estimator = point.estimator
    options = (
        point.nominal_kv and f"--nominal-kv {point.nominal_kv:g}",
        point.phases == 1 and "--phases 1",
        layout.exporting and "--reverse",
        estimator.impedance_angle_deg and f"--impedance-angle-deg {estimator.impedance_angle_deg:g}",
        estimator.method != "robust" and f"--method {estimator.method}",
    )
    return " ".join(option for option in options if isinstance(option, str))
