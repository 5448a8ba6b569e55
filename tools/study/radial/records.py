"""Takes a measured equivalent, and the load that went with it, from the records of `analyze` or `export`."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from unicodedata import normalize

import msgspec
from msgspec import Struct

from drivers.errors import InputError
from drivers.files import File, blaming
from drivers.recording_options import DecimalMark
from drivers.tables.delimited import read_rows, split_lines
from drivers.tables.numbers import is_missing, parse_number
from drivers.text import decode_chunks
from edge.settings.convert import suggest

SUFFIXES = (".jsonl", ".ndjson", ".csv", ".tsv")
_NUMBERS = ("p_mw", "q_mvar", "thevenin.e_kv", "thevenin.r_ohm", "thevenin.x_ohm", "thevenin.z_high_ohm")
_HOW = "Make them with `nosepoint analyze` or `nosepoint export`, and --format jsonl or csv."


@dataclass(frozen=True, slots=True)
class Measured:
    """Line-to-line kV and three-phase MVA. The load is unknown where only E and Z were given."""

    name: str
    e_kv: float
    z_ohm: complex
    s_mva: complex | None = None
    remarks: tuple[str, ...] = ()


class _Thevenin(Struct):
    quality: str | None = None
    reason: str | None = None
    e_kv: float | None = None
    r_ohm: float | None = None
    x_ohm: float | None = None
    z_high_ohm: float | None = None


class _Record(Struct):
    """The part of a record that is needed. An alarm or an event has no `thevenin`."""

    time: datetime
    site: str = ""
    point: str = ""
    p_mw: float | None = None
    q_mvar: float | None = None
    thevenin: _Thevenin | None = None


def read_measured(path: Path, point: str | None, at: datetime | None) -> Measured:
    """From the newest record that has an equivalent, up to a time if one is given."""
    newest: dict[str, _Record] = {}
    usable: dict[str, _Record] = {}
    names = set()
    file = File(path)
    with blaming(path):
        for record in _records(decode_chunks(file.chunks())):
            names.add(name := normalize("NFC", f"{record.site}/{record.point}".strip("/")))
            record.time = record.time.replace(tzinfo=record.time.tzinfo or UTC)
            if at and record.time > at:
                continue
            for kept in (newest, usable) if _measured(name, record) else (newest,):
                if name not in kept or record.time >= kept[name].time:
                    kept[name] = record
        name = _choose(sorted(names), point and normalize("NFC", point))
        if name not in newest:
            raise InputError("all of its records are later than --at.")
        why = (newest[name].thevenin or _Thevenin()).reason or "no reason given"
        if name not in usable:
            raise InputError(f"no record of {name} has an equivalent (the last says {why}). See docs/records.md.")
    record = usable[name]
    remarks = [f"The equivalent and the load are those of {record.time:%Y-%m-%d %H:%M:%S %Z}."]
    if (z := record.thevenin) and z.z_high_ohm and (z_ohm := math.hypot(z.r_ohm or 0, z.x_ohm or 0)):
        remarks.append(f"The impedance may be up to {z.z_high_ohm / z_ohm - 1:.0%} higher (95 % interval).")
    if z and z.quality == "held":
        remarks.append("It was held from an earlier measurement.")
    if newest[name].time > record.time:
        remarks.append(f"Later records have no equivalent ({why}), so the grid may have changed since.")
    measured = _measured(name, record, (" ".join(remarks),))
    assert measured
    return measured


def _measured(name: str, record: _Record, remarks: tuple[str, ...] = ()) -> Measured | None:
    z = record.thevenin
    if not z or not z.e_kv or z.r_ohm is None or z.x_ohm is None or record.p_mw is None or record.q_mvar is None:
        return None
    s_mva = complex(record.p_mw, record.q_mvar)
    return Measured(name, z.e_kv, complex(z.r_ohm, z.x_ohm), s_mva, remarks)


def _choose(names: list[str], point: str | None) -> str:
    if not names:
        raise InputError(f"it holds no records. {_HOW}")
    fitting = [name for name in names if point in (None, name, name.partition("/")[2])]
    if not fitting:
        raise InputError(f"it has no point {point!r}. {suggest(point or '', names)}")
    if len(fitting) > 1:
        raise InputError(f"it holds several points. Choose one with --point: {', '.join(fitting[:20])}.")
    return fitting[0]


def _records(pieces: Iterator[str]) -> Iterator[_Record]:
    head = next(pieces)
    text = chain([head], pieces)
    return _from_json(text) if head.lstrip().startswith("{") else _from_table(text)


def _from_json(text: Iterable[str]) -> Iterator[_Record]:
    decode = msgspec.json.Decoder(_Record).decode
    for number, line in enumerate(chain.from_iterable(split_lines(text)), 1):
        try:
            if line.strip() and (record := decode(line)).thevenin:
                yield record
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"line {number} is not a whole record ({error}). Remove that line.") from None


def _from_table(text: Iterable[str]) -> Iterator[_Record]:
    rows, usual_mark = read_rows(text)
    wanted = {"time", *_NUMBERS}
    header = next((names for _, cells in rows if wanted <= set(names := [c.strip().lower() for c in cells])), None)
    if header is None:
        raise InputError(f"these are not records, which have a column thevenin.e_kv. {_HOW}")
    for line, cells in rows:
        row = dict(zip(header, map(str.strip, cells), strict=False))
        if not row.get("time") or row["time"].lower() == "time":
            continue
        try:
            time = datetime.fromisoformat(row["time"])
        except ValueError:
            raise InputError(f"line {line}: {row['time'][:40]!r} is not a time as records give it. {_HOW}") from None
        p_mw, q_mvar, *equivalent = (_number(row.get(name, ""), usual_mark, line) for name in _NUMBERS)
        thevenin = _Thevenin(row.get("thevenin.quality"), row.get("thevenin.reason"), *equivalent)
        yield _Record(time, row.get("site", ""), row.get("point", ""), p_mw, q_mvar, thevenin)


def _number(cell: str, usual_mark: DecimalMark | None, line: int) -> float | None:
    """Records never group thousands, so a lone point or comma is the decimal mark."""
    if is_missing(cell):
        return None
    value = parse_number(cell, "comma" if "," in cell and usual_mark != "point" else "point")
    if value is None or (usual_mark == "point" and "," in cell) or not abs(value) < 1e9:
        raise InputError(f"line {line}: {cell[:40]!r} is not a number as records give it. {_HOW}")
    return value
