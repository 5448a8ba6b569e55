"""nosepoint analyze: the daemon's pipeline over a recording."""

import dataclasses
import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, get_args

import click
from msgspec.structs import replace

from drivers.errors import InputError
from drivers.files import blaming
from drivers.naming import suggest_name
from drivers.recording_options import Warn
from drivers.recordings import RecordingOptions, read_recording
from drivers.samples import Block
from edge.point.binding import BindingError
from edge.point.pipeline import PointPipeline
from edge.records import AlarmChange, PointOutput, Record
from edge.settings.loader import load_settings
from edge.settings.point import Method
from tools.cli.analyzed_points import configured, fitting_points, own_point
from tools.cli.no_estimate import Witness
from tools.cli.number_type import NumberRange
from tools.cli.output import Format, format_option, note, write_records
from tools.cli.questions import AskingCommand, Notes
from tools.cli.recording_options import recording_options
from tools.cli.report_option import report_option, wants_printing
from tools.cli.stated_options import stated_options
from tools.report.report import Report
from tools.summary import Summary

# Without settings, records do not depend on what the file is called.
_SITE, _POINT = "recording", "bus"
_METHODS: tuple[Method, ...] = get_args(Method)
_OF_THE_ESTIMATOR = ("method", "compare", "impedance_angle_deg")


def _method_named(text: str) -> Method:
    for name in _METHODS:
        if name == text.strip().lower().replace("-", "_"):
            return name
    raise click.BadParameter(
        f"there is no method {text!r}.{suggest_name(text, list(_METHODS))} The methods are {', '.join(_METHODS)}."
    )


def _one_method(context: click.Context, parameter: click.Parameter, text: str | None) -> Method | None:
    return None if text is None else _method_named(text)


