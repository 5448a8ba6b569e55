"""The payloads of the status topic, which the status command shows too."""

from msgspec import Struct

from edge.records import SCHEMA, Quality


class SourceHealth(Struct, frozen=True, kw_only=True):
    up: bool
    problem: str | None
    notice: str | None  # the newest remark on this connection
    frames: int
    crc_errors: int
    skipped_bytes: int
    connections: int


class PointHealth(Struct, frozen=True, kw_only=True):
    problem: str | None
    seq: int | None  # this and the next three are of the newest record since the daemon started
    time: str | None
    quality: Quality | None
    loadability: float | None
    alarms: tuple[str, ...]


class BrokerHealth(Struct, frozen=True, kw_only=True):
    url: str
    connected: bool
    protocol: str | None
    problem: str | None


class Health(Struct, frozen=True, kw_only=True):
    """A running daemon. It is healthy if it has no problems; the grid's alarms are not its problems."""

    schema: int = SCHEMA
    site: str
    online: bool = True
    healthy: bool
    problems: tuple[str, ...]
    time: str
    version: str
    settings_hash: str
    uptime_s: int
    accepts_commands: bool = False
    max_shelve_s: float | None = None
    backlog: int
    sources: dict[str, SourceHealth]
    points: dict[str, PointHealth]
    mqtt: BrokerHealth | None


class Offline(Struct, frozen=True, kw_only=True):
    """No daemon is there, as far as the sender can tell."""

    schema: int = SCHEMA
    site: str
    online: bool = False
    healthy: bool = False
    reason: str
