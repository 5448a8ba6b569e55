"""Where a history is: what --history says, or else the user's state folder."""

import hashlib
import importlib.util
import os
import re
import sys
from pathlib import Path
from typing import Protocol

from drivers.errors import InputError, MissingExtraError
from edge.outputs.mqtt.address import parse_broker_url
from edge.settings.model import MqttSettings
from tools.history.database import Database
from tools.history.sqlite import HistoryFile


class Location(Protocol):
    name: str  # without any password

    def database(self, *, writable: bool) -> Database:
        """Opens nothing yet. One that is not writable never creates or alters a history."""


def parse_location(text: str) -> Location:
    """No error repeats the text, which may hold a password."""
    if text.startswith(("postgresql://", "postgres://")):
        if importlib.util.find_spec("psycopg") is None:
            raise MissingExtraError("A history on PostgreSQL", "postgresql")
        from tools.history.postgresql import HistoryServer

        return HistoryServer(text)
    if not text.strip() or text == ":memory:" or re.search(r"\w\w:/|password\s*=|:.*@", text):
        raise InputError("--history: give a file, or postgresql://USER@HOST:PORT/DATABASE.")
    path = Path(os.path.expanduser(text))  # noqa: PTH111, which raises for a user without a home
    if path.is_dir():
        raise InputError(f"--history: {path} is a folder. Name a file in it, such as {path / 'history.db'}.")
    return HistoryFile(path)


def feed_of(broker: MqttSettings) -> str:
    """Names a broker and a prefix, however the URL is spelt."""
    address = parse_broker_url(broker.url)
    return f"{address.host}:{address.port}/{broker.prefix}"


def default_location(broker: MqttSettings) -> HistoryFile:
    """A file for each broker and prefix, so that a trial never mixes with the real fleet. Raises OSError."""
    feed = feed_of(broker)
    folder = _state_folder() / "nosepoint"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    readable = re.sub(r"[^a-z0-9.]+", "-", feed.lower()).strip("-")[:80]
    path = folder / f"{readable}-{hashlib.sha256(feed.encode()).hexdigest()[:6]}.db"
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise PermissionError(0, "Permission denied", str(path))
    return HistoryFile(path)


def _state_folder() -> Path:
    for variable in ("XDG_STATE_HOME", "LOCALAPPDATA"):
        if (folder := Path(os.environ.get(variable, ""))).is_absolute():
            return folder
    try:
        return Path.home() / ("Library/Application Support" if sys.platform == "darwin" else ".local/state")
    except RuntimeError:
        raise FileNotFoundError(0, "This user has no home folder", "~") from None
