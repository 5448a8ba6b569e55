"""The TCP segments and UDP datagrams in pcap and pcapng files. dpkt reads the headers."""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from drivers.errors import InputError, MissingExtraError
from drivers.recording_options import Warn

PCAPNG_START = b"\x0a\x0d\x0d\x0a"
TCP, UDP = 6, 17

_MAX_RECORD_BYTES = 16 << 20
_MAX_OPEN_DATAGRAMS = 64
_MAX_FRAGMENTS = 128
_MAX_INTERFACES = 4096
# By link type: where the EtherType lies, if there is one, and where the header ends.
_LINKS: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux "any"
    276: (0, 20),  # its second version
    **dict.fromkeys((0, 108), (None, 4)),  # loopback on Windows, macOS and BSD
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # bare IP, as in a tunnel
}
_TAG_BYTES = {b"\x81\x00": 4, b"\x88\xa8": 4, b"\x91\x00": 4, b"\x89\x2f": 6}  # VLAN, stacked VLAN and HSR
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")


class Flow(NamedTuple):
    """One direction between two sockets."""

    protocol: int
    source: bytes
    source_port: int
    target: bytes
    target_port: int


@dataclass(frozen=True, slots=True)
class Packet:
    flow: Flow
    payload: bytes
    length: int  # of the payload as sent, which a capture may have cut
    sequence: int = 0  # of the payload's first byte
    opens: bool = False  # a TCP connection


class PacketReader:
    """Reads the files of one capture in turn, and keeps count of what it could not use."""

    def __init__(self) -> None:
        try:
            import dpkt
        except ImportError:
            raise MissingExtraError("Reading a network capture", "laptop") from None
        self._dpkt = dpkt
        self.count = 0
        self.unknown_links: Counter[int] = Counter()
        self._fragments: dict[object, dict[int, tuple[bytes, bool]]] = {}

    def read(self, chunks: Iterable[bytes], warn: Warn) -> Iterator[Packet]:
        source = _Source(chunks)
        before = self.count
        try:
            for link, frame in self._pcapng(source) if source.starts_with(PCAPNG_START) else self._pcap(source):
                self.count += 1
                if link not in _LINKS:
                    self.unknown_links[link] += 1
                elif packet := self._packet(_without_link_header(link, frame)):
                    yield packet
        except (EOFError, ValueError, IndexError, struct.error, self._dpkt.Error) as error:
            fault = "cut short" if isinstance(error, EOFError) else "damaged"
            if self.count == before:
                raise InputError(f"the capture is {fault} before its first packet. Copy or record it again.") from None
            warn(f"The capture is {fault} after packet {self.count - before:,}, and is read up to there.")

    def _pcap(self, source: "_Source") -> Iterator[tuple[int, bytes]]:
        reader = self._dpkt.pcap.Reader(source)
        link = reader.datalink() & 0xFFFF  # the rest describes the frames' check sums
        while not source.at_end():
            yield link, next(reader)[1]

    def _pcapng(self, source: "_Source") -> Iterator[tuple[int, bytes]]:
        """dpkt's own reader takes every packet to be of the first interface's link type, and stops at one section."""
        pcapng, order, suffix = self._dpkt.pcapng, "<", "LE"
        links: list[int] = []
        while not source.at_end():
            head = source.read(12)
            if head.startswith(PCAPNG_START):
                order, suffix = ("<", "LE") if head[8] == 0x4D else (">", "")
                links = []
            kind, length = struct.unpack_from(f"{order}II", head)
            block = head + source.read(length - len(head))
            if block[-4:] != head[4:8] or len(links) > _MAX_INTERFACES:
                raise ValueError
            if kind == pcapng.PCAPNG_BT_IDB:
                links.append(getattr(pcapng, f"InterfaceDescriptionBlock{suffix}")(block).linktype)
            elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
                name = "EnhancedPacketBlock" if kind == pcapng.PCAPNG_BT_EPB else "PacketBlock"
                packet = getattr(pcapng, name + suffix)(block)
                yield links[packet.iface_id], packet.pkt_data
            elif kind == pcapng.PCAPNG_BT_SPB:
                yield links[0], block[12:-4]

    def _packet(self, data: bytes) -> Packet | None:
        dpkt = self._dpkt
        if not data or data[0] >> 4 not in (4, 6):
            return None
        try:
            ip = dpkt.ip.IP(data) if data[0] >> 4 == 4 else dpkt.ip6.IP6(data)
            if ip.p not in (TCP, UDP):
                return None
            segment = ip.data
            if ip.v == 4:
                lost, fragment = ip.len - len(data), (ip.id, ip.offset * 8, ip.mf)
            else:
                header = ip.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT)
                lost = ip.plen + 40 - len(data)
                fragment = (0, 0, 0) if header is None else (header.id, header.frag_off * 8, header.m_flag)
            if any(fragment[1:]):
                whole = self._defragment(ip, *fragment)
                segment = whole and (dpkt.tcp.TCP if ip.p == TCP else dpkt.udp.UDP)(whole)
        except Exception:  # dpkt lets many kinds of error out of a malformed packet
            return None
        if isinstance(segment, bytes):
            return None
        flow = Flow(ip.p, ip.src, segment.sport, ip.dst, segment.dport)
        length = len(segment.data) + max(lost, 0)
        if ip.p == UDP:
            return Packet(flow, segment.data, length)
        opens = bool(segment.flags & dpkt.tcp.TH_SYN)
        if segment.flags & dpkt.tcp.TH_RST:
            return None
        return Packet(flow, segment.data, length, segment.seq + opens, opens)

    def _defragment(self, ip: Any, number: int, offset: int, more: int) -> bytes:
        """The whole datagram, once this fragment completes it. A large configuration frame comes this way."""
        key = ip.src, ip.dst, ip.p, number
        pieces = self._fragments.setdefault(key, {})
        if len(pieces) < _MAX_FRAGMENTS:
            pieces[offset] = bytes(ip.data), bool(more)
        if len(self._fragments) > _MAX_OPEN_DATAGRAMS:
            del self._fragments[next(iter(self._fragments))]
        whole = b""
        while len(whole) in pieces and pieces[len(whole)][0]:
            piece, goes_on = pieces[len(whole)]
            whole += piece
            if not goes_on:
                self._fragments.pop(key, None)
                return whole
        return b""


def _without_link_header(link: int, frame: bytes) -> bytes:
    type_at, start = _LINKS[link]
    if type_at is None:
        return frame[start:]
    kind = frame[type_at : type_at + 2]
    while kind in _TAG_BYTES:
        start += _TAG_BYTES[kind]
        kind = frame[start - 2 : start]
    return frame[start:] if kind in _IP_TYPES else b""


class _Source:
    """Chunks as a file whose reads are whole and of a sane size, or else fail."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self._buffer = iter(chunks), bytearray()

    def at_end(self) -> bool:
        return not self._fill(1)

    def starts_with(self, start: bytes) -> bool:
        return self._fill(len(start)) and self._buffer.startswith(start)

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_RECORD_BYTES:
            raise ValueError
        if not self._fill(size):
            raise EOFError
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        return data

    def _fill(self, size: int) -> bool:
        while len(self._buffer) < size and (chunk := next(self._chunks, None)) is not None:
            self._buffer += chunk
        return len(self._buffer) >= size
