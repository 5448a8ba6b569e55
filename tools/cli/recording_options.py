"""The options shared by every command that reads a recording."""

import functools
import math
from collections.abc import Callable
from dataclasses import fields
from datetime import tzinfo
from typing import Any, get_args
from zoneinfo import ZoneInfo

import click

from drivers.recording_options import DateOrder, DecimalMark, PerUnit, RecordingOptions, Role, VoltageKind
from drivers.tables.times import parse_offset

_ROLES = ", ".join(get_args(Role))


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
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=NAME",
        callback=_by_role,
        help=f"Which column or channel holds what. Roles: {_ROLES}. Three phases: v=VA,VB,VC.",
    ),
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
        help="Whether a table's voltage is line to line or phase to neutral.",
    ),
    click.option("--date-order", type=click.Choice(get_args(DateOrder)), help="How to read a date like 01/02/2026."),
    click.option("--decimal", type=click.Choice(get_args(DecimalMark)), help="How to read a number like 1,234."),
    click.option(
        "--time-zone",
        metavar="ZONE",
        callback=_time_zone,
        help="The zone of times that state none, such as -05:00 or Europe/Madrid.  [default: UTC]",
    ),
    click.option("--encoding", metavar="NAME", help="The code page of text that is neither Unicode nor Windows-1252."),
)


def recording_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options to a command, which receives them all as `options: RecordingOptions`."""
    names = {field.name for field in fields(RecordingOptions)} - {"nominal_kv", "single_phase"}

    @functools.wraps(command)
    def gather(*arguments: Any, **values: Any) -> None:
        options = RecordingOptions(**{name: values.pop(name) for name in names})
        command(*arguments, options=options, **values)

    for option in reversed(_OPTIONS):
        gather = option(gather)
    return gather
