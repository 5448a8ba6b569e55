"""nosepoint study critical-points"""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from drivers.recording_options import RecordingOptions, Warn
from tools.cli.number_type import NumberRange
from tools.cli.output import note
from tools.cli.recording_options import recording_options
from tools.cli.study import csv_tables
from tools.cli.study.model_options import ModelOptions, model_options
from tools.cli.study.options import output_options, parallel_options, progress
from tools.cli.study.showing import show
from tools.study.critical import example

if TYPE_CHECKING:
    from tools.study.critical.dispatch import Mapper
    from tools.study.critical.year import Year

_OF_TABLES = ("columns", "units", "sheets", "date_order", "decimal", "time_zone", "encoding")
_TABLE_HELP = {
    "columns": "Which column of the profiles is the time or the date: time=NAME.",
    "units": "The unit of times that are plain numbers: time=h.",
}
_OF_HISTORY = ("files", "history", "clusters", "output_format", "report")
_COUNT = click.IntRange(1, 100_000)


def _write_example(context: click.Context, _option: click.Parameter, folder: Path | None) -> None:
    if folder is not None:
        note(f"Wrote {' and '.join(map(str, example.write_example(folder)))}")
        context.exit()


@click.command("critical-points")
@click.argument("files", nargs=-1, metavar="NETWORK PROFILES...")
@click.option("--history", is_flag=True, help="The files are the JSON lines of export or analyze, and no network.")
@click.option(
    "--method",
    type=click.Choice(["guided", "published"]),
    default="guided",
    show_default=True,
    help="The published screen on DC results alone, or that with a demand test and AC-guided representatives.",
)
@click.option("--validate", is_flag=True, help="Solve every hour in AC, to measure what the screen misses.")
@click.option("--clusters", type=_COUNT, metavar="N", help="How many hours to select.  [default: the elbow]")
@click.option("--conditions", type=_COUNT, metavar="N", help="Clusters of the first stage.  [default: the elbow]")
@click.option(
    "--write-networks",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Write each selected hour as a network for the other studies.",
)
@click.option(
    "--supply",
    type=click.Choice(["slack", "output", "capacity"]),
    help="Who supplies the growth: the slack, or the committed units in proportion.  [default: capacity, if known]",
)
@click.option(
    "--max-angle-deg", type=NumberRange(0.1, 90), metavar="DEG", help="Limit the dispatch's angle across a line."
)
@model_options
@click.option(
    "--profile-unit",
    type=click.Choice(["MW", "kW", "pu"], case_sensitive=False),
    metavar="MW|kW|pu",
    help="The unit of the columns whose headings have none.",
)
@click.option("--skip-column", multiple=True, metavar="NAME", help="Leave a column of the profiles out. Repeatable.")
@parallel_options
@output_options
@click.option(
    "--write-example",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    callback=_write_example,
    is_eager=True,
    expose_value=False,
    help="Write a copy of the example to edit, and stop.",
)
def command(files: tuple[str, ...], history: bool, output_format: str, report: Path | None, **options: Any) -> None:
    """Select the critical operating hours of a year, for a voltage-stability study.

    PROFILES are CSV or Excel tables with a time, and a column for each zone, bus, load or generator that varies:
    "zone 1 (MW)", "bus 14 (pu)", "wind at 9 (MW)". With --history, the hours come from what gateways measured.

    \b
      nosepoint study critical-points example --report hours.html
      nosepoint study critical-points grid.json year.xlsx --write-networks hours
      nosepoint study critical-points --history feeder.jsonl.gz busbar.jsonl
    """
    notes: list[str] = []

    def warn(text: str) -> None:
        notes.append(text)
        note(text)

    if history:
        from tools.study.critical.history import read_history
        from tools.study.critical.history_report import history_page
        from tools.study.critical.history_study import history_result, study_history

        _check_for_history(files)
        with progress("Reading the records") as advance:
            records = read_history([Path(file) for file in files], advance, warn)
        measured = study_history(records, options["clusters"])
        result = history_result(measured, notes)
        show(result, history_page(measured, result), csv_tables.selected_hours, output_format, report)
        return

    from tools.study.critical.report import network_page
    from tools.study.critical.result import result_of
    from tools.study.critical.study import Choices, study_year
    from tools.study.critical.writing import check_folder, write_hours
    from tools.study.pv.framing import with_notes

    year, folder = _year(files, options, warn), options["write_networks"]
    if folder:
        check_folder(folder)
    choices = Choices(**{name: options[name] for name in Choices.__annotations__})
    study = study_year(year, choices, _mapper(options["scheduler"], options["jobs"]), warn)
    if (wanted := choices.clusters) and wanted > (found := len(study.screen.selected)):
        warn(f"The first stage leaves only {found} hours to select from. --conditions changes that.")
    result = result_of(study, notes)
    if folder:
        paths = write_hours(study, study.screen.selected.tolist(), folder)
        for entry, path in zip(result["selected"], paths, strict=True):
            entry["file"] = str(path)
        note(f"Wrote the selected hours. Try: nosepoint study pv {paths[0]} --supply {study.growth.supply}")
        model: ModelOptions = options["model"]
        if model.load_model or not model.q_limits or model.slack:
            note("The files do not hold --zip, --exponents, --no-q-limits or --slack. Give those again.")
        if year.case.is_matpower and not (model.load_model or year.network.load_model.constant):
            note("MATPOWER's format has no ZIP loads, so those of the files draw constant power, and give another λ.")
    page = with_notes(network_page(study, result), [*year.network.notes, *notes], year.network.warnings)
    show(result, page, csv_tables.selected_hours, output_format, report)


