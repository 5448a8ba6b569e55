"""What a user can say about a recording, where the file itself does not."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Literal

Role = Literal["time", "date", "v", "v_angle", "i", "i_angle", "p", "q", "pf", "freq"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
VoltageKind = Literal["line", "phase"]
Conductor = Literal["A", "B", "C"]

# Takes a sentence about what was assumed or skipped.
Warn = Callable[[str], None]


@dataclass(frozen=True, slots=True)
class PerUnit:
    """The base of values in per unit."""

    kv: float  # line to line
    mva: float  # three-phase


@dataclass(frozen=True, slots=True)
class RecordingOptions:
    """Whatever is left out is found from the file, or refused if the file is ambiguous."""

    columns: Mapping[Role, str] = field(default_factory=dict)
    units: Mapping[Role, str] = field(default_factory=dict)
    per_unit: PerUnit | None = None
    voltage_kind: VoltageKind | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    time_zone: tzinfo | None = None
    encoding: str | None = None
    sheets: tuple[str, ...] = ()
    stream: int | None = None  # an ID code
    phase: Conductor | None = None
    step_s: float | None = None  # of the even times onto which a table's rows are put
    more_files: tuple[Path, ...] = ()  # to be read together with the first
    # What is known of the point, to check the columns against.
    nominal_kv: float | None = None
    single_phase: bool = False
    three_phase: bool = False  # the user says so, rather than saying nothing
    one_device: bool = False  # a table that mixes several is asked about
    station: str | None = None  # that device
    # The samples as they stand, with no waveform turned into phasors and no dead phase left out.
    as_recorded: bool = False
    # Takes the share of the files that has been read, from 0 to 1.
    progress: Callable[[float], None] | None = field(default=None, compare=False)
