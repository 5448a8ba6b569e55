"""Network captures, and raw streams of several devices."""

import gzip
import json
import random
import sys
from itertools import chain

import numpy as np
import pytest

from drivers.captures import devices
from drivers.captures.alignment import own_rows
from drivers.errors import InputError, MissingExtraError
from tests.drivers.c37118 import wire
from tests.drivers.captures.writing import MACS, connection, datagram, ethernet, ip, pcap, pcapng, tcp, udp
from tests.drivers.reading import measure, read

VOLTS = list(range(100, 140))


def frames(idcode=7, name=b"BAY", step_us=20_000, soc=wire.SOC, volts=VOLTS):
    times = (divmod(n * step_us, 10**6) for n in range(len(volts)))
    rows = [wire.data(v, idcode=idcode, soc=soc + s, fracsec=us) for v, (s, us) in zip(volts, times, strict=True)]
    return [wire.config(wire.station(name, idcode=idcode), idcode=idcode), *rows]


FRAMES = frames()
STREAM = b"".join(FRAMES)
PACKETS = connection(STREAM)


@pytest.fixture
def save(tmp_path):
    def write(content, name="capture"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def volts_by_station(recording):
    found = {}
    for block in recording.blocks:
        for readings in block.stations:
            found.setdefault(readings.station.name, []).extend(own_rows(block, readings).stations[0].phasors[:, 0].real)
    return found


def fragments(version):
    whole = datagram(FRAMES[0])
    pieces = [
        ip(17, whole[at : at + 32], offset=at, more=at + 32 < len(whole), version=version)
        for at in range(0, len(whole), 32)
    ]
    return [*reversed(pieces), *(udp(frame, version=version) for frame in FRAMES[1:])]


NOISE = random.Random(1).randbytes(5000)
CAPTURES = {
    "pcap": pcap(PACKETS),
    "big-endian nanoseconds": pcap(PACKETS, order=">", magic=0xA1B23C4D),
    "gzip": gzip.compress(pcap(PACKETS)),
    "pcapng with two link types": pcapng(PACKETS),
    "pcapng in two sections": pcapng(PACKETS[:9], ">") + pcapng(PACKETS[9:]),
    "VLAN": pcap(PACKETS, wrap=lambda p: ethernet(p, b"\x81\x00\x00\x05")),
    "stacked VLAN": pcap(PACKETS, wrap=lambda p: ethernet(p, b"\x88\xa8\x00\x05\x81\x00\x00\x06")),
    "HSR": pcap(PACKETS, wrap=lambda p: ethernet(p, b"\x89\x2f\x00\x50\x00\x01")),
    "PRP trailer": pcap(PACKETS, wrap=lambda p: ethernet(p) + b"\0\1\xa0\x50\x88\xfb"),
    "Linux any": pcap(PACKETS, 113, lambda p: bytes(14) + b"\x08\x00" + p),
    "Linux any 2": pcap(PACKETS, 276, lambda p: b"\x08\x00" + bytes(18) + p),
    "loopback": pcap(PACKETS, 0, lambda p: b"\2\0\0\0" + p),
    "IPv6": pcap(connection(STREAM, version=6)),
    "padded tiny segments": pcap(connection(STREAM, 3)),
    "sequence numbers wrap": pcap(connection(STREAM, start=2**32 - 700)),
    "no handshake": pcap(PACKETS[1:]),
    "every packet twice": pcap(chain.from_iterable(zip(PACKETS, PACKETS, strict=True))),
    "shuffled": pcap([PACKETS[0], *random.Random(2).sample(PACKETS[1:], len(PACKETS) - 1)]),
    "resent in other sizes": pcap([*PACKETS[:5], *PACKETS[8:12], *connection(STREAM, 170)[1:]]),
    "reconnected": pcap(connection(b"".join(FRAMES[:9])) + connection(b"".join(FRAMES[9:]), ports=(4712, 50001))),
    "same ports again": pcap(connection(b"".join(FRAMES[:9]), start=5000) + connection(b"".join(FRAMES[9:]))),
    "two clients": pcap(chain.from_iterable(zip(PACKETS, connection(STREAM, ports=(4712, 50001)), strict=True))),
    "UDP": pcap(map(udp, FRAMES)),
    "configuration last": pcap(map(udp, [*FRAMES[1:], FRAMES[0]])),
    "commands on TCP and data on UDP": pcap([*connection(FRAMES[0]), *map(udp, FRAMES[1:])]),
    "IPv4 fragments": pcap(fragments(4)),
    "IPv6 fragments": pcap(fragments(6)),
    "other traffic": pcap(
        [
            *map(ethernet, [*PACKETS[:9], *connection(NOISE, ports=(443, 9)), udp(NOISE[:99]), ip(1, NOISE[:9])]),
            MACS + b"\x08\x06" + NOISE[:28],
            MACS + b"\x08\x00\x45",
            b"",
            *map(ethernet, PACKETS[9:]),
        ],
        wrap=bytes,
    ),
}


@pytest.mark.parametrize("how", CAPTURES)
def test_a_capture_gives_the_stream_however_it_was_taken(save, how):
    recording = read(save(CAPTURES[how]))
    assert volts_by_station(recording) == {"BAY": VOLTS}
    assert recording.time_us.tolist() == [wire.SOC * 10**6 + n * 20_000 for n in range(40)]
    assert recording.notes == ""


def test_a_missing_segment_costs_only_its_own_frames(save):
    old = connection(b"".join(FRAMES[:21]))
    again = connection(b"".join(FRAMES[21:]), ports=(4712, 50001))
    recording = read(save(pcap([*old[:9], *old[10:], *again])))
    torn = {(at - len(FRAMES[0])) // len(FRAMES[1]) for at in range(400, 450)}
    assert volts_by_station(recording) == {"BAY": [v for n, v in enumerate(VOLTS) if n not in torn]}
    assert "part of no whole frame" in recording.notes


def test_a_hole_is_given_up_before_the_end(save):
    packets = connection(b"".join(frames(volts=range(1, 1500))), 42)
    assert len(read(save(pcap(packets[:20] + packets[21:]))).time_us) == 1497


def test_a_connection_goes_on_in_the_next_file(save):
    assert volts_by_station(read(save(pcap(PACKETS[:9]), "a"), save(pcapng(PACKETS[9:]), "b"))) == {"BAY": VOLTS}


@pytest.mark.parametrize("form", [pcap, pcapng])
def test_a_capture_that_is_cut_short_is_read_up_to_there(save, form):
    recording = read(save(form(map(udp, FRAMES))[:-40]))
    assert volts_by_station(recording) == {"BAY": VOLTS[:-1]}
    assert "cut short after packet 40" in recording.notes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pcap([]), "no packets"),
        (pcap(PACKETS)[:30], "cut short before its first packet"),
        (pcap(PACKETS)[:32] + b"\xff" * 99, "damaged before its first packet"),
        (pcap(PACKETS, 105), "link type 105"),
        (pcap(connection(NOISE)), "no TCP or UDP packet in the capture holds a C37.118 frame"),
        (pcap(map(udp, FRAMES[1:])), "40 data frame.* ID code 7 but no configuration"),
        (pcap(map(udp, FRAMES), snap=68), "captured only in part"),
        (pcap([tcp(FRAMES[0], 1)]), "no data frames"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_capture_without_measurements_says_why(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read(save(content))


def test_a_missing_library_names_the_extra(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "dpkt", None)
    with pytest.raises(MissingExtraError, match="laptop"):
        read(save(pcap(PACKETS)))


OTHERS = {
    "in step": frames(8, b"TWO"),
    "at half the rate": frames(8, b"TWO", 40_000),
    "days behind": frames(8, b"TWO", soc=wire.SOC - 400_000),
    "with a stopped clock": frames(8, b"TWO", 0),
}


@pytest.mark.parametrize("round_bytes", [300, 1 << 18])
@pytest.mark.parametrize("how", OTHERS)
def test_each_of_several_devices_gives_what_it_would_alone(save, monkeypatch, how, round_bytes):
    monkeypatch.setattr(devices, "_ROUND_BYTES", round_bytes)
    monkeypatch.setattr(devices, "_FIRST_ROUND_BYTES", 2 * round_bytes)
    path = save(b"".join(chain.from_iterable(zip(FRAMES, OTHERS[how], strict=True))))
    path = save(pcap(connection(path.read_bytes())))
    assert volts_by_station(read(path)) == {"BAY": VOLTS, "TWO": VOLTS}
    alone = measure(save(b"".join(OTHERS[how]), "alone"))
    for among in (measure(path, station="TWO"), measure(path, stream=8)):
        assert np.array_equal(among.time_us, alone.time_us)
        assert np.array_equal(among.s_mva, alone.s_mva)
    if how == "in step":
        assert read(path).valid.tolist() == [True] * 40


def test_a_device_that_starts_late_is_read_and_pointed_out(save, monkeypatch):
    monkeypatch.setattr(devices, "_FIRST_ROUND_BYTES", 300)
    path = save(pcap(map(udp, FRAMES + OTHERS["in step"])))
    assert volts_by_station(read(path)) == {"BAY": VOLTS, "TWO": VOLTS}
    assert "give --stream 8" in read(path).notes
    assert len(measure(path).time_us) == 40


def test_raw_streams_one_after_another(save):
    path = save(STREAM + b"".join(OTHERS["in step"]) + frames(9)[1])
    recording = read(path)
    assert volts_by_station(recording) == {"BAY": VOLTS, "TWO": VOLTS}
    assert "1 data frame(s) of ID code 9: no configuration" in recording.notes
    with pytest.raises(InputError, match="--stream one of: 7, 8, 9"):
        read(path, stream=5)


@pytest.mark.parametrize("elsewhere", [{"host": 2}, {"ports": (4713, 50001)}])
def test_devices_that_share_an_id_code_stay_apart(save, elsewhere):
    other = connection(b"".join(frames(name=b"TWO", volts=VOLTS[::-1])), **elsewhere)
    recording = read(save(pcap(chain.from_iterable(zip(PACKETS, other, strict=True)))))
    assert volts_by_station(recording) == {"BAY": VOLTS, "TWO": VOLTS[::-1]}


def test_a_configuration_that_changes_beside_another_device(save):
    recording = read(save(STREAM + b"".join(OTHERS["in step"] + frames(name=b"NEW", soc=wire.SOC + 1))))
    assert volts_by_station(recording) == {"BAY": VOLTS, "TWO": VOLTS, "NEW": VOLTS}


@pytest.mark.parametrize("name", ["1PMU_TCP", "1PMU_UDP", "2PMUsInSync_TCP"])
def test_public_captures_decode_as_in_wireshark(nosepoint, shared, name):
    path = shared / f"data/c37118/C37.118_{name}.pcap"
    done = nosepoint("decode", path, "--format", "jsonl")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    streams = json.loads(path.with_suffix(".expected.json").read_text())["streams"]
    assert (len(lines), done.stderr) == (sum(stream["data_frames"] for stream in streams), "")
    for stream in streams:
        own = [line for line in lines if line["idcode"] == stream["config"]["stations"][0]["idcode"]]
        assert len(own) == stream["data_frames"]
        for line, frame in ((own[0], stream["first_data_frame"]), (own[-1], stream["last_data_frame"])):
            [station] = frame["stations"]
            assert (line["time"], line["station"], line["valid"]) == (frame["utc"], station["name"], True)
            assert line["freq_hz"] == pytest.approx(station["frequency_hz"], abs=1e-3)
            assert line["phasors"] == [pytest.approx(phasor, abs=1e-3) for phasor in station["phasors"]]
