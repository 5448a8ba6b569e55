"""The steps of the method in their order, after S. X. Santana Alarcón, Metodología de análisis para la incorporación de
dispositivos FACTS en sistemas de potencia."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeVar

import numpy as np
from msgspec import Struct

from drivers.errors import InputError
from tools.study.facts import siting, states
from tools.study.facts.advice import Advice, advise
from tools.study.facts.choices import design_of, device_at
from tools.study.facts.comparison import Option, compare, enlarged, is_progress, merit, named
from tools.study.facts.devices import Device, Shunt
from tools.study.facts.diagnosis import (
    BranchRow,
    BusRow,
    Finding,
    branch_rows,
    bus_rows,
    gather,
    loading_limits,
    voltage_bands,
)
from tools.study.facts.plan import Acceptance, Kind, Plan
from tools.study.facts.regulation import Regulation, regulation
from tools.study.facts.states import Curves, Margins, Setting
from tools.study.outages.screening import Outage, Screening, candidates, screen
from tools.study.parallel import map_cases
from tools.study.pv.result import Assumptions
from tools.study.solver.growth import Growth
from tools.study.solver.modal_analysis import Sensitivity
from tools.study.solver.network import Network
from tools.study.solver.power_flow import solved
from tools.study.solver.pv_curve import Curve, trace
from tools.study.solver.violations import Criteria
from tools.study.solver.vq_curve import has_vq_curve

STUDIED = "as given"  # the name of the network itself among the scenarios

_WORST_BRANCHES = 3
_MOST_TESTED = 12
_COMBINED = 3  # the best sites of a kind, which are tried in pairs
_ENLARGEMENTS = (2, 4, 8)

_Case = TypeVar("_Case")
_Result = TypeVar("_Result")
_Options = Mapping[str, tuple[Device, ...]]


@contextmanager
def _silent(_task: str) -> Iterator[Callable[[float], None]]:
    yield lambda _share: None


@dataclass(frozen=True)
class Runner:
    """Where the cases run, and who is told of the progress."""

    scheduler: str | None = None
    jobs: int | None = None
    progress: Callable[[str], AbstractContextManager[Callable[[float], None]]] = _silent

    def map(
        self, task: str, function: Callable[[Setting, _Case], _Result], setting: Setting, cases: Sequence[_Case]
    ) -> list[_Result]:
        with self.progress(task) as advance:
            return map_cases(function, setting, cases, scheduler=self.scheduler, jobs=self.jobs, progress=advance)

    def screen(self, task: str, network: Network, setting: Setting) -> Screening:
        v_min_pu, loading = voltage_bands(network, setting.limits)[0], loading_limits(network, setting.limits)
        criteria = Criteria(v_min_pu=float(v_min_pu.max()), max_loading_percent=float(loading.min()))
        with self.progress(task) as advance:
            return screen(network, setting.growth, criteria, scheduler=self.scheduler, jobs=self.jobs, progress=advance)


class Diagnosis(Struct, frozen=True, kw_only=True):
    buses: tuple[BusRow, ...]  # of the intact network
    branches: tuple[BranchRow, ...]
    findings: tuple[Finding, ...]
    diverged: dict[str, tuple[str | None, ...]]  # by scenario, the outages with no operating point


class Screened(Struct, frozen=True, kw_only=True):
    """An outage's margins without a device, and with the best option."""

    outage: str
    status: str
    margin_mw: float | None
    margin_mvar: float | None
    lowest_v_pu: float | None
    islanded_buses: tuple[str, ...]
    lost_load_mw: float
    status_with: str
    margin_mw_with: float | None
    margin_mvar_with: float | None
    lowest_v_pu_with: float | None
    low_voltage_with: bool
    most_loaded_with: str | None
    loading_percent_with: float | None
    overload_with: bool


