"""The four devices: how each is sized, how it settles in a state of the network, and what it then gives."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from scipy.optimize import brentq

from tools.study.facts.plan import KIND_NAMES, MAX_STEPS, Design, Kind
from tools.study.facts.thyristors import firing_for, tcsc_ranges_deg, tcsc_reactance
from tools.study.solver.network import Compensator, Network
from tools.study.solver.operating_point import OperatingPoint
from tools.study.solver.power_flow import solved

_USUAL_STEPS = 4
_ROUND_SIZES = (1, 1.5, 2, 3, 5, 7.5, 10)


class Shunt(Struct, frozen=True, kw_only=True):
    """Ratings are at 1 pu. A bank has no slope, and switches in all the steps that keep its bus under `v_ref_pu`."""

    kind: Kind
    at: str
    capacitive_mvar: float
    inductive_mvar: float
    steps: int | None
    v_ref_pu: float
    slope: float | None


class Tcsc(Struct, frozen=True, kw_only=True):
    """It holds the line's MW at `flow_mw` as nearly as it can. Without one, it compensates as much as it can."""

    kind: Kind = "tcsc"
    at: str
    compensation: float
    flow_mw: float | None


Device = Shunt | Tcsc


class Output(Struct, frozen=True, kw_only=True):
    """What a device does in one state. An injection is positive."""

    device: str
    mvar: float
    v_pu: float | None = None
    at_limit: bool = False
    steps_in: int | None = None
    firing_deg: float | None = None
    compensation: float | None = None
    flow_mw: float | None = None


@dataclass(frozen=True)
class Installed:
    """Banks and TCSCs stay where they settled while curves are traced. SVCs and STATCOMs go on regulating."""

    network: Network
    flow: OperatingPoint | None
    outputs: tuple[Output, ...]


def label(device: Device) -> str:
    return f"{KIND_NAMES[device.kind]} {'on' if isinstance(device, Tcsc) else 'at'} {device.at}"


def size_shunt(kind: Kind, bus: str, need_mvar: float, to_pu: float, v_pu: float | None, design: Design) -> Shunt:
    """Whole steps that give `need_mvar` at `to_pu`. An SVC's reactor is the size of a step."""
    rating_mvar = design.mvar or need_mvar / (to_pu if kind == "statcom" else to_pu**2)
    if design.mvar:
        steps = math.ceil(design.mvar / design.step_mvar - 1e-9) if design.step_mvar else _USUAL_STEPS
        step_mvar = design.mvar / steps
    else:
        step_mvar = design.step_mvar or _rounded_up(rating_mvar / _USUAL_STEPS)
        steps = math.ceil(rating_mvar / step_mvar - 1e-9)
    steps = min(max(steps, 1), MAX_STEPS)
    # On a bus that is above 1 pu anyway, a reference of 1 pu would only make the device absorb.
    v_ref_pu = to_pu if kind == "bank" else max(1.0, round(v_pu or 1.0, 3))
    return Shunt(
        kind=kind,
        at=bus,
        capacitive_mvar=steps * step_mvar,
        inductive_mvar={"svc": step_mvar, "statcom": steps * step_mvar}.get(kind, 0.0),
        steps=None if kind == "statcom" else steps,
        v_ref_pu=v_ref_pu if kind == "bank" else design.v_ref_pu or v_ref_pu,
        slope=None if kind == "bank" else design.slope,
    )


def install(network: Network, devices: tuple[Device, ...], start: OperatingPoint | None = None) -> Installed:
    """The network with the devices, and its operating point if it has one. Raises IslandedError."""
    shunts = [device for device in devices if isinstance(device, Shunt)]
    for device in shunts:
        if device.slope is not None:
            ratings = (device.capacitive_mvar, device.inductive_mvar, device.v_ref_pu, device.slope)
            network = network.with_compensator(
                Compensator(label(device), device.at, *ratings, kind="svc" if device.kind == "svc" else "statcom")
            )
    banks = {device: device.steps or 1 for device in shunts if device.kind == "bank"}
    plain, firing_deg = network, {}
    for series in (device for device in devices if isinstance(device, Tcsc)):
        firing_deg[series] = _firing(_with_banks(network, banks), series, start)
        network = _with_tcsc(network, series, firing_deg[series])
    banks, flow = _switch_banks(network, banks, start)
    network = _with_banks(network, banks)
    if flow is None:
        return Installed(network, None, ())
    outputs = (
        _series_output(flow, plain, device, firing_deg[device])
        if isinstance(device, Tcsc)
        else _shunt_output(flow, device, banks.get(device))
        for device in devices
    )
    return Installed(network, flow, tuple(outputs))


