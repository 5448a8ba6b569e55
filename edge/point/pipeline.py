"""One point's path from blocks to records: bind, slice, screen, estimate, alarm. `run` and `analyze` share it."""

import math
from collections.abc import Collection
from dataclasses import replace

from msgspec import UNSET

from algorithms.arrivals import Arrival
from algorithms.device_clock import JUMP_US, SECOND_US, ClockStep
from algorithms.estimates import Estimate
from algorithms.events import Baseline, EventWatch
from algorithms.plausibility import PowerCheck
from algorithms.screen import Reading, Screen
from algorithms.timeline import ClockFault, Slice, Timeline
from algorithms.twobus import at_the_nose
from drivers.samples import Block
from edge.alarms.rules import PointAlarms
from edge.point import fields
from edge.point import snapshot as snapshots
from edge.point.advice import Adviser
from edge.point.binding import Binding
from edge.point.conditions import Conditions
from edge.point.methods import Methods
from edge.records import AlarmChange, PointOutput, Record, format_time, rounded
from edge.settings.point import Method, PointSettings

_CLOCK_PROBLEMS: dict[ClockFault | None, str] = {
    "failed": "The time stamps have stopped advancing, or jump about, so the gateway is keeping time itself. "
    "Check the device's clock and its time source.",
    "crawling": "Frames arrive, but their time stamps hardly advance. Check the device's clock and its time source.",
}


