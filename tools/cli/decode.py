"""nosepoint decode: the measurements in a recording, without estimation."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from numpy.typing import NDArray

from drivers.captures.alignment import Padded
from drivers.naming import unique_names
from drivers.recordings import RecordingOptions, read_recording
from drivers.samples import Block, Readings, Station
from tools.cli.output import Format, format_option, json_lines, note, write_lines
from tools.cli.questions import AskingCommand, Notes
from tools.cli.recording_options import recording_options
from tools.text import csv_lines, figure, printable

_DIGITS = 10  # more than any device resolves, and few enough to hide the trip through rectangular form
_ROWS_AT_ONCE = 500
_TABLE_ROW = "{:<27} {:<16} {:>7}  {:<20} {:>11} {:<5} {:>7}"


class _Sample(NamedTuple):
    time: str
    station: Station
    valid: bool
    freq_hz: float
    magnitudes: list[float]
    angles_deg: list[float]
    analogs: list[float]


@click.command("decode", cls=AskingCommand)
@click.argument("file", type=click.Path(path_type=Path))
@format_option
@recording_options
def command(file: Path, output_format: Format, options: RecordingOptions) -> None:
    """Print the measurements in FILE, in the file's own units.

    FILE is a raw C37.118 stream, a network capture, a COMTRADE record or a table (CSV, TSV, xlsx or xls), and may be
    gzipped. Several files are read as one recording.
    """
    notes = Notes()
    with notes.opening():
        rest = read_recording([file], replace(options, as_recorded=True), notes)
        blocks = chain([next(rest)], rest)
    write_lines({"jsonl": _jsonl, "csv": _csv, "table": _table}[output_format](blocks))


def _samples(blocks: Iterable[Block]) -> Iterator[_Sample]:
    """A sample per station per frame, in the order of the file."""
    for block in blocks:
        for start in range(0, len(block), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            times = _times(block.time_us[rows])
            for frame in zip(*(_station_samples(times, readings, rows) for readings in block.stations), strict=True):
                yield from filter(None, frame)


def _times(time_us: NDArray[np.int64]) -> list[str]:
    return [f"{time}Z" for time in np.datetime_as_string(time_us.astype("datetime64[us]"))]


def _station_samples(times: list[str], readings: Readings, rows: slice) -> Iterator[_Sample | None]:
    """None stands for a row in which only other devices sent."""
    with np.errstate(all="ignore"):
        phasors = readings.phasors[rows]
        columns = (
            readings.valid[rows],
            _rounded(readings.freq_hz[rows]),
            _rounded(np.abs(phasors)),
            np.round(np.angle(phasors, deg=True), _DIGITS - 3) + 0.0,
            readings.analogs[rows],
        )
    sent = [True] * len(times)
    if isinstance(readings, Padded):
        times, sent = _times(readings.time_us[rows]), readings.sent[rows].tolist()
    samples = map(_Sample, times, [readings.station] * len(times), *(column.tolist() for column in columns))
    return (sample if is_sent else None for sample, is_sent in zip(samples, sent, strict=True))


def _rounded(values: NDArray[np.float64]) -> NDArray[np.float64]:
    scale = 10.0 ** np.clip(_DIGITS - np.ceil(np.log10(np.abs(values))), 0, 22)
    return np.asarray(np.rint(values * scale) / scale)


def _jsonl(blocks: Iterable[Block]) -> Iterator[str]:
    return json_lines(
        {
            "time": time,
            "idcode": station.idcode,
            "station": station.name,
            "valid": valid,
            "freq_hz": freq_hz,
            "phasors": [
                {"name": channel.name, "unit": channel.unit, "magnitude": magnitude, "angle_deg": angle_deg}
                for channel, magnitude, angle_deg in zip(station.phasors, magnitudes, angles_deg, strict=True)
            ],
            "analogs": [
                {"name": channel.name, "unit": channel.unit, "value": value}
                for channel, value in zip(station.analogs, analogs, strict=True)
            ],
        }
        for time, station, valid, freq_hz, magnitudes, angles_deg, analogs in _samples(blocks)
    )


def _csv(blocks: Iterable[Block]) -> Iterator[str]:
    """A column per channel of any station. Only a change to other channels brings a new header."""
    for run, (columns, group) in enumerate(groupby(blocks, _csv_columns)):
        if run:
            note("The channels change, so the CSV goes on under a new header.")
        header = ["time", "idcode", "station", "valid", "freq_hz", *columns]
        yield from csv_lines(header, _csv_rows(group, columns))


def _csv_columns(block: Block) -> list[str]:
    return list(dict.fromkeys(name for readings in block.stations for name in _headings(readings.station)))


def _headings(station: Station) -> list[str]:
    channels = station.phasors + station.analogs
    names = unique_names([channel.name for channel in channels])
    sized = [
        name if not channel.unit or name.endswith(f"({channel.unit})") else f"{name} ({channel.unit})"
        for name, channel in zip(names, channels, strict=True)
    ]
    count = len(station.phasors)
    bare = [name.removesuffix(f" ({channel.unit})") for name, channel in zip(sized, station.phasors, strict=False)]
    return [heading for i in range(count) for heading in (sized[i], f"{bare[i]} angle (deg)")] + sized[count:]


def _csv_rows(blocks: Iterable[Block], columns: list[str]) -> Iterator[list[object]]:
    for block in blocks:
        headings = {id(readings.station): _headings(readings.station) for readings in block.stations}
        for time, station, valid, freq_hz, magnitudes, angles_deg, analogs in _samples([block]):
            values = [value for pair in zip(magnitudes, angles_deg, strict=True) for value in pair] + analogs
            by_heading = dict(zip(headings[id(station)], values, strict=True))
            yield [time, station.idcode, station.name, valid, freq_hz, *map(by_heading.get, columns)]


def _table(blocks: Iterable[Block]) -> Iterator[str]:
    """A line per channel, since a line per frame would be wider than any screen."""
    for count, sample in enumerate(_samples(blocks)):
        if not count:
            yield _TABLE_ROW.format("time", "station", "Hz", "channel", "value", "unit", "deg")
        station = sample.station
        lead = [sample.time, printable(station.name)[:16], figure(sample.freq_hz, 5)]
        if not sample.valid:
            yield _TABLE_ROW.format(*lead, "NOT VALID", "", "", "").rstrip()
            lead = ["", "", ""]
        angles = [f"{angle:z.2f}" if angle == angle else "-" for angle in sample.angles_deg]
        angles += [""] * len(sample.analogs)
        rows = zip(station.phasors + station.analogs, sample.magnitudes + sample.analogs, angles, strict=True)
        for channel, value, angle in rows:
            cells = printable(channel.name), figure(value, 7), printable(channel.unit), angle
            yield _TABLE_ROW.format(*lead, *cells).rstrip()
            lead = ["", "", ""]
        if lead[0]:
            yield _TABLE_ROW.format(*lead, "", "", "", "").rstrip()
