"""Finds the configuration and the data of each record: in two files, or in the sections of one CFF."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

from drivers.errors import InputError
from drivers.files import File, blamed, blaming, plain_name
from drivers.text import decode_text

MAX_CONFIG_BYTES = 4 << 20

_SECTION = re.compile(rb"--- *file type *: *(CFG|INF|HDR|DAT)[ \w]{0,20}(?:: *(\d{1,18}) *)?--- *\r?\n", re.IGNORECASE)
_COUNTS = re.compile(r"\s*[^\n]*\n\s*\d+ *A? *, *\d+ *A *, *\d+ *D", re.IGNORECASE)
# The first sample's number is 0 or 1.
_DATA_START = re.compile(rb"[\0\1]\0\0\0| *\+?0*[01] *,[-+\d ]*,[-+\d.,eE ]*[\r\n]")


@dataclass(frozen=True, slots=True)
class Record:
    path: Path  # of the configuration
    config: bytes
    data: Callable[[], Iterator[bytes]]
    data_bytes: int | None  # where that is known beforehand


def without_notes(paths: Sequence[Path]) -> list[Path]:
    """Leaves out the .hdr and .inf that a pattern like fault.* brings along."""
    return [path for path in paths if _ending(path) not in (".hdr", ".inf")] or list(paths)


def is_part(file: File) -> bool:
    """Whether a file is a configuration, a CFF or a record's data."""
    if _is_cff(file) or _is_config(file):
        return True
    return _ending(file.path) == ".dat" and bool(_beside(file.path, ".cfg") or _DATA_START.match(file.head))


def find_records(files: Sequence[File], open_file: Callable[[Path], File]) -> list[Record]:
    """A part's other half is the file of the same name beside it, unless just one of each is given."""
    singles = [file for file in files if _is_cff(file)]
    configs = {file.path: file for file in files if file not in singles and _is_config(file)}
    data = {file.path: file for file in files if file not in singles and file.path not in configs}
    if len(configs) == len(data) == 1:
        pairs = dict(zip(configs, data, strict=True))
    else:
        pairs = {path: _other_half(path, ".dat", "data") for path in configs}
        pairs |= {_other_half(path, ".cfg", "configuration"): path for path in data if path not in pairs.values()}
    records = [_from_cff(file) for file in singles]
    for config_path, data_path in pairs.items():
        config = configs.get(config_path) or open_file(config_path)
        records.append(_from_pair(config, data.get(data_path) or open_file(data_path)))
    return records


def _is_cff(file: File) -> bool:
    return bool(_SECTION.search(file.head[:100]))


def _is_config(file: File) -> bool:
    return _ending(file.path) == ".cfg" or bool(_COUNTS.match(decode_text(file.head[:1024])))


def _ending(path: Path) -> str:
    return plain_name(path).suffix.lower()


def _beside(path: Path, ending: str) -> Path | None:
    stem = plain_name(path).stem
    names = {f"{stem}{ending}{packed}".casefold() for packed in ("", ".gz")}
    try:
        found = [other for other in path.parent.iterdir() if other.name.casefold() in names and other != path]
    except OSError:
        return None
    return min(found, key=lambda other: (not other.name.startswith(stem), other.name), default=None)


def _other_half(path: Path, ending: str, what: str) -> Path:
    if found := _beside(path, ending):
        return found
    with blaming(path):
        raise InputError(
            f"it is half of a COMTRADE record, and its {what}, {plain_name(path).stem}{ending}, is not beside it. "
            "Copy that there, or name both files."
        )


def _from_pair(config: File, data: File) -> Record:
    text = b""
    with blaming(config.path):
        for chunk in config.chunks():
            text += chunk
            if len(text) > MAX_CONFIG_BYTES:
                raise InputError(f"it is over {MAX_CONFIG_BYTES >> 20} MiB, so it is not a COMTRADE configuration.")
    return Record(config.path, text, lambda: blamed(data.path, data.chunks()), None if data.is_gzipped else data.size)


def _from_cff(file: File) -> Record:
    with blaming(file.path):
        config, size, rest = _split_cff(file.chunks(quiet=True))
    if file.is_pipe:
        return Record(file.path, config, lambda: rest, size)
    return Record(file.path, config, lambda: _split_cff(file.chunks())[2], size)


def _split_cff(chunks: Iterator[bytes]) -> tuple[bytes, int | None, Iterator[bytes]]:
    """The configuration, the stated size of the data, and the data."""
    head = b""
    for chunk in chunks:
        head += chunk
        config = b""
        for before, section in pairwise(_SECTION.finditer(head)):
            if before[1].upper() == b"CFG":
                config = head[before.end() : section.start()]
            if section[1].upper() == b"DAT":
                # The size of text changes with its line ends.
                size = int(section[2]) if section[2] and b"ASCII" not in section[0].upper() else None
                return config, size, _up_to(chain([head[section.end() :]], chunks), size)
        if len(head) > MAX_CONFIG_BYTES:
            break
    raise InputError(f"the CFF has no DAT section in its first {MAX_CONFIG_BYTES >> 20} MiB. Export it again.")


def _up_to(chunks: Iterator[bytes], size: int | None) -> Iterator[bytes]:
    for chunk in chunks:
        yield chunk[:size]
        if size is not None and (size := size - len(chunk)) <= 0:
            return
