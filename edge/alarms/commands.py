"""Reads what arrives on the command topic, which may be anything."""

import msgspec

from drivers.errors import InputError
from edge.alarms.payloads import MAX_COMMAND_BYTES, Command, Name

_UNREADABLE = (ValueError, RecursionError)


class _Identified(msgspec.Struct):
    id: Name | None = None


def parse_command(payload: bytes, max_shelve_s: float) -> Command:
    """Raises InputError."""
    if len(payload) > MAX_COMMAND_BYTES:
        raise InputError(f"a command has at most {MAX_COMMAND_BYTES} bytes.")
    try:
        command = msgspec.json.decode(payload, type=Command)
    except _UNREADABLE as error:
        raise InputError(f"not a command ({str(error)[:200]}). Send JSON with action, point and alarm.") from None
    if (command.action == "shelve") != (command.duration_s is not None):
        raise InputError("shelve needs a duration_s, and no other action takes one.")
    if (command.duration_s or 0) > max_shelve_s:
        raise InputError(f"this gateway shelves for at most {max_shelve_s:.0f} s. Shorten duration_s.")
    return command


def command_id(payload: bytes) -> str | None:
    """The id to answer with, even if the rest is wrong."""
    try:
        return msgspec.json.decode(payload, type=_Identified).id
    except _UNREADABLE:
        return None
