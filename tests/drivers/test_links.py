"""C37.118 over UDP and serial lines."""

import contextlib
import math
import os
import random
import socket
from dataclasses import replace

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.live import open_source
from drivers.samples import Block
from drivers.source import Down, Notice, Up
from tests.drivers.c37118 import wire
from tests.drivers.live_kit import adapter, free_udp_port, next_of, null_modem, repeating, write
from tools.simulator.circuit import SCENARIOS, blocks
from tools.simulator.server import serve

GROUP = "239.255.47.13"


def first_volts(events):
    return next_of(Block, events).stations[0].phasors[0, 0]


@contextlib.contextmanager
def sending(port, *datagrams, address="127.0.0.1"):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind((address, 0))
        with repeating(lambda: [sender.sendto(datagram, ("127.0.0.1", port)) for datagram in datagrams]):
            yield


def listening(port, allow="127.0.0.1"):
    return f"udp://:{port}?interface=127.0.0.1&allow={allow}"


def reversed_channels(block):
    (readings,) = block.stations
    station = replace(readings.station, phasors=readings.station.phasors[::-1])
    return Block(block.time_us, (replace(readings, station=station, phasors=readings.phasors[:, ::-1]),))


@pytest.mark.parametrize(
    "listen", ["udp://127.0.0.1:0", "udp://127.0.0.1:0?local_port={}", "tcp+udp://127.0.0.1:0?local_port={}", "pty"]
)
def test_every_frame_arrives_across_a_change_of_configuration(stop, listen):
    first, second = blocks(SCENARIOS["steady"], duration_s=2)
    rows = []
    with (
        serve([first, reversed_channels(second)], listen=listen.format(free_udp_port()), speed=10) as server,
        contextlib.closing(open_source(server.url, idcode=7, timeout_s=30).events(stop)) as events,
    ):
        while len(rows) < 60:
            (readings,) = next_of(Block, events).stations
            rows += list(readings.phasors[:, [channel.name for channel in readings.station.phasors].index("V1")])
    np.testing.assert_allclose(rows, [v for block in (first, second) for v in block.stations[0].phasors[:, 0]], 1e-6)


def test_commanded_udp_takes_answers_from_any_port_and_survives_a_restart(stop):
    commands, awake = [], True
    with socket.socket(type=socket.SOCK_DGRAM) as device, socket.socket(type=socket.SOCK_DGRAM) as other_port:
        device.bind(("127.0.0.1", 0))
        device.settimeout(0.05)

        def answer():
            with contextlib.suppress(TimeoutError):
                command, client = device.recvfrom(100)
                commands.append(command)
                if awake:
                    other_port.sendto({5: wire.config(), 2: wire.data()}.get(command[15], b""), client)

        with repeating(answer, 0):
            events = open_source(f"udp://127.0.0.1:{device.getsockname()[1]}", idcode=7, timeout_s=1).events(stop)
            assert first_volts(events) == 100
            awake = False
            assert "no data from ID code 7" in next_of(Down, events).reason
            assert "local_port" in next_of(Down, events).reason
            awake = True
            assert first_volts(events) == 100
            events.close()
    assert {len(command) for command in commands} == {18}


def test_only_allowed_senders_are_believed(stop):
    port = free_udp_port()
    source = open_source(listening(port, "127.0.0.2/31"), idcode=7, timeout_s=0.5)
    with sending(port, wire.config(), wire.data(666)), contextlib.closing(source.events(stop)) as events:
        assert any("from 127.0.0.1 were ignored" in event.reason for event in events)
        with sending(port, wire.config(), wire.data(1), address="127.0.0.3"):
            assert {volts for _ in range(3) for volts in next_of(Block, events).stations[0].phasors[:, 0]} == {1}


def test_sources_share_a_port_and_fail_alone(stop):
    port = free_udp_port()
    one, two = (open_source(listening(port), idcode=idcode, timeout_s=0.5).events(stop) for idcode in (1, 2))
    with (
        sending(port, wire.config(idcode=1), wire.data(10, idcode=1)),
        contextlib.closing(one),
        contextlib.closing(two),
    ):
        with sending(port, wire.config(idcode=2), wire.data(20, idcode=2)):
            assert (first_volts(one), first_volts(two)) == (10, 20)
        assert "ID code 2" in next_of(Down, two).reason
        assert first_volts(one) == 10
        with sending(port, wire.data(21, idcode=2)):  # its configuration is remembered
            assert first_volts(two) == 21
    with socket.socket(type=socket.SOCK_DGRAM) as released:
        released.bind(("127.0.0.1", port))
        assert "Stop the program" in next(open_source(listening(port), idcode=1).events(stop)).reason


