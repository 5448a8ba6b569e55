"""The file beside the store that a daemon locks while it runs, and in which it keeps its health.

The kernel drops the lock however the daemon ends. The file is overwritten in place and never synced, so it costs the
flash little and still works on a full disk.
"""

import logging
import os
import sys
import time
from pathlib import Path

import msgspec

from drivers.errors import NosepointError
from edge.health import Health
from edge.store.errors import explained

log = logging.getLogger(__name__)

STALE_S = 30.0  # a daemon that has not written for this long is stuck
_ATTEMPTS = 20
_PAUSE_S = 0.05


class _Entry(msgspec.Struct, frozen=True):
    monotonic_s: float  # the same clock in every process, and one that cannot jump
    health: Health


def _path_beside(store: Path) -> Path:
    store = store.resolve()
    return store.with_name(f"{store.name}-status")


def _try_lock(descriptor: int, *, exclusive: bool) -> bool:
    if sys.platform == "win32":
        raise NosepointError("the daemon needs Linux or macOS. On Windows, use WSL.")
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class StatusFile:
    """Claims a store for this daemon."""

    def __init__(self, store: Path) -> None:
        self._length = 0
        with explained(store):
            store.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(_path_beside(store), os.O_RDWR | os.O_CREAT, 0o644)
            for _ in range(_ATTEMPTS):  # a status command holds the lock for an instant
                if _try_lock(self._descriptor, exclusive=True):
                    os.ftruncate(self._descriptor, 0)
                    return
                time.sleep(_PAUSE_S)
        self.close()
        raise NosepointError(
            f"another daemon is using the store {store}. Stop it, or give this one its own store.path."
        )

    def write(self, health: Health) -> None:
        text = msgspec.json.encode(_Entry(time.monotonic(), health)).ljust(self._length)
        self._length = len(text)
        try:
            os.pwrite(self._descriptor, text, 0)
        except OSError as error:
            log.warning("cannot write the health for the status command: %s.", error.strerror)

    def close(self) -> None:
        os.close(self._descriptor)


def read_health(store: Path) -> Health | None:
    """The health of the daemon that is using this store, or None if there is none."""
    with explained(store):
        if not _path_beside(store).exists():
            return None
        for _ in range(5 * _ATTEMPTS):
            with _path_beside(store).open("rb") as file:
                if _try_lock(file.fileno(), exclusive=False):
                    return None
                text = file.read()
            try:
                entry = msgspec.json.decode(text, type=_Entry)
            except msgspec.DecodeError:  # the daemon is starting, or in the middle of a write
                time.sleep(_PAUSE_S)
                continue
            if (age_s := time.monotonic() - entry.monotonic_s) <= STALE_S:
                return entry.health
            problem = f"daemon: it has not reported for {age_s:.0f} s. Check the disk, then restart it."
            return msgspec.structs.replace(entry.health, healthy=False, problems=(problem, *entry.health.problems))
    raise NosepointError("a daemon is running, but reports no health that this version can read. See its log.")
