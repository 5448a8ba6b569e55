"""Frames written field by field, sharing no code with the product, and a way to compare what is decoded."""

import struct
from types import SimpleNamespace

import numpy as np

from drivers.captures.devices import read_devices

SOC = 1_700_000_000
CHANGE = 0x0400


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ (0x1021 if value & 0x8000 else 0)) & 0xFFFF
    return value


def frame(kind, body, *, idcode=7, soc=SOC, fracsec=0, version=1):
    head = struct.pack(">BBHHII", 0xAA, kind << 4 | version, 16 + len(body), idcode, soc, fracsec) + body
    return head + struct.pack(">H", crc(head))


def station(name=b"BAY", *, idcode=7, form=0b1110, phasors=(b"V1", b"I1"), unit=0, analogs=(), count=0):
    """A station of CFG-2, at 50 Hz. A phasor whose name begins with I is a current."""
    body = name.ljust(16) + struct.pack(">5H", idcode, form, len(phasors), len(analogs), 0)
    body += b"".join(label.ljust(16) for label in (*phasors, *analogs))
    body += b"".join(struct.pack(">I", label.strip().startswith(b"I") << 24 | unit) for label in phasors)
    return body + struct.pack(">I", 5) * len(analogs) + struct.pack(">HH", 1, count)


def config(*stations, kind=3, time_base=1_000_000, rate=50, **header):
    stations = stations or (station(),)
    body = struct.pack(">IH", time_base, len(stations)) + b"".join(stations) + struct.pack(">h", rate)
    return frame(kind, body, **header)


def data(volts=100.0, amperes=5.0, *, stat=0, freq=50.0, **header):
    """A data frame for the default station."""
    return frame(0, struct.pack(">H6f", stat, volts, 0, amperes, 0, freq, 0), **header)


def decode(stream, piece=None, idcode=None):
    """The first station's rows, whatever blocks they came in."""
    piece = piece or len(stream) or 1
    warnings = []
    pieces = ((None, stream[at : at + piece]) for at in range(0, len(stream), piece))
    blocks = list(read_devices(pieces, idcode, warnings.append))
    readings = [block.stations[0] for block in blocks]
    return SimpleNamespace(
        blocks=blocks,
        warnings=warnings,
        time_us=[time for block in blocks for time in block.time_us.tolist()],
        stations=[entry.station for entry in readings for _ in entry.valid],
        **{
            field: [row for entry in readings for row in getattr(entry, field).tolist()]
            for field in ("valid", "clock_locked", "freq_hz", "phasors", "analogs")
        },
    )


def decode_both_ways(stream):
    whole, bytewise = decode(stream), decode(stream, 1)
    assert_same(whole, bytewise)
    return whole


def assert_same(one, other):
    np.testing.assert_equal(vars(one) | {"blocks": None}, vars(other) | {"blocks": None})


def first_phasors(decoded):
    return [row[0] for row in decoded.phasors]
