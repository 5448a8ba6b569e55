"""PSS/E .raw files. powerio converts the AC network, and the file's saved solution checks the result."""

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import powerio

from drivers.errors import InputError
from drivers.files import blaming
from tools.study.readers.common import UNRATED_MVA, as_solvable, finished, numbered, read_text, saved_voltage, zones_of
from tools.study.readers.psse_branches import Section, sections_of
from tools.study.readers.psse_devices import control_notes, devices_of, off_schedule, unexplained_mva
from tools.study.readers.psse_records import RawFile, Record, read_records, version_33
from tools.study.solver.errors import listed
from tools.study.solver.loads import Complexes, LoadModel
from tools.study.solver.network import Branches, Buses, Generators, Ints, Network
from tools.study.solver.power_flow import solved

_LEAST_Z_PU = 1e-5  # stands in for an impedance of zero
_SAME_VOLTAGE_PU = 0.01
_NO_LIMIT_MW = 9999

_Positions = Callable[[Iterable[int]], Ints]


def read_psse(path: Path, slack: Sequence[str] = ()) -> Network:
    text = read_text(path)
    with blaming(path), np.errstate(all="ignore"):
        raw = read_records(text)
        try:
            module = powerio.parse(io.BytesIO(version_33(raw).encode()), format="psse")
        except powerio.PowerIOError as error:
            raise InputError(f"{str(error).partition('error: ')[2] or error}. Correct it in PSS/E.") from None
        network = _network(raw, module.value, path.name)
    doubts = [f"{each.message}." for each in module.diagnostics if ".VALUE_" in each.code]
    if doubts:
        network = replace(network, warnings=(*network.warnings, listed(doubts, 2)))
    network = finished(as_solvable(network), slack)
    return network if slack else _compared(network)


def _network(raw: RawFile, converted: Any, name: str) -> Network:
    stars = [record.parts[0] for record in raw.sections["transformer"] if record.bus("K")]
    numbers = [*(bus["id"] for bus in converted.buses), *range(-1, -len(stars) - 1, -1)]
    position = {number: index for index, number in enumerate(numbers)}

    def positions(wanted: Iterable[int]) -> Ints:
        try:
            return np.array([position[number] for number in wanted], dtype=np.intp)
        except KeyError as error:
            raise InputError(f"a record names bus {error}, which the bus data lack.") from None

    saved = [(bus["vm"], bus["va"]) for bus in converted.buses]
    saved += [(star.number("VMSTAR", 1), star.number("ANSTAR")) for star in stars]
    v_pu, angle_deg = np.reshape(saved, (-1, 2)).T
    buses, load_model = _buses(raw, converted, positions, v_pu)
    sections = list(sections_of(raw, converted))
    branches = _branches(sections, positions, buses)
    generators = _generators(raw.sections["generator"], converted, positions)
    circuits = dict(zip(branches.names, (each.record.text("CKT", "1") for each in sections), strict=True))
    circuits |= zip(generators.names, (each.text("ID", "1") for each in raw.sections["generator"]), strict=True)
    network = Network(
        name, raw.base_mva, raw.frequency_hz, buses, branches, generators, (), load_model,
        saved_voltage=saved_voltage(v_pu, angle_deg), circuits=circuits,
    )  # fmt: skip
    notes = []
    if shorted := [branches.names[at] for at, each in enumerate(sections) if each.kind != "trafo3w" and not each.z_pu]:
        notes.append(f"Of no impedance, and given {_LEAST_Z_PU:g} pu: {listed(shorted)}.")
    unpowered = {bus["id"] for bus in converted.buses if bus["kind"] == "PQ"}
    rows = zip(generators.names, converted.generators, strict=True)
    if idle := [unit for unit, row in rows if row["in_service"] and row["bus"] in unpowered]:
        notes.append(f"Left out as in PSS/E, since their buses are of type 1: {listed(idle)}.")
    return _with_devices(replace(network, notes=tuple(notes)), raw, converted, positions)


