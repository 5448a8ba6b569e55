"""A record's data, in any of its four forms, as batches of scaled values."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from drivers.comtrade.config import VALUE_TYPES, Config
from drivers.errors import InputError
from drivers.recording_options import Warn
from drivers.tables.delimited import split_lines
from drivers.tables.numbers import parse_numbers
from drivers.text import decode_chunks

_NO_STAMP = 0xFFFFFFFF
_PADDING = 0x1A1A1A1A
_LEAST_BYTES = 1 << 16  # for the first batch, by which the layout is judged
_SAME_RECORD = "Check that the configuration and the data belong to one record."


@dataclass(frozen=True, slots=True)
class Batch:
    """A row per sample. NaN is missing."""

    numbers: NDArray[np.float64]
    stamps: NDArray[np.float64]
    values: NDArray[np.float64]  # in the channels' units
    flags: NDArray[np.bool_]  # the status channels that were asked for


def read_data(
    config: Config, chunks: Iterable[bytes], size: int | None, statuses: Sequence[int], warn: Warn
) -> Iterator[Batch]:
    """Every sample that is there, whatever count the configuration declares. No batch is empty."""
    scales, offsets = np.array([[a.scale, a.offset] for a in config.analogs]).reshape(-1, 2).T
    is_text = config.data_format == "ASCII"
    count = 0
    for batch in _text(config, chunks, statuses, warn) if is_text else _binary(config, chunks, size, statuses, warn):
        if len(batch.numbers):
            count += len(batch.numbers)
            yield Batch(batch.numbers, batch.stamps, batch.values * scales + offsets, batch.flags)
    if not count:
        raise InputError(f"the data holds no whole sample, where {config.count:,} are declared. Copy it again.")
    if count != config.count:
        warn(f"The configuration declares {config.count:,} samples, but the data holds {count:,}. All were read.")


def _binary(
    config: Config, chunks: Iterable[bytes], size: int | None, statuses: Sequence[int], warn: Warn
) -> Iterator[Batch]:
    value_type = np.dtype(VALUE_TYPES[config.data_format])
    words = -(-len(config.statuses) // 16)
    layout = np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("values", value_type, (len(config.analogs),)),
            ("words", "<u2", (words,)),
        ]
    )
    bits = np.array(statuses, np.int64)
    checked = size == config.count * layout.itemsize
    rest = b""
    for chunk in chain(chunks, [None]):
        rest += chunk or b""
        if chunk is not None and len(rest) < max(_LEAST_BYTES, 4 * layout.itemsize):
            continue
        rows = np.frombuffer(rest, layout, len(rest) // layout.itemsize)
        rows, rest = rows[rows["number"] != _PADDING], rest[rows.nbytes :]
        if not checked and len(rows) and not _counts_up(rows["number"]):
            raise InputError(
                f"the data does not fit the configuration: in {config.data_format} samples of {layout.itemsize} bytes "
                f"({len(config.analogs)} analog and {len(config.statuses)} status channels), the sample numbers do "
                f"not count up. {_SAME_RECORD}"
            )
        checked = True
        raw = rows["values"]
        with np.errstate(invalid="ignore"):
            missing = ~(np.abs(raw) < 3e38) if value_type.kind == "f" else raw == np.iinfo(value_type).min
            values = np.where(missing, np.nan, raw.astype(np.float64))
        stamps = np.where(rows["stamp"] == _NO_STAMP, np.nan, rows["stamp"])
        yield Batch(
            rows["number"].astype(np.float64), stamps, values, rows["words"][:, bits // 16] >> bits % 16 & 1 > 0
        )
    if rest.strip(b"\x1a\r\n\0"):
        warn(f"The data ends within a sample, so its last {len(rest)} byte(s) were skipped.")


def _counts_up(numbers: NDArray[np.uint32]) -> bool:
    return bool(numbers[0] <= 1 if len(numbers) == 1 else (np.diff(numbers) == 1).mean() > 0.5)


def _text(config: Config, chunks: Iterable[bytes], statuses: Sequence[int], warn: Warn) -> Iterator[Batch]:
    analogs = len(config.analogs)
    width = 2 + analogs + len(config.statuses)
    wanted = [*range(2 + analogs), *(2 + analogs + index for index in statuses)]
    # A channel whose declared range goes beyond the mark may well take that value.
    mark = 999999 if config.is_1991 else 99999
    marks = np.array([mark if analog.highest <= mark else np.nan for analog in config.analogs])
    count = skipped = spoilt = 0
    for lines in _whole_lines(chunks, config.count):
        rows = [line.split(",") for line in lines]
        fitting = [row[:width] for row in rows if len(row) >= width and not "".join(row[width:]).strip()]
        if not count and 2 * len(fitting) < len(rows):
            cells = next(len(row) for row in rows if len(row) != width)
            raise InputError(
                f"the data does not fit the configuration: its lines have {cells} field(s), where ASCII data with "
                f"{analogs} analog and {len(config.statuses)} status channels has {width}. {_SAME_RECORD}"
            )
        count, skipped = count + len(fitting), skipped + len(rows) - len(fitting)
        if not fitting:
            continue
        columns = list(zip(*fitting, strict=True))
        parsed = [parse_numbers(columns[index], "point") for index in wanted]
        spoilt += sum(len(unreadable) for _, unreadable in parsed)
        table = np.column_stack([values for values, _ in parsed])
        stamps, values = table[:, 1], table[:, 2 : 2 + analogs]
        stamps[stamps == _NO_STAMP] = np.nan
        values[values == marks] = np.nan
        yield Batch(table[:, 0], stamps, values, table[:, 2 + analogs :] == 1)
    if skipped:
        warn(f"Skipped {skipped:,} line(s) of data that do not have {width} fields.")
    if spoilt:
        warn(f"{spoilt:,} field(s) of the data are not numbers, so they are missing.")


def _whole_lines(chunks: Iterable[bytes], declared: int) -> Iterator[list[str]]:
    """A last line with no line end, in data that stops early, may have lost digits."""
    count = 0
    held: list[str] = []
    for lines in split_lines(decode_chunks(chunks)):
        filled = [line for line in held if line.strip("\0 \t\n")]
        count, held = count + len(filled), lines
        yield filled
    if count + 1 >= declared:
        yield [line for line in held if line.strip("\0 \t\n")]
