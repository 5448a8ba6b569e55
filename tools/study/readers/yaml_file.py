"""Reads a study's YAML description as strictly as the daemon's settings are read."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from drivers.code_pages import decode_settings
from drivers.errors import InputError
from edge.settings.convert import convert, fault
from edge.settings.document import LineError, Node, parse_document

MAX_BYTES = 1 << 20
SUFFIXES = (".yaml", ".yml")
_CONTENT = re.compile(r"^[ \t]*(?!---|\.\.\.)[^\s#]", re.MULTILINE)

_T = TypeVar("_T")


@dataclass(frozen=True)
class YamlFile(Generic[_T]):
    path: Path
    root: Node
    content: _T

    @contextmanager
    def blame(self, *keys: str) -> Iterator[None]:
        """Gives an InputError the file, line and value of this key, or of as much of its path as the file has."""
        try:
            yield
        except InputError as error:
            node, found = self.root, []
            for key in keys:
                if not isinstance(node.value, dict) or key not in node.value:
                    break
                node = node.value[key]
                found.append(key)
            raise _placed(self.path, fault(node, tuple(found), str(error))) from None


def read_yaml(path: Path, target: type[_T]) -> YamlFile[_T]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES >> 20} MiB, so it is not a study's description.")
    text = decode_settings(data, path, logging.getLogger(__name__).warning)
    if not _CONTENT.search(text):
        raise InputError(f"{path} is empty. This command's --write-example gives a file to start from.")
    try:
        root = parse_document(text)
        return YamlFile(path, root, convert(root, target))
    except LineError as error:
        raise _placed(path, error) from None


def _placed(path: Path, error: LineError) -> InputError:
    return InputError(f"{path}, line {error.line}: {error}")