class FactsStudy(Struct, frozen=True, kw_only=True):
    assumptions: Assumptions
    base_mw: float  # of the zone
    acceptance: Acceptance
    best: str
    best_single: str | None
    passes: bool
    diagnosis: Diagnosis
    advice: tuple[Advice, ...]
    sites: tuple[siting.Site, ...]
    candidates: tuple[str, ...]
    sizing: tuple[siting.Need, ...]
    no_device: tuple[Margins, ...]
    options: tuple[Option, ...]  # the best first
    screening: tuple[Screened, ...]
    regulation: tuple[Regulation, ...]
    curves: tuple[Curves, ...]


def study_facts(
    network: Network, growth: Growth, plan: Plan, scenarios: Mapping[str, Network], runner: Runner
) -> FactsStudy:
    """`plan` must have passed `choices.checked`. Raises DivergedError if no loading of the network has a solution."""
    curve = trace(network, growth, step_pu=0.02, lower_branch=False)
    if curve.base_mw <= 0:
        raise InputError(f"{growth.description}, but that is no active power. Choose buses that have load.")
    setting = Setting(network, growth, plan.limits, solved(network))
    settings = {STUDIED: setting} | {
        name: Setting(other, Growth(supply=growth.supply), plan.limits, solved(other))
        for name, other in scenarios.items()
    }
    diagnosis = _diagnose(settings, runner)
    screening = runner.screen("Ranking the outages", network, setting)
    whole = [outage for outage in screening.outages if outage.status != "islanded"]
    least_mw = plan.acceptance.floor * curve.base_mw
    tight = [
        *(o.name for o in (screening.intact, *whole) if o.status == "diverged" or (o.margin_mw or least_mw) < least_mw),
        *(f"scenario {name}" for name in diagnosis.diverged if name != STUDIED),
    ]
    advice = advise(diagnosis.findings, tight, settings)

    kept = (None, *(plan.outages or _worst(whole, network)))
    setting = replace(setting, tested=_tested(setting, curve, plan, [screening.intact, *whole], kept))
    without = runner.map("Finding the weak buses", states.margins, setting, [((), outage) for outage in kept])
    sites = siting.sites(setting, without, curve)
    candidates = plan.candidates or siting.candidates(
        setting, sites, without, lambda bus: device_at(setting, "svc", bus, plan.design)
    )
    lines = (
        plan.lines or tuple(dict.fromkeys(line for each in advice for line in each.lines)) or siting.series_sites(curve)
    )

    def tried(task: str, options: _Options) -> list[Option]:
        if not options:
            return []
        cases = [(devices, outage) for devices in options.values() for outage in kept]
        found = iter(runner.map(task, states.margins, setting, cases))
        return [
            compare(name, devices, [next(found) for _ in kept], without, plan.acceptance, curve.base_mw)
            for name, devices in options.items()
        ]

    if plan.options:
        options = sorted(tried("Comparing the options", _given(setting, plan)), key=merit)
    else:
        options = _search(_singles(setting, plan, advice, candidates, lines), tried, resize=not plan.design.mvar)
    best = options[0]
    single = next((option for option in options if len(option.devices) == 1), None)
    again = runner.screen(f"Screening again with {best.name}", setting.installed((best.devices, None)).network, setting)
    sized = dict.fromkeys(device.at for option in options for device in option.devices if isinstance(device, Shunt))
    return FactsStudy(
        assumptions=screening.assumptions,
        base_mw=curve.base_mw,
        acceptance=plan.acceptance,
        best=best.name,
        best_single=single.name if single else None,
        passes=best.passes,
        diagnosis=diagnosis,
        advice=advice,
        sites=sites,
        candidates=candidates,
        sizing=tuple(filter(None, (siting.need(setting, bus, plan.design.size_to_pu) for bus in sized))),
        no_device=tuple(without),
        options=tuple(options),
        screening=_screened(screening, again, setting),
        regulation=_regulation(setting, options, without, plan),
        curves=tuple(runner.map("Tracing the curves", states.curves, setting, _drawn(setting, without, best, single))),
    )


