"""The reactive margins of a network's buses, with the V-Q curves of those that matter."""

from collections.abc import Callable, Sequence
from typing import Literal

from msgspec import Struct

from drivers.errors import InputError
from tools.pages.look import FAINT, INK, Level, axis, series_line
from tools.pages.page import Cell, Chart, Page, Section, Table, Verdict
from tools.study.errors import DivergedError, listed
from tools.study.flow import Flow
from tools.study.network import Network
from tools.study.parallel import map_cases
from tools.study.powerflow import solve
from tools.study.pv_result import Assumptions
from tools.study.vq import VQCurve, has_vq_curve, reactive_margin, vq_curve
from tools.study.wording import fixed, power_format

_CURVES = 6  # of the weakest buses, where none is named


class Points(Struct, frozen=True):
    v_pu: tuple[float, ...]
    q_mvar: tuple[float, ...]


class BusMargin(Struct, kw_only=True):
    bus: str
    status: Literal["solved", "diverged"]
    v_pu: float | None
    margin_mvar: float | None = None
    bottom_v_pu: float | None = None
    margin_mvar_is_lower_bound: bool = False
    curve: Points | None = None


class BusMargins(Struct, frozen=True, kw_only=True):
    kind: Literal["network"] = "network"
    status: Literal["solved", "diverged"]  # of the network as it stands
    reason: str | None  # why it has no operating point
    margin_mvar: float
    margin_mvar_bus: str
    buses: tuple[BusMargin, ...]  # the weakest first
    held_buses: tuple[str, ...]  # these have no curve, as an unlimited source holds their voltage
    assumptions: Assumptions


