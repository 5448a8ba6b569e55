"""Makes the Modbus TCP server from the settings.

pymodbus's server is not used: it takes 10 MiB wherever aiohttp is installed, and admits whoever connects.
"""

import asyncio
import struct
import time

from edge.outputs.interface import Host, Output
from edge.outputs.modbus.registers import answer
from edge.outputs.scada.addresses import ServedPoint, served_points
from edge.outputs.scada.listener import Listener
from edge.outputs.scada.peer import DroppedError, Peer
from edge.outputs.scada.server import ServerOutput
from edge.settings.model import Settings
from edge.settings.scada import ModbusServerSettings

IDLE_S = 30.0  # after which a connection gives way to a new one, if there is no room for both
REQUEST_S = 10.0  # from a request's first byte to its last
_HEADER = struct.Struct(">HHHB")  # transaction, protocol, the length of what follows it, unit
_MAX_PDU_BYTES = 253


class ModbusServer(ServerOutput):
    label = "modbus"

    def __init__(self, settings: ModbusServerSettings, points: tuple[ServedPoint, ...]) -> None:
        super().__init__(points)
        self.configuration = settings, points
        self.listener = Listener(self.label, settings, self._attend, idle_s=IDLE_S)
        self._unit_id = settings.unit_id

    async def _attend(self, peer: Peer) -> None:
        while True:
            transaction, unit, request = await _read_request(peer)
            self.refresh()
            pdu = answer(self.image, self._unit_id, unit, request)
            peer.state, peer.heard_s = "polling", time.monotonic()
            peer.write(_HEADER.pack(transaction, 0, 1 + len(pdu), unit) + pdu)


async def _read_request(peer: Peer) -> tuple[int, int, bytes]:
    first = await peer.read(1)
    try:
        async with asyncio.timeout(REQUEST_S):
            transaction, protocol, length, unit = _HEADER.unpack(first + await peer.read(_HEADER.size - 1))
            if protocol or not 1 < length <= 1 + _MAX_PDU_BYTES:
                raise DroppedError("it sent a malformed header. Check that it speaks Modbus TCP, not RTU over TCP.")
            return transaction, unit, await peer.read(length - 1)
    except TimeoutError:
        raise DroppedError("it left a request unfinished. Check that it speaks Modbus TCP.") from None


def make_output(settings: Settings, host: Host) -> Output:
    assert settings.scada
    assert settings.scada.modbus
    return ModbusServer(settings.scada.modbus, served_points(settings))