def at_demand(network: Network, share: float) -> Network:
    """With all loads, and the schedules of the generators that regulate, multiplied."""
    units = network.generators
    scaled = network.with_buses(load_mva=network.buses.load_mva * share)
    return scaled.with_generators(p_mw=np.where(units.machines, share, 1) * units.p_mw)


def _diagnose(settings: Mapping[str, Setting], runner: Runner) -> Diagnosis:
    flagged, diverged = [], {}
    for name, setting in settings.items():
        cases = [None, *candidates(setting.network)]
        task = "Solving every outage" + ("" if name == STUDIED else f" of {name}")
        found = list(zip(cases, runner.map(task, states.state_flags, setting, cases), strict=True))
        flagged += [(name, outage, flags) for outage, flags in found if isinstance(flags, tuple)]
        if failed := tuple(outage for outage, flags in found if flags == "diverged"):
            diverged[name] = failed
    flow = settings[STUDIED].flow
    return Diagnosis(
        buses=bus_rows(flow) if flow else (),
        branches=branch_rows(flow) if flow else (),
        findings=gather(flagged),
        diverged=diverged,
    )


def _worst(ranked: Sequence[Outage], network: Network) -> list[str]:
    """The worst branches, and always the worst generator."""
    units = [outage.name for outage in ranked if outage.name in network.generators.names]
    return [outage.name for outage in ranked if outage.name not in units][:_WORST_BRANCHES] + units[:1]


def _tested(
    setting: Setting, curve: Curve, plan: Plan, screened: Sequence[Outage], kept: Sequence[str | None]
) -> tuple[str, ...]:
    """The zone's load buses. Of many: the softest, the lowest, those that collapse, and each kept state's weakest."""
    network = setting.network
    loaded = np.flatnonzero(setting.growth.direction(network).load_mva)
    buses = np.array([bus for bus in loaded.tolist() if has_vq_curve(network, bus)], dtype=np.intp)
    if not buses.size:
        raise InputError("unlimited generators hold every load's voltage, so there is no reactive margin to improve.")
    if len(buses) > _MOST_TESTED:
        softness = Sensitivity(curve.equations, curve.points[0]).own(buses)
        rankings = (-softness, curve.v_pu[0, buses], curve.v_pu[curve.nose_index, buses])
        in_turn = buses[np.argsort(rankings, axis=1).T.ravel()].tolist()
        chosen = {network.buses.names[bus] for bus in list(dict.fromkeys(in_turn))[:_MOST_TESTED]}
        for state in (screened[0], *(outage for outage in screened if outage.name in kept)):
            chosen |= {state.margin_mvar_bus or "", state.lowest_bus or ""}
        chosen |= set(plan.candidates)
        buses = np.array([bus for bus in buses if network.buses.names[bus] in chosen])
    return tuple(network.buses.names[bus] for bus in buses)


def _given(setting: Setting, plan: Plan) -> _Options:
    options = {}
    for name, placed in (plan.options or {}).items():
        devices = [device_at(setting, each.kind, each.at, design_of(each, plan.design)) for each in placed]
        if None in devices:
            raise InputError(f"no injection lifts bus {placed[devices.index(None)].at}. Give {name}'s device its mvar.")
        options[name] = tuple(filter(None, devices))
    return options


def _singles(
    setting: Setting, plan: Plan, advice: Sequence[Advice], candidates: Sequence[str], lines: Sequence[str]
) -> _Options:
    """Unless the plan names the kinds: an SVC, and a bank or a TCSC if the advice or the plan calls for one."""
    kinds: list[Kind] = [plan.devices] if isinstance(plan.devices, str) else list(plan.devices)
    if not kinds:
        advised = {kind for each in advice for kind in each.devices}
        kinds = ["svc"]
        kinds += (
            ["bank"] if "bank" in advised and "svc" not in advised else []
        )  # a bank is too slow where an SVC is due
        kinds += ["tcsc"] if "tcsc" in advised or plan.lines else []
    devices = [
        device
        for kind in dict.fromkeys(kinds)
        for at in (lines if kind == "tcsc" else candidates)
        if (device := device_at(setting, kind, at, plan.design))
    ]
    if not devices:
        raise InputError("there is no site at which a device can be sized. Give --candidate or --line, and --mvar.")
    return {named([device]): (device,) for device in devices}


