import collections
import collections.abc
import math
import socket
import time
from dataclasses import replace

import numpy as np
import pytest

from drivers.c37118.config import Format
from drivers.c37118.frames import Command, build_command
from drivers.errors import InputError, NosepointError
from drivers.samples import Block
from tests.drivers.c37118 import wire
from tools.simulator.circuit import SCENARIOS, blocks
from tools.simulator.encoder import FLOAT_POLAR, Encoder, config_frame
from tools.simulator.server import serve

(SECOND,) = blocks(SCENARIOS["steady"], duration_s=1)
(READINGS,) = SECOND.stations


def connect(server, *commands, idcode=7):
    """A file that reads the answers. Closing it hangs up."""
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.sendall(b"".join(build_command(command, idcode) for command in commands))
        return connection.makefile("rwb")


def send(client, command):
    client.write(build_command(command, 7))
    client.flush()


def read_frame(client):
    head = client.read(4)
    return head + client.read(int.from_bytes(head[2:]) - 4)


def play(sent, **options):
    with serve(sent, **{"speed": math.inf, **options}) as server:
        with connect(server, Command.SEND_CFG2, Command.START) as client:
            stream = client.read()
        assert server.finished.wait(60)
    return wire.decode(stream)


@pytest.mark.parametrize("bits", [0, 1, 10, 11])
def test_each_format_carries_values_flags_and_gaps(bits):
    phasors, freq_hz, odd = READINGS.phasors.copy(), READINGS.freq_hz.copy(), np.arange(30) % 2 == 1
    phasors[3, 1] = freq_hz[4] = np.nan
    readings = replace(READINGS, phasors=phasors, freq_hz=freq_hz, valid=odd, clock_locked=~odd)
    decoded = play([Block(SECOND.time_us, (readings,))], data_format=Format(bits))
    assert decoded.time_us == SECOND.time_us.tolist()
    assert decoded.stations[0] == replace(READINGS.station, idcode=7)
    assert (decoded.valid, decoded.clock_locked) == (odd.tolist(), (~odd).tolist())
    np.testing.assert_allclose(decoded.phasors, phasors, rtol=3e-7 if bits & 2 else 2e-4)
    np.testing.assert_allclose(decoded.freq_hz, freq_hz, atol=5e-4)


def test_integers_are_rescaled_rather_than_overflowing():
    large = Block(SECOND.time_us + 10**6, (replace(READINGS, phasors=READINGS.phasors * 10),))
    decoded = play([SECOND, large], data_format=Format(0))
    np.testing.assert_allclose(decoded.phasors, [*READINGS.phasors, *READINGS.phasors * 10], rtol=2e-4)
    assert all(decoded.valid)


def test_pypmu_reads_what_is_encoded(monkeypatch):
    monkeypatch.setattr(collections, "Sequence", collections.abc.Sequence, raising=False)
    from synchrophasor.frame import CommonFrame

    encoded = Encoder(7, FLOAT_POLAR & ~Format.FLOAT_FREQUENCY).encode(SECOND)
    config = CommonFrame.convert2frame(config_frame(encoded.config))
    assert [name.strip() for name in config.get_channel_names()] == ["V1", "I1", "VA", "VB", "VC", "IA", "IB", "IC"]
    assert (config.get_data_rate(), config.get_fnom()) == (30, 60)
    frame = CommonFrame.convert2frame(encoded.frames[: encoded.config.data_frame_size], config)
    expected = [(abs(phasor), np.angle(phasor)) for phasor in READINGS.phasors[0]]
    np.testing.assert_allclose(frame.get_phasors(), expected, rtol=1e-6)


def test_it_answers_each_request_and_only_its_own_id_code():
    with serve([SECOND]) as server, connect(server, Command.SEND_CFG2, Command.START, idcode=8) as client:
        for command, sync in [(Command.SEND_HEADER, 0x11), (Command.SEND_CFG1, 0x21), (Command.SEND_CFG2, 0x31)]:
            client.write(b"\xaa\x41noise")
            send(client, command)
            assert read_frame(client)[1] == sync
        assert server.frames_played == 0


def test_clients_share_the_stream_and_stop_separately():
    with (
        serve(blocks(SCENARIOS["steady"]), speed=20) as server,
        connect(server, Command.START) as first,
        connect(server, Command.START) as second,
    ):
        shared = read_frame(second)
        assert any(read_frame(first) == shared for _ in range(100_000))
        send(second, Command.STOP)
        send(second, Command.SEND_HEADER)
        while read_frame(second)[1] != 0x11:
            pass
        played = server.frames_played
        while server.frames_played < played + 10:
            assert read_frame(first)[1] == 0x01
        send(second, Command.SEND_CFG2)
        assert read_frame(second)[1] == 0x31


def test_a_client_that_does_not_read_holds_a_recording_back():
    many = Block(
        np.arange(30_000),
        (
            replace(
                READINGS,
                **{
                    name: np.repeat(getattr(READINGS, name), 1000, axis=0)
                    for name in ("valid", "clock_locked", "freq_hz", "phasors", "analogs")
                },
            ),
        ),
    )
    with serve([many] * 10, speed=math.inf) as server, connect(server, Command.START) as client:
        played = 0
        while not played or played != server.frames_played:
            played = server.frames_played
            time.sleep(0.3)
        assert played < 300_000
        assert len(client.read()) == 300_000 * 90


def test_a_live_server_runs_without_clients():
    with serve([SECOND], speed=100, lossless=False) as server:
        assert server.finished.wait(60)
    assert server.frames_played == 30


def test_frames_are_paced_and_long_gaps_cut():
    started = time.monotonic()
    decoded = play([SECOND, replace(SECOND, time_us=SECOND.time_us + 3600 * 10**6)], speed=5)
    assert 1 + 58 / 30 / 5 <= time.monotonic() - started < 60
    assert decoded.time_us[30] - decoded.time_us[0] == 3600 * 10**6


def test_faults_are_raised():
    with pytest.raises(InputError, match="no samples"), serve([]):
        pass
    with pytest.raises(InputError, match="1970 to 2106"):
        play([SECOND, replace(SECOND, time_us=-SECOND.time_us)])
    with serve([SECOND]) as server, pytest.raises(NosepointError, match="in use"), serve([SECOND], port=server.port):
        pass
