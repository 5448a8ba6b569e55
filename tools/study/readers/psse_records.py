"""The records of a PSS/E .raw file of version 29 to 36, by section and with their fields named.

powerio converts the AC network, but it finds sections by their comments, which PSS/E does not need, and knows only
some versions. So it is given these records again as `version_33`, and what it would skip stays at hand.
"""

import math
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from drivers.errors import InputError

_OLDEST, _NEWEST = 29, 36
_REMEDY = "Save it from PSS/E as a whole case of version 33."
_FIELD = re.compile(r"\s*+(?:'([^']*+)'|\"([^\"]*+)\"|([^\s,/]*+))\s*+(,?)")

# Each section in its order: how a comment begins its name, and the versions that have it there.
_SECTIONS = (
    ("bus", "BUS", 29, 36),
    ("load", "LOAD", 29, 36),
    ("fixed shunt", "FIXED", 31, 36),
    ("droop", "VOLTAGE DROOP", 36, 36),
    ("generator", "GEN", 29, 36),
    ("rating set", "SWITCHING DEVICE RATING", 36, 36),
    ("branch", "BRANCH|NON.?TRANSFORMER", 29, 36),
    ("switch", "SYSTEM SWITCHING", 34, 36),
    ("transformer", "TRANSFORMER(?! IMP)", 29, 36),
    ("area", "AREA(?! TRANS)", 29, 36),
    ("dc", "(?:TWO|2).TERMINAL", 29, 36),
    ("vsc", "VSC|VOLTAGE SOURCE", 29, 36),
    ("switched shunt", "SWITCHED", 29, 30),
    ("correction", "(?:TRANSFORMER )?IMPEDANCE", 29, 36),
    ("multi-terminal", "MULTI.TERMINAL", 29, 36),
    ("multi-section", "MULTI.SECTION", 29, 36),
    ("zone", "ZONE", 29, 36),
    ("transfer", "INTER.?AREA", 29, 36),
    ("owner", "OWNER", 29, 36),
    ("facts", "FACTS", 29, 36),
    ("switched shunt", "SWITCHED", 31, 36),
    ("gne", "GNE", 32, 36),
    ("induction", "INDUCTION", 33, 36),
    ("substation", "SUBSTATION", 34, 36),
)
_RATES = " ".join(f"RATE{number}" for number in range(1, 13))
_GENERATOR = "I ID PG QG QT QB VS IREG {} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB {} O1 F1 O2 F2 O3 F3 O4 F4 WMOD WPF"
_WINDING = "WINDV NOMV ANG {} COD CONT {} RMA RMI VMA VMI NTP TAB"
# The fields of each kind of line, as far as they are used, from each version on.
_LAYOUTS: dict[str, dict[int, str]] = {
    "bus": {29: "I NAME BASKV IDE GL BL AREA ZONE VM VA", 31: "I NAME BASKV IDE AREA ZONE OWNER VM VA"},
    "load": {
        29: "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE",
        34: "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENM",
    },
    "fixed shunt": {29: "I ID STAT GL BL"},
    "generator": {29: _GENERATOR.format("", ""), 35: _GENERATOR.format("NREG", "BASLOD")},
    "branch": {
        29: "I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT",
    },
    "switch": {29: f"I J CKT X {_RATES} STAT", 36: "I J CKT X RSETNAM STAT"},
    "transformer": {29: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT"},
    "impedances": {29: "R12 X12 SBASE12 R23 X23 SBASE23 R31 X31 SBASE31 VMSTAR ANSTAR"},
    "winding": {
        29: _WINDING.format("RATE1 RATE2 RATE3", ""),
        34: _WINDING.format(_RATES, ""),
        35: _WINDING.format(_RATES, "NODE"),
    },
    "dc": {29: "NAME MDC RDC SETVL VSCHD"},
    "vsc": {29: "NAME MDC"},
    "multi-terminal": {29: "NAME NCONV NDCBS NDCLN MDC"},
    "converter": {29: "I TYPE MODE DCSET"},
    "facts": {29: "NAME I J MODE PDES"},
    "switched shunt": {
        29: "I MODSW VSWHI VSWLO SWREM RMIDNT BINIT",
        30: "I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        32: "I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        35: "I ID MODSW ADJM STAT VSWHI VSWLO SWREM NREG RMPCT RMIDNT BINIT",
    },
    "induction": {29: "I ID STAT SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET"},
}
_TEXTS = ("NAME", "ID", "CKT", "RMIDNT")


@dataclass(frozen=True)
class Record:
    line: int
    fields: Mapping[str, str]  # where the kind has no layout, by position
    parts: tuple["Record", ...] = ()  # its further lines

    def text(self, name: str, default: str = "") -> str:
        return self.fields.get(name) or default

    def number(self, name: str, default: float = 0.0) -> float:
        text = self.text(name)
        try:
            value = float(text.upper().replace("D", "E") or default)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"line {self.line}: {name} is {text!r}, which is no number. Is its version the stated one?"
            )
        return value

    def bus(self, name: str = "I") -> int:
        """A minus only marks the metered end."""
        return abs(int(self.number(name)))