def _check_for_history(files: Sequence[str]) -> None:
    if not files:
        raise click.UsageError("Give --history the files that export or analyze wrote with --format jsonl.")
    context = click.get_current_context()
    for option in context.command.params:
        given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if given and option.name not in _OF_HISTORY:
            raise click.UsageError(f"{option.opts[0]} does not apply to --history: it is for a network.")


def _year(files: Sequence[str], options: dict[str, Any], warn: Warn) -> "Year":
    from tools.study.critical.case import open_case
    from tools.study.critical.profiles import read_profiles
    from tools.study.critical.year import build_year

    if files and files[0].casefold() == example.NAME and not Path(files[0]).is_file():
        with tempfile.TemporaryDirectory() as folder:
            network, profiles = map(str, example.write_example(Path(folder)))
            return _year([network, *(files[1:] or [profiles])], options, warn)
    if len(files) < 2 or any(".jsonl" in Path(file).suffixes for file in files):
        raise click.UsageError(
            "Give a NETWORK and its PROFILES, or --history and records. Try: nosepoint study critical-points example"
        )
    if not {*options["columns"], *options["units"]} <= {"time", "date"}:
        raise click.UsageError("In profiles, --column and --unit apply only to the time and the date.")
    model: ModelOptions = options["model"]
    case = open_case(files[0], model.load(files[0]))
    reading = RecordingOptions(**{name: options[name] for name in _OF_TABLES})
    tables = read_profiles([Path(file) for file in files[1:]], reading, options["skip_column"], warn)
    return build_year(case, tables, options["profile_unit"], warn)


def _mapper(scheduler: str | None, jobs: int | None) -> "Mapper":
    from tools.study.parallel import map_cases

    def run(task: str, function: Callable[[Any, Any], Any], shared: Any, cases: Sequence[Any]) -> list[Any]:
        with progress(task) as advance:
            return map_cases(function, shared, cases, scheduler=scheduler, jobs=jobs, progress=advance)

    return run


def _table_options() -> list[click.Parameter]:
    """Those options of `analyze` that say how a table is written."""
    options = click.command()(recording_options(lambda: None)).params
    for option in options:
        if isinstance(option, click.Option):
            option.help = _TABLE_HELP.get(option.name or "", option.help)
    return [option for option in options if option.name in _OF_TABLES]


command.params += _table_options()
