"""A network's study as the JSON that the command prints, with the checks against AC."""

from collections.abc import Sequence

import numpy as np

from tools.study.critical.ac import CRITICAL_INDEX
from tools.study.critical.cascade import NONE
from tools.study.critical.screen import Json, days, statistic
from tools.study.critical.study import Study
from tools.study.solver.network import Bools, Ints

COVERED_WITHIN = 0.05  # of λ
_WORST_SHARE = 0.01


def result_of(study: Study, notes: Sequence[str] = ()) -> Json:
    screen, schedule = study.screen, study.dispatch
    unsolved = np.array(sorted(hour for hour, each in study.judged.items() if not each.converged), dtype=np.intp)
    return {
        "source": "network",
        "network": study.year.network.name,
        "method": study.choices.method,
        "supply": study.growth.supply,
        **screen.summary(),
        "dispatch": {
            "basis": schedule.basis,
            "overloaded": screen.times(np.flatnonzero(schedule.overloaded)),
            "unbalanced": screen.times(np.flatnonzero(schedule.unbalanced)),
        },
        "solved_in_ac": len(study.judged),
        "not_converged": [
            {"time": study.year.time(hour), "lambda_max": study.judged[hour].lambda_max} for hour in unsolved.tolist()
        ],
        "outside_limits": [
            {"time": study.year.time(hour), "violations": each.violations}
            for hour, each in sorted(study.judged.items())
            if each.violations
        ],
        "selected": [_entry(study, hour) for hour in screen.selected.tolist()],
        "comparison": {name: _compared(study, hours) for name, hours in screen.lists.items()},
        "validation": _validation(study) if study.is_validated else None,
        "notes": [*study.year.network.warnings, *study.year.network.notes, *notes],
    }


def worst_set(study: Study) -> Bools:
    """The lowest 1 % of all hours by λ, ties included."""
    return np.asarray(study.lambda_max <= np.nanquantile(study.lambda_max, _WORST_SHARE))


def _entry(study: Study, hour: int) -> Json:
    judged, found, year = study.judged[hour], study.indicators, study.year
    return {
        "time": year.time(hour),
        "demand_mw": float(year.demand_mw[hour]),
        "renewable_mw": float(study.dispatch.p_mw[hour, year.renewable].sum()),
        "converged": judged.converged,
        "lambda_max": judged.lambda_max,
        "margin_mw": judged.margin_mw,
        "l_index": judged.l_index,
        "nvsi": judged.nvsi,
        "weakest_bus": judged.weakest_bus,
        "indicators": {
            "net_demand": float(found.bus_net_demand[hour].sum()),
            "line_stress": float(found.line_stress[hour]),
            **{f"line_stress:{zone}": float(stress[hour]) for zone, stress in found.zone_stress.items()},
            **{f"synchronous_level:{group}": float(level[hour]) for group, level in found.synchronous_level.items()},
        },
        "kept_by": study.screen.kept_by(hour),
        "stands_for": study.screen.times(study.screen.members(hour)),
        "file": None,
    }


def _compared(study: Study, hours: Ints) -> Json:
    """The last two figures need every hour's λ."""
    lowest = statistic(np.min, study.lambda_max[hours])
    whole = study.is_validated and lowest is not None
    return {
        "times": study.screen.times(hours),
        "days": days(study.year.time_us[hours]),
        "lowest_lambda": lowest,
        "median_lambda": statistic(np.median, study.lambda_max[hours]),
        "weakest_buses": sorted({study.judged[hour].weakest_bus or "" for hour in hours.tolist()} - {""}),
        "gap": float(np.nanmin(study.lambda_max[hours]) - np.nanmin(study.lambda_max)) if whole else None,
        "worst_hours": int(worst_set(study)[hours].sum()) if whole else None,
    }


def _validation(study: Study) -> Json:
    screen, lambda_max, worst = study.screen, study.lambda_max, worst_set(study)
    judged = [study.judged[hour] for hour in range(len(lambda_max))]
    index = np.array([each.index for each in judged])
    critical, kept = index >= CRITICAL_INDEX, screen.kept
    covered = kept & (lambda_max[screen.representative] <= lambda_max + COVERED_WITHIN)
    stages, members = [], np.flatnonzero(kept)
    for stage in screen.stages:
        chosen = stage.representative
        excess = index[members] - index[chosen[members]]
        stages.append(
            {
                "name": stage.name,
                "share_not_above_representative": float(np.mean(excess <= 0)),
                "mean_largest_excess": float(np.mean([excess[chosen[members] == one].max() for one in stage.hours])),
                "critical_represented": int((critical & (chosen != NONE) & critical[chosen]).sum()),
            }
        )
        members = stage.hours
    return {
        "worst_time": study.year.time(np.nanargmin(lambda_max)),
        "lowest_lambda": float(np.nanmin(lambda_max)),
        "median_lambda": float(np.nanmedian(lambda_max)),
        "worst_hours": int(worst.sum()),
        "worst_kept": int((worst & kept).sum()),
        "worst_covered": int((worst & covered).sum()),
        "largest_l_index": max((each.l_index for each in judged if each.converged), default=None),
        "largest_nvsi": max((each.nvsi for each in judged if each.converged), default=None),
        "critical_hours": int(critical.sum()),
        "critical_kept": int((critical & kept).sum()),
        "stages": stages,
    }
