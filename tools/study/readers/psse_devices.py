"""What a PSS/E case holds beyond the solver's models: HVDC, FACTS, induction machines and controls."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tools.study.readers.psse_records import RawFile, Record
from tools.study.solver.errors import listed
from tools.study.solver.loads import Complexes
from tools.study.solver.network import Bools, Network
from tools.study.solver.sparsity import admittance_matrix

_MVAR_PER_MW = 0.5  # what a line-commutated converter or an induction machine draws, if the file does not tell
_JUMPER_PU = 1.01e-4  # PSS/E joins the buses of a branch up to this impedance, so its flow cannot be told
_ROUNDING_PU = 2e-5  # of a saved voltage
_SOLVED_SHARE = 0.9  # of the buses


@dataclass(frozen=True)
class Device:
    name: str
    scheduled_mva: Mapping[int, complex]  # injected, by the number of each bus; 0 where the record does not tell


def devices_of(raw: RawFile) -> Iterator[Device]:
    """Those in service."""
    for record in raw.sections["dc"]:
        if record.number("MDC"):
            yield Device(f"HVDC link {record.text('NAME')}", _line_commutated(record))
    for record in raw.sections["vsc"]:
        if record.number("MDC", 1) and all(end.number("TYPE") for end in record.parts):
            set_mw = [end.number("DCSET") * (end.number("TYPE") == 2) for end in record.parts]
            powers = {end.bus(): 2 * mw - sum(set_mw) for end, mw in zip(record.parts, set_mw, strict=True)}
            yield Device(f"VSC link {record.text('NAME')}", powers)
    for record in raw.sections["multi-terminal"]:
        if record.number("MDC"):
            yield Device(f"multi-terminal HVDC {record.text('NAME')}", {end.bus(): 0 for end in record.parts})
    for record in raw.sections["facts"]:
        if record.number("MODE", 1):
            through_mw = record.number("PDES")
            ends = {record.bus(): -through_mw, record.bus("J"): through_mw} if record.bus("J") else {record.bus(): 0}
            yield Device(f"FACTS device {record.text('NAME')}", ends)
    for record in raw.sections["induction"]:
        if record.number("STAT", 1):
            p_mw = record.number("PSET")
            yield Device(f"induction machine {record.bus()}", {record.bus(): complex(-p_mw, -_MVAR_PER_MW * abs(p_mw))})


def _line_commutated(record: Record) -> dict[int, complex]:
    """The set value is MW at the rectifier, MW at the inverter if negative, or amperes."""
    value, kv = record.number("SETVL"), record.number("VSCHD")
    p_mw = abs(value) * (kv / 1000 if record.number("MDC") == 2 else 1)
    loss_mw = (p_mw / kv) ** 2 * record.number("RDC") if kv else 0
    sent_mw = p_mw if value > 0 and record.number("MDC") == 1 else p_mw + loss_mw
    rectifier, inverter = (end.bus() for end in record.parts)
    return {rectifier: -sent_mw * (1 + 1j * _MVAR_PER_MW), inverter: (sent_mw - loss_mw) * (1 - 1j * _MVAR_PER_MW)}


def unexplained_mva(network: Network, generated_mva: Complexes, terminals: Bools) -> Complexes | None:
    """What the devices at `terminals` inject in the saved solution, or None if the file was not saved solved."""
    voltage, buses, branches, units = network.saved_voltage, network.buses, network.branches, network.generators
    if voltage is None:
        return None
    jumper = np.abs(branches.z_pu) <= _JUMPER_PU
    admittance = admittance_matrix(network)
    power = voltage * (admittance @ voltage).conj() * network.base_mva - buses.injection_mva
    power += network.load_model.drawn(buses.load_mva, np.abs(voltage))
    np.subtract.at(power, units.bus, generated_mva * units.in_service)
    node = network.with_branches(in_service=branches.in_service & jumper).islands()
    lacking = np.bincount(node, power.real) + 1j * np.bincount(node, power.imag)
    rounding_mva = 1 + _ROUNDING_PU * network.base_mva * np.bincount(node, np.abs(admittance.diagonal()))
    judged = np.setdiff1d(node[buses.in_service & ~buses.internal], node[terminals])
    if np.count_nonzero(np.abs(lacking[judged]) <= rounding_mva[judged]) < _SOLVED_SHARE * len(judged):
        return None
    return np.asarray(terminals * lacking[node] / np.bincount(node, terminals).clip(1)[node])


def off_schedule(devices: Sequence[Device], saved_mw: Mapping[str, float]) -> list[str]:
    """Those that the saved injections, by bus, contradict, as when a link was added after the case was solved."""
    scheduled_mw: dict[int, float] = defaultdict(float)
    for device in devices:
        is_known = any(device.scheduled_mva.values()) or len(device.scheduled_mva) == 1
        for bus, mva in device.scheduled_mva.items():
            scheduled_mw[bus] += mva.real if is_known else np.nan
    astray = {bus for bus, mw in scheduled_mw.items() if abs(saved_mw[str(bus)] - mw) > 5 + 0.2 * abs(mw)}
    return [device.name for device in devices if astray.intersection(device.scheduled_mva)]


def control_notes(raw: RawFile, remote: Sequence[str], is_solved: bool) -> Iterator[str]:
    """`remote` are the generators that regulate another bus."""
    if remote:
        yield (
            "Remote voltage regulation is approximated: these hold their own terminals at "
            f"{'the saved voltage' if is_solved else 'the set point'}: {listed(remote)}."
        )
    live = {
        kind: [record for record in raw.sections[kind] if record.number("STAT", 1)]
        for kind in ("switched shunt", "transformer", "load")
    }
    if shunts := [str(each.bus()) for each in live["switched shunt"] if each.number("MODSW", 1)]:
        yield f"Switched shunts and SVCs stay at their saved Mvar: bus {listed(shunts)}."
    if taps := [
        "-".join(str(each.bus(end)) for end in "IJK" if each.bus(end))
        for each in live["transformer"]
        if any(winding.number("COD") > 0 for winding in each.parts[1:])
    ]:
        yield f"Tap changers and phase shifters stay at their saved positions: trafo {listed(taps)}."
    if fixed := [str(each.bus()) for each in live["load"] if not each.number("SCALE", 1)]:
        yield f"Loads that are marked as not scalable grow like the others: bus {listed(list(dict.fromkeys(fixed)))}."
    if len(raw.sections["area"]) > 1 and any(area.number("1") for area in raw.sections["area"]):
        yield "Area interchange is not controlled."
    if raw.sections["droop"]:
        yield "Voltage droop controls are left out: their generators hold their set points."
    if raw.sections["substation"]:
        yield "The substations' nodes and breakers are left out: each bus is taken as whole."
