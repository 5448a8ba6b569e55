"""nosepoint study qv"""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from drivers.errors import InputError
from drivers.files import blaming, plain_name
from tools.cli.number_type import NumberRange
from tools.cli.study import csv_tables
from tools.cli.study.model_options import ModelOptions, model_options
from tools.cli.study.options import output_options, parallel_options, progress, record_options
from tools.cli.study.showing import example_option, framed, nominal_kv_option, show
from tools.study.examples import resolve
from tools.study.readers import yaml_file
from tools.study.readers.gateway_records import SUFFIXES as RECORD_SUFFIXES

if TYPE_CHECKING:
    from tools.study.qv.radial.measured import Measured
    from tools.study.qv.radial.study import RadialStudy

_OF_A_NETWORK = (
    "bus",
    "no_q_limits",
    "zip_shares",
    "exponents",
    "without",
    "slack",
    "distributed_slack",
    "scheduler",
    "jobs",
)
_OF_A_TYPICAL_LOAD = ("p_mw", "q_mvar", "nominal_kv", "motor_share")
_SIZE = NumberRange(1e-6, 1e6)


@dataclass(frozen=True)
class _Radial:
    records: Path | None
    point: str | None
    until: datetime | None
    e_kv: float | None
    z_ohm: complex | None
    p_mw: float | None
    q_mvar: float | None
    nominal_kv: float | None
    motor_share: float
    outage_factor: float | None
    bank_mvar: tuple[float, ...]


def _impedance(context: click.Context, option: click.Parameter, text: str | None) -> complex | None:
    if text is None:
        return None
    parts = text.split(",")
    # 2,6 may be R and X, or a magnitude with a decimal comma.
    if len(parts) > 2 or (len(parts) == 2 and "." not in text):
        raise click.BadParameter("give R,X with decimal points, as in 0.45,2.56 or 1.0,6.0, or one magnitude.")
    r_ohm = NumberRange(0, 1e6).convert(parts[0], option, context) if len(parts) == 2 else 0.0
    return complex(r_ohm, _SIZE.convert(parts[-1], option, context))


@click.command("qv")
@click.argument("source", required=False)
@click.option("--bus", multiple=True, metavar="NAME", help="Only this bus of the network. Repeatable.")
@model_options
@click.option("--records", type=click.Path(path_type=Path), metavar="FILE", help="Take E and Z from these records.")
@record_options
@click.option("--e-kv", type=_SIZE, metavar="KV", help="The Thévenin voltage, line to line.")
@click.option("--z-ohm", metavar="R,X", callback=_impedance, help="The Thévenin impedance, or X alone.")
@click.option("--p-mw", type=_SIZE, metavar="MW", help="The active load.  [default: the record's]")
@click.option(
    "--q-mvar", type=NumberRange(-1e6, 1e6), metavar="MVAR", help="The reactive load.  [default: the record's]"
)
@nominal_kv_option("E")
@click.option(
    "--motor-share",
    type=NumberRange(0, 1),
    default=0.5,
    show_default=True,
    metavar="SHARE",
    help="The motors' share of the MW.",
)
@click.option(
    "--outage-factor",
    type=NumberRange(1, 100),
    metavar="FACTOR",
    help="The outage multiplies the impedance by this.  [default: 2]",
)
@click.option(
    "--bank-mvar", type=NumberRange(0, 1e6), multiple=True, metavar="MVAR", help="A capacitor bank to try. Repeatable."
)
@parallel_options
@output_options
@example_option("radial")
def command(
    source: str | None,
    bus: tuple[str, ...],
    model: ModelOptions,
    scheduler: str | None,
    jobs: int | None,
    output_format: str,
    report: Path | None,
    **radial: Any,
) -> None:
    """Trace V-Q curves, and find reactive margins.

    SOURCE is a network, for the margins of its buses. Or it is a radial system, for its operating points in five cases
    around an outage: a YAML description, the records of analyze or export, or nothing if the options give E and Z.

    \b
      nosepoint study qv case14 --bus 14
      nosepoint study qv radial
      nosepoint study qv records.jsonl --bank-mvar 0 --bank-mvar 3
      nosepoint study qv --e-kv 22.3 --z-ohm 0.45,2.56 --p-mw 30 --q-mvar 9
    """
    path = resolve(source) if source else None
    if path and plain_name(path).suffix.lower() in RECORD_SUFFIXES:
        _refuse(("records",), "SOURCE gives the records already")
        radial["records"], path = path, None
    if source and path and path.suffix.lower() not in yaml_file.SUFFIXES:
        from tools.study.qv.bus_margins import bus_margins
        from tools.study.qv.report import margins_page

        _refuse(tuple(radial), f"it is for a radial system, and {source} is taken for a network")
        with model.checked(source) as (network, base), progress("Tracing V-Q curves") as advance:
            margins = bus_margins(network, bus, scheduler=scheduler, jobs=jobs, progress=advance)
        show(margins, framed(margins_page(margins), network, base), csv_tables.bus_margins, output_format, report, base)
    else:
        from tools.study.qv.radial.report import radial_page

        study = _radial_study(path, _Radial(**radial))
        show(study, radial_page(study), csv_tables.radial_cases, output_format, report)