def test_multicast_reaches_every_listener(stop):
    url = f"udp://{GROUP}:{free_udp_port()}?interface=127.0.0.1"
    one, two = (open_source(f"{url}&allow={sender}", idcode=7, timeout_s=0.5) for sender in ("127.0.0.1", "127.0.0.9"))
    with serve(blocks(SCENARIOS["steady"]), send_to=url), contextlib.closing(one.events(stop)) as events:
        assert abs(first_volts(events)) == pytest.approx(138e3 / math.sqrt(3), rel=0.05)
        assert any("were ignored" in event.reason for event in two.events(stop))


def test_a_saved_configuration(stop, tmp_path):
    saved, port = tmp_path / "pmu.bin", free_udp_port()
    saved.write_bytes(wire.config(idcode=9) + wire.config() + wire.data())
    events = open_source(listening(port), idcode=7, saved_config=saved).events(stop)
    with sending(port, wire.data(42)), contextlib.closing(events):
        assert first_volts(events) == 42


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "cannot read"), (wire.data(), "no C37.118 configuration"), (wire.config(idcode=9), "for ID code 9, not 7")],
    ids=["absent", "data", "other"],
)
def test_an_unusable_saved_configuration(tmp_path, content, cause):
    if content:
        (tmp_path / "pmu.bin").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_source("udp://127.0.0.1", idcode=7, saved_config=tmp_path / "pmu.bin")


def test_line_noise_costs_only_the_frames_that_it_hits(stop, tmp_path):
    rng, frames = random.Random(1), [wire.data(volts) for volts in range(1, 41)]
    for index in (9, 19):
        frames[index] = frames[index][:20] + b"\xff" + frames[index][21:]
    frames[29] = frames[29][:11]
    stream = wire.data()[13:] + b"".join(frame + rng.randbytes(rng.choice([0, 0, 30])) for frame in frames)
    with adapter(tmp_path / "port") as device:

        def answer():
            with contextlib.suppress(BlockingIOError):
                write(device, {5: b"\xaa\x31\xff" + wire.config(), 2: stream}.get(os.read(device, 18)[15], b""))

        source, volts = open_source(f"serial://{tmp_path}/port", idcode=7, timeout_s=30), []
        with repeating(answer), contextlib.closing(source.events(stop)) as events:
            while 40 not in volts:
                volts += list(next_of(Block, events).stations[0].phasors[:, 0])
    assert volts[:37] == [n for n in range(1, 41) if n not in (10, 20, 30)]
    assert source.counters.crc_errors >= 2


def test_recovery_after_unplugging(stop, tmp_path):
    events = open_source(f"serial://{tmp_path}/ours?baud=115200", idcode=7, timeout_s=30).events(stop)
    assert "there is no serial port" in next(events).reason
    for _ in range(2):
        with (
            null_modem(tmp_path / "theirs", tmp_path / "ours"),
            serve(blocks(SCENARIOS["steady"]), listen=f"serial://{tmp_path}/theirs"),
        ):
            assert "nosepoint sim" in next_of(Up, events).detail
        assert "plugged in" in next_of(Down, events).reason
    events.close()


def test_a_port_has_one_reader_and_must_be_a_port(stop, tmp_path):
    url = f"serial://{tmp_path}/port"
    with adapter(tmp_path / "port") as device, repeating(lambda: write(device, wire.config() + wire.data())):
        with contextlib.closing(open_source(url, idcode=7, listen_only=True).events(stop)) as events:
            assert first_volts(events) == 100
            assert "in use" in next(open_source(url, idcode=7).events(stop)).reason
        with pytest.raises(BlockingIOError):  # no command came
            os.read(device, 1)
    (tmp_path / "port").touch()
    assert "is a serial port" in next(open_source(url, idcode=7).events(stop)).reason


@pytest.mark.parametrize(("baud", "advice"), [(19200, ["need 21000 baud", "38400"]), (38400, [])])
def test_a_baud_rate_too_low_for_the_frames(stop, tmp_path, baud, advice):
    notices = ""
    with adapter(tmp_path / "port") as device, repeating(lambda: write(device, wire.config() + wire.data())):
        for event in open_source(f"serial://{tmp_path}/port?baud={baud}", idcode=7, listen_only=True).events(stop):
            notices += event.text if isinstance(event, Notice) else ""
            if isinstance(event, Block):
                break
    assert bool(notices) == bool(advice)
    assert all(words in notices for words in advice)
