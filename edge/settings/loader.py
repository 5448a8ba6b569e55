"""Reads a settings file and checks all that can be checked without connecting anywhere."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from msgspec.structs import replace

from drivers.code_pages import decode_settings
from drivers.errors import InputError
from edge.outputs.mqtt.address import check_name, check_prefix, parse_broker_url
from edge.outputs.mqtt.credentials import FILE_KEYS
from edge.outputs.secret_files import credential_name
from edge.point.pipeline import PointPipeline
from edge.settings.convert import convert, fault, suggest
from edge.settings.document import LineError, Node, parse_document
from edge.settings.model import Settings
from edge.settings.point import Section
from edge.settings.scada import TLS_FILE_KEYS, ScadaSettings, parse_allow, parse_listen
from edge.settings.source import check_source, locate_source

MAX_BYTES = 1 << 20

_Section = TypeVar("_Section", bound=Section)


def load_settings(path: Path | str) -> Settings:
    """Raises InputError, with file, line, key and value."""
    path = Path(path)
    try:
        root = parse_document(_read_text(path))
        settings = _complete(convert(root, Settings), path.absolute().parent)
        _check(settings, root)
        with _blame(root, "store", "path"):
            _check_store(settings.store.path, path)
    except LineError as error:
        raise InputError(f"{path}, line {error.line}: {error}") from None
    return settings


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES >> 20} MiB, so it is not a settings file.")
    return decode_settings(data, path, logging.getLogger(__name__).warning)


def _complete(settings: Settings, folder: Path) -> Settings:
    def locate(path: str | None) -> str | None:
        return path and str(folder / (Path.home() / path[2:] if path.startswith("~/") else path))

    def locate_files(section: _Section | None, keys: tuple[str, ...]) -> _Section | None:
        files = {key: getattr(section, key, None) for key in keys}
        located = {key: locate(file) for key, file in files.items() if file and not credential_name(file)}
        return section and replace(section, **located)

    scada, recorder = settings.scada, settings.recorder
    return replace(
        settings,
        sources={name: locate_source(source, locate) for name, source in settings.sources.items()},
        points={
            name: replace(point, interval_s=point.interval_s or settings.interval_s)
            for name, point in settings.points.items()
        },
        store=replace(settings.store, path=locate(settings.store.path)),
        mqtt=locate_files(settings.mqtt, FILE_KEYS),
        scada=scada and replace(scada, iec104=locate_files(scada.iec104, TLS_FILE_KEYS)),
        recorder=recorder and replace(recorder, path=locate(recorder.path)),
    )


def _check(settings: Settings, root: Node) -> None:
    with _blame(root, "site"):
        check_name(settings.site)
    for name, source in settings.sources.items():
        with _blame(root, "sources", name):
            check_name(name)
        with _blame(root, "sources", name, "url"):
            check_source(source)
    for name, point in settings.points.items():
        with _blame(root, "points", name):
            check_name(name)
            PointPipeline(settings.site, name, point)
        with _blame(root, "points", name, "source"):
            if point.source not in settings.sources:
                raise InputError(f"there is no such source. {suggest(point.source, settings.sources)}")
    if settings.mqtt:
        with _blame(root, "mqtt", "url"):
            parse_broker_url(settings.mqtt.url)
        with _blame(root, "mqtt", "fallback_url"):
            if settings.mqtt.fallback_url:
                parse_broker_url(settings.mqtt.fallback_url)
        with _blame(root, "mqtt", "prefix"):
            check_prefix(settings.mqtt.prefix)
    _check_scada(settings, root)
    if settings.recorder:
        with _blame(root, "recorder", "path"), suppress(OSError):
            folder = Path(settings.recorder.path)
            if folder == Path(settings.store.path) or (folder.exists() and not folder.is_dir()):
                raise InputError("that is a file. Name a folder, such as recordings.")


def _check_scada(settings: Settings, root: Node) -> None:
    slots: dict[int, str] = {}
    for name, point in settings.points.items():
        with _blame(root, "points", name, "scada_slot"):
            if point.scada_slot and (first := slots.setdefault(point.scada_slot, name)) != name:
                raise InputError(f"point {first!r} has that slot. Give each point its own.")
    listening = set()
    for name, server in (settings.scada or ScadaSettings()).servers.items():
        with _blame(root, "scada", name, "allow"):
            parse_allow(server.allow)
        with _blame(root, "scada", name, "listen"):
            if (place := parse_listen(server.listen)) in listening:
                raise InputError("the other server listens there. Give each its own port: 2404 and 502 are usual.")
            listening.add(place)


def _check_store(store: str, settings_file: Path) -> None:
    """The daemon would take either of these for a fault of the disk."""
    if os.path.realpath(store) == os.path.realpath(settings_file):
        raise InputError("that is this settings file. Give the store a file of its own, such as nosepoint.db.")
    with suppress(OSError):
        if Path(store).exists() and not Path(store).is_file():
            raise InputError("that is a folder or a device. Name a file, such as nosepoint.db.")


@contextmanager
def _blame(root: Node, *path: str) -> Iterator[None]:
    """Gives an InputError the place of this key, or of a dotted key beneath it that the message names."""
    try:
        yield
    except InputError as error:
        named = re.search(r"\b(?:alarms|estimator)(?:\.\w+)+", str(error))
        node, found = root, []
        for key in (*path, *(named[0].split(".") if named else ())):
            if not isinstance(node.value, dict) or key not in node.value:
                break
            node = node.value[key]
            found.append(key)
        raise fault(node, tuple(found), str(error)) from None