def _refuse(names: tuple[str, ...], why: str) -> None:
    """An option that would have no effect is a mistake."""
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option.opts[0]} does not apply: {why}.")


def _measured(options: _Radial) -> "Measured | None":
    from tools.study.qv.radial.measured import Measured, read_measured

    if options.records:
        _refuse(("e_kv", "z_ohm"), "the records give the equivalent")
        measured = read_measured(options.records, options.point, options.until)
    else:
        _refuse(("point", "until"), "no records were given")
        if options.e_kv is None and options.z_ohm is None:
            return None
        if options.e_kv is None or options.z_ohm is None:
            raise click.UsageError("Give --e-kv and --z-ohm together.")
        measured = Measured("Given equivalent", options.e_kv, options.z_ohm)
    if options.p_mw is None and options.q_mvar is None:
        return measured
    if options.p_mw is None or options.q_mvar is None:
        raise click.UsageError("Give --p-mw and --q-mvar together.")
    remarks = (*measured.remarks, "The load is the one given.") if options.records else ()
    return replace(measured, s_mva=complex(options.p_mw, options.q_mvar), remarks=remarks)


def _radial_study(path: Path | None, options: _Radial) -> "RadialStudy":
    from msgspec import structs

    from tools.study.qv.radial.description import MAX_BANKS, Description, build_system
    from tools.study.qv.radial.measured import typical, with_equivalent
    from tools.study.qv.radial.study import study_radial

    if path:
        _refuse(_OF_A_TYPICAL_LOAD, "the description gives it")
    measured = _measured(options)
    if path:
        description, assumptions = yaml_file.read_yaml(path, Description).content, tuple[str, ...]()
        description = with_equivalent(description, measured) if measured else description
    elif measured:
        description, assumptions = typical(measured, options.nominal_kv, options.motor_share)
    else:
        raise click.UsageError("Give a SOURCE, or --e-kv and --z-ohm. Try: nosepoint study qv radial")
    _refuse(_OF_A_NETWORK, "it is for a network, and this is a radial system")
    if options.outage_factor:
        if description.lines:
            raise click.UsageError("--outage-factor does not apply: the description's outage is the loss of a line.")
        description = structs.replace(description, outage_factor=options.outage_factor, equivalent_after=None)
    if len(options.bank_mvar) > MAX_BANKS:
        raise InputError(f"--bank-mvar: give at most {MAX_BANKS} banks.")
    description = structs.replace(description, banks_mvar=options.bank_mvar or description.banks_mvar)
    with blaming(path or options.records or "the equivalent"):
        return study_radial(build_system(description, (*(measured.remarks if measured else ()), *assumptions)))
