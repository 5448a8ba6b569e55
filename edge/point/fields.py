"""Writes estimates and events in their published form."""

import math

from algorithms.device_clock import ClockStep
from algorithms.estimates import Estimate
from algorithms.events import Event
from algorithms.samples import Metering
from algorithms.screen import Reading
from algorithms.twobus import source_kv
from edge.point.messages import event_text
from edge.records import Compared, GridEvent, Loadability, Thevenin, format_time, rounded

UNMEASURED: dict[Metering, tuple[str, ...]] = {
    "p_and_q": (),
    "unsigned_q": ("q_mvar",),
    "p_only": ("q_mvar",),
    "s_only": ("p_mw", "q_mvar"),
}


def thevenin(estimate: Estimate, reading: Reading, phases: int) -> Thevenin:
    impedance = estimate.impedance
    if impedance is None:
        return Thevenin(quality="none", reason=estimate.reason)
    z_ohm = abs(impedance.z_ohm)
    e_kv = math.nan if reading.problem else source_kv(reading.v_kv, reading.s_mva, impedance.z_ohm)
    return Thevenin(
        quality="held" if estimate.reason else "good",
        reason=estimate.reason,
        age_s=round(estimate.age_s),
        z_ohm=rounded(z_ohm),
        z_low_ohm=rounded(impedance.low_ohm),
        z_high_ohm=rounded(impedance.high_ohm),
        r_ohm=rounded(impedance.z_ohm.real if impedance.z_ohm.real > 1e-9 * z_ohm else 0.0),
        x_ohm=rounded(impedance.z_ohm.imag),
        e_kv=rounded(e_kv, 6),
        s_sc_mva=rounded(e_kv**2 / z_ohm),
        fault_ka=rounded(e_kv / z_ohm / math.sqrt(phases)),
    )


def loadability(estimate: Estimate, reading: Reading) -> Loadability:
    loading = estimate.loading
    if loading is None:
        return Loadability(quality="none", reason=estimate.no_loading or estimate.reason)
    held = estimate.reason if loading.basis == "network" else "growth_ended" if loading.held else None
    s_mva, z_ohm = abs(reading.s_mva), abs(loading.z_ohm)
    return Loadability(
        quality="held" if held else "good",
        reason="voltage_instability" if loading.unstable else "past_nose" if loading.past_nose else held,
        basis=loading.basis,
        value=rounded(loading.value, 4),
        low=rounded(loading.low, 4),
        high=rounded(loading.high, 4),
        s_max_mva=rounded(loading.s_max_mva),
        margin_mva=0.0 if loading.value >= 1 else rounded(loading.s_max_mva - s_mva),
        s_sc_mva=rounded(loading.e_kv**2 / z_ohm),
        e_kv=rounded(loading.e_kv, 6),
        z_ohm=rounded(z_ohm),
    )


def compared(estimate: Estimate, reading: Reading, phases: int) -> Compared:
    return Compared(
        thevenin=thevenin(estimate, reading, phases),
        loadability=loadability(estimate, reading),
        index=rounded(estimate.index, 3),
    )


def grid_event(site: str, point: str, event: Event, metering: Metering) -> GridEvent:
    unknown = UNMEASURED[metering]
    return GridEvent(
        site=site,
        point=point,
        time=format_time(event.time_us),
        name=event.name,
        before={key: None if key in unknown else rounded(value, 6) for key, value in event.before.items()},
        after={key: None if key in unknown else rounded(value, 6) for key, value in event.after.items()},
        message=event_text(event, has_q=not unknown),
    )


def clock_step(site: str, point: str, step: ClockStep) -> GridEvent:
    step_s = round(step.step_s, 3)
    return GridEvent(
        site=site,
        point=point,
        time=format_time(step.time_us),
        name="clock_step",
        before={},
        after={"step_s": step_s},
        message=f"The time stamps stepped {'forward' if step_s > 0 else 'back'} by {abs(step_s):,.0f} s. "
        "Unless the clock that makes them was being set, check its time source.",
    )
