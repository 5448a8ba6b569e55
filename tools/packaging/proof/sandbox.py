"""Run in the emulated PC, inside the service's sandbox: tries what the daemon needs, and what it must be denied."""

import os
import socket
from pathlib import Path

import serial

GROUP, LOOPBACK = "239.255.47.13", "127.0.0.1"


def main() -> None:
    with serial.Serial("/dev/ttyS1", 115_200, exclusive=True) as port:
        port.write(b"\xaa")
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(30)
        udp.bind((GROUP, 4713))
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, b"".join(map(socket.inet_aton, (GROUP, LOOPBACK))))
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(LOOPBACK))
        udp.sendto(b"\xaa", (GROUP, 4713))
        assert udp.recv(1) == b"\xaa"
    socket.create_server((LOOPBACK, 502)).close()
    Path("/etc/nosepoint/recordings/trial").touch()
    assert socket.if_nameindex()
    assert "VmRSS" in Path("/proc/self/status").read_text()
    assert os.geteuid() != 0
    assert os.statvfs("/etc/nosepoint").f_flag & os.ST_RDONLY
    assert not Path("/proc/1").exists()
    try:
        Path("/dev/nvme0n1").open("rb").close()  # guest.sh lets everyone read it, so only the device policy can refuse
    except PermissionError:
        return
    raise AssertionError("a device that is no serial port could be opened")


if __name__ == "__main__":
    main()
