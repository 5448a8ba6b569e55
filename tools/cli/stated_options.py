"""What a file of the disturbance recorder says, in its header, about the point that it comes from."""

import re
from pathlib import Path
from typing import Any

import click

_HEAD_BYTES = 1 << 16
_ADVICE = re.compile(rb"^To analyse it: nosepoint analyze \S+((?: [\w.+-]+)+)\r?$", re.MULTILINE)
# A file must not choose, say, where a report is written.
_OF_THE_POINT = ("nominal_kv", "phases", "reverse", "impedance_angle_deg", "method")


def stated_options(command: click.Command, path: Path) -> dict[str, Any]:
    """The sound values by parameter. Empty for any other file, and for a pipe, which cannot be read twice."""
    try:
        if not path.is_file():
            return {}
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return {}  # the reader says why
    if not head.startswith(b"--- file type: CFG") or not (advice := _ADVICE.search(head)):
        return {}
    values = command.make_context(None, ["-", *advice[1].decode().split()], resilient_parsing=True).params
    return {name: values[name] for name in _OF_THE_POINT if values.get(name)}
