"""Who makes up the difference between generation and load: another slack, or all generators together."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from drivers.errors import InputError
from tools.study.solver.errors import listed
from tools.study.solver.loads import Floats
from tools.study.solver.network import Bools, Network
from tools.study.solver.operating_point import OperatingPoint
from tools.study.solver.power_flow import solved
from tools.study.wording import megawatts

_LOSSES = 0.02  # of the load: a first guess
_BALANCED = 1e-6  # of the load
_MOST_ROUNDS = 20


def largest_generator(network: Network) -> int:
    """By capacity, and then by output."""
    units = network.generators
    return int(np.lexsort((units.p_mw, np.nan_to_num(units.p_max_mw), units.in_service & units.regulates))[-1])


def slack_duty_mw(network: Network, flow: OperatingPoint | None, within: Bools | None = None) -> float:
    """What the slacks at these buses give together. Without a power flow, the losses are left out."""
    buses, units = network.buses, network.generators
    within = buses.in_service if within is None else within & buses.in_service
    others_mw = np.bincount(units.bus, units.p_mw * (units.in_service & ~units.slack), len(within))
    if flow:
        return float((flow.generation_mva.real - others_mw)[within].sum())
    return float(((buses.load_mva + buses.shunt_mva - buses.injection_mva).real - others_mw)[within].sum())


def with_slack(network: Network, name: str) -> Network:
    """Makes a generator, or those of a bus, the slack of its island. The former slack becomes a generator like any."""
    units, island = network.generators, network.islands()
    bus = _slack_bus(network, name)
    new = units.machines & (units.bus == bus)
    old = units.in_service & units.slack & (island[units.bus] == island[bus]) & ~new
    p_mw, note = units.p_mw, f"The slack is {_names(network, new)}."
    if old.any():
        p_mw = np.where(old, _schedules_mw(network.drop_islands()), p_mw)
        note += f" {_names(network, old)} now gives a fixed {megawatts(p_mw[old].sum())}, within its reactive limits."
    saved = network.saved_voltage
    angle_deg = np.where(new & ~units.slack, 0 if saved is None else np.angle(saved[bus], deg=True), units.angle_deg)
    changed = network.with_generators(slack=(units.slack & ~old) | new, p_mw=p_mw, angle_deg=angle_deg)
    return replace(changed, notes=(*network.notes, note))


def distributed(network: Network) -> Network:
    """Reschedules the generators so that they share what their island lacks or has to spare, losses included.

    If the result has no operating point, the losses in it are a guess.
    """
    network = network.with_generators(p_mw=_schedules_mw(network))
    units, parts = network.generators, _supplied_islands(network)
    load_mw = np.array([network.buses.load_mva.real[part].sum() for part in parts])
    own_mw = np.array([units.p_mw[units.in_service & units.slack & part[units.bus]].sum() for part in parts])
    lack_mw = np.array([slack_duty_mw(network, None, part) for part in parts]) + _LOSSES * load_mw - own_mw
    flow, shared = None, network
    for _ in range(_MOST_ROUNDS):
        changes = (
            _shares_mw(network, units.machines & part[units.bus], lack)
            for part, lack in zip(parts, lack_mw.tolist(), strict=True)
        )
        trial = network.with_generators(p_mw=units.p_mw + sum(changes))
        last, flow = flow, solved(trial, flow)
        shared = shared if last and not flow else trial
        if flow is None:
            break
        scheduled_mw = trial.generators.p_mw * (units.in_service & units.slack)
        rest_mw = np.array([slack_duty_mw(trial, flow, part) - scheduled_mw[part[units.bus]].sum() for part in parts])
        if np.abs(rest_mw).sum() <= _BALANCED * np.abs(load_mw).sum():
            break
        lack_mw += rest_mw
    moved_mw = float((shared.generators.p_mw - units.p_mw).sum())
    note = (
        f"The slack is distributed: the generators share {megawatts(abs(moved_mw))} "
        f"{'more' if moved_mw >= 0 else 'less'} than their schedules in the file."
    )
    if abs(moved_mw) <= 10 * _BALANCED * np.abs(load_mw).sum():
        note = "The slack is distributed. The schedules in the file are balanced already."
    beyond = (shared.generators.p_mw > np.maximum(units.p_max_mw, units.p_mw) + 1e-6) & (units.p_max_mw > 0)
    names = listed([units.names[unit] for unit in np.flatnonzero(beyond)])
    warnings = [f"The generators lack the capacity for the load, so the distributed slack overloads {names}."]
    return replace(shared, notes=(*network.notes, note), warnings=(*network.warnings, *warnings * bool(names)))


def _supplied_islands(network: Network) -> list[Bools]:
    units, island = network.generators, network.islands()
    return [island == each for each in np.unique(island[units.bus[units.slack & units.in_service]])]


def _schedules_mw(network: Network) -> Floats:
    """Of every generator. A slack that has none, as an external grid, gets its duty, as far as its range goes."""
    units, p_mw = network.generators, network.generators.p_mw
    slacks = [(part, units.in_service & units.slack & part[units.bus]) for part in _supplied_islands(network)]
    unscheduled = [(part, slack) for part, slack in slacks if not p_mw[slack].any()]
    flow = solved(network) if unscheduled else None
    for part, slack in unscheduled:
        duty_mw = slack_duty_mw(network, flow, part) / slack.sum()
        p_mw = np.where(slack, np.fmax(np.fmin(duty_mw, units.p_max_mw), np.minimum(units.p_min_mw, 0)), p_mw)
    return p_mw


def _shares_mw(network: Network, sharing: Bools, lack_mw: float) -> Floats:
    """By the room that each has left, so that none passes a limit before all do. Else by output, or else equally."""
    units = network.generators
    p_mw = units.p_mw
    room_mw = units.p_max_mw - p_mw if lack_mw > 0 else p_mw - np.fmax(units.p_min_mw, np.minimum(p_mw, 0))
    for weights in (room_mw, p_mw, np.ones(len(p_mw))):
        weights = np.where(sharing, weights.clip(0), 0)
        if np.isfinite(weights).all() and weights.any():
            return np.asarray(lack_mw * weights / weights.sum())
    return np.zeros(len(p_mw))


def _slack_bus(network: Network, name: str) -> int:
    units = network.generators
    folded = " ".join(name.casefold().split())
    buses = {int(units.bus[at]) for at, own in enumerate(units.names) if own.casefold() == folded}
    with suppress(InputError):
        buses = buses or {network.bus(name)}
    if len(buses) != 1 or not (units.machines & (units.bus == min(buses))).any():
        order = np.argsort(-np.nan_to_num(units.p_max_mw), kind="stable")
        largest = listed([units.names[unit] for unit in order[units.machines[order]]])
        raise InputError(
            f"--slack: {name!r} is neither a generator in service that holds a voltage, nor its bus. "
            f"Choose among: {largest or 'none'}."
        )
    return buses.pop()


def _names(network: Network, chosen: Bools) -> str:
    return " + ".join(network.generators.names[unit] for unit in np.flatnonzero(chosen))
