import contextlib
from ipaddress import ip_network

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.live import check_url
from drivers.transports.links import SerialLine, Tcp, TcpUdp, Udp, UdpListener
from drivers.urls import Address

BY_PATH = "/dev/serial/by-path/platform-fd500000.pcie-pci-0000:01:00.0-usb-0:1.3:1.0-port0"
SENDERS = (ip_network("192.0.2.7"), ip_network("192.0.2.32/28"))
GOOD = {
    "tcp://pmu-1.example": Address("c37118", Tcp("pmu-1.example", 4712)),
    "TCP://127.0.0.1:9/": Address("c37118", Tcp("127.0.0.1", 9)),
    "tcp://[::1]:5": Address("c37118", Tcp("::1", 5)),
    "udp://pmu": Address("c37118", Udp("pmu", 4713)),
    "udp://pmu:9?local_port=10": Address("c37118", Udp("pmu", 9, 10)),
    "tcp+udp://pmu": Address("c37118", TcpUdp("pmu", 4712, 4713)),
    "udp://:9": Address("c37118", UdpListener(9)),
    "udp://[::]:9": Address("c37118", UdpListener(9, "::")),
    "udp://0.0.0.0:9?allow=192.0.2.7,192.0.2.32/28": Address("c37118", UdpListener(9, allow=SENDERS)),
    "udp://239.1.2.3:9?interface=192.0.2.1": Address("c37118", UdpListener(9, "192.0.2.1", "239.1.2.3")),
    "serial:///dev/ttyUSB0?baud=57600": Address("c37118", SerialLine("/dev/ttyUSB0", 57600)),
    f"serial://{BY_PATH}": Address("c37118", SerialLine(BY_PATH, 115200)),
    "serial://com12?parity=E&stop_bits=2": Address("c37118", SerialLine("COM12", 115200, "even", 8, 2)),
    "serial:///COM3": Address("c37118", SerialLine("COM3", 115200)),
    r"serial://\\.\COM10": Address("c37118", SerialLine("COM10", 115200)),
    "text+serial:///dev/my%20port?data_bits=7": Address("text", SerialLine("/dev/my port", 9600, data_bits=7)),
    "text+tcp://relay:23": Address("text", Tcp("relay", 23)),
    "modbus://meter": Address("modbus", Tcp("meter", 502)),
    "modbus+rtu+tcp://meter:4001": Address("modbus", Tcp("meter", 4001), rtu=True),
    "modbus+serial://COM1": Address("modbus", SerialLine("COM1", 9600), rtu=True),
}


@pytest.mark.parametrize("url", GOOD)
def test_good_urls(url):
    assert check_url(url) == GOOD[url]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("127.0.0.1:4712", "Begin it with tcp://"),
        ("/dev/ttyS0", "Write serial:///dev/ttyS0"),
        ("COM3", "Write serial://COM3"),
        ("http://pmu", "not supported"),
        ("tcp://:4712", "no valid host"),
        ("tcp://::1", "no valid host"),
        ("tcp://[::1", "no valid host"),
        ("tcp://my pmu", "no valid host"),
        ("tcp://a..b", "no valid host"),
        ("tcp://pmu:70000", "no valid port"),
        ("tcp://pmu:port", "no valid port"),
        ("text+tcp://relay", "no valid port"),
        ("tcp://pmu:0", "port 0"),
        ("tcp://pmu:4712/7", "after the port"),
        ("tcp://pmu?idcode=7", "setting of its own"),
        ("tcp://me:secret@pmu", "^(?!.*secret).*no user name or password"),
        ("udp://192.0.2.1:9?allow=192.0.2.7", "leave the host out"),
        ("udp://:9?allow=", "IP addresses or networks"),
        ("udp://:9?allow=pmu", "IP addresses or networks"),
        ("udp://239.1.2.3?interface=eth0", "this machine's IP address"),
        ("udp://[ff02::1]", "IPv6 multicast"),
        ("serial://dev/ttyS0", "three slashes"),
        ("serial:///dev/ttyS0?baudrate=9600", "Did you mean 'baud'"),
        ("serial:///dev/ttyS0?baud=9600?parity=odd", "& between"),
        ("serial:///dev/ttyS0?baud=0", "from 50"),
        ("serial:///dev/ttyS0?parity=mark", "none or even or odd"),
        ("serial:///dev/ttyS0?data_bits=7", "all 8"),
    ],
)
def test_bad_urls(url, cause):
    with pytest.raises(InputError, match=cause):
        check_url(url)


@settings(max_examples=300)
@given(st.sampled_from(list(GOOD)), st.integers(0, 50), st.integers(0, 6), st.text("%:/?&=[]#@,.0\0 é²℀", max_size=4))
def test_any_slip_is_read_or_explained(url, start, length, typed):
    with contextlib.suppress(InputError):
        assert check_url(url[:start] + typed + url[start + length :]).link
