"""A record's configuration. The revisions differ mostly in how many fields a line has, so one parser takes all."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import accumulate, pairwise

from drivers.code_pages import guess_code_page
from drivers.errors import InputError
from drivers.recording_options import RecordingOptions, Warn
from drivers.tables.units import known_unit
from drivers.text import decode_text

MAX_CHANNELS = 20_000
VALUE_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}

_MAX_RATES = 10_000
_DATE = re.compile(r"(\d{1,4})[-/.] ?(\d\d?)[-/.] ?(\d{1,4})")
_CLOCK = re.compile(r"(\d\d?): ?(\d\d?): ?([0-5]?\d|60)(?:\.(\d{0,12}))?")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_PHASE = re.compile(r"[abcrystn]{1,2}|l[123]{1,2}n?|[-+0p][mari]?", re.IGNORECASE)
_TIME_CODE = re.compile(r"([-+]?)(1[0-4]|0?\d)(?:h([0-5]\d)?)?t?", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Analog:
    name: str
    phase: str  # as written
    unit: str
    scale: float
    offset: float
    skew_s: float
    highest: float  # before scaling
    to_primary: float | None  # None where the file does not say


@dataclass(frozen=True, slots=True)
class Config:
    station: str
    is_1991: bool
    analogs: tuple[Analog, ...]
    statuses: tuple[str, ...]
    line_hz: float | None
    rates: tuple[tuple[float, int], ...]  # samples a second, up to this count of samples; none if stamps tell the time
    count: int  # of samples, as declared
    start_us: int  # of the first sample, since 1970 UTC
    data_format: str
    stamp_s: float  # what one count of a time stamp stands for


def parse_config(data: bytes, options: RecordingOptions, warn: Warn) -> Config:
    encoding = options.encoding or guess_code_page(data)
    if encoding and not options.encoding:
        warn(f"Took the names to be in the code page {encoding}; --encoding changes that.")
    lines = _Lines(decode_text(data, encoding))
    station, device, year = _identity(lines.take("the station's name", 1))
    counts = re.fullmatch(
        r"(\d{1,6})A?,(\d{1,6})A,(\d{1,6})D,*", ",".join(lines.take("the counts", 1)).replace(" ", "").upper()
    )
    if not counts:
        raise lines.fault("the counts of channels, such as 12,8A,4D")
    if int(counts[2]) + int(counts[3]) > MAX_CHANNELS:
        raise InputError(f"it declares {int(counts[2]) + int(counts[3]):,} channels; the limit is {MAX_CHANNELS:,}.")
    analogs = tuple(_analog(lines, number) for number in range(1, int(counts[2]) + 1))
    statuses = tuple(lines.take(f"status channel {n + 1} of {counts[3]}", 2)[1] for n in range(int(counts[3])))
    frequency = lines.take("the line frequency", 1)
    if any(frequency[1:]):
        raise lines.fault(f"the line frequency, after the {counts[2]} analog and {counts[3]} status channels declared")
    line_hz = lines.number(frequency[0], "the line frequency", 0.0)
    rates, count = _rates(lines, warn)
    is_1991 = year in ("", "1991")
    start, digits = _moment(lines, is_1991, options, warn)
    lines.take("the time of the trigger", 1)
    data_format = lines.take("the type of the data", 1)[0].upper()
    if data_format not in VALUE_TYPES:
        raise lines.fault(f"the type of the data, one of {', '.join(VALUE_TYPES)}")
    multiplier = lines.number(lines.take_if_any(), "the time stamps' multiplier", 1.0)
    zone = _zone(lines.take_if_any(), options, warn)
    start_us = (start.replace(tzinfo=zone) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    return Config(
        station=station or device,
        is_1991=is_1991,
        analogs=analogs,
        statuses=statuses,
        line_hz=line_hz if 10 <= line_hz <= 1000 else None,
        rates=rates,
        count=count,
        start_us=start_us,
        data_format=data_format,
        stamp_s=(multiplier if multiplier > 0 else 1.0) * (1e-9 if digits > 6 else 1e-6),
    )


def _identity(fields: list[str]) -> tuple[str, str, str]:
    """The station, the recorder and the revision's year. The station's name may hold commas."""
    while len(fields) > 3 and not fields[-1]:
        fields.pop()
    if len(fields) > 3 and re.fullmatch(r"(?:19|20)\d\d", fields[-1]):
        return ", ".join(fields[:-2]).strip('"'), fields[-2], fields[-1]
    station, device, year = [*fields, "", ""][:3]
    if year and not year.isdecimal():
        return f"{station}, {device}", year, ""
    return station, device, year


class _Lines:
    def __init__(self, text: str) -> None:
        self._lines = enumerate(text.replace("\0", "").rstrip().split("\n"), 1)
        self._number, self._line = 0, ""

    def take(self, what: str, least_fields: int) -> list[str]:
        """The next line's fields. Only the line frequency may be left blank; other blank lines are passed over."""
        while entry := next(self._lines, None):
            self._number, self._line = entry
            fields = [field.strip() for field in self._line.split(",")]
            if self._line.strip() or what == "the line frequency":
                if len(fields) < least_fields:
                    raise self.fault(what)
                return fields
        raise InputError(f"the COMTRADE configuration ends before {what}. Copy or export it again.")

    def take_if_any(self) -> str:
        """The first field of a line that earlier revisions lack."""
        self._number, self._line = next(((n, line) for n, line in self._lines if line.strip()), (self._number, ""))
        return self._line.partition(",")[0].strip()

    def number(self, field: str, what: str, default: float | None = None) -> float:
        try:
            value = default if default is not None and not field else float(field)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e39:
            raise self.fault(f"{what}, where {field[:30]!r} is not a number")
        return value

    def fault(self, what: str) -> InputError:
        return InputError(
            f"line {self._number} of the COMTRADE configuration, {self._line.strip()[:80]!r}, should give {what}. "
            "Correct it, or export the record again."
        )


