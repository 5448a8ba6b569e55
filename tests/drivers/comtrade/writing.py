"""COMTRADE records written field by field, sharing no code with the product."""

import struct

import numpy as np

START_US = 1770148800 * 10**6  # 3 February 2026, 20:00 UTC
CODES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}
RAW = [[10 * n - 20, 3 - n] for n in range(6)]
SCALED = np.array(RAW) * [0.5, 2] + [1, 0]


def channel(name, unit, *, phase="", scale=1, offset=0, skew=0, highest=32767, ratio=(1, 1), side="P"):
    return [name, phase, "bay", unit, scale, offset, skew, -highest, highest, *ratio, side]


TWO = (channel("VA", "kV", scale=0.5, offset=1), channel("IA", "A", scale=2))


def config(
    channels=TWO,
    *,
    year="1999",
    form="ASCII",
    rates=((1000, 6),),
    count=6,
    statuses=("trip",),
    start="03/02/2026,20:00:00.000000",
    station="North",
    hz=50,
    multiplier=1,
    time_code="0",
):
    old = year is None
    lines = [f"{station},relay" + ("" if old else f",{year}")]
    lines += [f"{len(channels) + len(statuses)},{len(channels)}A,{len(statuses)}D"]
    lines += [",".join(map(str, [n, *fields[: 9 if old else None]])) for n, fields in enumerate(channels, 1)]
    lines += [f"{n},{name},{'' if old else ',,'}0" for n, name in enumerate(statuses, 1)]
    lines += [hz, len(rates), *(f"{rate},{end}" for rate, end in rates or [(0, count)]), start, start, form]
    lines += [] if old else [multiplier]
    lines += [f"{time_code},{time_code}", "0,0"] if year == "2013" else []
    return "".join(f"{line}\r\n" for line in lines)


def data(rows=RAW, *, form="ASCII", stamps=None, numbers=None, flags=None):
    stamps = [1000 * n for n in range(len(rows))] if stamps is None else stamps
    samples = zip(numbers or range(1, len(rows) + 1), stamps, rows, flags or [[0]] * len(rows), strict=True)
    if form == "ASCII":
        return "".join(",".join(map(str, [n, t, *row, *bits])) + "\r\n" for n, t, row, bits in samples).encode()
    return b"".join(
        struct.pack(f"<II{len(row)}{CODES[form]}", n, t % 2**32, *row)
        + sum(bit << at for at, bit in enumerate(bits)).to_bytes(-(-len(bits) // 16) * 2, "little")
        for n, t, row, bits in samples
    )


def save(folder, text, samples, name="fault"):
    (folder / f"{name}.dat").write_bytes(samples)
    (path := folder / f"{name}.cfg").write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def cff(text, samples, form="ASCII"):
    size = "" if form == "ASCII" else f": {len(samples)}"
    sections = f"--- file type: CFG ---\r\n{text}--- file type: INF ---\r\n\r\n--- file type: HDR ---\r\nA remark\r\n"
    return f"{sections}--- file type: DAT {form}{size} ---\r\n".encode() + samples + b"\r\n"
