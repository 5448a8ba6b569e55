"""The options and the output that the studies share. Importing this needs no extra.

@click.command()
@click.argument("source", metavar="NETWORK")
@model_options       # gives model: ModelOptions
@growth_options      # gives growth: Growth
@parallel_options    # gives scheduler and jobs, for map_cases
@output_options      # gives output_format and report
def command(source, model, growth, scheduler, jobs, output_format, report):
    with model.checked(source) as (network, base), progress("Screening 20 outages") as advance: ...
    show(result, page, rows, output_format, report)
"""

import functools
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tools.cli.output import note
from tools.cli.progress import progress_bar
from tools.cli.report_option import writable_report
from tools.cli.time_option import time_us_of
from tools.study.solver.loads import LoadModel
from tools.text import printable

if TYPE_CHECKING:
    from tools.study.solver.base_case import BaseCase
    from tools.study.solver.network import Network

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


@dataclass(frozen=True)
class ModelOptions:
    q_limits: bool = True
    load_model: LoadModel | None = None  # None keeps the file's
    without: tuple[str, ...] = ()
    slack: tuple[str, ...] = ()
    distributed_slack: bool = False

    @contextmanager
    def checked(self, source: str) -> Iterator[tuple["Network", "BaseCase"]]:
        """Loads a network and checks its base case. If the study within then diverges, the error gives the cause."""
        from tools.study.solver.base_case import check_base_case
        from tools.study.solver.errors import DivergedError

        network = self.load(source)
        base = check_base_case(network)
        if base.shortfall_mw is not None:
            note(base.diagnosis[0])
        try:
            yield network, base
        except DivergedError as error:
            if base.status == "solved" or not base.diagnosis:
                raise
            cause = f"{network.name}:" if base.shortfall_mw is not None else str(error)
            raise DivergedError(" ".join([cause, *base.diagnosis])) from None

    def load(self, source: str) -> "Network":
        """Reads a network, applies the options, and says on stderr what it took."""
        from tools.study.readers.networks import load_network
        from tools.study.solver.errors import listed
        from tools.study.solver.slack import distributed

        network = load_network(source, self.slack)
        network = replace(network, q_limits=self.q_limits, load_model=self.load_model or network.load_model)
        names = [network.buses.names[bus] for bus in network.real_buses]
        note(
            f"{network.name}: {len(names)} buses (named {names[0]} … {names[-1]}), "
            f"{network.buses.load_mva.real.sum():.6g} MW of load as {network.load_model.description}, "
            f"reactive limits {'on' if self.q_limits else 'off'}."
        )
        if self.without:
            rest = network.without(*self.without).drop_islands()
            if not rest.real_buses.size:
                raise click.BadParameter("that leaves no slack generator.", param_hint="--without")
            notes = [f"Out of service: {listed([network.element(name) for name in self.without])}."]
            if lost := rest.unsupplied[len(network.unsupplied) :]:
                lost_mw = (network.buses.load_mva - rest.buses.load_mva).real.sum()
                notes.append(f"Islanded by that, and left out with {lost_mw:.4g} MW of load: bus {listed(lost)}.")
            network = replace(rest, notes=(*rest.notes, *notes))
        if self.distributed_slack:
            network = distributed(network)
        for text in network.warnings + network.notes:
            note(text)
        return network


def _options(command: Command, *options: Callable[[Command], Command]) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def model_options(command: Command) -> Command:
    """--no-q-limits, --zip, --exponents, --without, --slack and --distributed-slack, passed on as `model`."""

    @functools.wraps(command)
    def wrapper(
        no_q_limits: bool,
        zip_shares: tuple[float, ...] | None,
        exponents: tuple[float, ...] | None,
        without: tuple[str, ...],
        slack: tuple[str, ...],
        distributed_slack: bool,
        **others: Any,
    ) -> Any:
        model = ModelOptions(not no_q_limits, _load_model(zip_shares, exponents), without, slack, distributed_slack)
        return command(model=model, **others)

    return _options(
        wrapper,
        click.option("--no-q-limits", is_flag=True, help="Ignore the generators' reactive power limits."),
        click.option(
            "--zip",
            "zip_shares",
            type=Numbers(3, 6),
            metavar="Z,I,P",
            help="ZIP load model: constant impedance, current and power shares. Give three more to set Q separately.",
        ),
        click.option("--exponents", type=Numbers(2), metavar="A,B", help="Loads follow P ∝ V^A and Q ∝ V^B."),
        click.option(
            "--without", multiple=True, metavar="NAME", help="Take a branch or generator out first. Repeatable."
        ),
        click.option(
            "--slack", multiple=True, metavar="NAME", help="Make this generator, or bus, the slack of its island."
        ),
        click.option(
            "--distributed-slack",
            is_flag=True,
            help="All generators share the difference between their schedules and the load, and then the growth.",
        ),
    )


def _load_model(shares: tuple[float, ...] | None, exponents: tuple[float, ...] | None) -> LoadModel | None:
    if shares and exponents:
        raise click.UsageError("Give --zip or --exponents, not both.")
    if exponents:
        if max(map(abs, exponents)) > 10:
            raise click.BadParameter("exponents lie between -10 and 10.", param_hint="--exponents")
        return LoadModel.exponential(*exponents)
    if not shares:
        return None
    triples = [shares[:3], shares[-3:]]
    if not all(abs(sum(triple) - 1) < 0.011 or abs(sum(triple) - 100) < 1.1 for triple in triples):
        raise click.BadParameter("each three shares must add up to 1, or to 100.", param_hint="--zip")
    return LoadModel.zip(*(tuple(share / sum(triple) for share in triple) for triple in triples))


def growth_options(command: Command) -> Command:
    """--grow-bus, --grow-zone and --supply, passed on as `growth`."""

    @functools.wraps(command)
    def wrapper(grow_bus: tuple[str, ...], grow_zone: tuple[str, ...], supply: Any, **others: Any) -> Any:
        from tools.study.solver.growth import Growth

        is_shared = click.get_current_context().params["distributed_slack"]
        return command(growth=Growth(grow_bus, grow_zone, supply or ("output" if is_shared else "slack")), **others)

    return _options(
        wrapper,
        click.option("--grow-bus", multiple=True, metavar="NAME", help="Grow this bus's load, not all. Repeatable."),
        click.option("--grow-zone", multiple=True, metavar="NAME", help="Grow this zone's loads, not all. Repeatable."),
        click.option(
            "--supply",
            type=click.Choice(["slack", "output", "capacity"]),
            help="Who supplies the growth: the slack, or all generators in proportion to their output or capacity.  "
            "[default: slack, or output with --distributed-slack]",
        ),
    )


def record_options(command: Command) -> Command:
    """--point and --until, which choose among records as they do in `export`."""
    return _options(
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
    return _options(
        command,
        click.option("--scheduler", metavar="ADDRESS", help="Run the cases on this Dask cluster: tcp://HOST:8786."),
        click.option(
            "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Local processes.  [default: all cores]"
        ),
    )


def output_options(command: Command) -> Command:
    """--format as `output_format`, and --report."""
    return _options(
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
