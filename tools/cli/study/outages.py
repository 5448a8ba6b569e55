"""nosepoint study outages"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tools.cli.number_type import NumberRange
from tools.cli.study import csv_tables
from tools.cli.study.model_options import ModelOptions, growth_options, model_options
from tools.cli.study.options import output_options, parallel_options, progress
from tools.cli.study.showing import framed, show

if TYPE_CHECKING:
    from tools.study.solver.growth import Growth


@click.command("outages")
@click.argument("source", metavar="NETWORK")
@click.option("--outage", multiple=True, metavar="NAME", help="Screen only this branch or generator. Repeatable.")
@click.option(
    "--contingencies",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Screen only those in this list: a name a line, CSV or Excel, a PSS/E .con, or a MATPOWER change table.",
)
@click.option("--bus", multiple=True, metavar="NAME", help="Take the reactive margin at this bus. Repeatable.")
@click.option(
    "--v-min-pu", type=NumberRange(0, 2), default=0.95, show_default=True, metavar="PU", help="Lower voltage limit."
)
@click.option(
    "--v-max-pu", type=NumberRange(0, 2), default=1.05, show_default=True, metavar="PU", help="Upper voltage limit."
)
@click.option(
    "--max-loading-percent",
    type=NumberRange(1, 1000),
    default=100.0,
    show_default=True,
    metavar="PERCENT",
    help="Thermal limit, as a percentage of a branch's rating.",
)
@growth_options
@model_options
@parallel_options
@output_options
def command(
    source: str,
    outage: tuple[str, ...],
    contingencies: Path | None,
    bus: tuple[str, ...],
    v_min_pu: float,
    v_max_pu: float,
    max_loading_percent: float,
    growth: "Growth",
    model: ModelOptions,
    scheduler: str | None,
    jobs: int | None,
    output_format: str,
    report: Path | None,
) -> None:
    """Run an N-1 contingency analysis: take out each branch and generator of NETWORK in turn.

    It lists voltage and loading violations, and ranks the outages by their margins in MW and in Mvar.
    """
    from tools.study.outages.report import outages_page
    from tools.study.outages.screening import screen, worst_curves
    from tools.study.readers.contingencies import ContingencyList, read_contingencies
    from tools.study.solver.violations import Criteria

    if v_min_pu >= v_max_pu:
        raise click.UsageError("--v-min-pu must be under --v-max-pu.")
    criteria = Criteria(v_min_pu, v_max_pu, max_loading_percent)
    with model.checked(source) as (network, base):
        listed = read_contingencies(contingencies, network) if contingencies else ContingencyList([], [])
        network = replace(network, warnings=(*network.warnings, *listed.warnings))
        with progress("Screening the outages") as advance:
            result = screen(
                network, growth, criteria, elements=outage, contingencies=listed.contingencies, tested=bus,
                scheduler=scheduler, jobs=jobs, progress=advance,
            )  # fmt: skip
    page = outages_page(result, worst_curves(network, growth, result) if report else {})
    show(result, framed(page, network, base, tells_violations=True), csv_tables.outages, output_format, report, base)
