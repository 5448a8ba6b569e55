"""The comparison matrix: each option in each state, held to the rule of acceptance."""

import math
from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from tools.study.facts.acceptance import Judged, judge
from tools.study.facts.devices import Device, Shunt, label
from tools.study.facts.plan import Acceptance
from tools.study.facts.states import Margins

_WORTHWHILE = 0.01


class Cell(Struct, frozen=True, kw_only=True):
    state: Margins
    mw: Judged
    mvar: Judged
    voltages_ok: bool  # none is low, and none is high that was not so without the devices


class Option(Struct, frozen=True, kw_only=True):
    name: str
    devices: tuple[Device, ...]
    passes: bool
    voltages_ok: bool
    smallest_gain: float | None
    smallest_share: float | None  # the least MW margin, over the zone's load
    cells: tuple[Cell, ...]

    @property
    def operable(self) -> bool:
        """Whether the intact network has an operating point with it."""
        return not self.cells[0].state.diverged

    @property
    def failures(self) -> int:
        return sum(not judged.passes for cell in self.cells for judged in (cell.mw, cell.mvar))


def compare(
    name: str,
    devices: tuple[Device, ...],
    states: Sequence[Margins],
    without: Sequence[Margins],
    rule: Acceptance,
    load_mw: float,
) -> Option:
    cells = tuple(
        Cell(
            state=state,
            mw=judge(before.margin_mw, state.margin_mw, rule.floor * load_mw, rule),
            mvar=judge(before.margin_mvar, None if state.diverged else state.margin_mvar, 0.0, rule),
            voltages_ok=_voltages_ok((without[0], before), state),
        )
        for before, state in zip(without, states, strict=True)
    )
    judged = [each for cell in cells for each in (cell.mw, cell.mvar)]
    margins_mw = [state.margin_mw for state in states]
    return Option(
        name=name,
        devices=devices,
        passes=all(each.passes for each in judged),
        voltages_ok=all(cell.voltages_ok for cell in cells),
        smallest_gain=min((each.gain for each in judged if each.gain is not None), default=None),
        smallest_share=None if None in margins_mw else min(filter(None, margins_mw), default=0) / load_mw,
        cells=cells,
    )


def merit(option: Option) -> tuple[float, ...]:
    """The best sorts first. Of those that pass, it keeps the voltages in band with the fewest devices."""
    if option.passes:
        return (0, not option.voltages_ok, len(option.devices), -_weakest(option))
    return (1, not option.operable, option.failures, -_weakest(option))


def is_progress(larger: Option, nearest: Option) -> bool:
    """Whether more Mvar still buy something: a cell that passes, or a point of gain."""
    return larger.operable and (larger.failures, _WORTHWHILE - _weakest(larger)) < (
        nearest.failures,
        -_weakest(nearest),
    )


def named(devices: Sequence[Device]) -> str:
    return " + ".join(map(label, devices))


def enlarged(device: Device, factor: float) -> Device:
    if isinstance(device, Shunt):
        return replace(
            device, capacitive_mvar=factor * device.capacitive_mvar, inductive_mvar=factor * device.inductive_mvar
        )
    return device


def _weakest(option: Option) -> float:
    """The smallest gain. Where every state had collapsed there is none, and the least margin stands in."""
    if option.smallest_gain is not None:
        return option.smallest_gain
    return -math.inf if option.smallest_share is None else option.smallest_share


def _voltages_ok(without: Sequence[Margins], state: Margins) -> bool:
    were_high = {flag.element for before in without for flag in before.flags if flag.problem == "high_voltage"}
    return not state.diverged and not any(
        flag.problem == "low_voltage" or (flag.problem == "high_voltage" and flag.element not in were_high)
        for flag in state.flags
    )
