"""The Modbus server, and through it the listener that both servers share."""

import math
import socket
import struct

import pytest

from tests.broker import wait_for
from tests.edge.outputs import alarm
from tests.edge.scada.kit import Gateway, ask_modbus, estimate, is_closed, read_exactly


@pytest.fixture
def gateway(tmp_path):
    gateway = Gateway(tmp_path, "modbus")
    yield gateway
    gateway.close()


def read(link, function, first, count, unit=1):
    return ask_modbus(link, struct.pack(">BHH", function, first, count), unit)


def floats(link, first, count):
    return struct.unpack(f">{count}f", read(link, 4, first, 2 * count)[2:])


def inputs_on(link, first, count):
    bits = int.from_bytes(read(link, 2, first, count)[2:], "little")
    return [first + place for place in range(count) if bits >> place & 1]


def test_values_alarms_their_quality_and_the_counter(gateway):
    link = gateway.start({"feeder": 2, "idle": 3}, {"nominal_kv": None}).connect()
    gateway.commit(estimate(quality="held"), alarm(True, name="loadability_critical"))
    gateway.tick(uptime_s=65536 + 9)
    wait_for(lambda: read(link, 4, 0, 1) == read(link, 4, 200, 1) == b"\4\2\0\x09")
    assert floats(link, 202, 7) == (0.5, 7.5, 4, 120, 22, 8, 0.25)
    assert all(map(math.isnan, floats(link, 216, 42) + floats(link, 302, 7)))
    assert inputs_on(link, 201, 199) == [202, 251, 252, 253, 254, 275, 276, 277, 354]
    gateway.tick(up=False)
    wait_for(lambda: all(map(math.isnan, floats(link, 202, 7))))
    assert inputs_on(link, 201, 199) == [202]


def test_it_refuses_every_write_and_what_it_does_not_have(gateway):
    link = gateway.start(unit_id=7).connect()
    gateway.commit(estimate())
    for text, code in [
        ("05 0065 ff00", 1),
        ("06 0066 0001", 1),
        ("10 0066 0001 02 0001", 1),
        ("17 0066 0001 0066 0001 02 0001", 1),
        ("03 0066 0002", 1),
        ("04 00c7 0002", 2),
        ("02 ffff 0010", 2),
        ("04 0066 0000", 3),
        ("04 0000 007e", 3),
    ]:
        pdu = bytes.fromhex(text)
        assert ask_modbus(link, pdu, 7) == bytes([0x80 | pdu[0], code])
    assert read(link, 4, 102, 2, unit=1) == b"\x84\x0b"
    assert read(link, 4, 102, 2, unit=7) == read(link, 4, 102, 2, unit=255) == b"\4\4" + struct.pack(">f", 0.5)


def test_requests_may_come_in_pieces_or_together(gateway):
    link, request = gateway.start().connect(), bytes.fromhex("0001 0000 0006 01 04 0000 0001")
    for piece in (request[:1], request[1:9], request[9:] + request * 2):
        link.sendall(piece)
    assert read_exactly(link, 33) == bytes.fromhex("0001 0000 0005 01 04 02 0001") * 3


@pytest.mark.parametrize(
    "text",
    ["0001 0001 0006 01 04 0000 0001", "0001 0000 0001 01", "0001 0000 ffff 01", "0001 0000 0004 01 04 0000", "0001"],
)
def test_malformed_traffic_closes_that_connection_and_no_other(gateway, monkeypatch, text):
    good, bad = gateway.start(allow=["127.0.0.0/8"]).connect(), gateway.connect("127.0.0.2")
    if len(text) == 4:
        monkeypatch.setattr("edge.outputs.modbus.output.REQUEST_S", 0.1)
    bad.sendall(bytes.fromhex(text))
    assert read_exactly(bad, 1) == b""
    assert "Modbus TCP" in wait_for(lambda: gateway.health.masters[-1].reason)
    assert read(good, 4, 0, 1)[0] == 4


def test_only_the_allowed_may_connect(gateway):
    gateway.start(allow=["127.0.0.16/28", "::ffff:127.0.0.3"])
    assert is_closed(gateway.connect("127.0.0.32"))
    for source in ("127.0.0.3", "127.0.0.31"):
        assert read(gateway.connect(source), 4, 0, 1)[0] == 4
    assert (gateway.health.refused, gateway.health.last_refusal) == (1, "127.0.0.32: it is not under allow.")


def test_ipv6(gateway):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("needs IPv6 on loopback")
    gateway.start(listen=f"[::1]:{gateway.port}", allow=["127.0.0.1", "2001:db8::/32"])
    assert is_closed(gateway.connect("::1", "::1"))
    gateway.start(listen=f"[::1]:{gateway.port}", allow=["::/127"])
    assert read(gateway.connect("::1", "::1"), 4, 0, 1)[0] == 4
    assert gateway.health.masters[0].address == "::1"


def test_when_it_is_full_only_a_silent_connection_gives_way(gateway):
    gateway.start(max_connections=2)
    first = gateway.connect()
    read(first, 4, 0, 1)
    silent, second = gateway.connect(), gateway.connect()
    read(second, 4, 0, 1)
    assert is_closed(silent)
    assert is_closed(gateway.connect())
    assert "max_connections" in gateway.health.last_refusal
    assert read(first, 4, 0, 1)[0] == read(second, 4, 0, 1)[0] == 4


def test_a_port_in_use_is_named_and_tried_again(gateway, monkeypatch):
    monkeypatch.setattr("edge.outputs.scada.listener.RETRY_S", 0.02)
    with socket.create_server(("127.0.0.1", gateway.port)):
        health = gateway.start().health
        assert not health.listening
        assert f"127.0.0.1:{gateway.port}: Address already in use. Stop the program" in health.problem
        gateway.commit(estimate())
    wait_for(lambda: not gateway.health.problem)
    assert floats(gateway.connect(), 102, 1) == (0.5,)
