"""The bytes of each flow in a capture that may carry C37.118, in the order in which they were sent."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush

from drivers.captures.packets import PCAPNG_START, UDP, Flow, Packet, PacketReader
from drivers.errors import InputError
from drivers.files import File, blamed
from drivers.recording_options import Warn

CAPTURE_STARTS = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d", PCAPNG_START)

_MAX_FLOWS = 4096
_MAX_WAITING_SEGMENTS = 1000  # behind a hole, before it is given up: 20 s of a PMU's frames
_MAX_WAITING_BYTES = 32 << 20  # over all flows
_SEGMENT_COST_BYTES = 200  # of memory, beside the payload
_WINDOW_BYTES = 1 << 24  # a segment farther off than this belongs to another connection
_SYNC = re.compile(rb"\xaa[\x01\x02\x11\x12\x21\x22\x31\x32\x51\x52]")


def read_flows(files: Sequence[File], warn: Warn) -> Iterator[tuple[Flow, bytes]]:
    """The files are the parts of one capture, so a connection may go on from one into the next."""
    reader, connections = PacketReader(), _Connections()
    cut = whole = 0
    for file in files:
        for packet in blamed(file.path, reader.read(file.chunks(), warn)):
            if _SYNC.match(packet.payload):
                cut += len(packet.payload) < packet.length
                whole += len(packet.payload) == packet.length
            if packet.flow.protocol == UDP:
                yield packet.flow, packet.payload
            elif packet.length or packet.opens:
                yield from connections.receive(packet)
    yield from connections.release(list(connections.waiting))

    if not reader.count:
        raise InputError("the capture holds no packets. Record it again, on the interface that the PMU is on.")
    if reader.unknown_links:
        skipped = reader.unknown_links.total()
        fault = (
            f"{skipped:,} packet(s) have link type {min(reader.unknown_links)}, which is not Ethernet, IP or loopback"
        )
        if skipped == reader.count:
            raise InputError(f"its {fault}. Capture on a wired interface, or on 'any'.")
        warn(f"{fault}, and were skipped.")
    if cut:
        fault = f"{cut:,} C37.118 packet(s) were captured only in part. Record whole packets, as tcpdump -s 0 does."
        if cut > whole:
            raise InputError(fault)
        warn(fault)


@dataclass(slots=True)
class _Connection:
    position: int  # the sequence number that is due, counted on past 2³²
    early: list[tuple[int, int, bytes]] = field(default_factory=list)  # a heap of start, end and payload


class _Connections:
    """TCP reassembly. A hole that is never filled is stepped over, and the CRC rejects the frame that it tore."""

    def __init__(self) -> None:
        self._connections: dict[Flow, _Connection] = {}  # the least recently used comes first
        self.waiting: dict[Flow, None] = {}  # those with a hole
        self._waiting_bytes = 0

    def receive(self, packet: Packet) -> Iterator[tuple[Flow, bytes]]:
        flow = packet.flow
        if packet.opens:
            # What an earlier connection left must come before the new one's data.
            yield from self.release([other for other in self.waiting if is_same_service(flow, other)])
        connection = self._connections.get(flow)
        ahead = (packet.sequence - connection.position + 2**31) % 2**32 - 2**31 if connection else 0
        if not connection or packet.opens or abs(ahead) > _WINDOW_BYTES:
            yield from self.release([flow] if flow in self.waiting else [])
            connection, ahead = _Connection(packet.sequence), 0
        self._connections.pop(flow, None)
        self._connections[flow] = connection
        start = connection.position + ahead
        heappush(connection.early, (start, start + packet.length, packet.payload))
        self._waiting_bytes += len(packet.payload) + _SEGMENT_COST_BYTES
        yield from self._deliver(flow, most_waiting=_MAX_WAITING_SEGMENTS)
        while self._waiting_bytes > _MAX_WAITING_BYTES:
            yield from self.release([next(iter(self.waiting))])
        if len(self._connections) > _MAX_FLOWS:
            oldest = next(iter(self._connections))
            yield from self.release([oldest])
            del self._connections[oldest]

    def release(self, flows: Sequence[Flow]) -> Iterator[tuple[Flow, bytes]]:
        """Gives up waiting for what these flows lack."""
        for flow in flows:
            yield from self._deliver(flow, most_waiting=0)

    def _deliver(self, flow: Flow, most_waiting: int) -> Iterator[tuple[Flow, bytes]]:
        connection = self._connections[flow]
        early = connection.early
        while early and (early[0][0] <= connection.position or len(early) > most_waiting):
            start, end, payload = heappop(early)
            self._waiting_bytes -= len(payload) + _SEGMENT_COST_BYTES
            if fresh := payload[max(0, connection.position - start) :]:
                yield flow, fresh
            connection.position = max(connection.position, end)
        if early:
            self.waiting[flow] = None
        else:
            self.waiting.pop(flow, None)


def is_same_service(one: Flow, other: Flow) -> bool:
    """Whether one sender could be behind both flows. Whichever side listens keeps its port from call to call."""
    shares_a_port = one.source_port == other.source_port or one.target_port == other.target_port
    return one.source == other.source and (shares_a_port or one.protocol != other.protocol)
