"""Names and checks that every format shares."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from tools.study.solver.errors import listed
from tools.study.solver.loads import Complexes, Floats
from tools.study.solver.network import Bools, Network
from tools.study.solver.slack import largest_generator, with_slack

UNRATED_MVA = 9000.0  # case files write "no limit" as 9900 MVA or more


def label(value: object) -> str:
    """A cell as a name: 14 and 14.0 are "14", and a missing value is ""."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = " ".join(str(value).split())
    return "" if text in ("None", "nan", "<NA>") else text


def numbered(names: Iterable[str]) -> tuple[str, ...]:
    """Makes names unique: the second `Line` becomes `Line#2`."""
    names = list(names)
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name}#{seen[name]}" in taken:
            seen[name] += 1
        unique.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return tuple(unique)


def zones_of(zones: Iterable[float], areas: Iterable[float]) -> tuple[str, ...]:
    """Most cases divide the network by area, and leave every bus in zone 1."""
    names = tuple(map(label, zones))
    return names if len(set(names)) > 1 else tuple(map(label, areas))


def read_text(path: Path) -> str:
    """In UTF-16, UTF-8, or else Windows' western code page."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def saved_voltage(v_pu: Floats, angle_deg: Floats) -> Complexes | None:
    """A file's solution, unless it has a flat start in its place."""
    usable = np.isfinite([v_pu, angle_deg]).all() and len(set(angle_deg.tolist())) > 1
    return np.asarray(v_pu * np.exp(1j * np.radians(angle_deg))) if usable else None


def as_solvable(network: Network) -> Network:
    """Settles what MATPOWER and PSS/E let pass in a file: a bus with two set points, and a slack that is off."""
    units, notes = network.generators, network.notes
    active = units.in_service & units.regulates
    last_pu = np.array([*map(dict(zip(units.bus[active], units.v_pu[active], strict=True)).get, units.bus)], float)
    if (disputed := active & (np.abs(units.v_pu - last_pu) > 1e-5)).any():
        buses = listed([network.buses.names[bus] for bus in np.unique(units.bus[disputed])])
        notes += (f"The generators of bus {buses} differ in their set points, and the last one's holds.",)
        network = network.with_generators(v_pu=np.where(active, last_pu, units.v_pu))
    if active.any() and not (active & units.slack).any():
        largest = largest_generator(network)
        notes += (
            f"No generator is in service at the file's slack bus, so the largest is the slack: {units.names[largest]}. "
            "--slack NAME chooses another.",
        )
        saved = network.saved_voltage
        angle_deg = 0 if saved is None else np.angle(saved[units.bus], deg=True)
        network = network.with_generators(slack=active & (units.bus == units.bus[largest]), angle_deg=angle_deg)
    return replace(network, notes=notes)


def finished(network: Network, slack: Sequence[str] = ()) -> Network:
    """Refuses data that cannot be solved, by name, and leaves out the buses that nothing supplies.

    `slack` names generators, or their buses, to be the slacks of their islands.
    """
    buses, branches, units = network.buses, network.branches, network.generators

    def refuse(names: Sequence[str], wrong: Bools, problem: str) -> None:
        if wrong.any():
            culprits = list(dict.fromkeys(names[index] for index in np.flatnonzero(wrong).tolist()))
            raise InputError(f"{network.name}: {problem}: {listed(culprits)}.")

    if not 0 < network.base_mva < np.inf:
        raise InputError(f"{network.name}: the base power must be a positive number of MVA.")
    powers = buses.load_mva + buses.injection_mva + buses.shunt_mva
    refuse(buses.names, ~np.isfinite(powers), "fill in the missing power of a load or shunt at these buses")
    values = np.array([branches.z_pu, branches.y_from_pu, branches.y_to_pu, branches.tap])
    broken = ~np.isfinite(values).all(axis=0)
    refuse(branches.names, branches.in_service & broken, "fill in the missing or impossible parameters of")
    shorted = branches.z_pu == 0
    refuse(branches.names, branches.in_service & shorted, "give an impedance to, or join the buses of")
    active = units.in_service & units.regulates
    unknown = ~np.isfinite([units.p_mw, units.q_mvar, units.angle_deg]).all(axis=0)
    refuse(units.names, units.in_service & unknown, "fill in the missing power or angle of")
    refuse(units.names, active & ~((units.v_pu > 0.5) & (units.v_pu < 1.5)), "give a set point in per unit to")
    crossed = (units.q_min_mvar > units.q_max_mvar) | (units.q_min_mvar == np.inf) | (units.q_max_mvar == -np.inf)
    refuse(units.names, active & ~units.slack & crossed, "the lower reactive limit is above the upper one at")
    set_point = np.zeros(len(buses.names))
    set_point[units.bus[active]] = units.v_pu[active]
    disputed = units.bus[active & (np.abs(units.v_pu - set_point[units.bus]) > 1e-5)]
    refuse(units.names, active & np.isin(units.bus, disputed), "generators on one bus need the same set point")
    if not slack and not (units.in_service & units.slack).any():
        remedy = f"Name a generator, as in --slack '{units.names[largest_generator(network)]}'" if active.any() else ""
        raise InputError(f"{network.name} has no slack in service. {remedy or 'Add an external grid or a generator'}.")
    if not branches.in_service.any():
        raise InputError(f"{network.name} has no branch in service, so there is nothing to study.")

    idle = broken | shorted  # and out of service, but their numbers still pass through the arithmetic
    network = network.with_branches(
        z_pu=np.where(idle, 1j, branches.z_pu),
        y_from_pu=np.where(idle, 0, branches.y_from_pu),
        y_to_pu=np.where(idle, 0, branches.y_to_pu),
        tap=np.where(idle, 1, branches.tap),
    ).with_generators(p_mw=np.nan_to_num(units.p_mw), q_mvar=np.nan_to_num(units.q_mvar))
    for name in slack:
        network = with_slack(network, name)
    supplied = network.drop_islands()
    if not supplied.unsupplied:
        return supplied
    lost_mw = (buses.load_mva - supplied.buses.load_mva).real.sum()
    note = (
        f"Islanded, and left out with {lost_mw:.4g} MW of load: bus {listed(supplied.unsupplied)}. "
        "No path leads there from a slack generator."
    )
    if (active & ~supplied.generators.in_service).any():
        note += " To study that part too, name one of its generators with --slack."
    return replace(supplied, notes=(*supplied.notes, note))