@dataclass(frozen=True)
class RawFile:
    version: int
    base_mva: float
    frequency_hz: float | None
    sections: Mapping[str, list[Record]]  # any name may be asked for


_Line = tuple[int, list[str], str]  # its number, its fields and its comment


def read_records(text: str) -> RawFile:
    numbered = ((number, line) for number, line in enumerate(text.splitlines(), 1) if not line.startswith("@!"))
    number, first = next(((number, line) for number, line in numbered if line.strip()), (1, ""))
    fields, comment = _split(first)
    header = Record(number, dict(zip(("IC", "SBASE", "REV", "XFRRAT", "NXFRAT", "BASFRQ"), fields, strict=False)))
    if not fields or header.text("IC", "0") not in ("0", "1"):
        raise InputError(f"it does not begin as a PSS/E case does, with a line such as 0, 100.0, 33. {_REMEDY}")
    if header.number("IC"):
        raise InputError(f"it holds changes to another case (IC = 1). {_REMEDY}")
    # Two lines of title follow, and from version 34 the solver's settings, which end as a section does.
    lines = [(number, *_split(line)) for number, line in islice(numbered, 2, None)]
    lines = [line for line in lines if line[1] and not line[1][0].startswith("@")]
    start = next(
        (at for at, (_, fields, _) in enumerate(lines) if fields[0].isdigit() and fields[0] != "0"), len(lines)
    )
    version = int(header.number("REV")) or _version(comment, lines[start][1] if start < len(lines) else [])
    if not _OLDEST <= version <= _NEWEST:
        stated = f"version {version}" if version else f"a version before {_OLDEST}"
        raise InputError(f"it is of {stated}, and versions {_OLDEST} to {_NEWEST} are read. {_REMEDY}")
    sections = _sections(deque(lines[start:]), version)
    return RawFile(version, header.number("SBASE", 100), header.number("BASFRQ") or None, sections)


def _split(line: str) -> tuple[list[str], str]:
    """Commas or blanks part the fields, and a slash begins the comment."""
    fields, at, line = [], 0, line.rstrip(" \t\x1a")
    while (found := _FIELD.match(line, at)) and found[0].strip():
        fields.append((found[1] or found[2] or found[3] or "").strip())
        at = found.end()
    return fields, line[at:]


def _version(comment: str, bus: list[str]) -> int:
    """Older files state it in a comment at most. Their bus records have a shunt, and before 24 the name comes late."""
    if stated := re.search(r"PSS\S{0,4}E\W(\d\d)", comment, re.IGNORECASE):
        return int(stated[1])
    if len(bus) == 12 and bus[1] in ("1", "2", "3", "4"):
        return 0
    return 30 if len(bus) in (10, 11) else 33


