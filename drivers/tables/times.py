"""Cells into microseconds since 1970: dates in any order, bare clocks, and counts of seconds or days."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, QuestionError
from drivers.naming import words_of
from drivers.recording_options import DateOrder, DecimalMark, RecordingOptions, Warn
from drivers.tables.date_order import find_date_order
from drivers.tables.numbers import parse_number, parse_numbers
from drivers.tables.spellings import respelt, zone_name

UNREADABLE = np.iinfo(np.int64).min
# Reads a column's batches in order, and gives UNREADABLE for a cell that is no time.
TimeReader = Callable[[Sequence[str]], NDArray[np.int64]]

US_PER_UNIT = {"ns": 1e-3, "us": 1.0, "ms": 1e3, "s": 1e6, "min": 60e6, "h": 3600e6, "days": 86400e6}
_SECOND_US, _HOUR_US, _DAY_US = 10**6, 3600 * 10**6, 86400 * 10**6
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_EARLIEST_US, _LATEST_US = -25567 * _DAY_US, 84006 * _DAY_US  # the years 1900 and 2200
_SERIAL_OF_1970 = 25569  # spreadsheets count days from the end of 1899
_TICKS_OF_1970 = 621_355_968e9  # .NET counts tenths of a microsecond from the year 1
_LIKELIEST_ZONES = {"CST": "America/Chicago", "IST": "Asia/Kolkata", "AST": "America/Halifax"}
_CELLS_STUDIED = 200

_MONTH_NAMES = (
    *("jan ene gen", "feb fev", "mar mrz mrt", "apr abr avr", "may mai mag mei", "jun giu", "jul lug", "aug ago"),
    *("sep set", "oct okt out ott", "nov", "dec dic dez"),
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_DATE = re.compile(r"\s*(\d{1,4}|[a-z]{3,10})\.?([-/. ]) ?(\d\d?|[a-z]{3,10})[-/., ]{1,2}(\d{1,4})(?![\d:])\.?", re.I)
_CLOCK = re.compile(
    r"[\sT,_]*(\d\d?):(\d\d)(?::(\d\d))?(?:[.,](\d+))?\s*(?:([ap])\.?\s?m\.?)?\s*(z|utc|gmt|(?:utc|gmt)?[-+][\d:]+)?\s*",
    re.I,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+]\d\d:\d\d)")
_OFFSET = re.compile(r"(?:utc|gmt|z)|(?:utc|gmt)? ?([-+])([01]?\d)(?::?([0-5]\d))?", re.I)


@lru_cache(maxsize=64)
def parse_offset(text: str) -> tzinfo | None:
    """The zone that Z, UTC, -05:00 or UTC+1 names."""
    match = _OFFSET.fullmatch(text)
    if not match:
        return None
    sign, hours, minutes = match.groups("0")
    return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1))


def time_reader(
    heading: str,
    cells: Sequence[str],
    options: RecordingOptions,
    warn: Warn,
    *,
    unit: str | None = None,
    decimal: DecimalMark = "point",
    look_ahead: Callable[[], Iterable[str]] | None = None,
) -> TimeReader:
    """Studies a column's first cells, says what it assumes, and returns the reader of that column.

    `look_ahead` gives the whole column, and is used only if the first cells leave the order of day and month open.
    """
    respell = partial(respelt, zone_is_given=bool(options.time_zone))
    if unit or all(_is_usual(cell) or respell(cell) == cell for cell in cells[:_CELLS_STUDIED]):
        return _usual_reader(heading, cells, options, warn, unit, decimal, look_ahead)
    whole = look_ahead or (lambda: cells)
    read = _usual_reader(
        heading, [*map(respell, cells[:_CELLS_STUDIED])], options, warn, unit, decimal, lambda: map(respell, whole())
    )
    return lambda cells: read([*map(respell, cells)])


def _is_usual(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(_DATE.sub("", cell, count=1)))


def _usual_reader(
    heading: str,
    cells: Sequence[str],
    options: RecordingOptions,
    warn: Warn,
    unit: str | None,
    decimal: DecimalMark,
    look_ahead: Callable[[], Iterable[str]] | None,
) -> TimeReader:
    sample = [cell for cell in cells[:_CELLS_STUDIED] if cell.strip()]
    if sample and (name := zone_name(sample[0])) and _is_usual(sample[0].replace(name, "")):
        raise QuestionError(
            f"{name} in column {heading!r} names no one time zone. Give --time-zone, such as Europe/Madrid or -05:00.",
            *("--time-zone", _LIKELIEST_ZONES.get(name, "UTC")),
        )
    in_heading = re.search(r"(?:utc|gmt)(?: ?[-+][\d:]+)?", heading, re.I)
    zone = options.time_zone or (parse_offset(in_heading[0]) if in_heading else None)
    dates = [match for match in map(_DATE.match, sample) if match]
    clocks = [match for cell in sample if (match := _CLOCK.fullmatch(_DATE.sub("", cell, count=1)))]
    if 2 * sum(parse_number(cell, decimal) is not None for cell in sample) > len(sample):
        return _count_reader(heading, cells, unit, decimal, zone, warn)
    if 2 * max(len(dates), len(clocks)) <= len(sample):
        raise unreadable_times(heading, sample[0] if sample else "")
    order = options.date_order
    if dates and order is None:
        every = filter(None, map(_DATE.match, look_ahead() if look_ahead else cells))
        order = find_date_order(heading, dates[0], every, decimal, warn)
    # A spreadsheet shows a time with fractions of a second as mm:ss.0, and saves what it shows.
    hourless = any(not clock[3] and (clock[4] or int(clock[1]) > 24) for clock in clocks)
    if hourless or not dates:
        lost, start = ("hour", "midnight") if dates else ("date or hour" if hourless else "date", "1970-01-01")
        warn(f"The times in {heading!r} have no {lost}, so they are counted from {start}.")
    elif zone is None and not any(clock[6] for clock in clocks):
        warn("The times state no zone, so they are taken as UTC; --time-zone changes that.")
    return _TextTimes(order or "ymd", zone if dates else None, dated=bool(dates), hourless=hourless).read


def unreadable_times(heading: str, cell: str) -> InputError:
    """The error for a column whose times are in no known form."""
    return InputError(
        f"{cell.strip()[:60]!r} in column {heading!r} is not a time that can be read. Write times like "
        "2026-01-22 20:00:01.5, check --date-order, or name another column with --column time=NAME."
    )


class _WallClock:
    """Local time into UTC. The hour that autumn repeats is told from its first pass by the order of the rows."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._last_us, self._step_us = zone, _EARLIEST_US, 0

    def to_utc(self, local_us: int) -> int:
        moment = (_EPOCH + local_us * _MICROSECOND).replace(tzinfo=self._zone)
        utc_us = (moment - _EPOCH) // _MICROSECOND
        # In hourly rows the clock seems to stand still, rather than to step back.
        hourly = self._step_us > _HOUR_US - _SECOND_US
        if utc_us < self._last_us + (_SECOND_US if hourly else -_SECOND_US):
            utc_us = max(utc_us, (moment.replace(fold=1) - _EPOCH) // _MICROSECOND)
        self._last_us, self._step_us = utc_us, utc_us - self._last_us
        return utc_us


class _TextTimes:
    def __init__(self, order: DateOrder, zone: tzinfo | None, *, dated: bool, hourless: bool) -> None:
        self._order, self._dated, self._hourless = order, dated, hourless
        self._wall_clock = _WallClock(zone) if zone else None
        self._period_us = _HOUR_US if hourless else 0 if dated else _DAY_US
        self._last_us: int | None = None

    def read(self, cells: Sequence[str]) -> NDArray[np.int64]:
        times = np.fromiter(map(self._read_cell, cells), np.int64, len(cells))
        times[(times < _EARLIEST_US) | (times > _LATEST_US)] = UNREADABLE
        return times

    def _read_cell(self, cell: str) -> int:
        try:
            if _ISO.fullmatch(cell):
                return (datetime.fromisoformat(cell) - _EPOCH) // _MICROSECOND
            return self._read_any(cell)
        except (ValueError, KeyError, OverflowError):
            return UNREADABLE

    def _read_any(self, cell: str) -> int:
        time_us, offset = 0, None
        if self._dated:
            day = _DATE.match(cell)
            if not day:
                return UNREADABLE
            time_us, cell = _day_us(day[1], day[3], day[4], self._order), cell[day.end() :]
        # Spreadsheets leave out the clock at midnight.
        if cell.strip() or not self._dated:
            clock = _CLOCK.fullmatch(cell)
            if not clock:
                return UNREADABLE
            time_us, offset = time_us + _clock_us(clock, self._hourless), clock[6]
        if self._period_us:
            # Of all the times that this clock could mean, take the nearest to the row before.
            if self._last_us is not None:
                time_us += round((self._last_us - time_us) / self._period_us) * self._period_us
            self._last_us = time_us
        if offset:
            zone = parse_offset(offset)
            return time_us - (zone.utcoffset(None) or timedelta()) // _MICROSECOND if zone else UNREADABLE
        return self._wall_clock.to_utc(time_us) if self._wall_clock else time_us


@lru_cache(maxsize=16)
def _day_us(first: str, second: str, third: str, order: DateOrder) -> int:
    if first.isalpha():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha() and order == "mdy":
        order = "dmy"
    parts = dict(zip(order, (first, second, third), strict=True))
    year = int(parts["y"])
    if len(parts["y"]) <= 2:
        year += 1900 if year >= 70 else 2000
    month = _MONTHS[parts["m"][:3].lower()] if parts["m"].isalpha() else int(parts["m"])
    return (date(year, month, int(parts["d"])) - _EPOCH.date()).days * _DAY_US


def _clock_us(clock: re.Match[str], hourless: bool) -> int:
    hour, minute, second = int(clock[1]), int(clock[2]), int(clock[3] or 0)
    if hourless and not clock[3]:
        hour, minute, second = 0, hour, minute
    if clock[5]:
        if hour > 12:
            raise ValueError
        hour = hour % 12 + (12 if clock[5] in "pP" else 0)
    # Meters end a day at 24:00, and a leap second is numbered 60.
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60:
        raise ValueError
    return (hour * 3600 + minute * 60 + second) * _SECOND_US + int((clock[4] or "")[:6].ljust(6, "0"))


def _count_reader(
    heading: str, cells: Sequence[str], unit: str | None, decimal: DecimalMark, zone: tzinfo | None, warn: Warn
) -> TimeReader:
    counts, _ = parse_numbers(cells, decimal)
    counts = counts[np.isfinite(counts)]
    if not len(counts):
        raise unreadable_times(heading, cells[0])
    # As nanoseconds since 1970, these would be the first months of 1990.
    if not unit and 6.3e17 < counts[0] < 6.5e17:
        warn(f"Took the numbers in {heading!r} for .NET ticks in UTC; --unit time=UNIT changes that.")
        unit, us_per_count, zero = "ticks", 0.1, _TICKS_OF_1970
    else:
        unit = unit or _count_unit(heading, counts)
        us_per_count, zero = US_PER_UNIT[unit], 0.0
    serial = unit == "days" and counts[0] > _SERIAL_OF_1970 / 2
    wall_clock = _WallClock(zone) if zone and serial else None
    if serial:
        in_utc = "" if zone else " in UTC; --time-zone changes that"
        warn(f"Took the numbers in {heading!r} for a spreadsheet's dates{in_utc}.")
    elif not zero:
        warn(f"Took the numbers in {heading!r} for {unit} since 1970-01-01 UTC; --unit time=UNIT changes that.")

    def read(cells: Sequence[str]) -> NDArray[np.int64]:
        counts = parse_numbers(cells, decimal)[0] - zero
        # A spreadsheet's fifteen digits resolve no more than milliseconds.
        exact_us = np.rint((counts - _SERIAL_OF_1970) * 86400e3) * 1e3 if serial else np.rint(counts * us_per_count)
        readable = (exact_us >= _EARLIEST_US) & (exact_us <= _LATEST_US)
        times = np.full(len(cells), UNREADABLE, np.int64)
        times[readable] = exact_us[readable]
        if wall_clock:
            times[readable] = [wall_clock.to_utc(local_us) for local_us in times[readable].tolist()]
        return times

    return read


def unix_unit(count: float) -> str | None:
    """The unit in which a count is a Unix time of 1989 to 2099."""
    return next((unit for unit in ("s", "ms", "us", "ns") if 6e14 < count * US_PER_UNIT[unit] < 4.1e15), None)


def _count_unit(heading: str, counts: NDArray[np.float64]) -> str:
    size = float(np.median(counts))
    if unit := unix_unit(size):
        return unit
    if 30_000 < counts[0] < 73_000:  # a spreadsheet's 1982 to 2099, or the seconds of a day
        step_s = float(np.median(np.abs(np.diff(counts)))) * 86400 if len(counts) > 1 else np.inf
        scada_step = any(abs(step_s - 60 * minutes) < 1 for minutes in (2, 5, 10, 15, 30, 60))
        if step_s < 70 or scada_step or {"date", "datetime", "fecha"} & set(words_of(heading)):
            return "days"
    elif abs(size) < 1e7 and not {"date", "fecha", "hora", "hour"} & set(words_of(heading)):
        return "s"
    in_hours = abs(size) < 1e4 and {"hora", "hour"} & set(words_of(heading))
    raise QuestionError(
        f"the numbers in column {heading!r}, such as {counts[0]:.15g}, could count time in several ways. Give --unit "
        f"time=UNIT with one of {', '.join(US_PER_UNIT)}; a spreadsheet's dates are days.",
        *("--unit", f"time={'h' if in_hours else 's' if abs(size) < 1e7 else 'ms'}"),
    )
