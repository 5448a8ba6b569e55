"""nosepoint study compare"""

from datetime import UTC, datetime
from pathlib import Path

import click

from tools.cli.output import note
from tools.cli.study.options import ModelOptions, model_options, output_options, parallel_options, progress
from tools.cli.study.showing import Number, show


def _time(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    try:
        moment = None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is no time. Write it as 2026-01-22T20:00:00Z.") from None
    return moment and moment.replace(tzinfo=moment.tzinfo or UTC)


@click.command("compare")
@click.argument("source", metavar="NETWORK")
@click.argument("records", type=click.Path(path_type=Path))
@click.option("--bus", required=True, metavar="NAME", help="The bus whose load the gateway measures.")
@click.option("--point", metavar="NAME", help="The point, if the records hold several.")
@click.option("--at", metavar="TIME", callback=_time, help="Use no record after this time.  [default: the newest]")
@click.option("--nominal-kv", type=Number(0.1, 2000), metavar="KV", help="The bus's level.  [default: the model's]")
@click.option(
    "--tolerance-percent",
    type=Number(0, 100),
    default=10.0,
    show_default=True,
    metavar="N",
    help="How far outside the measured interval the model's impedance may lie.",
)
@model_options
@parallel_options
@output_options
def command(
    source: str,
    records: Path,
    bus: str,
    point: str | None,
    at: datetime | None,
    nominal_kv: float | None,
    tolerance_percent: float,
    model: ModelOptions,
    scheduler: str | None,
    jobs: int | None,
    output_format: str,
    report: Path | None,
) -> None:
    """Set the equivalent that a gateway measured beside that of NETWORK, to show whether the model is right.

    RECORDS is the output of `export` or `analyze`, as JSON lines or CSV.
    """
    from tools.study import recording
    from tools.study.compare import compare
    from tools.study.measured import last_measurement
    from tools.study.reports.compare import compare_page

    record = last_measurement(records, point, at)
    network = model.load(source)
    kv, remark = (nominal_kv, None) if nominal_kv else recording.nominal_kv(network, network.bus(bus))
    if remark:
        note(remark)
    with progress("Comparing") as advance:
        tolerance = tolerance_percent / 100
        result = compare(network, bus, kv, record, tolerance, scheduler=scheduler, jobs=jobs, progress=advance)
    show(result, compare_page(result), output_format, report)
