"""The branches of a PSS/E case as π sections, from powerio's values and the records that they came from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.errors import InputError
from tools.study.readers.psse_records import RawFile, Record


@dataclass(frozen=True)
class Section:
    """See `Branches`. The buses are numbers, and the star point of a three-winding transformer is a negative one."""

    kind: str
    record: Record
    from_bus: int
    to_bus: int
    z_pu: complex
    y_from_pu: complex
    y_to_pu: complex
    tap: complex
    rating_mva: float
    in_service: bool


def sections_of(raw: RawFile, converted: Any) -> Iterator[Section]:
    """`converted` is powerio's network."""
    base_kv = {bus["id"]: bus["base_kv"] for bus in converted.buses}
    tables = {record.bus("0"): record for record in raw.sections["correction"]}

    def corrected(winding: Record, ratio: float) -> complex:
        table = tables.get(winding.bus("TAB"))
        return _correction(table, raw.version, ratio, winding.number("ANG")) if table else 1

    transformers = raw.sections["transformer"]
    records = [
        *(("line", record) for record in raw.sections["branch"]),
        *(("switch", record) for record in raw.sections["switch"]),
        *(("trafo", record) for record in transformers if not record.bus("K")),
    ]
    for (kind, record), row in zip(records, converted.branches, strict=True):
        z_pu, tap = complex(row["r"], row["x"]), (row["tap"] or 1) * np.exp(1j * np.radians(row["shift"]))
        if kind == "trafo":
            # PSS/E's impedance lies between two ideal transformers, and its magnetising branch at the bus.
            second = _second_ratio(record, base_kv)
            z_pu *= second**2 * corrected(record.parts[1], abs(tap) * second)
        legs = complex(row["g_fr"], row["b_fr"]) * abs(tap) ** 2, complex(row["g_to"], row["b_to"])
        yield Section(kind, record, row["from_id"], row["to_id"], z_pu, *legs, tap, row["rate_a"], row["in_service"])

    three_winding = [record for record in transformers if record.bus("K")]
    for star, (record, row) in enumerate(zip(three_winding, converted.transformers_3w, strict=True), 1):
        z12, z23, z31 = (complex(pair["r"], pair["x"]) for pair in row["z"])
        arms = (z12 + z31 - z23) / 2, (z12 + z23 - z31) / 2, (z23 + z31 - z12) / 2
        status = int(record.number("STAT", 1))
        # The statuses 4, 2 and 3 take out the first, second and third winding alone.
        for winding, own, z_pu, off in zip(row["windings"], record.parts[1:], arms, (4, 2, 3), strict=True):
            tap = winding["tap"] * np.exp(1j * np.radians(winding["shift"]))
            magnetising = complex(row["mag_g"], row["mag_b"]) * abs(tap) ** 2 * (off == 4)
            z_pu *= corrected(own, abs(tap))
            live = status not in (0, off)
            yield Section("trafo3w", record, winding["bus"], -star, z_pu, magnetising, 0, tap, winding["rate_a"], live)


def _second_ratio(record: Record, base_kv: Mapping[int, float]) -> float:
    """In per unit of its bus's voltage."""
    winding, code, bus_kv = record.parts[2], record.number("CW", 1), base_kv[record.bus("J")]
    if code == 2:
        if not (bus_kv and base_kv[record.bus("I")]):
            raise InputError(f"line {record.line}: the transformer's ratio is in kV, so give its buses their BASKV.")
        return winding.number("WINDV", bus_kv) / bus_kv
    nominal = winding.number("NOMV") / bus_kv if code == 3 and bus_kv else 0
    return winding.number("WINDV", 1) * (nominal or 1)


def _correction(table: Record, version: int, ratio: float, angle_deg: float) -> complex:
    """The factor on an impedance at this tap. From version 34 the factors are complex."""
    width = 3 if version >= 34 else 2
    numbers = [line.number(name) for line in (table, *table.parts) for name in line.fields][1:]
    points = np.reshape(numbers[: len(numbers) // width * width], (-1, width))
    points = points[points[:, 1:].any(axis=1)]
    if not len(points):
        return 1
    by_angle = points[0, 0] < 0.5 or points[-1, 0] > 1.5
    return complex(np.interp(angle_deg if by_angle else ratio, points[:, 0], points[:, 1:] @ [1, 1j][: width - 1]))
