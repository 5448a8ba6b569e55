"""What a user can say about a recording, where the file itself does not."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

Role = Literal["time", "date", "v", "v_angle", "i", "i_angle", "p", "q", "freq"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
VoltageKind = Literal["line", "phase"]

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
    # What is known of the point, to check the columns against.
    nominal_kv: float | None = None
    single_phase: bool = False
