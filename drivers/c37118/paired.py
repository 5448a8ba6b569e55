"""Commands on TCP and data on UDP, as one link."""

import threading

from drivers.c37118.frames import Framer
from drivers.source import Counters
from drivers.transports import tcp, udp
from drivers.transports.base import LinkError
from drivers.transports.links import TcpUdp


class PairedTransport:
    def __init__(self, link: TcpUdp, timeout_s: float, stop: threading.Event) -> None:
        self._commands = tcp.connect(link.host, link.port, timeout_s, stop)
        try:
            here, device = self._commands.ends
            self._data = udp.UdpTransport(udp.listener_for(device, here, link.local_port))
        except LinkError:
            self._commands.close()
            raise
        self._framer = Framer(Counters())
        self._answered = False

    @property
    def advice(self) -> str:
        return self._data.advice if self._answered else ""

    def receive(self, timeout_s: float) -> bytes:
        # Only whole frames are passed on from TCP, or a datagram could land in the middle of one.
        answers = b"".join(frames.raw for frames in self._framer.feed(self._commands.receive(0)))
        self._answered = self._answered or bool(answers)
        return answers + self._data.receive(0 if answers else timeout_s)

    def send(self, data: bytes) -> None:
        self._commands.send(data)

    def close(self) -> None:
        self._commands.close()
        self._data.close()