def _several_methods(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> tuple[Method, ...]:
    words = [word for text in texts for word in text.split(",")]
    return tuple(name for word in words for name in (_METHODS if word == "all" else [_method_named(word)]))


@click.command("analyze", cls=AskingCommand)
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--config", type=click.Path(path_type=Path), help="Use the points of this settings file.")
@click.option("--point", metavar="NAME", help="With --config, use this point only. Without, the name to give it.")
@click.option("--station", metavar="NAME|ID", help="The PMU in a PDC stream, or the meter in a table of several.")
@click.option(
    "--reverse", is_flag=True, help="Reverse the current's polarity: the recording counts export as positive."
)
@click.option(
    "--nominal-kv",
    type=NumberRange(0, 2000, min_open=True),
    metavar="KV",
    help="Nominal voltage, line to line. It turns the voltage alarms on.",
)
@click.option("--interval-s", type=click.IntRange(1, 3600), metavar="S", help="Seconds per record.  [default: 1]")
@click.option(
    "--capacitor-mvar",
    type=NumberRange(0, 1e6, min_open=True),
    metavar="MVAR",
    help="A capacitor bank, rated at the nominal voltage. Records then give the step that closing it would cause.",
)
@click.option(
    "--impedance-angle-deg",
    type=NumberRange(5, 90),
    metavar="DEG",
    help="The angle of the grid's impedance, if a study has given it. It helps most where the meter has no Q.",
)
@click.option("--method", metavar="NAME", callback=_one_method, help=f"{', '.join(_METHODS)}.  [default: robust]")
@click.option(
    "--compare",
    metavar="NAME,…",
    multiple=True,
    callback=_several_methods,
    help="Run these methods beside it, or 'all'. They raise no alarm.",
)
@report_option
@format_option
@recording_options
def command(
    file: Path,
    config: Path | None,
    point: str | None,
    report: Path | None,
    output_format: Format,
    options: RecordingOptions,
    **overrides: Any,
) -> None:
    """Estimate the Thévenin equivalent and the loadability over FILE, as the daemon would have.

    FILE is any recording that `decode` reads, and may be gzipped. Records go to stdout, or into a page with --report.
    What was assumed, alarms, events and a summary go to stderr.
    """
    overrides["phases"] = 1 if options.single_phase else 3 if options.three_phase else None
    overrides = {key: value for key, value in overrides.items() if value}
    notes = Notes()
    stated = {} if config else stated_options(command, file)
    if taken := [f"--{key.replace('_', '-')} {value}" for key, value in stated.items() if key not in overrides]:
        notes(f"Took from the file's header: {', '.join(taken).replace(' True', '')}.")
    overrides = stated | overrides
    chosen = {key: overrides.pop(key) for key in _OF_THE_ESTIMATOR if key in overrides}
    settings = load_settings(config) if config else None
    wanted = {name: replace(each, **overrides) for name, each in configured(settings, point).items()}
    known = next(iter(wanted.values())) if len(wanted) == 1 else None
    options = dataclasses.replace(
        options,
        nominal_kv=known.nominal_kv if known else overrides.get("nominal_kv"),
        single_phase=(known.phases if known else overrides.get("phases")) == 1,
        one_device=True,
        station=overrides.get("station"),
    )
    with notes.opening():
        blocks = read_recording([file], options, notes)
        first = next(blocks)
        with blaming(file):
            if settings:
                points = fitting_points(settings, wanted, first, options, overrides, notes)
            else:
                points = {point or _POINT: own_point(first, options, overrides, notes)}
    site = settings.site if settings else _SITE
    points = {name: replace(each, estimator=replace(each.estimator, **chosen)) for name, each in points.items()}
    if "capacitor_mvar" in overrides and not all(each.nominal_kv for each in points.values()):
        raise InputError("--capacitor-mvar is the bank's output at the nominal voltage: give --nominal-kv too.")
    pipelines = {name: PointPipeline(site, name, each) for name, each in points.items()}
    compared = list(dict.fromkeys(name for each in points.values() for name in each.estimator.compared))
    summaries = {name: Summary(name, each.estimator.method) for name, each in points.items()}
    witness = Witness(points)
    outputs = _outputs(witness.watching(chain([first], blocks)), pipelines, notes)
    if report is None:
        write_records(_records(outputs, summaries), output_format, compared)
    else:
        page = Report(points)
        records = _records(page.watching(outputs), summaries)
        if wants_printing():
            # The report is still wanted when the records' reader, such as `head`, has gone.
            with suppress(click.exceptions.Exit):
                write_records(records, output_format, compared)
        deque(records, maxlen=0)
    causes = {name: witness.why_no_estimate(summary) for name, summary in summaries.items()}
    if report:
        page.write(report, file.name, "Recording", assumptions=[*notes.said, *filter(None, causes.values())])
    for name, summary in summaries.items():
        note(summary.text(causes[name]))
    if report:
        note(f"Wrote {report}.")


def _outputs(blocks: Iterable[Block], pipelines: dict[str, PointPipeline], warn: Warn) -> Iterator[PointOutput]:
    lost: set[str] = set()
    for block in blocks:
        batches = []
        for name, pipeline in pipelines.items():
            try:
                batches.append(pipeline.push(block))
                lost.discard(name)
            except BindingError as error:
                if name not in lost:
                    warn(f"Point {name!r} pauses, as the configuration has changed. {error}")
                lost.add(name)
        yield from _in_time_order(batches)
    yield from _in_time_order([pipeline.flush() for pipeline in pipelines.values()])


def _in_time_order(batches: Sequence[list[PointOutput]]) -> Iterable[PointOutput]:
    # A merge, unlike a sort, keeps each point's own order when its clock steps back.
    return heapq.merge(*batches, key=lambda output: output.time)


def _records(outputs: Iterable[PointOutput], summaries: dict[str, Summary]) -> Iterator[Record]:
    for output in outputs:
        summaries[output.point].add(output)
        if isinstance(output, Record):
            yield output
        else:
            kind = ("ALARM" if output.active else "cleared") if isinstance(output, AlarmChange) else "event"
            note(f"{output.time} {output.point}: {kind} {output.name}: {output.message}")
