"""Packets and capture files written field by field, sharing no code with the product or with dpkt."""

import struct

MACS = bytes(range(12))


def ip(protocol, body, host=1, *, version=4, offset=0, more=False):
    if version == 4:
        fragment = more << 13 | offset // 8
        header = struct.pack(">BxHHHBBxx", 0x45, 20 + len(body), 9, fragment, 64, protocol)
        return header + bytes([10, 0, 0, host, 10, 0, 0, 99]) + body
    if offset or more:
        protocol, body = 44, struct.pack(">BxHI", protocol, offset | more, 9) + body
    return struct.pack(">IHBB", 6 << 28, len(body), protocol, 64) + host.to_bytes(16) + (99).to_bytes(16) + body


def tcp(payload, sequence, *, ports=(4712, 50000), flags=0x18, **options):
    return ip(6, struct.pack(">HHIIBBHxxxx", *ports, sequence % 2**32, 0, 0x50, flags, 999) + payload, **options)


def datagram(payload, ports=(4713, 4713)):
    return struct.pack(">HHHxx", *ports, 8 + len(payload)) + payload


def udp(payload, **options):
    return ip(17, datagram(payload), **options)


def connection(stream, size=50, start=1000, **options):
    """A SYN, and the stream in segments that take no heed of its frames."""
    segments = [tcp(stream[at : at + size], start + at, **options) for at in range(0, len(stream), size)]
    return [tcp(b"", start - 1, flags=0x12, **options), *segments]


def ethernet(packet, tags=b""):
    return (MACS + tags + (b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd") + packet).ljust(60, b"\0")


def pcap(packets, link=1, wrap=ethernet, order="<", magic=0xA1B2C3D4, snap=65535):
    records = (
        struct.pack(f"{order}4I", 1, 0, len(frame[:snap]), len(frame)) + frame[:snap] for frame in map(wrap, packets)
    )
    return struct.pack(f"{order}IHH4I", magic, 2, 4, 0, 0, snap, link) + b"".join(records)


def pcapng(packets, order="<"):
    """The packets take turns on an Ethernet interface and a tunnel."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(f"{order}II", kind, len(body) + 12) + body + struct.pack(f"{order}I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack(f"{order}HHI", link, 0, 65535)) for link in (1, 101)]
    for number, packet in enumerate(packets):
        frame = packet if number % 2 else ethernet(packet)
        blocks.append(block(6, struct.pack(f"{order}5I", number % 2, 0, 0, len(frame), len(frame)) + frame))
    return b"".join([*blocks, block(5, bytes(12))])
