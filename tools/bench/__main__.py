"""python -m tools.bench"""

import os
import platform
import re
import sys
import time
from importlib.metadata import version
from pathlib import Path

import click

from drivers.errors import NosepointError
from tools.bench import rows as main_rows
from tools.bench.outputs import outputs
from tools.bench.results import Result, table
from tools.bench.rows import SMOKE, Plan
from tools.packaging.commands import main, say

ROWS = {**main_rows.ROWS, "outputs": outputs}


@click.command()
@click.argument("rows", nargs=-1, type=click.Choice(list(ROWS)))
@click.option("--smoke", is_flag=True, help="Run for moments only, to show that it works. The figures mean nothing.")
def command(rows: tuple[str, ...], smoke: bool) -> None:
    """Measure speed and size against the targets, in all rows or those named. Exits with 1 on a miss."""
    if sys.platform != "linux":
        raise NosepointError("the benchmark reads the daemon's use of the machine from /proc. Run it on Linux.")
    machine, started_s = _machine(), time.monotonic()
    results: list[Result] = []
    try:
        for name in dict.fromkeys(rows or ROWS):
            say(f"{time.monotonic() - started_s:4.0f} s  {name}")
            results += ROWS[name](SMOKE if smoke else Plan())
    finally:  # a row that fails does not cost those before it
        if results:
            caveat = " This was a smoke run: its figures mean nothing." if smoke else ""
            click.echo(f"{table(results)}\n\n{machine} The run took {time.monotonic() - started_s:.0f} s.{caveat}")
    sys.exit(1 if any(result.missed for result in results) else 0)


def _machine() -> str:
    model = re.search(r"^(?:model name|Model)\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return (
        f"{model[1] if model else 'Unnamed processor'}, {platform.machine()}, {os.cpu_count()} cores, "
        f"with a load average of {os.getloadavg()[0]:.1f} at the start; "
        f"Python {platform.python_version()}, numpy {version('numpy')}."
    )


main(command, "tools.bench")