def _sections(lines: deque[_Line], version: int) -> dict[str, list[Record]]:
    order = [name for name, _, first, last in _SECTIONS if first <= version <= last]
    sections: dict[str, list[Record]] = defaultdict(list)
    section: str | None = "bus"
    while lines:
        _, fields, comment = lines[0]
        if fields[0].upper() == "Q":
            return sections
        if fields[0] == "0" and (section not in ("gne", "facts", "dc") or not any(fields[1:])):
            section = _next_section(section, comment, order)
            lines.popleft()
        elif section is None:
            lines.popleft()
        else:
            sections[section].append(_record(section, lines, version))
            if section == "substation":  # the last, and its parts end as sections do
                return sections
    if section in order[: order.index("transformer") + 1]:
        raise InputError(f"it ends within its {section} data, so it is cut short. Copy or save it again.")
    return sections


def _next_section(section: str | None, comment: str, order: list[str]) -> str | None:
    """By the order, unless the comment tells otherwise: some programs leave empty sections out."""

    def named(lead: str) -> str | None:
        return next((name for name, words, *_ in _SECTIONS if re.search(f"{lead} +(?:{words})", comment.upper())), None)

    if begun := named("(?:BEGIN|START OF)"):
        return begun
    ended = named("END OF") or section
    return next(iter(order[order.index(ended) + 1 :]), None) if ended in order else None


def _record(section: str, lines: deque[_Line], version: int) -> Record:
    first = lines[0][0]

    def named(kind: str) -> Record:
        if not lines:
            raise InputError(f"it ends within the record of line {first}, so it is cut short. Copy or save it again.")
        number, fields, _ = lines.popleft()
        layouts = [layout for since, layout in _LAYOUTS.get(kind, {}).items() if since <= version]
        names = layouts[-1].split() if layouts else map(str, range(len(fields)))
        return Record(number, dict(zip(names, fields, strict=False)))

    head = named(section)
    parts: list[Record] = []
    if section == "transformer":
        parts = [named(kind) for kind in ["impedances", *["winding"] * (3 if head.bus("K") else 2)]]
    elif section in ("dc", "vsc", "multi-terminal"):
        counts = [int(head.number(name)) for name in ("NCONV", "NDCBS", "NDCLN")] if "NCONV" in head.fields else [2]
        parts = [named("converter") for _ in range(sum(counts))][: counts[0]]
    elif section == "correction" and version >= 34:
        # Three zeros end a table, where the section does not.
        while lines and len(lines[0][1]) > 1 and any(map((last := (parts or [head])[-1]).number, [*last.fields][-3:])):
            parts.append(named(section))
    return Record(head.line, head.fields, tuple(parts))


def version_33(raw: RawFile) -> str:
    """The buses, shunts, generators and branches, in the file's order. Switches follow the lines as branches."""

    def line(kind: str, record: Record) -> str:
        layout = [layout for since, layout in _LAYOUTS[kind].items() if since <= 33][-1].split()
        return ",".join(_written(record, name) for name in layout)

    def lines(kind: str) -> Iterator[str]:
        for record in raw.sections[kind]:
            yield line("branch" if kind == "switch" else kind, record)
            for at, part in enumerate(record.parts):
                yield line("winding" if at else "impedances", part)

    text = [f"0,{raw.base_mva},33,0,0,60", "case", "", *lines("bus")]
    for title, kinds in (
        ("FIXED SHUNT", ["fixed shunt"]),
        ("GENERATOR", ["generator"]),
        ("BRANCH", ["branch", "switch"]),
        ("TRANSFORMER", ["transformer"]),
        ("SWITCHED SHUNT", ["switched shunt"]),
    ):
        text += [f"0 / BEGIN {title} DATA", *(each for kind in kinds for each in lines(kind))]
    return "\n".join([*text, "0 / END OF SWITCHED SHUNT DATA", "Q", ""])


def _written(record: Record, name: str) -> str:
    """Names and controls are taken from the records, so powerio is spared them."""
    if name in _TEXTS:
        return "''"
    if (
        not record.text(name)
        or name in ("IREG", "SWREM", "COD", "CONT", "TAB", "WMOD")
        or re.fullmatch(r"[OF]\d", name)
    ):
        return ""
    return str(record.bus(name)) if name in ("I", "J", "K") else repr(record.number(name))
