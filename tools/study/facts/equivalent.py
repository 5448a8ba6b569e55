"""A bus's Thévenin equivalent in the model, and what the two-bus formulas estimate from it. All is in per unit.

A gateway sees no more than this equivalent. It knows nothing of a generator that will enter or leave a limit.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct
from scipy.optimize import brentq

from algorithms.advice import largest_q_mvar, upper_voltage_kv
from algorithms.twobus import max_power_mva
from tools.study.facts.devices import Shunt
from tools.study.qv.radial.system import Equivalent, injection_to_hold
from tools.study.solver.operating_point import OperatingPoint
from tools.study.solver.power_flow import solved

_STEP = 1e-3  # of the network's load


@dataclass(frozen=True, slots=True)
class Seen:
    grid: Equivalent
    load_pu: complex
    v_pu: float


class Estimates(Struct, frozen=True, kw_only=True):
    """From the equivalent alone. The margins are for growth of this bus's load, and None where there is none."""

    mvar_to_reference: float | None
    svc_mvar: float | None
    margin_mvar: float | None
    margin_mw: float | None
    gain_mw: float | None  # with the SVC at its capacitive limit


def seen_from(flow: OperatingPoint, bus: int) -> Seen | None:
    """From a small reactive step, with each compensator frozen. None where a generator holds the voltage."""
    network, injection_mva = flow.network, flow.network.buses.injection_mva.copy()
    at = np.array([network.bus(device.bus) for device in network.compensators], dtype=np.intp)
    np.add.at(injection_mva, at, 1j * flow.compensator_mvar)
    stepped_mva = injection_mva.copy()
    stepped_mva[bus] += 1j * _STEP * np.abs(flow.load_mva).sum()
    after = solved(replace(network, compensators=()).with_buses(injection_mva=stepped_mva), flow)
    if after is None or flow.holds_voltage[bus]:
        return None
    loads_pu = [
        (f.load_mva - added)[bus] / network.base_mva for f, added in ((flow, injection_mva), (after, stepped_mva))
    ]
    voltages = [complex(flow.voltage[bus]), complex(after.voltage[bus])]
    currents = [complex(load / voltage).conjugate() for load, voltage in zip(loads_pu, voltages, strict=True)]
    z_pu = -(voltages[1] - voltages[0]) / (currents[1] - currents[0])
    if z_pu.imag <= 0:
        return None
    return Seen(Equivalent(abs(voltages[0] + z_pu * currents[0]), z_pu), complex(loads_pu[0]), abs(voltages[0]))


def nose_with_capacitor(grid: Equivalent, load_angle_rad: float, susceptance_pu: float) -> float:
    """The largest P at this power factor. The capacitor becomes part of the equivalent."""
    divider = 1 + 1j * susceptance_pu * grid.z_pu
    return max_power_mva(grid.e_pu / abs(divider), grid.z_pu / divider, load_angle_rad) * math.cos(load_angle_rad)


def svc_output(seen: Seen, svc: Shunt, base_mva: float) -> float | None:
    """Where the bus's V-Q curve meets the droop line or a limit."""
    low, high = -svc.inductive_mvar / base_mva, svc.capacitive_mvar / base_mva

    def voltage(susceptance: float) -> float:
        divider = 1 + 1j * susceptance * seen.grid.z_pu
        return upper_voltage_kv(seen.grid.e_pu / abs(divider), seen.grid.z_pu / divider, seen.load_pu) or 0.0

    def above_droop(susceptance: float) -> float:
        v_pu = voltage(susceptance)
        return v_pu - svc.v_ref_pu + (svc.slope or 0) * susceptance * v_pu**2 / (high - low)

    reachable = min(high, 0.9 * seen.grid.z_pu.imag / abs(seen.grid.z_pu) ** 2)  # short of resonance
    if above_droop(low) >= 0:
        susceptance = low
    elif above_droop(reachable) <= 0:
        susceptance = reachable
    else:
        susceptance = brentq(above_droop, low, reachable)
    return susceptance * v_pu**2 if (v_pu := voltage(susceptance)) else None


def estimates(seen: Seen, svc: Shunt, base_mva: float) -> Estimates:
    grid, p_pu, q_pu = seen.grid, seen.load_pu.real, seen.load_pu.imag
    largest_q_pu = largest_q_mvar(grid.e_pu, grid.z_pu, p_pu)
    noses = [
        nose_with_capacitor(grid, cmath.phase(seen.load_pu), mvar / base_mva) if p_pu > 0 else math.nan
        for mvar in (0, svc.capacitive_mvar)
    ]

    def in_mva(value_pu: float | None) -> float | None:
        return value_pu * base_mva if value_pu is not None and math.isfinite(value_pu) else None

    return Estimates(
        mvar_to_reference=in_mva(float(injection_to_hold(grid, svc.v_ref_pu, p_pu, q_pu))),
        svc_mvar=in_mva(svc_output(seen, svc, base_mva)),
        margin_mvar=in_mva(None if largest_q_pu is None else largest_q_pu - q_pu),
        margin_mw=in_mva(noses[0] - p_pu),
        gain_mw=in_mva(noses[1] - noses[0]),
    )
