"""What a pandapower network keeps in Python objects, or leaves to controllers: as plain data, or else in a note.

Objects in a file are never built, so what they meant is taken from the tables that they were made of.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower

from tools.study.readers.common import label
from tools.study.solver.errors import listed

LINK = "converter_of_dcline"  # a column of the generators that stand for a link's ends


def described(table: Any, kind: str) -> list[str]:
    names = table["name"] if "name" in table else [None] * len(table)
    return [f"{kind} {label(name) or index}" for index, name in zip(table.index, names, strict=True)]


def flagged(table: Any, column: str) -> Any:
    """The rows in service in which a column, which may be absent or empty, is true."""
    if column not in table:
        return table.iloc[:0]
    return table[table[column].astype(object).fillna(False).astype(bool) & table.in_service.astype(bool)]


def settle_controls(net: Any) -> Iterator[str]:
    """Changes `net` so that pandapower needs no object to build its power flow, and yields the notes."""
    if "controller" in net and (count := len(flagged(net.controller, "in_service"))):
        yield f"Controllers do not act ({count} in the file): taps and set points stay as they were saved."
    if curved := [name for kind in ("gen", "sgen") for name in _apply_capability_curves(net, kind)]:
        yield f"Capability curves give the reactive limits at the saved MW, which then stay fixed: {listed(curved)}."
    net.pop("q_capability_characteristic", None)
    if links := _add_converters(net):
        yield f"HVDC links keep their MW, and their ends hold a voltage as generators do: {listed(links)}."
    yield from _static_generators(flagged(net.sgen, "in_service"))
    splined = []
    for kind in ("trafo", "trafo3w"):
        splined += described(flagged(net[kind], "tap_dependent_impedance"), kind)
        net[kind] = net[kind].drop(columns="tap_dependent_impedance", errors="ignore")
    if splined:
        yield f"The change of impedance with the tap is left out, so the rated impedance holds: {listed(splined)}."
    if net.user_pf_options.pop("distributed_slack", None):
        yield "The file's distributed slack, by slack_weight, is not followed. See --distributed-slack."
    if net.user_pf_options.pop("tdpf", None):
        yield "The file asks for line resistances that follow the temperature (tdpf). They keep their stated values."


def _static_generators(table: Any) -> Iterator[str]:
    low, high = (table.get(f"{end}_q_mvar", table.q_mvar * np.nan).astype(float) for end in ("min", "max"))
    if beyond := described(table[(table.q_mvar < low) | (table.q_mvar > high)], "sgen"):
        yield f"Set beyond their reactive limits, and held at them unless those are ignored: {listed(beyond)}."
    if ranged := described(table[low < high], "sgen"):
        yield f"Static generators hold no voltage, so their reactive range gives no support: {listed(ranged)}."


def _add_converters(net: Any) -> list[str]:
    """As `runpp` does. A negative power flows from the to end."""
    links = flagged(net.dcline, "in_service")
    for index, link in links.iterrows():
        sent_mw = abs(link.p_mw)
        powers_mw = [-sent_mw, sent_mw * (1 - link.loss_percent / 100) - link.loss_mw][:: 1 if link.p_mw > 0 else -1]
        for end, p_mw in zip(("from", "to"), powers_mw, strict=True):
            limits = {f"{side}_q_mvar": link[f"{side}_q_{end}_mvar"] for side in ("min", "max")}
            unit = pandapower.create_gen(net, link[f"{end}_bus"], p_mw, link[f"vm_{end}_pu"], **limits)
            net.gen.loc[unit, LINK] = float(index)
    return described(links, "dcline")


def _apply_capability_curves(net: Any, kind: str) -> list[str]:
    """As `runpp` does, by straight lines between the curve's points."""
    table = net[kind]
    curved = flagged(table, "reactive_capability_curve")
    for index, unit in curved.iterrows():
        curve, points = unit.id_q_capability_characteristic, net.get("q_capability_curve_table")
        if points is None or (points := points[points.id_q_capability_curve.isin([curve])]).empty:
            raise ValueError(f"q_capability_curve_table lacks the curve of {kind} {index}")
        points = points.sort_values("p_mw", kind="stable")
        for end in ("min", "max"):
            column = f"{end}_q_mvar"
            table[column] = table[column].astype(float) if column in table else np.nan
            along = points.p_mw.to_numpy(float), points[f"q_{end}_mvar"].to_numpy(float)
            table.loc[index, column] = np.interp(table.p_mw[index], *along)
    table["reactive_capability_curve"] = False
    return described(curved, kind)
