"""The payloads of the status topic, which the status command shows too."""

from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from edge.records import SCHEMA, Quality


class SourceHealth(Struct, frozen=True, kw_only=True):
    up: bool
    problem: str | None
    notice: str | None  # the newest remark on this connection
    frames_per_s: float | None  # as they arrive, over about ten seconds
    frames: int
    gaps: int  # places where the time stamps skip a frame or more
    crc_errors: int
    skipped_bytes: int
    connections: int
    clock_locked: bool | None  # what the device says of its clock
    clock_offset_s: float | None  # its newest time stamp, less the gateway's clock on arrival


class PointHealth(Struct, frozen=True, kw_only=True):
    problem: str | None
    seq: int | None  # this and the next four are of the newest record since the daemon started
    time: str | None
    quality: Quality | None
    loadability: float | None
    reason: str | None = None  # why its loadability is not good, as in the record
    alarms: tuple[str, ...]


class StoreHealth(Struct, frozen=True, kw_only=True):
    problem: str | None
    writable: bool
    size_mb: float
    max_mb: float
    disk_free_mb: int | None
    held: int  # messages in memory, for want of a disk
    dropped: int  # unsent messages that were ever lost


class BrokerHealth(Struct, frozen=True, kw_only=True):
    url: str  # the one in use, or else the first
    on_fallback: bool
    connected: bool
    protocol: str | None
    problem: str | None
    status_s: float = 10.0  # between regular status messages


class MasterHealth(Struct, frozen=True, kw_only=True):
    address: str
    port: int
    state: Literal["connected", "started", "stopped", "polling", "closed"]
    for_s: int  # since it connected, or else since it was closed
    silent_s: int | None  # since its last frame
    reason: str | None = None  # why it was closed


class ServerHealth(Struct, frozen=True, kw_only=True):
    listen: str
    listening: bool
    problem: str | None
    masters: tuple[MasterHealth, ...]  # each connection, and the last one of an address that now has none
    refused: int  # connections
    last_refusal: str | None
    waiting: int | None = None  # IEC 104: alarm changes that are not confirmed


class RecorderHealth(Struct, frozen=True, kw_only=True):
    path: str
    problem: str | None
    recording: tuple[str, ...]  # the points
    files: int
    size_mb: float
    max_mb: float
    newest: str | None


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
    memory_mib: float | None
    accepts_commands: bool
    max_shelve_s: float | None
    backlog: int
    sources: dict[str, SourceHealth]
    points: dict[str, PointHealth]
    store: StoreHealth
    mqtt: BrokerHealth | None
    iec104: ServerHealth | UnsetType = UNSET  # these three are left out while they are off
    modbus: ServerHealth | UnsetType = UNSET
    recorder: RecorderHealth | UnsetType = UNSET

    def summary(self) -> str:
        if self.healthy:
            return f"healthy, with settings {self.settings_hash}"
        return f"UNHEALTHY: {' '.join(self.problems)}"


class Offline(Struct, frozen=True, kw_only=True):
    """No daemon is there, as far as the sender can tell."""

    schema: int = SCHEMA
    site: str
    online: bool = False
    healthy: bool = False
    reason: str
