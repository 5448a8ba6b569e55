"""All of the recorder's work with files. It may block, so it belongs to one thread that does nothing else.

A recording that is wanted is saved beside its spool until its event is stored, so the next start finishes it after a
kill or a power cut. Whatever fails is named in `problem`, and tried again.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import msgspec

from edge.outputs.recorder.folder import Folder, write_whole
from edge.outputs.recorder.recording import VERSION, Recording, render
from edge.outputs.recorder.ring import row_type
from edge.outputs.recorder.spools import SUFFIX, Spools
from edge.records import GridEvent
from edge.settings.model import RecorderSettings

log = logging.getLogger(__name__)

RETRY_S = 3.0  # and between syncs of the spools
SURVEY_S = 60.0
MAX_WAITING = 100  # recordings, while their folder cannot be written


class _Versioned(msgspec.Struct):
    version: int


class Archive:
    """`announce` is given each recording once its file is there. Answer with `announced`."""

    def __init__(
        self, settings: RecorderSettings, store: Path, announce: Callable[[Recording, GridEvent], None]
    ) -> None:
        self.folder = Folder(Path(settings.path), settings.max_mb, store)
        self._max_mb, self._announce = settings.max_mb, announce
        self._work_folder = store.with_name(f"{store.name}-recorder")
        self._spools = Spools(self._work_folder, store)
        self._recordings: dict[str, Recording] = {}  # by key, until they are announced
        self._named: dict[str, Recording] = {}  # by key, while a trigger could still lengthen them
        self._unsaved: set[str] = set()
        self._due: dict[str, Recording] = {}
        self._released: set[str] = set()
        self._problems: dict[Path, str] = {}
        self._next_retry_s = self._next_survey_s = -math.inf

    @property
    def problem(self) -> str | None:
        """Any thread may ask."""
        return next(iter(list(self._problems.values())), None)

    def recover(self) -> None:
        """Takes up what the last run left."""
        for path in sorted(self._work_folder.glob("*.json")):
            try:
                text = path.read_bytes()
                if (version := msgspec.json.decode(text, type=_Versioned).version) > VERSION:
                    self._problems[path] = f"{path} has format {version}, of a later version of nosepoint. Upgrade."
                else:
                    self.write(msgspec.json.decode(text, type=Recording))
            except (OSError, ValueError) as error:
                log.error("recorder: an unfinished recording is lost, as %s is unreadable (%s).", path, error)
                with suppress(OSError):
                    path.unlink()
        kept = {path.name.partition("-")[0] for path in self._problems}
        for name in {path.stem for path in self._work_folder.glob(f"*{SUFFIX}")} - kept:
            self.release(name)

    def append(self, spool: str, data: bytes) -> None:
        self._spools.append(spool, data)

    def plan(self, recording: Recording) -> None:
        name = recording.file or self._named.get(recording.key, recording).file
        if not name:
            taken = [other.file for other in (*self._named.values(), *self._recordings.values())]
            name = self.folder.new_name(recording.point, recording.trigger_us, taken)
        self._recordings[recording.key] = self._named[recording.key] = msgspec.structs.replace(recording, file=name)
        self._unsaved.add(recording.key)

    def write(self, recording: Recording) -> None:
        self.plan(recording)
        self._due[recording.key] = self._recordings[recording.key]
        if len(self._due) > MAX_WAITING:
            oldest = next(iter(self._due.values()))
            log.error("recorder: %s is given up, as %d others wait to be written.", oldest.file, MAX_WAITING)
            self._forget(oldest.key)

    def release(self, spool: str) -> None:
        self._released.add(spool)
        self._named = {key: recording for key, recording in self._named.items() if recording.spool != spool}

    def announced(self, recording: Recording) -> None:
        if self._recordings.get(recording.key) is recording:  # or else it has been lengthened since
            self._forget(recording.key)

    def _forget(self, key: str) -> None:
        del self._recordings[key]
        self._due.pop(key, None)
        self._unsaved.discard(key)
        with suppress(OSError):
            (self._work_folder / f"{key}.json").unlink()

    def work(self, now_s: float, *, last: bool = False) -> float:
        """Does what the orders so far call for. Gives the seconds until it should be called, if no more come."""
        if retrying := last or now_s >= self._next_retry_s:
            self._next_retry_s = now_s + RETRY_S
        if retrying or self._work_folder not in self._problems:
            with self._attempt(self._work_folder, "Until then, samples are held in memory."):
                self._spools.flush(sync=retrying)
                self._save()
        failing = self.folder.path in self._problems
        if retrying if failing else self._due or now_s >= self._next_survey_s:
            self._next_survey_s = now_s + SURVEY_S
            with self._attempt(self.folder.path, "Recordings wait until then."):
                self.folder.survey()
                for recording in list(self._due.values()):
                    self._write(recording)
        for spool in self._released - {recording.spool for recording in self._recordings.values()}:
            self._spools.delete(spool)
            self._released.remove(spool)
        return RETRY_S if self._problems or self._recordings else SURVEY_S

    def _save(self) -> None:
        for key in list(self._unsaved):
            self._work_folder.mkdir(exist_ok=True)
            write_whole(self._work_folder / f"{key}.json", [msgspec.json.encode(self._recordings[key])])
            self._unsaved.remove(key)

    def _write(self, recording: Recording) -> None:
        rows = partial(self._spools.read, recording.spool, row_type(len(recording.layout.channels)))
        if rendered := render(recording, rows, self._max_mb):
            size_bytes, chunks, event = rendered
            self.folder.write(recording.file, size_bytes, chunks)
            del self._due[recording.key]
            self._announce(recording, event)
        else:
            log.error("recorder: %s is not written, as none of its samples could be kept.", recording.file)
            self._forget(recording.key)

    @contextmanager
    def _attempt(self, place: Path, meanwhile: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            problem = f"cannot write in {place}: {error.strerror}. Check its disk and its rights. {meanwhile}"
            if self._problems.get(place) != problem:
                log.error("recorder: %s", problem)
            self._problems[place] = problem
        else:
            self._problems.pop(place, None)