def _analog(lines: _Lines, number: int) -> Analog:
    what = f"analog channel {number}"
    fields = lines.take(what, 7)
    while len(fields) > 13 and not fields[-1]:
        fields.pop()
    fields = _with_commas_in_names(fields)
    if len(fields) > 13 or (len(fields) == 13 and fields[12].upper() not in ("P", "S", "")):
        raise lines.fault(f"{what} in 13 fields that end in P or S, with no comma within a number")
    _, name, phase, _, unit, scale, offset, skew, _, highest, primary, secondary, side = [*fields, *[""] * 6][:13]
    to_primary = 1.0 if side.upper() == "P" else None
    if side.upper() == "S":
        ratio = lines.number(primary, what, 0.0), lines.number(secondary, what, 0.0)
        to_primary = ratio[0] / ratio[1] if min(ratio) > 1e-9 else None
    return Analog(
        name=" ".join(name.split()) or f"channel {number}",
        phase=phase,
        unit=unit,
        scale=lines.number(scale, what),
        offset=lines.number(offset, what, 0.0),
        skew_s=lines.number(skew, what, 0.0) * 1e-6,
        highest=lines.number(highest, what, 0.0),
        to_primary=to_primary,
    )


def _with_commas_in_names(fields: list[str]) -> list[str]:
    """Recorders do not quote a name that holds a comma. The numbers at the line's end show where its unit is."""
    has_side = fields[-1].upper() in ("P", "S")
    unit_at = len(fields) - (9 if has_side else 6)
    numbers = fields[unit_at + 1 : len(fields) - has_side]
    if unit_at <= 4 or _NUMBER.fullmatch(fields[unit_at]) or not all(map(_NUMBER.fullmatch, filter(None, numbers))):
        return fields
    # A line that leaves some of its last fields empty has its multiplier in the usual place.
    if _NUMBER.fullmatch(fields[5]) and not known_unit(fields[unit_at]):
        return fields
    texts = fields[1:unit_at]
    inner = range(1, len(texts) - 1)
    phase_at = next((at for at in inner if _PHASE.fullmatch(texts[at])), next((at for at in inner if not texts[at]), 1))
    name, circuit = (", ".join(filter(None, part)).strip('"') for part in (texts[:phase_at], texts[phase_at + 1 :]))
    return [fields[0], name, texts[phase_at], circuit, *fields[unit_at:]]


def _rates(lines: _Lines, warn: Warn) -> tuple[tuple[tuple[float, int], ...], int]:
    what = "the number of sample rates"
    stated = lines.number(lines.take(what, 1)[0], what)
    if not 0 <= stated <= _MAX_RATES:
        raise lines.fault(f"{what}, at most {_MAX_RATES:,}")
    what = "a sample rate and the number of its last sample"
    rates_hz, ends = [], []
    for _ in range(max(1, int(stated))):
        rate, end = (lines.number(field, what, 0.0) for field in lines.take(what, 2)[:2])
        if not (rate == 0 or 1e-6 <= rate <= 1e9) or not 0 <= end < 1e12:
            raise lines.fault(what)
        rates_hz.append(rate)
        ends.append(int(end))
    if any(later < earlier for earlier, later in pairwise(ends)):
        warn("The sample rates' last samples do not count up, so each is taken as the length of its segment.")
        ends = list(accumulate(ends))
    return tuple(zip(rates_hz, ends, strict=True)) if stated and all(rates_hz) else (), ends[-1]


def _moment(lines: _Lines, is_1991: bool, options: RecordingOptions, warn: Warn) -> tuple[datetime, int]:
    """The wall time of the first sample, and how many decimals it has."""
    what = "the date and time of the first sample"
    fields = lines.take(what, 2)
    date, clock = _DATE.fullmatch(fields[0]), _CLOCK.fullmatch(fields[1])
    if not date or not clock:
        raise lines.fault(what)
    usual = ["mdy", "dmy"] if is_1991 else ["dmy", "mdy"]
    orders = ["ymd"] if len(date[1]) == 4 else [options.date_order] if options.date_order else usual
    decimals = clock[4] or ""
    for order in orders:
        parts = dict(zip(order, map(int, date.groups()), strict=True))
        year = parts["y"] + (0 if parts["y"] > 99 else 1900 if parts["y"] >= 70 else 2000)
        try:
            minute = datetime(year, parts["m"], parts["d"], int(clock[1]), int(clock[2]), tzinfo=UTC)
        except ValueError:
            continue
        if not 1900 <= year < 2200:
            break
        if order != orders[0] or (orders is usual and is_1991 and parts["m"] != parts["d"] <= 12):
            warn(f"Took the date {date[0]} for {minute:%Y-%m-%d}; --date-order changes that.")
        return minute + timedelta(seconds=float(f"{clock[3]}.{decimals}")), len(decimals)
    raise lines.fault(what)


def _zone(time_code: str, options: RecordingOptions, warn: Warn) -> tzinfo:
    """The option wins, since many recorders write a time code of 0 wherever they are."""
    if options.time_zone:
        return options.time_zone
    code = _TIME_CODE.fullmatch(time_code)
    if not code:
        warn("The times state no zone, so they are taken as UTC; --time-zone changes that.")
        return UTC
    zone = timezone(timedelta(hours=int(code[2]), minutes=int(code[3] or 0)) * (-1 if code[1] == "-" else 1))
    if zone != UTC:
        warn(f"The record's clock is at {zone}, and its times are turned into UTC; --time-zone changes that.")
    return zone
