"""nosepoint study compare"""

from datetime import datetime
from pathlib import Path

import click

from tools.cli.number_type import NumberRange
from tools.cli.output import note
from tools.cli.study import csv_tables
from tools.cli.study.model_options import ModelOptions, model_options
from tools.cli.study.options import output_options, parallel_options, progress, record_options
from tools.cli.study.showing import framed, nominal_kv_option, show


@click.command("compare")
@click.argument("source", metavar="NETWORK")
@click.argument("records", type=click.Path(path_type=Path))
@click.option("--bus", required=True, metavar="NAME", help="The bus whose load the gateway measures.")
@record_options
@nominal_kv_option("the model's")
@click.option(
    "--tolerance-percent",
    type=NumberRange(0, 100),
    default=10.0,
    show_default=True,
    metavar="PERCENT",
    help="How far outside the confidence interval the model's impedance may lie.",
)
@model_options
@parallel_options
@output_options
def command(
    source: str,
    records: Path,
    bus: str,
    point: str | None,
    until: datetime | None,
    nominal_kv: float | None,
    tolerance_percent: float,
    model: ModelOptions,
    scheduler: str | None,
    jobs: int | None,
    output_format: str,
    report: Path | None,
) -> None:
    """Validate the model NETWORK against the Thévenin equivalent that a gateway measured.

    RECORDS is the output of `export` or `analyze`, as JSON lines or CSV.
    """
    from tools.study.compare.comparison import compare, record_to_compare
    from tools.study.compare.report import compare_page
    from tools.study.pv import recording

    record = record_to_compare(records, point, until)
    with model.checked(source) as (network, base), progress("Comparing") as advance:
        kv, remark = (nominal_kv, None) if nominal_kv else recording.nominal_kv(network, network.bus(bus))
        if remark:
            note(remark)
        result = compare(network, bus, kv, record, tolerance_percent, scheduler=scheduler, jobs=jobs, progress=advance)
    show(result, framed(compare_page(result), network, base), csv_tables.equivalents, output_format, report, base)
