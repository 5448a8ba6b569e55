"""The last record with a measured equivalent, from the output of `analyze` or `export`."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from drivers.errors import InputError
from drivers.files import File, blaming
from drivers.tables.delimited import read_rows, split_lines
from drivers.text import decode_chunks
from edge.records import Thevenin
from tools.study.errors import listed

_HOW = "Make them with `nosepoint analyze` or `nosepoint export`, and --format jsonl or csv."
_WORDS = ("site", "point", "time", "quality", "reason")


class Measurement(msgspec.Struct, frozen=True):
    """The part of a record that a comparison needs."""

    site: str
    point: str
    time: str
    v_kv: float | None = None
    p_mw: float | None = None
    q_mvar: float | None = None
    thevenin: Thevenin = Thevenin(quality="none")

    @property
    def complete(self) -> bool:
        z = self.thevenin
        sizes = (self.v_kv, z.z_ohm, z.z_low_ohm, z.z_high_ohm)
        return all(size and 0 < size < 1e9 for size in sizes) and None not in (self.p_mw, self.q_mvar)


def last_measurement(path: Path, point: str | None, until: datetime | None) -> Measurement:
    """The newest one just measured, or else the newest that is held: a held impedance belongs to an earlier load."""
    best: dict[str, tuple[tuple[bool, bool, datetime], Measurement]] = {}
    file = File(path)
    with blaming(path):
        for line, fields in _fields(decode_chunks(file.chunks())):
            try:
                record = msgspec.convert(fields, Measurement, strict=False)
                time = datetime.fromisoformat(record.time)
                if time.tzinfo is None:
                    raise ValueError("its time has no zone")
            except ValueError as error:
                raise InputError(f"line {line} is not a record ({error}). {_HOW}") from None
            name, rank = f"{record.site}/{record.point}", (record.complete, record.thevenin.quality == "good", time)
            if (until is None or time <= until) and (name not in best or rank >= best[name][0]):
                best[name] = rank, record
        if not best:
            raise InputError(f"it holds no records{' up to --at' if until else ''}. {_HOW}")
        fitting = [record for name, (_, record) in best.items() if point in (None, name, record.point)]
        if len(fitting) != 1:
            raise InputError(f"choose one of its points with --point: {listed(list(best), 20)}.")
        if not fitting[0].complete:
            why = fitting[0].thevenin.reason or "no reason"
            raise InputError(f"no record has an equivalent (the last says {why}). See Reasons in docs/records.md.")
    return fitting[0]


def _fields(pieces: Iterator[str]) -> Iterator[tuple[int, Any]]:
    head = next(pieces, "")
    text = chain([head], pieces)
    return _from_json(text) if head.lstrip().startswith("{") else _from_table(text)


def _from_json(text: Iterable[str]) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(chain.from_iterable(split_lines(text)), 1):
        try:
            if line.strip():
                yield number, msgspec.json.decode(line)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"line {number} is not a whole record ({error}). Remove that line.") from None


def _from_table(text: Iterable[str]) -> Iterator[tuple[int, Any]]:
    rows, mark = read_rows(text)
    header = next((cells for _, cells in rows if "thevenin.z_ohm" in cells), None)
    if header is None:
        raise InputError(f"these are not records, which have a column thevenin.z_ohm. {_HOW}")
    for line, cells in rows:
        fields: dict[str, Any] = {"thevenin": {}}
        for heading, cell in zip(header, map(str.strip, cells), strict=False):
            group, _, key = heading.rpartition(".")
            if cell and group in ("", "thevenin"):
                value = cell if key in _WORDS or mark == "point" else cell.replace(",", ".")
                (fields["thevenin"] if group else fields)[key] = value
        if len(fields) > 1 and cells != header:
            yield line, fields