def _buses(raw: RawFile, converted: Any, positions: _Positions, v_pu: Any) -> tuple[Buses, LoadModel]:
    rows, records, count = converted.buses, raw.sections["bus"], len(v_pu)
    stars = count - len(rows)
    live = np.array([row["kind"] != "ISOLATED" for row in rows] + [True] * stars, dtype=bool)

    def by_bus(numbers: Iterable[int], mva: Sequence[complex]) -> Complexes:
        total = np.zeros(count, dtype=complex)
        np.add.at(total, positions(numbers), mva)
        return np.asarray(total * live)

    loads = [record for record in raw.sections["load"] if record.number("STAT", 1)]

    def load_part(p: str, q: str, switch: str = "STAT") -> Complexes:
        mva = [complex(each.number(p), each.number(q)) * bool(each.number(switch, 1)) for each in loads]
        return by_bus(map(Record.bus, loads), mva)

    # YQ is a susceptance, so it is negative for an inductive load.
    z, i, p = load_part("YP", "YQ").conj(), load_part("IP", "IQ"), load_part("PL", "QL")
    exports = (z + i + p).real < 0  # embedded generation, which does not grow
    shunts = [row for row in converted.shunts if row["in_service"]]
    shunt_mva = by_bus((row["bus"] for row in shunts), [complex(row["g"], -row["b"]) for row in shunts])
    shunt_mva += by_bus(map(Record.bus, records), [complex(each.number("GL"), -each.number("BL")) for each in records])

    numbers = tuple(str(row["id"]) for row in rows)
    texts = numbered(" ".join(record.text("NAME").split()) for record in records)
    repeated = {text.rpartition("#")[0] for text in texts}
    buses = Buses(
        names=numbers + tuple(f"(internal {star + 1})" for star in range(stars)),
        aliases={
            text: at for at, text in enumerate(texts) if "#" not in text and text not in repeated and not text.isdigit()
        },
        base_kv=np.array([row["base_kv"] for row in rows] + [0.0] * stars),
        zones=zones_of([row["zone"] for row in rows], [row["area"] for row in rows]) + ("",) * stars,
        load_mva=(z + i + p) * ~exports,
        injection_mva=load_part("DGENP", "DGENQ", "DGENM") - (i * v_pu + p) * exports,
        shunt_mva=shunt_mva + z * exports,
        internal=np.arange(count) >= len(rows),
        in_service=live,
    )
    return buses, LoadModel.by_bus(buses.load_mva, z * ~exports, i * ~exports)


def _branches(sections: Sequence[Section], positions: _Positions, buses: Buses) -> Branches:
    def column(name: str, kind: type) -> Any:
        return np.array([getattr(each, name) for each in sections], dtype=kind)

    wanted = {
        each.record.line: _named(each.kind, each.record, "CKT", [end for end in "IJK" if each.record.bus(end)])
        for each in sections
    }
    names = dict(zip(wanted, numbered(wanted.values()), strict=True))
    from_bus, to_bus = positions(column("from_bus", int).tolist()), positions(column("to_bus", int).tolist())
    z_pu, rating_mva = column("z_pu", complex), column("rating_mva", float)
    rating_mva = np.where((rating_mva > 0) & (rating_mva < UNRATED_MVA), rating_mva, np.inf)
    return Branches(
        names=tuple(names[each.record.line] for each in sections),
        kinds=tuple(each.kind for each in sections),
        origins=tuple(("record", each.record.line) for each in sections),
        from_bus=from_bus,
        to_bus=to_bus,
        z_pu=np.where(np.abs(z_pu) < _LEAST_Z_PU / 100, 1j * _LEAST_Z_PU, z_pu),
        y_from_pu=column("y_from_pu", complex),
        y_to_pu=column("y_to_pu", complex),
        tap=column("tap", complex),
        rating_from_mva=rating_mva,
        rating_to_mva=rating_mva,
        length_km=np.full(len(sections), np.nan),  # its unit is the user's choice
        in_service=column("in_service", bool) & buses.in_service[from_bus] & buses.in_service[to_bus],
    )


