"""A serial port, through pyserial. That is imported only when a port is opened, since it picks a backend by system."""

import contextlib
import errno
import time
from typing import TYPE_CHECKING

from drivers.naming import list_names
from drivers.transports.base import LinkError
from drivers.transports.links import SerialLine

if TYPE_CHECKING:
    import serial

_READ_WAIT_S = 0.05  # fixed, because pyserial configures the whole port again whenever it is changed
_WRITE_WAIT_S = 0.4
_RECEIVE_BYTES = 1 << 16


class SerialTransport:
    def __init__(self, line: SerialLine) -> None:
        self.advice = f"Check the wiring (transmit to receive), and that the device too is set to {line}."
        self.port = _open(line)

    def receive(self, timeout_s: float) -> bytes:
        deadline_s = time.monotonic() + timeout_s
        data = b""
        try:
            while not data and time.monotonic() < deadline_s:
                data = self.port.read(1)
            while len(data) < _RECEIVE_BYTES and (waiting := self.port.in_waiting):
                if not (more := self.port.read(waiting)):
                    break
                data += more
        except (OSError, ValueError) as error:
            if not data:  # or else the next call reports it
                raise _unplugged() from error
        return data

    def send(self, data: bytes) -> None:
        try:
            self.port.write(data)
        except (OSError, ValueError) as error:
            raise _unplugged() from error

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.port.close()


def _open(line: SerialLine) -> "serial.Serial":
    import serial

    try:
        return serial.Serial(
            line.device,
            line.baud,
            bytesize=line.data_bits,
            parity=line.parity[0].upper(),
            stopbits=line.stop_bits,
            timeout=_READ_WAIT_S,
            write_timeout=_WRITE_WAIT_S,
            exclusive=True,  # two readers would each get half of the bytes
        )
    except Exception as error:  # termios.error is no OSError, and cannot be named on Windows
        raise LinkError(_why_not_opened(error, line)) from error


def _why_not_opened(error: Exception, line: SerialLine) -> str:
    # On Windows only the text tells, and "access is denied" means that the port is in use.
    code, text = getattr(error, "errno", None), str(error)
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        from serial.tools.list_ports import comports

        present = sorted(port.device for port in comports())
        others = f"This machine has: {list_names(present)}." if present else "This machine shows no serial port."
        return f"there is no serial port {line.device}. Check that its adapter is plugged in. {others}"
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in text:
        return f"{line.device} is in use. Stop what has it open: a terminal program, nosepoint, or another source."
    if code in (errno.EACCES, errno.EPERM):
        return f"this user may not open {line.device}. Add the user to the port's group, usually dialout."
    return f"{line.device} cannot be set to {line} ({text}). Check that it is a serial port that can do this."


def _unplugged() -> LinkError:
    return LinkError("the serial port stopped working. Check that its adapter is plugged in, and has no other reader.")