class PointPipeline:
    """The same samples give the same outputs, however they are cut into blocks."""

    def __init__(
        self,
        site: str,
        name: str,
        settings: PointSettings,
        *,
        next_seq: int = 1,
        snapshot: bytes | None = None,
        standing: Collection[AlarmChange] = (),
    ) -> None:
        """`standing`: the alarms that operators know to be active, which even a lost snapshot must not clear."""
        self._site, self._name, self._settings, self._next_seq = site, name, settings, next_seq
        self._wiring = snapshots.wiring(settings)
        saved = snapshots.load(snapshot, name)
        self._binding = Binding(settings)
        self._timeline = Timeline()
        self._power_check = PowerCheck()
        self._adviser = Adviser(settings)
        self._events = EventWatch()
        self._alarms = PointAlarms(site, name, settings, [*saved.alarms, *standing])
        # What was saved under other names waits for the first sound reading to show whether it is of this bus.
        self._rewired = saved if saved.level and saved.wiring != self._wiring else None
        if saved.wiring != self._wiring:
            saved = snapshots.Snapshot()
        self._screen = Screen(settings.nominal_kv, saved.level[0] if saved.level else None)
        self._resume(saved)
        self._watched_s: float | None = None
        self._unrecorded: tuple[Reading, dict[Method, Estimate]] | None = None

    def _resume(self, saved: snapshots.Snapshot) -> None:
        memory = saved.memory()
        self._methods = Methods(self._settings.estimator, memory)
        self._baseline = Baseline(*saved.baseline)
        self._conditions = Conditions(self._settings, self._alarms, self._adviser, self._baseline, saved.peak)
        self._impedance = memory.network.impedance if memory.network else None
        self._time_us = saved.time_us
        self._resuming = saved.time_us is not None

    @property
    def clock_problem(self) -> str | None:
        return _CLOCK_PROBLEMS.get(self._timeline.clock_fault)

    def push(self, block: Block, arrival: Arrival | None = None) -> list[PointOutput]:
        """Raises BindingError while the block lacks the point's channels."""
        pieces = self._timeline.push(self._binding.samples(block), arrival)
        if not pieces:
            self.work_ahead()  # no record waits now
        return [output for piece in pieces for output in self._take(piece)]

    def work_ahead(self) -> None:
        """Do the next record's heavy part now. The outputs are the same either way."""
        self._methods.robust.work_ahead()

    def flush(self) -> list[PointOutput]:
        """Close the open interval: the recording has ended, the source is down, or the daemon is stopping."""
        return [output for piece in self._timeline.flush() for output in self._take(piece)] + self._record()

    def watch_source(self, lost_reason: str | None, monotonic_s: float, wall_us: int) -> list[PointOutput]:
        """Drive source_lost. With no samples there is no measurement time, so its delays run on the clock."""
        elapsed_s = 0.0 if self._watched_s is None else monotonic_s - self._watched_s
        self._watched_s = monotonic_s
        reason = f"No data: {lost_reason}" if lost_reason else self.clock_problem or ""
        return [*self._alarms.update("source_lost", 1.0 if reason else 0.0, wall_us, elapsed_s, reason)]

    def alarm_states(self, wall_us: int) -> list[AlarmChange]:
        return self._alarms.states(wall_us)

    def snapshot(self) -> bytes:
        alarms = tuple(self._alarms.changes.values())
        if self._rewired:
            return snapshots.save_unused(self._rewired, alarms)
        memory, peak = self._methods.robust.memory, self._conditions.relief.peak
        return snapshots.save(self._wiring, self._time_us, alarms, memory, self._baseline, peak)

    def _take(self, piece: Slice) -> list[PointOutput]:
        # The impedance as the last reading left it, which unlike the estimator's own does not depend on the blocks.
        reading = self._power_check.check(self._screen.read(piece), self._impedance)
        if self._rewired and not reading.problem:
            if self._rewired.goes_on_in(reading):
                self._resume(self._rewired)
            self._rewired = None
        self._conditions.quality.update(reading, piece)
        outputs: list[PointOutput] = []
        if self._unrecorded and self._interval(reading.time_us) != self._interval(self._unrecorded[0].time_us):
            outputs += self._record()
        if step := piece.clock_step or self._step_while_away(reading):
            outputs.append(fields.clock_step(self._site, self._name, step))
        estimates, changes = self._estimate(reading)
        self._time_us, self._impedance = reading.time_us, estimates["robust"].impedance
        for event in self._events.update(reading, self._methods.robust.step, estimates["robust"]):
            outputs.append(fields.grid_event(self._site, self._name, event, reading.samples.metering))
        outputs += changes
        self._unrecorded = (reading, estimates)
        next_us = reading.time_us + round(0.9 * reading.interval_s * SECOND_US)
        if (self._settings.interval_s or 1) == 1 or self._interval(next_us) != self._interval(reading.time_us):
            outputs += self._record()
        return outputs

    def _interval(self, time_us: int) -> int:
        return -(-time_us // ((self._settings.interval_s or 1) * SECOND_US))

    def _step_while_away(self, reading: Reading) -> ClockStep | None:
        if self._resuming and self._time_us is not None and reading.time_us < self._time_us - JUMP_US:
            return ClockStep(reading.time_us, (reading.time_us - self._time_us) / SECOND_US)
        return None

    def _with_downtime(self, reading: Reading) -> Reading:
        """A saved equivalent ages by the time that the daemon was away. If the clock went back, its age is unknown."""
        if not self._resuming or self._time_us is None:
            return reading
        self._resuming = False
        away_s = (reading.time_us - self._time_us) / SECOND_US
        return replace(reading, elapsed_s=away_s if away_s >= 0 else self._settings.estimator.hold_s + 1)

    def _estimate(self, reading: Reading) -> tuple[dict[Method, Estimate], list[AlarmChange]]:
        estimates = self._methods.update(self._with_downtime(reading))
        robust, method = self._methods.robust, self._settings.estimator.method
        estimates[method] = self._conditions.quality.explained(estimates[method])
        changes = self._conditions.check_instability(reading, robust.instability)
        if "voltage_instability" in self._alarms.active and not reading.problem and reading.s_mva.real > 0:
            loading = at_the_nose(reading.v_kv, reading.s_mva, robust.z_angle_rad(reading))
            estimates[method] = replace(estimates[method], loading=replace(loading, unstable=True))
        changes += self._conditions.check(
            reading,
            estimates[method],
            estimates["robust"],
            miswired=robust.miswired,
            recovered=robust.instability.recovered,
        )
        return estimates, changes

    def _record(self) -> list[PointOutput]:
        if self._unrecorded is None:
            return []
        (reading, estimates), self._unrecorded = self._unrecorded, None
        chosen, phases = self._settings.estimator, self._settings.phases
        estimate = estimates[chosen.method]
        compared = {str(name): fields.compared(estimates[name], reading, phases) for name in chosen.compared}
        unknown = fields.UNMEASURED[reading.samples.metering]
        self._next_seq += 1
        return [
            Record(
                site=self._site,
                point=self._name,
                seq=self._next_seq - 1,
                time=format_time(reading.time_us),
                v_kv=rounded(reading.v_kv, 6),
                p_mw=None if "p_mw" in unknown else rounded(reading.s_mva.real),
                q_mvar=None if "q_mvar" in unknown else rounded(reading.s_mva.imag),
                freq_hz=None if math.isnan(reading.freq_hz) else round(reading.freq_hz, 4),
                thevenin=fields.thevenin(estimate, reading, phases),
                loadability=fields.loadability(estimate, reading),
                advice=self._adviser.advise(estimate, reading),
                alarms=self._alarms.active,
                compared=compared or UNSET,
            )
        ]