def _generators(records: Sequence[Record], converted: Any, positions: _Positions) -> Generators:
    rows = converted.generators

    def column(name: str) -> Any:
        return np.array([row[name] for row in rows], dtype=float)

    def given(name: str, default: float) -> Any:
        return np.array([record.number(name, default) for record in records])

    at, p_mw = positions(row["bus"] for row in rows), column("pg")
    bus_kinds, angle_deg = (np.array([bus[key] for bus in converted.buses])[at] for key in ("kind", "va"))
    # A wind machine of mode 2 has the limits of a power factor, and one of mode 3 keeps that power factor.
    mode, factor = given("WMOD", 0), given("WPF", 1)
    by_factor = p_mw * np.tan(np.arccos(np.abs(factor).clip(0.01, 1))) * np.sign(factor)
    p_min_mw, p_max_mw = given("PB", -_NO_LIMIT_MW), given("PT", _NO_LIMIT_MW)
    return Generators(
        names=numbered(_named("gen", record, "ID", "I") for record in records),
        kinds=("gen",) * len(rows),
        origins=tuple(("record", record.line) for record in records),
        bus=at,
        p_mw=p_mw,
        q_mvar=np.zeros(len(rows)),
        regulates=np.ones(len(rows), dtype=bool),
        v_pu=column("vg"),
        slack=bus_kinds == "REF",
        angle_deg=angle_deg,
        q_min_mvar=np.select([mode == 2, mode == 3], [-np.abs(by_factor), by_factor], given("QB", -_NO_LIMIT_MW)),
        q_max_mvar=np.select([mode == 2, mode == 3], [np.abs(by_factor), by_factor], given("QT", _NO_LIMIT_MW)),
        p_min_mw=np.where(p_min_mw > -_NO_LIMIT_MW, p_min_mw, np.nan),
        p_max_mw=np.where(p_max_mw < _NO_LIMIT_MW, p_max_mw, np.nan),
        in_service=(column("in_service") > 0) & np.isin(bus_kinds, ("PV", "REF")),
    )


def _named(kind: str, record: Record, identifier: str, ends: Iterable[str]) -> str:
    """`line 1-2` for circuit 1, and `line 1-2#B` for circuit B."""
    own = record.text(identifier, "1")
    return f"{kind} {'-'.join(str(record.bus(end)) for end in ends)}" + (f"#{own}" if own != "1" else "")


def _with_devices(network: Network, raw: RawFile, converted: Any, positions: _Positions) -> Network:
    """Puts fixed injections in the place of what the solver has no model of, and says so."""
    units, records, devices = network.generators, raw.sections["generator"], list(devices_of(raw))
    at = positions(bus for device in devices for bus in device.scheduled_mva)
    scheduled_mva = np.zeros(len(network.buses.names), dtype=complex)
    np.add.at(scheduled_mva, at, [mva for device in devices for mva in device.scheduled_mva.values()])
    generated_mva = np.array([complex(row["pg"], row["qg"]) for row in converted.generators])
    saved_mva = unexplained_mva(network, generated_mva, np.isin(np.arange(len(scheduled_mva)), at))
    injection_mva = (scheduled_mva if saved_mva is None else saved_mva) * network.buses.in_service
    network = network.with_buses(injection_mva=network.buses.injection_mva + injection_mva)

    remote = units.in_service & np.array([each.bus("IREG") not in (0, each.bus()) for each in records], dtype=bool)
    if saved_mva is not None and network.saved_voltage is not None:
        own_pu = np.abs(network.saved_voltage[units.bus])
        network = network.with_generators(v_pu=np.where(np.isin(units.bus, units.bus[remote]), own_pu, units.v_pu))
    notes = [*control_notes(raw, [units.names[unit] for unit in np.flatnonzero(remote)], saved_mva is not None)]
    warnings = ["The file's GNE devices are left out."] if raw.sections["gne"] else []
    names = listed([device.name for device in devices], 12)
    if devices and saved_mva is not None:
        notes.insert(0, f"Taken as fixed injections of their saved MW and Mvar, which hold no voltage: {names}.")
        if astray := off_schedule(devices, dict(zip(network.buses.names, saved_mva.real, strict=True))):
            warnings.append(
                f"The saved solution, which is followed, does not have the scheduled MW of {listed(astray)}."
            )
    elif devices:
        warnings.append(
            f"The file was not saved solved, so these are rough fixed injections, or absent if unscheduled: {names}."
        )
    return replace(network, notes=(*network.notes, *notes), warnings=tuple(warnings))


def _compared(network: Network) -> Network:
    """A difference from the saved voltages tells of something that was not understood."""
    if network.saved_voltage is None or not (flow := solved(network)):
        return network
    real = network.real_buses
    apart_pu = np.abs(flow.v_pu - np.abs(network.saved_voltage))[real]
    if apart_pu.max() <= _SAME_VOLTAGE_PU:
        note = f"The power flow gives the voltages saved in the file, to within {max(apart_pu.max(), 1e-4):.4f} pu."
        return replace(network, notes=(*network.notes, note))
    warning = (
        f"The power flow differs from the voltages saved in the file by up to {apart_pu.max():.3f} pu, at bus "
        f"{network.buses.names[real[apart_pu.argmax()]]}. Either the file was not saved solved with reactive limits, "
        "or what is simplified here matters."
    )
    return replace(network, warnings=(*network.warnings, warning))
