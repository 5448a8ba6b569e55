"""nosepoint study facts"""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from msgspec import structs

from drivers.errors import InputError
from tools.cli.number_type import NumberRange
from tools.cli.study import csv_tables
from tools.cli.study.model_options import ModelOptions, growth_options, model_options
from tools.cli.study.options import output_options, parallel_options, progress
from tools.cli.study.showing import example_option, framed, show
from tools.study.examples import resolve
from tools.study.readers.yaml_file import read_yaml

if TYPE_CHECKING:
    from tools.study.facts.choices import Blame
    from tools.study.facts.plan import Plan
    from tools.study.solver.growth import Growth
    from tools.study.solver.network import Network

_MVAR = NumberRange(1e-4, 1e5)
_LISTS = ("devices", "candidates", "lines", "outages")


@click.command("facts")
@click.argument("source", metavar="NETWORK")
@click.option("--plan", "plan_name", metavar="FILE", help="Scenarios, limits, designs and options, in YAML.")
@click.option(
    "--device",
    "devices",
    type=click.Choice(["svc", "statcom", "bank", "tcsc"], case_sensitive=False),
    multiple=True,
    help="A kind to try. Repeatable.  [default: svc, and what the diagnosis advises]",
)
@click.option("--candidate", "candidates", multiple=True, metavar="NAME", help="A bus to try a device at. Repeatable.")
@click.option("--line", "lines", multiple=True, metavar="NAME", help="A line to try a TCSC on. Repeatable.")
@click.option("--outage", "outages", multiple=True, metavar="NAME", help="A contingency to compare under. Repeatable.")
@click.option(
    "--mvar", type=_MVAR, metavar="MVAR", help="The capacitive rating.  [default: what lifts the site to 1.05 pu]"
)
@click.option(
    "--step-mvar", type=_MVAR, metavar="MVAR", help="A capacitor step.  [default: about a quarter of the rating]"
)
@click.option(
    "--slope", type=NumberRange(0.005, 0.2), metavar="PU", help="The droop over the whole range.  [default: 0.03]"
)
@click.option(
    "--v-ref-pu",
    type=NumberRange(0.5, 1.5),
    metavar="PU",
    help="The voltage set point.  [default: 1, or the site's voltage if higher]",
)
@growth_options
@model_options
@parallel_options
@output_options
@example_option("modified9", "modified9-plan")
def command(
    source: str,
    plan_name: str | None,
    growth: "Growth",
    model: ModelOptions,
    scheduler: str | None,
    jobs: int | None,
    output_format: str,
    report: Path | None,
    **given: Any,
) -> None:
    """Choose, site and size an SVC or another reinforcement.

    It diagnoses the network, advises on the kind of device, finds candidate buses, sizes a device for each, and
    compares them under the worst outages. An option passes if both margins gain 15 % in every state.

    \b
      nosepoint study facts modified9 --report facts.html
      nosepoint study facts modified9 --plan modified9-plan
      nosepoint study facts case14 --device statcom --candidate 14 --mvar 40
    """
    from tools.study.facts.choices import checked
    from tools.study.facts.plan import Plan
    from tools.study.facts.report import facts_page
    from tools.study.facts.study import Runner, study_facts

    file = read_yaml(resolve(plan_name), Plan) if plan_name else None
    given = {key: value for key, value in given.items() if value}
    plan = _overridden(file.content if file else Plan(), given)

    def blame(*keys: str) -> Any:
        return file.blame(*keys) if file and keys[0] not in given else nullcontext()

    with model.checked(source) as (network, base):
        plan = checked(plan, network, blame)
        if not growth.buses and not growth.zones:
            growth = replace(growth, buses=plan.zone)
        scenarios = _scenarios(plan, network, model, file.path.parent if file else Path(), blame)
        theirs = [
            f"Scenario {name}: {text}"
            for name, other in scenarios.items()
            for text in other.warnings + other.notes
            if text not in network.warnings + network.notes
        ]
        network = replace(network, notes=(*network.notes, *theirs))
        study = study_facts(network, growth, plan, scenarios, Runner(scheduler, jobs, progress))
    show(study, framed(facts_page(study), network, base), csv_tables.options_by_state, output_format, report, base)


def _overridden(plan: "Plan", given: dict[str, Any]) -> "Plan":
    from tools.study.facts.plan import Design

    try:
        design = Design(**structs.asdict(plan.design) | {key: given[key] for key in given.keys() - set(_LISTS)})
    except ValueError as error:
        raise InputError(f"--mvar and --step-mvar: {error}.") from None
    if given.keys() & {"devices", "candidates", "lines"}:
        plan = structs.replace(plan, options=None)
    plan = structs.replace(plan, design=design, **{key: given[key] for key in given.keys() & set(_LISTS)})
    if "lines" in given and plan.devices and "tcsc" not in plan.devices:
        raise click.UsageError("--line is for a TCSC. Add --device tcsc.")
    return plan


def _scenarios(
    plan: "Plan", network: "Network", model: ModelOptions, folder: Path, blame: "Blame"
) -> dict[str, "Network"]:
    from tools.study.facts.study import STUDIED, at_demand

    scenarios = {}
    for name, scenario in (plan.scenarios or {}).items():
        with blame("scenarios", name, "network"):
            if name == STUDIED:
                raise InputError("that is what the network itself is called. Choose another name.")
            own = network
            if scenario.network:
                is_file = bool(Path(scenario.network).suffix)
                own = model.load(str(folder / scenario.network) if is_file else scenario.network)
        scenarios[name] = at_demand(own, scenario.demand)
    return scenarios
