"""The simulated device's side of a serial line."""

import contextlib
import os
import select
import time

from drivers.errors import InputError, NosepointError
from drivers.transports.base import LinkError
from drivers.transports.links import SerialLine
from drivers.transports.serial_port import SerialTransport
from tools.simulator.outlets import Log, Peer

_READ_BYTES = 4096
_LINE_POLL_S = 0.005


class SerialOutlet:
    """A serial port or, without one, a new pseudo-terminal. The line has one peer, which never leaves."""

    port = 0

    def __init__(self, line: SerialLine | None, log: Log) -> None:
        self._log = log
        self._resources = contextlib.ExitStack()
        if line is None:
            name, descriptor = self._open_pty()
            self.url = f"serial://{name}"
        else:
            try:
                self._serial = self._resources.enter_context(contextlib.closing(SerialTransport(line))).port
            except LinkError as error:
                raise NosepointError(str(error)) from None
            name, descriptor = line.device, self._serial.fileno() if os.name == "posix" else None
            self.url = f"serial://{name}?baud={line.baud}"
        self._descriptor = descriptor
        self._piece_bytes = max(1, int(line.bytes_per_s / 10)) if line else 0
        self.peers = [Peer(name)]

    def poll(self, timeout_s: float) -> None:
        (peer,) = self.peers
        try:
            if self._descriptor is None:  # Windows cannot wait on a port, and its writes block
                del peer.outbox[: self._serial.write(peer.outbox[: self._piece_bytes]) or 0]
                time.sleep(0 if peer.outbox else min(timeout_s, _LINE_POLL_S))
                peer.heard += peer.framer.feed(self._serial.read(self._serial.in_waiting))
                return
            line = [self._descriptor]
            readable, writable, _ = select.select(line, line if peer.outbox else [], [], timeout_s)
            with contextlib.suppress(BlockingIOError):
                if readable:
                    if not (data := os.read(self._descriptor, _READ_BYTES)):
                        raise OSError
                    peer.heard += peer.framer.feed(data)
                if writable:
                    del peer.outbox[: os.write(self._descriptor, peer.outbox)]
        except OSError:
            raise NosepointError(f"{peer.name} stopped working. Check that its adapter is plugged in.") from None

    def drop(self, peer: Peer, reason: str) -> None:
        self.peers = [Peer(peer.name)]
        self._log(f"{peer.name} {reason}")

    def end(self) -> None:
        pass

    def close(self) -> None:
        self._resources.close()

    def _open_pty(self) -> tuple[str, int | None]:
        if os.name != "posix":
            raise InputError("this system has no pseudo-terminals. Give one of a pair of ports, as in serial://COM3.")
        import tty

        # The far end stays open here too, or the line would hang up between clients.
        near, far = os.openpty()
        self._resources.callback(os.close, near)
        self._resources.callback(os.close, far)
        tty.setraw(far)
        os.set_blocking(near, False)
        return os.ttyname(far), near
