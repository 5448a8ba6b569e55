"""The --report option."""

from pathlib import Path

import click
from click.core import ParameterSource

from tools.pages.page import check_writable


def writable_report(_context: click.Context, _option: click.Parameter, path: Path | None) -> Path | None:
    if path is not None:
        check_writable(path)
    return path


report_option = click.option(
    "--report",
    type=click.Path(path_type=Path),
    metavar="OUT.html",
    callback=writable_report,
    help="Write a self-contained page with the verdict and charts. Records are then printed only if --format is given.",
)


def wants_printing() -> bool:
    """Whether --format was given, and so the data is wanted beside the report."""
    return click.get_current_context().get_parameter_source("output_format") is not ParameterSource.DEFAULT
