"""The options shared by every command that reads a recording."""

import functools
import math
from collections.abc import Callable
from dataclasses import fields
from datetime import tzinfo
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

import click

from drivers.recording_options import Conductor, DateOrder, DecimalMark, PerUnit, RecordingOptions, Role, VoltageKind
from drivers.tables.times import parse_offset
from tools.cli.number_type import NumberRange
from tools.cli.progress import progress_bar

_ROLES = ", ".join(get_args(Role))
_NOT_OPTIONS = {"nominal_kv", "single_phase", "three_phase", "one_device", "station", "as_recorded", "progress"}


def _by_role(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for value in values:
        role, _, text = (part.strip() for part in value.partition("="))
        role = role.lower()
        if role not in get_args(Role) or not text:
            raise click.BadParameter(f"{value!r} is not {parameter.metavar}. The roles are {_ROLES}.")
        if role in pairs:
            raise click.BadParameter(f"the role {role} is given twice. Separate three phases with commas.")
        pairs[role] = text
    return pairs


def _per_unit(context: click.Context, parameter: click.Parameter, value: str | None) -> PerUnit | None:
    if value is None:
        return None
    try:
        kv, mva = map(float, value.split(","))
    except ValueError:
        kv = mva = math.nan
    if not (1e-6 < kv < 1e6 and 1e-9 < mva < 1e9):
        raise click.BadParameter(f"{value!r} is not two positive numbers, such as 13.8,100.")
    return PerUnit(kv, mva)


def _time_zone(context: click.Context, parameter: click.Parameter, value: str | None) -> tzinfo | None:
    if value is None:
        return None
    try:
        return parse_offset(value) or ZoneInfo(value)
    except (KeyError, ValueError, OSError):
        raise click.BadParameter(f"{value!r} is neither an offset like -05:00 nor a zone like Europe/Madrid.") from None


_OPTIONS = (
    click.argument("more_files", nargs=-1, type=click.Path(path_type=Path)),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        callback=_by_role,
        help=f"Which column or channel holds what. Roles: {_ROLES}. Three phases: v=VA,VB,VC.",
    ),
    click.option(
        "--phase",
        type=click.Choice(get_args(Conductor), case_sensitive=False),
        metavar="A|B|C",
        help="Read this phase alone, as a single-phase point.",
    ),
    click.option(
        "--phases",
        type=click.Choice([1, 3]),
        help="Whether the point has one phase or three, where the recording does not show it.",
    ),
    click.option(
        "--sheet", "sheets", multiple=True, metavar="NAME", help="A workbook's sheet. Repeat it to join some."
    ),
    click.option("--stream", type=click.IntRange(0, 65535), metavar="ID", help="Read only this C37.118 ID code."),
    click.option(
        "--unit",
        "units",
        multiple=True,
        metavar="ROLE=UNIT",
        callback=_by_role,
        help="A column's unit, where its heading has none or a wrong one: v=kV, p=W, v_angle=rad, time=ms.",
    ),
    click.option("--per-unit", metavar="KV,MVA", callback=_per_unit, help="The base of a table's values in per unit."),
    click.option(
        "--voltage-kind",
        type=click.Choice(get_args(VoltageKind)),
        help="Whether a voltage is line to line or phase to neutral.",
    ),
    click.option("--date-order", type=click.Choice(get_args(DateOrder)), help="How to read a date like 01/02/2026."),
    click.option("--decimal", type=click.Choice(get_args(DecimalMark)), help="How to read a number like 1,234."),
    click.option(
        "--time-zone",
        metavar="ZONE",
        callback=_time_zone,
        help="The zone of times that state none, such as -05:00 or Europe/Madrid.  [default: UTC]",
    ),
    click.option(
        "--step-s",
        type=NumberRange(0.001, 86400),
        metavar="S",
        help="Put a table's uneven rows onto steps of so many seconds, with each column's last value in each.",
    ),
    click.option("--encoding", metavar="NAME", help="The code page of text that is neither Unicode nor Windows-1252."),
)


def recording_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options, further files and a progress bar to a command, which receives `options: RecordingOptions`.

    It goes below the command's own FILE argument.
    """
    names = {field.name for field in fields(RecordingOptions)} - _NOT_OPTIONS

    @functools.wraps(command)
    def gather(*arguments: Any, **values: Any) -> None:
        with progress_bar() as progress:
            given, phases = {name: values.pop(name) for name in names}, values.pop("phases")
            options = RecordingOptions(**given, single_phase=phases == 1, three_phase=phases == 3, progress=progress)
            command(*arguments, options=options, **values)

    for option in reversed(_OPTIONS):
        gather = option(gather)
    return gather
