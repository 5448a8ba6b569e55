"""nosepoint study pv"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from tools.cli.output import note
from tools.cli.study import csv_tables
from tools.cli.study.model_options import ModelOptions, growth_options, model_options
from tools.cli.study.options import OutputFile, output_options, progress
from tools.cli.study.showing import framed, nominal_kv_option, show

if TYPE_CHECKING:
    from tools.study.solver.growth import Growth
    from tools.study.solver.pv_curve import Curve

_FEWEST_ROWS = 50  # the estimator needs about this many to see a trend


@click.command("pv")
@click.argument("source", metavar="NETWORK")
@growth_options
@model_options
@click.option(
    "--bus", multiple=True, metavar="NAME", help="Draw or record this bus. Repeatable.  [default: the weakest]"
)
@click.option("--record", type=OutputFile(), metavar="OUT.csv", help="Save the ramp to the nose as a PMU recording.")
@nominal_kv_option("the model's")
@output_options
def command(
    source: str,
    growth: "Growth",
    model: ModelOptions,
    bus: tuple[str, ...],
    record: Path | None,
    nominal_kv: float | None,
    output_format: str,
    report: Path | None,
) -> None:
    """Trace the P-V curve of NETWORK through its nose, by continuation power flow.

    It gives the maximum load growth factor λ, the margin in MW, the reactive limits reached, and the weak buses.
    """
    from tools.study.pv.recording import check_target
    from tools.study.pv.report import pv_page
    from tools.study.pv.result import summarise
    from tools.study.solver.pv_curve import trace

    if record and len(bus) > 1:
        raise click.UsageError("--record takes one --bus.")
    if nominal_kv and not record:
        raise click.UsageError("--nominal-kv is for --record.")
    if record:
        check_target(record)
    with model.checked(source) as (network, base), progress("Tracing the curve"):
        for name in bus:
            network.bus(name)
        curve = trace(network, growth)
        result = summarise(curve, growth, bus)
    if record:
        _record(record, curve, bus[0] if bus else None, nominal_kv)
    show(result, framed(pv_page(result), network, base), csv_tables.curve_points, output_format, report, base)


def _record(path: Path, curve: "Curve", name: str | None, kv: float | None) -> None:
    from tools.study.pv import recording

    network = curve.equations.network
    bus = network.bus(name) if name else recording.weakest_load(curve)
    level_kv, remark = (kv, None) if kv else recording.nominal_kv(network, bus)
    if remark:
        note(remark)
    with progress(f"Recording bus {name or network.buses.names[bus]}") as advance:
        rows = recording.write_recording(path, curve, bus, level_kv, advance)
    note(f"Wrote {path}: {rows} rows, a second apart, up to the nose. Next: nosepoint analyze {path}")
    if rows - recording.STEADY_S < _FEWEST_ROWS:
        note("The nose is so near that this is too short for the estimator to see a trend.")
