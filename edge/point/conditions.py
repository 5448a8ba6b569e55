"""What each reading means for a point's alarms."""

from functools import partial

from algorithms.estimates import Estimate, Instability
from algorithms.events import Baseline
from algorithms.relief import Peak, Relief
from algorithms.screen import Reading
from edge.alarms.rules import PointAlarms
from edge.point import fields
from edge.point.advice import Adviser, remedy_text
from edge.point.data_quality import DataQuality
from edge.point.messages import REVERSED, SWAPPED, evidence_text, voltage_text
from edge.point.reasons import explain
from edge.records import AlarmChange
from edge.settings.point import PointSettings

DOUBT_ALLOWED = 0.1  # a loadability counts for an alarm as at most its lower limit plus this
LONGEST_WARM_UP_READINGS = 120  # one that takes longer keeps being restarted, as by a clock that steps again and again
LOADABILITY_ALARMS = ("loadability_warning", "loadability_critical")
NORMAL_VOLTAGE_SHARE = 0.15  # either side of nominal


class Conditions:
    def __init__(
        self, settings: PointSettings, alarms: PointAlarms, adviser: Adviser, baseline: Baseline, peak: Peak | None
    ) -> None:
        self.relief, self.quality = Relief(peak), DataQuality()
        self._settings, self._alarms, self._adviser, self._baseline = settings, alarms, adviser, baseline
        self._blind_readings = 0
        self._voltage_was_normal = False

    def check_instability(self, reading: Reading, instability: Instability) -> list[AlarmChange]:
        """Only a recovery clears this alarm: a pause in the sinking does not."""
        evidence = instability.evidence
        value: float | None = evidence.index if evidence else 0.0
        if reading.problem or "voltage_instability" in self._alarms.active:
            value = 0.0 if instability.recovered else None
        detail = evidence_text(evidence, reading) if evidence else ""
        return self._alarms.update("voltage_instability", value, reading.time_us, _lasted_s(reading), detail)

    def check(
        self, reading: Reading, estimate: Estimate, robust: Estimate, *, miswired: bool, recovered: bool
    ) -> list[AlarmChange]:
        """`estimate` is that of the published method."""
        alarms, time_us, lasted_s = self._alarms, reading.time_us, _lasted_s(reading)
        changes: list[AlarmChange] = []
        loading = estimate.loading
        stressed = loading is not None and loading.value > self._adviser.level
        remedy = remedy_text(self._adviser.advise(estimate, reading), has_q=reading.has_q) if stressed else ""
        at_rest = None
        if recovered and not (loading or reading.problem or robust.no_loading == "voltage_sinking"):
            # A corridor has a loadability only while it is stressed. After that, its voltage is the evidence of safety.
            at_rest = 0.0 if robust.reason == "corridor" else self.relief.most_loadability(reading)
        for name in LOADABILITY_ALARMS:
            if name in alarms.active:
                value = loading.value if loading else at_rest
            else:
                # Doubt may keep an alarm from being raised, but never clears one.
                value = min(loading.value, loading.low + DOUBT_ALLOWED) if loading else None
            changes += alarms.update(name, value, time_us, lasted_s, remedy)
        self.relief.note(reading, loading, in_alarm=not set(LOADABILITY_ALARMS).isdisjoint(alarms.active))

        changes += self._check_voltage(reading, lasted_s)
        weakening = self._baseline.weakening(robust, lasted_s)
        fault_ka = None
        if "fault_level_high" in alarms.rules:
            fault_ka = fields.thevenin(estimate, reading, self._settings.phases).fault_ka
        if robust.reason == "corridor":
            # What was raised before the place was known for a corridor rested on nothing.
            weakening = fault_ka = 0.0
        for name, value in (("grid_weakened", weakening), ("fault_level_high", fault_ka)):
            changes += alarms.update(name, value, time_us, lasted_s)
        changes += alarms.update("data_quality", self.quality.bad_share, time_us, lasted_s, self.quality.cause)

        swapped = reading.problem == "wiring_suspect"
        sound = robust.reason in (None, "no_load_variation", "corridor")
        value = 1.0 if swapped or miswired else 0.0 if sound else None
        changes += alarms.update("wiring_suspect", value, time_us, lasted_s, SWAPPED if swapped else REVERSED)

        # A corridor, or a sinking voltage, has no loadability to give, but is being watched.
        reason = None if loading else estimate.no_loading or estimate.reason
        self._blind_readings = 0 if loading else self._blind_readings + 1
        starting = reason == "warming_up" and self._blind_readings <= LONGEST_WARM_UP_READINGS
        value = None if starting else float(reason not in (None, "corridor", "voltage_sinking"))
        return changes + alarms.update("no_estimate", value, time_us, lasted_s, explain(reason) if value else "")

    def _check_voltage(self, reading: Reading, lasted_s: float) -> list[AlarmChange]:
        nominal_kv, dead = self._settings.nominal_kv, reading.problem == "no_voltage"
        if nominal_kv is None:
            return []
        share = reading.v_kv / nominal_kv if dead or not reading.problem else None
        self._voltage_was_normal |= share is not None and abs(share - 1) < NORMAL_VOLTAGE_SHARE
        detail = partial(voltage_text, reading.v_kv, nominal_kv, was_normal=self._voltage_was_normal, dead=dead)
        return [
            change
            for name in ("low_voltage", "high_voltage")
            for change in self._alarms.update(name, share, reading.time_us, lasted_s, detail)
        ]


def _lasted_s(reading: Reading) -> float:
    """A gap is no evidence that a condition lasted."""
    return min(reading.elapsed_s, 2 * reading.interval_s)
