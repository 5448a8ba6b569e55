"""Entry point: finds a subcommand, loads only that one, and turns errors into messages."""

import io
import os
import sys
import traceback

import click

from drivers.errors import InputError, NosepointError
from tools.cli.lazy_group import LazyGroup
from tools.text import printable_lines

# Each is the module tools.cli.<name>, which defines `command`. The text is here so that --help imports none of them.
COMMANDS = {
    "demo": "Watch a simulated bus approach voltage collapse.",
    "run": "Run the daemon.",
    "check": "Validate a settings file without connecting anywhere.",
    "status": "Show the daemon's health.",
    "export": "Print stored records.",
    "probe": "List a device's channels and live values, and draft its settings.",
    "decode": "Print the measurements in a recording.",
    "analyze": "Estimate the Thévenin equivalent and loadability in a recording.",
    "simulate": "Serve a simulated or recorded PMU.",
    "console": "Serve a live view of a fleet of gateways, with its history and notifications.",
    "collect": "Store a fleet's records in a history, as one of any number of workers.",
    "study": "Run a network study: P-V and Q-V curves, N-1 contingencies, FACTS, critical hours.",
    "schema": "Print the JSON Schema of the settings or of a message.",
}


@click.group(
    cls=LazyGroup,
    package="tools.cli",
    summaries=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="nosepoint")
def cli() -> None:
    """How near is this bus to voltage collapse? Start with: nosepoint demo"""


def main() -> None:
    # The matrices are tiny, so a BLAS thread pool would only cost memory. This must precede numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Every error is printed here, even click's own, since any of them may quote a file or a device.
    try:
        sys.exit(cli(prog_name="nosepoint", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show(shown := io.StringIO())
        message, status = shown.getvalue().rstrip("\n"), error.exit_code
    except click.Abort:
        message, status = "Aborted!", 1
    except Exception as error:
        trace = traceback.format_exc() if os.environ.get("NOSEPOINT_DEBUG") else ""
        message, status = f"{trace}Error: {_explain(error)}", 2 if isinstance(error, InputError) else 1
    click.echo(printable_lines(message), err=True)
    sys.exit(status)


def _explain(error: Exception) -> str:
    if isinstance(error, NosepointError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return (
        f"a fault in nosepoint itself ({type(error).__name__}: {error}). "
        "Run it again with NOSEPOINT_DEBUG=1 and report what it prints."
    )