def _search(singles: _Options, tried: Callable[[str, _Options], list[Option]], *, resize: bool) -> list[Option]:
    """Each device alone, then the best of a kind in pairs, and larger ratings while that helps and nothing passes."""
    options = sorted(tried("Trying each device alone", singles), key=merit)
    alone = [option.devices[0] for option in options]
    pairs = (
        pair
        for kind in dict.fromkeys(device.kind for device in alone)
        for pair in combinations([device for device in alone if device.kind == kind][:_COMBINED], 2)
    )
    options = sorted(options + tried("Trying pairs", {named(pair): pair for pair in pairs}), key=merit)
    shunts = [option.devices for option in options if isinstance(option.devices[0], Shunt)]
    seeds = {count: next((each for each in shunts if len(each) == count), None) for count in (1, 2)}
    for factor in _ENLARGEMENTS if resize else ():
        if options[0].passes:
            break
        larger = {
            f"{named(seed)}, ×{factor}": tuple(enlarged(device, factor) for device in seed)
            for seed in seeds.values()
            if seed
        }
        more = tried(f"Trying {factor} times the rating", larger)
        if not any(is_progress(option, options[0]) for option in more):
            break
        options = sorted(options + more, key=merit)
    return options


def _screened(before: Screening, after: Screening, setting: Setting) -> tuple[Screened, ...]:
    again = {outage.name: outage for outage in after.outages}
    low_pu = dict(zip(setting.network.buses.names, voltage_bands(setting.network, setting.limits)[0], strict=True))
    most_percent = dict(
        zip(setting.network.branches.names, loading_limits(setting.network, setting.limits), strict=True)
    )
    return tuple(
        Screened(
            outage=outage.name,
            status=outage.status,
            margin_mw=outage.margin_mw,
            margin_mvar=outage.margin_mvar,
            lowest_v_pu=outage.lowest_v_pu,
            islanded_buses=outage.islanded_buses,
            lost_load_mw=outage.lost_load_mw,
            status_with=again[outage.name].status,
            margin_mw_with=again[outage.name].margin_mw,
            margin_mvar_with=again[outage.name].margin_mvar,
            lowest_v_pu_with=again[outage.name].lowest_v_pu,
            low_voltage_with=any(
                each.problem == "low_voltage" and each.value < low_pu[each.element]
                for each in again[outage.name].violations
            ),
            most_loaded_with=again[outage.name].most_loaded,
            loading_percent_with=again[outage.name].loading_percent,
            overload_with=any(
                each.problem == "overload" and each.value > most_percent[each.element]
                for each in again[outage.name].violations
            ),
        )
        for outage in before.outages
    )


def _regulation(
    setting: Setting, options: Sequence[Option], without: Sequence[Margins], plan: Plan
) -> tuple[Regulation, ...]:
    """Of the SVCs in the best option that has any."""
    for option in options:
        if svcs := [device for device in option.devices if isinstance(device, Shunt) and device.kind == "svc"]:
            return tuple(
                filter(None, (regulation(setting, option.devices, s, without, plan.controllers) for s in svcs))
            )
    return ()


def _drawn(
    setting: Setting, without: Sequence[Margins], best: Option, single: Option | None
) -> list[tuple[str | None, states.Case, str]]:
    """Each state's weakest bus, with no device, the best single one and the best option."""
    shown: dict[str | None, tuple[Device, ...]] = {None: ()}
    shown.update((option.name, option.devices) for option in (single, best) if option)
    return [
        (name, (devices, state.outage), state.margin_mvar_bus or setting.tested[0])
        for state in without
        for name, devices in shown.items()
    ]
