"""Joins a session to its socket. hat-drivers numbers the frames, and keeps t1, t2, t3, k and w.

It reads and writes through this class, which adds what the library lacks: STOPDT is confirmed only once all that was
sent is, nothing is handed over that would have to wait or be discarded, and every closing has a reason.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from hat import aio
from hat.drivers import net
from hat.drivers.iec60870 import apci
from hat.drivers.iec60870.apci import encoder
from hat.drivers.iec60870.apci.common import APDUI, APDUU, ApduFunction

from edge.outputs.iec104.session import Session
from edge.outputs.scada.peer import DroppedError, Peer
from edge.settings.scada import Iec104Settings

_START = 0x68
_CONTROL_BYTES, _MAX_APDU_BYTES = 4, 253
_MODULUS = 1 << 15
_MALFORMED = "it sent a malformed frame. Check that it speaks IEC 104, and that both ends agree on TLS."


class Link:
    """`on_frame` is called after each frame from the master."""

    def __init__(self, peer: Peer, session: Session, settings: Iec104Settings, on_frame: Callable[[], None]) -> None:
        self.session = session
        self.async_group = aio.Group()  # this and the next are what the library asks of a transport
        self.info = net.TcpConnectionInfo(None, net.TcpAddress("", 0), net.TcpAddress(str(peer.address), peer.port))
        self._peer, self._settings, self._on_frame = peer, settings, on_frame
        self._unconfirmed: deque[int] = deque()  # the session's position after each ASDU
        self._written = self._confirmed = self._received = 0  # counts of I-frames
        self._stopping = False
        self._work = asyncio.Event()
        self._error: Exception | None = None

    def wake(self) -> None:
        self._work.set()

    async def run(self) -> None:
        """It ends by raising the cause."""
        settings = self._settings
        connection = apci.Connection(
            transport=self,
            always_enabled=False,
            response_timeout=settings.t1_s,
            supervisory_timeout=settings.t2_s or settings.t1_s * 2 / 3,
            test_timeout=settings.t3_s,
            send_window_size=settings.k,
            receive_window_size=settings.w or max(1, settings.k * 2 // 3),
            send_queue_size=settings.k,
            receive_queue_size=settings.k,
        )
        connection.register_enabled_cb(self._switch)
        try:
            for work in (self._send, self._receive):
                self.async_group.spawn(self._until_it_fails, work, connection)
            await connection.wait_closing()
        finally:
            await aio.uncancellable(connection.async_close())
        raise self._error or DroppedError(f"it confirmed nothing for {settings.t1_s:g} s (t1). Check the link.")

    async def _until_it_fails(self, work: Callable[[Any], Any], connection: Any) -> None:
        try:
            await work(connection)
        except Exception as error:
            if connection.is_open:
                self._error = error
                connection.close()

    def _switch(self, started: bool) -> None:
        self._peer.state = "started" if started else "stopped"
        if started:
            self.session.start()
            self.wake()

    async def _send(self, connection: Any) -> None:
        while True:
            await self._work.wait()
            self._work.clear()
            while (
                self._peer.state == "started"
                and not self._stopping
                and len(self._unconfirmed) < self._settings.k
                and (asdu := self.session.next_asdu())
            ):
                self._unconfirmed.append(self.session.position)
                await connection.send(asdu)

    async def _receive(self, connection: Any) -> None:
        while True:
            self.session.request(bytes(await connection.receive()))
            self.wake()

    async def write(self, apdu: Any) -> None:
        self._written += isinstance(apdu, APDUI)
        try:
            self._peer.write(encoder.encode(apdu))
        except OSError as error:
            self._error = self._error or error
            raise

    async def read(self) -> Any:
        try:
            while not (self._stopping and not self._unconfirmed):
                apdu = await self._read_frame()
                function = apdu.function if isinstance(apdu, APDUU) else None
                if function in (ApduFunction.STARTDT_ACT, ApduFunction.STOPDT_ACT):
                    self._stopping = function is ApduFunction.STOPDT_ACT
                elif function is None:
                    self._check_numbers(apdu)
                self._peer.heard_s = time.monotonic()
                self._on_frame()
                self.wake()
                if function is not ApduFunction.STOPDT_ACT:
                    return apdu
        except Exception as error:
            self._error = self._error or error
            raise
        self._stopping, self._peer.state = False, "stopped"
        return APDUU(ApduFunction.STOPDT_ACT)

    async def _read_frame(self) -> Any:
        if (await self._peer.read(1))[0] != _START:
            raise DroppedError(_MALFORMED)
        (length,) = await self._peer.read(1)
        if not _CONTROL_BYTES <= length <= _MAX_APDU_BYTES:
            raise DroppedError(_MALFORMED)
        body = await self._peer.read(length)
        if (body[0] & 1) != (length == _CONTROL_BYTES):  # an I-frame has an ASDU, and no other frame has
            raise DroppedError(_MALFORMED)
        try:
            return encoder.decode(bytes((_START, length)) + body)
        except ValueError:
            raise DroppedError(_MALFORMED) from None

    def _check_numbers(self, apdu: Any) -> None:
        if isinstance(apdu, APDUI):
            if self._peer.state != "started":
                raise DroppedError("it sent an ASDU without STARTDT. Check the master.")
            if apdu.ssn != self._received % _MODULUS:
                raise DroppedError("its send sequence number is out of order. Check the master.")
            self._received += 1
        count = (apdu.rsn - self._confirmed) % _MODULUS
        if count > self._written - self._confirmed:
            raise DroppedError("it confirmed frames that were never sent. Check the master.")
        self._confirmed += count
        for _ in range(count):
            self.session.confirm(self._unconfirmed.popleft())
