"""The options and the output that the studies share. Importing this needs no extra.

@click.command()
@click.argument("source", metavar="NETWORK")
@model_options       # gives model: ModelOptions; this and the next are in model_options.py
@growth_options      # gives growth: Growth
@parallel_options    # gives scheduler and jobs, for map_cases
@output_options      # gives output_format and report
def command(source, model, growth, scheduler, jobs, output_format, report):
    with model.checked(source) as (network, base), progress("Screening 20 outages") as advance: ...
    show(result, page, rows, output_format, report)
"""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import click

from tools.cli.output import note
from tools.cli.progress import progress_bar
from tools.cli.report_option import writable_report
from tools.cli.time_option import time_us_of
from tools.text import printable

Command = Callable[..., Any]

_LOG_EVERY_S = 10.0  # between lines of progress where stderr is no terminal


class Numbers(click.ParamType):  # type: ignore[type-arg]
    """Finite numbers with commas between them, in one of the given counts."""

    name = "numbers"

    def __init__(self, *counts: int) -> None:
        self._counts = counts

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[float, ...]:
        try:
            numbers = tuple(map(float, value.split(",") if isinstance(value, str) else value))
        except ValueError:
            numbers = ()
        if len(numbers) not in self._counts or not all(map(math.isfinite, numbers)):
            self.fail(f"give {' or '.join(map(str, self._counts))} numbers with commas between them.", param, ctx)
        return numbers


class OutputFile(click.Path):
    """A file to write. A missing folder is found before the study runs."""

    def __init__(self) -> None:
        super().__init__(dir_okay=False, writable=True, path_type=Path)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not Path(value).parent.is_dir():
            self.fail(f"the folder {Path(value).parent} does not exist.", param, ctx)
        return super().convert(value, param, ctx)


def with_options(command: Command, *options: Callable[[Command], Command]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def record_options(command: Command) -> Command:
    """--point and --until, which choose among records as they do in `export`."""
    return with_options(
        command,
        click.option("--point", metavar="NAME", help="The point, if the records hold several."),
        click.option(
            "--until",
            metavar="TIME",
            callback=_time,
            help="Only records up to and including this time or day: 2026-01-22T20:00Z, or 2h for ago.",
        ),
    )


def _time(context: click.Context, option: click.Parameter, text: str | None) -> datetime | None:
    time_us = time_us_of(context, option, text)
    try:
        return None if time_us is None else datetime.fromtimestamp(0, UTC) + timedelta(microseconds=time_us)
    except OverflowError:
        raise click.BadParameter(f"{text!r} is outside the range of dates.") from None


def parallel_options(command: Command) -> Command:
    """--scheduler and --jobs."""
    return with_options(
        command,
        click.option("--scheduler", metavar="ADDRESS", help="Run the cases on this Dask cluster: tcp://HOST:8786."),
        click.option(
            "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Local processes.  [default: all cores]"
        ),
    )


def output_options(command: Command) -> Command:
    """--format as `output_format`, and --report."""
    return with_options(
        command,
        click.option(
            "--format",
            "output_format",
            type=click.Choice(["table", "json", "csv"]),
            default="table",
            show_default=True,
            help="Tables to read, every figure as one JSON object, or the main table as CSV.",
        ),
        click.option(
            "--report",
            type=click.Path(path_type=Path),
            metavar="OUT.html",
            callback=writable_report,
            help="Also write a self-contained page with the curves.",
        ),
    )


@contextmanager
def progress(task: str) -> Iterator[Callable[[float], None]]:
    """Names the task on stderr, and gives a function that takes the share done: a bar, or a line now and then."""
    note(f"{task}…")
    logged_s = time.monotonic()

    def log(share: float) -> None:
        nonlocal logged_s
        if time.monotonic() - logged_s >= _LOG_EVERY_S:
            logged_s = time.monotonic()
            note(f"{task}: {share:.0%}")

    with progress_bar() as advance:
        yield advance or log


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> list[str]:
    """The lines of a table. Columns are aligned right, except those in `left`."""
    lines = [[printable(text) for text in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return [
        "  ".join(f"{text:{'<' if at in left else '>'}{widths[at]}}" for at, text in enumerate(line)).rstrip()
        for line in lines
    ]
