"""Finds and reads an output's passwords and certificates. `setting` is the key that errors name, as mqtt.ca_file."""

import os
import re
from pathlib import Path

from drivers.errors import InputError

_CREDENTIAL = re.compile(r"\$(?:CREDENTIALS_DIRECTORY|\{CREDENTIALS_DIRECTORY\})/(.+)")
_MAX_FILE_BYTES = 4 << 20


def credential_name(path: str) -> str | None:
    """NAME, if the path is $CREDENTIALS_DIRECTORY/NAME."""
    match = _CREDENTIAL.fullmatch(path)
    return match[1] if match else None


def locate_secret(setting: str, path: str, *, required: bool) -> Path | None:
    """None for one of systemd's credentials that is not `required`, since only the service is given them."""
    name, folder = credential_name(path), os.environ.get("CREDENTIALS_DIRECTORY")
    if name is None:
        return Path(path)
    if required and not folder:
        raise InputError(
            f"{setting}: systemd has passed no credentials. Add LoadCredential={name}:FILE to the unit, "
            "or give a file's own path."
        )
    return Path(folder, name) if folder else None


def read_secret(setting: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{setting}: cannot read {path}: {error.strerror}.") from None
