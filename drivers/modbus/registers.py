"""A register map: which requests it takes, and what their answers mean."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from drivers.mapped import Value

Table = Literal["holding", "input"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "float32", "float64"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]  # as sent; A is the most significant byte

MAX_READ_REGISTERS = 125

# The layout, and the value by which meters say that they have none.
_TYPES: dict[NumberType, tuple[str, int | None]] = {
    "int16": (">h", -(2**15)),
    "uint16": (">H", 2**16 - 1),
    "int32": (">i", -(2**31)),
    "uint32": (">I", 2**32 - 1),
    "int64": (">q", -(2**63)),
    "float32": (">f", None),
    "float64": (">d", None),
}


@dataclass(frozen=True, slots=True)
class Register:
    value: Value
    table: Table
    address: int  # as sent, from 0
    type: NumberType

    @property
    def end(self) -> int:
        return self.address + struct.calcsize(_TYPES[self.type][0]) // 2


@dataclass(frozen=True, slots=True)
class Read:
    """One request."""

    table: Table
    address: int
    count: int

    def __str__(self) -> str:
        last = f" to {self.address + self.count - 1}" if self.count > 1 else ""
        return f"{self.table} register{'s' if last else ''} {self.address}{last}"


def plan_reads(registers: Sequence[Register], max_gap: int) -> dict[Register, Read]:
    """Neighbours share a request, so that they are of one instant. Raises ValueError if registers overlap."""
    groups: list[list[Register]] = []
    for register in sorted(registers, key=lambda register: (register.table, register.address)):
        if register.end > 0x10000:
            raise ValueError(f"{register.value.name} runs past the last address, 65535")
        group = groups[-1] if groups and groups[-1][0].table == register.table else []
        if group and register.address < group[-1].end:
            raise ValueError(
                f"{register.value.name} overlaps {group[-1].value.name}, whose {group[-1].type} takes addresses "
                f"{group[-1].address} to {group[-1].end - 1}: check their addresses and types"
            )
        near = group and register.address - group[-1].end <= max_gap
        if near and register.end - group[0].address <= MAX_READ_REGISTERS:
            group.append(register)
        else:
            groups.append([register])
    return {
        register: Read(group[0].table, group[0].address, group[-1].end - group[0].address)
        for group in groups
        for register in group
    }


def decode(plan: Mapping[Register, Read], answers: Mapping[Read, bytes], order: ByteOrder) -> dict[Register, float]:
    return {
        register: _number(answers[read][2 * (register.address - read.address) :], register.type, order)
        for register, read in plan.items()
    }


def _number(data: bytes, number_type: NumberType, order: ByteOrder) -> float:
    layout, missing = _TYPES[number_type]
    words = [data[at : at + 2] for at in range(0, struct.calcsize(layout), 2)]
    if order in ("CDAB", "DCBA"):
        words.reverse()
    (number,) = struct.unpack(layout, b"".join(word[::-1] if order in ("BADC", "DCBA") else word for word in words))
    return math.nan if number == missing else float(number)
