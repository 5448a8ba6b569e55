"""A point's advice in its published forms: the record's fields, and the words for alarms and summaries."""

import math

from algorithms import advice
from algorithms.estimates import Estimate
from algorithms.screen import Reading
from drivers.errors import InputError
from edge.alarms.rules import KINDS
from edge.records import Advice, rounded
from edge.settings.point import PointSettings
from edge.units import amount

# Of the usual voltage. A trend's equivalent holds while regulators are at their limits, which up there they are not.
REGULATED_SHARE = 1.1


class Adviser:
    def __init__(self, settings: PointSettings) -> None:
        self.level = settings.alarms.loadability_warning.level or KINDS["loadability_warning"].default.level
        low_share = settings.alarms.low_voltage.level or KINDS["low_voltage"].default.level
        self._low_kv = settings.nominal_kv and low_share * settings.nominal_kv
        self._bank_s: float | None = None
        if settings.capacitor_mvar:
            if settings.nominal_kv is None:
                raise InputError("capacitor_mvar is the bank's output at the nominal voltage: give nominal_kv too")
            self._bank_s = settings.capacitor_mvar / settings.nominal_kv**2

    def advise(self, estimate: Estimate, reading: Reading) -> Advice:
        """The bank's step comes from the network's equivalent, and all else from the one behind the loadability."""
        step_kv = None
        # Mvar act through X, and on a sign, that a meter without Q does not show.
        has_q = reading.has_q
        if self._bank_s and estimate.impedance and has_q and not reading.problem:
            step_kv = advice.capacitor_step_kv(reading.v_kv, reading.s_mva, estimate.impedance.z_ohm, self._bank_s)
        if estimate.loading is None:
            return Advice(capacitor_step_kv=rounded(step_kv, 4))
        margins = advice.margins(reading.s_mva, estimate.loading)
        remedy = advice.remedy(reading.s_mva, estimate.loading, self.level)
        # Shedding load at a bus that exports would make things worse, so the two have a field each.
        reduce_mw = rounded(remedy.reduce_mw, 4)
        needless = 0.0 if estimate.loading.value <= self.level else None
        injected_kv = remedy.injected_kv if has_q else None
        if estimate.loading.basis == "trend" and (injected_kv or 0) > REGULATED_SHARE * (estimate.usual_kv or math.inf):
            injected_kv = None
        to_low_mw = None
        if self._low_kv:
            to_low_mw = advice.margin_to_voltage_mw(
                reading.v_kv, reading.s_mva, estimate.loading, margins, self._low_kv
            )
        return Advice(
            margin_mw=rounded(margins.mw, 4),
            margin_to_low_voltage_mw=rounded(to_low_mw, 4),
            margin_mvar=rounded(margins.mvar, 4) if has_q else None,
            nose_kv=rounded(margins.nose_kv, 4),
            time_to_limit_s=rounded(margins.time_to_limit_s, 3),
            shed_mw=reduce_mw if reading.s_mva.real > 0 else needless,
            curtail_mw=reduce_mw if reading.s_mva.real < 0 else needless,
            inject_mvar=rounded(remedy.inject_mvar, 4) if has_q else None,
            v_after_inject_kv=rounded(injected_kv, 4),
            capacitor_step_kv=rounded(step_kv, 4),
        )


def remedy_text(given: Advice, *, has_q: bool = True) -> str:
    """What gets the bus back to the warning level, and how soon it is needed. Empty if nothing is."""
    ways = []
    if given.inject_mvar:
        after = f" (giving {amount(given.v_after_inject_kv, 'kV')})" if given.v_after_inject_kv else ""
        ways.append(f"inject at least {amount(given.inject_mvar, 'Mvar')}{after}")
    if given.shed_mw:
        ways.append(f"shed at least {amount(given.shed_mw, 'MW')}")
    if given.curtail_mw:
        ways.append(f"curtail the export by at least {amount(given.curtail_mw, 'MW')}")
    sentences = [f"To get back to the warning level, {' or '.join(ways)}."] if ways else []
    if ways and given.inject_mvar is None and has_q:
        sentences.append("Reactive support alone cannot do it.")
    if seconds := given.time_to_limit_s:
        span = f"{max(seconds, 1):.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
        sentences.append(f"At the present growth the limit is about {span} away.")
    return " ".join(sentences)
