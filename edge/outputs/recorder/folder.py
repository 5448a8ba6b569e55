"""The folder of recordings: their names, their cap, and writing one so that it is whole or absent."""

import errno
import os
import re
import shutil
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from edge.records import format_time
from edge.store.trim import RESERVE_BYTES

_OURS = re.compile(r"\d{8}T\d{6}Z_.+\.cff")  # nothing else is counted or deleted
_UNFINISHED = ".nosepoint.part"
_NAME_BYTES = 100


def write_whole(path: Path, chunks: Iterable[bytes], modified_ns: int | None = None) -> None:
    """Even a power cut leaves the old file or the new. Raises OSError."""
    part = path.with_name(_UNFINISHED)
    try:
        part.unlink(missing_ok=True)
        with part.open("xb") as file:
            file.writelines(chunks)
            file.flush()
            if modified_ns:
                with suppress(OSError):  # some file systems allow it only to the owner of the mount
                    os.utime(part, ns=(modified_ns, modified_ns))
            os.fsync(file.fileno())
        part.replace(path)
    except OSError:
        with suppress(OSError):
            part.unlink()
        raise
    descriptor = os.open(path.parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # not every file system can sync a folder
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def spare_the_store(folder: Path, store: Path, size_bytes: int) -> None:
    """Raises OSError rather than take the last room of the store's disk."""
    shared = store.parent.exists() and folder.stat().st_dev == store.parent.stat().st_dev
    if shared and shutil.disk_usage(folder).free - size_bytes < RESERVE_BYTES:
        raise OSError(errno.ENOSPC, f"the disk's last {RESERVE_BYTES / 1e6:.0f} MB are left to the store")


class Folder:
    """Every method may raise OSError."""

    def __init__(self, path: Path, max_mb: float, store: Path) -> None:
        self.path, self._max_bytes, self._store = path, max_mb * 1e6, store
        self.files: list[tuple[int, str, int]] = []  # oldest first: when each was written, its name and its size

    def survey(self) -> None:
        """Makes sure that it is there, can be written, and is within its cap."""
        self.path.resolve().mkdir(parents=True, exist_ok=True)
        (self.path / _UNFINISHED).touch()
        (self.path / _UNFINISHED).unlink()
        self._make_room(0)

    def new_name(self, point: str, time_us: int, taken: Collection[str]) -> str:
        """One that any file system, shell and mail program takes."""
        stamp = re.sub(r"[-:]|\.\d+", "", format_time(time_us))
        words = "_".join(re.findall(r"\w+(?:-\w+)*", point)).encode()[:_NAME_BYTES].decode(errors="ignore") or "point"
        names = (f"{stamp}_{words}{f'_{number}' if number > 1 else ''}.cff" for number in count(1))
        used = {name.casefold() for name in taken}
        return next(name for name in names if name.casefold() not in used and not os.path.lexists(self.path / name))

    def write(self, name: str, size_bytes: int, chunks: Iterable[bytes]) -> None:
        self.path.resolve().mkdir(parents=True, exist_ok=True)
        self._make_room(size_bytes)
        spare_the_store(self.path, self._store, size_bytes)
        # The newest must stay the newest behind a clock that went back, or it would be the first to go.
        modified_ns = max(time.time_ns(), self.files[-1][0] + 1_000_000 if self.files else 0)
        write_whole(self.path / name, chunks, modified_ns)
        self._make_room(0)

    def _make_room(self, size_bytes: int) -> None:
        files = []
        with os.scandir(self.path) as entries:
            for entry in entries:
                if _OURS.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                    with suppress(FileNotFoundError):
                        files.append((entry.stat().st_mtime_ns, entry.name, entry.stat().st_size))
        files.sort()
        total_bytes = size_bytes + sum(size for _, _, size in files)
        while files and total_bytes > self._max_bytes:
            _, name, size = files.pop(0)
            (self.path / name).unlink(missing_ok=True)
            total_bytes -= size
        self.files = files