def bus_margins(
    network: Network,
    names: Sequence[str] = (),
    *,
    scheduler: str | None = None,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> BusMargins:
    """Of the named buses, or of all. A network that has no operating point shows its deficits as negative margins."""
    held = [] if names else [bus for bus in network.real_buses.tolist() if not has_vq_curve(network, bus)]
    buses = list(dict.fromkeys(map(network.bus, names))) or sorted(set(network.real_buses.tolist()) - set(held))
    if not buses:
        raise InputError("no bus has a V-Q curve, as unlimited generators hold every voltage. Give them limits.")
    flow, divergence = None, None
    try:
        flow = solve(network)
    except DivergedError as error:
        divergence = str(error)
    found = map_cases(_margin, (network, flow), buses, scheduler=scheduler, jobs=jobs, progress=progress)
    # A deficit grows with the distance from the trouble, so there the smallest one marks the weakest bus.
    found.sort(key=lambda each: (each.margin_mvar is None, (each.margin_mvar or 0) * (1 if flow else -1)))
    if found[0].margin_mvar is None:
        tried = listed([each.bus for each in found])
        raise DivergedError(divergence or f"the power flow diverges at every voltage of bus {tried}. Check the data.")
    drawn = [each for each in found if each.status == "solved"][: len(names) or _CURVES]
    curves = map_cases(curve_points, (network, flow), [each.bus for each in drawn], scheduler=scheduler, jobs=jobs)
    for each, curve in zip(drawn, curves, strict=True):
        each.curve = curve
    return BusMargins(
        status="solved" if flow else "diverged",
        reason=divergence,
        margin_mvar=found[0].margin_mvar,
        margin_mvar_bus=found[0].bus,
        buses=tuple(found),
        held_buses=tuple(network.buses.names[bus] for bus in held),
        assumptions=Assumptions.of(network),
    )


def _margin(case: tuple[Network, Flow | None], bus: int) -> BusMargin:
    network, flow = case
    name, v_pu = network.buses.names[bus], float(flow.v_pu[bus]) if flow else None
    try:
        curve = reactive_margin(network, bus, flow)
    except DivergedError:
        return BusMargin(bus=name, status="diverged", v_pu=v_pu)
    return BusMargin(
        bus=name,
        status="solved",
        v_pu=v_pu,
        margin_mvar=curve.margin_mvar,
        bottom_v_pu=curve.bottom_v_pu,
        margin_mvar_is_lower_bound=bool(curve.lower_bound),
    )


def curve_points(case: tuple[Network, Flow | None], bus: str) -> Points | None:
    """A bus's curve from a little above its operating point, or None if it diverges."""
    network, flow = case
    v_max_pu = max(1.1, flow.v_pu[network.bus(bus)] + 0.02) if flow else 1.1
    try:
        curve: VQCurve = vq_curve(network, bus, flow, v_max_pu=v_max_pu)
    except DivergedError:
        return None
    return Points(tuple(curve.v_pu.tolist()), tuple(curve.q_mvar.tolist()))


def margins_page(study: BusMargins) -> Page:
    mvar = power_format([study.margin_mvar, study.buses[len(study.buses) // 2].margin_mvar])
    largest_mvar = max(abs(bus.margin_mvar or 0) for bus in study.buses) or 1
    level: Level = "critical" if study.reason else "normal"

    def margin(bus: BusMargin) -> Cell:
        if bus.margin_mvar is None:
            return Cell("diverges", "critical")
        text = ("≥ " if bus.margin_mvar_is_lower_bound else "") + mvar(bus.margin_mvar)
        return Cell(text, "critical" if bus.margin_mvar < 0 else "normal", abs(bus.margin_mvar) / largest_mvar)

    margins = Table(
        "The weakest first",
        ("bus", "V pu", "margin Mvar", "bottom at pu"),
        [(bus.bus, fixed(bus.v_pu), margin(bus), fixed(bus.bottom_v_pu)) for bus in study.buses],
        note="A margin is the reactive load that this bus alone can still take. A negative one is a deficit.",
        numeric=(1, 2, 3),
    )
    return Page(
        title=study.assumptions.network,
        kind="V-Q study",
        subtitle=f"{study.assumptions.text} Taps and banks do not move.",
        verdict=_verdict(study, mvar, level),
        sections=[Section("Curves", [_chart(study)]), Section("Reactive margins", [margins])],
    )


def _verdict(study: BusMargins, mvar: Callable[[float | None], str], level: Level) -> Verdict:
    weakest, details = study.buses[0], list(study.assumptions.notes)
    headline = (
        f"Bus {weakest.bus} {'has the smallest reactive margin:' if len(study.buses) > 1 else 'has a margin of'} "
        f"{'at least ' if weakest.margin_mvar_is_lower_bound else ''}{mvar(weakest.margin_mvar)} Mvar, "
        f"at {fixed(weakest.bottom_v_pu)} pu."
    )
    if study.reason:
        headline = (
            f"There is no operating point. It takes {mvar(-study.margin_mvar)} Mvar at bus {weakest.bus} "
            "to bring one back."
        )
        details.append(study.reason[0].upper() + study.reason[1:])
    if diverged := [bus.bus for bus in study.buses if bus.status == "diverged"]:
        details.append(f"The power flow diverges at every voltage of bus {listed(diverged)}.")
    if study.held_buses:
        held = listed(study.held_buses)
        details.append(f"Bus {held}: no curve, as a slack or an unlimited generator holds the voltage.")
    return Verdict(headline, details, level)


def _chart(study: BusMargins) -> Chart:
    drawn = [(bus, bus.curve) for bus in study.buses if bus.curve]
    curves = [
        {"x": curve.v_pu, "y": curve.q_mvar, "name": f"bus {bus.bus}", "mode": "lines", "line": series_line(at)}
        for at, (bus, curve) in enumerate(drawn)
    ]
    marks = [
        {"x": x, "y": y, "text": [bus.bus for bus, _ in drawn], "name": name, "mode": "markers"}
        | {"marker": {"color": INK, "size": 7, "symbol": symbol}}
        for name, symbol, x, y in (
            ("operating point", "circle", [bus.v_pu for bus, _ in drawn], [0] * len(drawn)),
            ("bottom", "circle-open", [b.bottom_v_pu for b, _ in drawn], [-(b.margin_mvar or 0) for b, _ in drawn]),
        )
    ]
    layout = {
        "xaxis": axis("Voltage (pu)"),
        "yaxis": axis("Injection (Mvar)", zeroline=True, zerolinecolor=FAINT),
    }
    note = "The injection that holds each voltage. To the left of its bottom a curve is unstable."
    return Chart("V-Q curves", {"data": [*curves, *marks], "layout": layout}, note, height_px=440)