def _rounded_up(mvar: float) -> float:
    decade = 10.0 ** math.floor(math.log10(mvar))
    return next(float(f"{size * decade:.3g}") for size in _ROUND_SIZES if size * decade >= mvar * (1 - 1e-9))


def _with_banks(network: Network, steps_in: dict[Shunt, int]) -> Network:
    for bank, steps in steps_in.items():
        network = network.with_bank(bank.at, bank.capacitive_mvar * steps / (bank.steps or 1))
    return network


def _switch_banks(
    network: Network, banks: dict[Shunt, int], start: OperatingPoint | None
) -> tuple[dict[Shunt, int], OperatingPoint | None]:
    """Closes what it takes to have an operating point, then a step at a time at the lowest bus while there is room."""
    for closed in range(max(banks.values(), default=0) + 1):
        steps_in = {bank: min(closed, steps) for bank, steps in banks.items()}
        if flow := solved(_with_banks(network, steps_in), start):
            break
    spare = [bank for bank in banks if steps_in[bank] < banks[bank]]
    while flow and spare:
        room = {bank: bank.v_ref_pu - flow.v_pu[network.bus(bank.at)] for bank in spare}
        bank = max(spare, key=room.__getitem__)
        more = steps_in | {bank: steps_in[bank] + 1}
        higher = solved(_with_banks(network, more), flow)
        if higher and all(higher.v_pu[network.bus(each.at)] <= each.v_ref_pu for each in banks if more[each]):
            steps_in, flow = more, higher
        if steps_in is not more or more[bank] == banks[bank]:
            spare.remove(bank)
    return steps_in, flow


def _with_tcsc(network: Network, device: Tcsc, firing_deg: float) -> Network:
    return network.with_series_compensation(device.at, -tcsc_reactance(firing_deg, device.compensation))


def _line_mw(flow: OperatingPoint, line: str) -> float:
    """At the sending end."""
    return max(float(end[flow.network.branches.names.index(line)].real) for end in flow.branch_mva())


def _firing(network: Network, device: Tcsc, start: OperatingPoint | None) -> float:
    inductive, capacitive = tcsc_ranges_deg()
    if (wanted_mw := device.flow_mw) is None:
        return capacitive[0]

    def excess_mw(firing_deg: float) -> float:
        flow = solved(_with_tcsc(network, device, firing_deg), start)
        return _line_mw(flow, device.at) - wanted_mw if flow else math.inf

    at_ends = {end: excess_mw(end) for end in (*capacitive, *inductive)}
    for low, high in (capacitive, inductive):
        if math.isfinite(at_ends[low] + at_ends[high]) and at_ends[low] * at_ends[high] < 0:
            return float(brentq(excess_mw, low, high, xtol=1e-6))
    return min(at_ends, key=lambda end: abs(at_ends[end]))


def _series_output(flow: OperatingPoint, plain: Network, device: Tcsc, firing_deg: float) -> Output:
    branches = flow.network.branches
    line = branches.names.index(device.at)
    if not branches.in_service[line]:
        return Output(device=label(device), mvar=0.0)
    across_pu = flow.voltage[branches.from_bus[line]] / branches.tap[line] - flow.voltage[branches.to_bus[line]]
    share = -tcsc_reactance(firing_deg, device.compensation)
    return Output(
        device=label(device),
        mvar=float(abs(across_pu / branches.z_pu[line]) ** 2 * share * plain.branches.z_pu[line].imag * plain.base_mva),
        at_limit=firing_deg in np.ravel(tcsc_ranges_deg()),
        firing_deg=firing_deg,
        compensation=share,
        flow_mw=_line_mw(flow, device.at),
    )


def _shunt_output(flow: OperatingPoint, device: Shunt, bank_steps: int | None) -> Output:
    v_pu, step_mvar = float(flow.v_pu[flow.network.bus(device.at)]), device.capacitive_mvar / (device.steps or 1)
    if bank_steps is not None:
        mvar, at_limit = bank_steps * step_mvar * v_pu**2, bank_steps == device.steps
        return Output(device=label(device), mvar=mvar, v_pu=v_pu, at_limit=at_limit, steps_in=bank_steps)
    index = [each.name for each in flow.network.compensators].index(label(device))
    mvar, steps_in, firing_deg = float(flow.compensator_mvar[index]), None, None
    if device.kind == "svc":
        # The capacitors give whole steps, and the reactor takes the excess.
        net_steps = mvar / (v_pu**2 * step_mvar)
        steps_in = max(0, math.ceil(net_steps - 1e-6))
        firing_deg = firing_for(steps_in - net_steps, 1, 0)
    at_limit = bool(flow.compensator_at_limit[index])
    return Output(
        device=label(device), mvar=mvar, v_pu=v_pu, at_limit=at_limit, steps_in=steps_in, firing_deg=firing_deg
    )
