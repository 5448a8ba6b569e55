"""A server on a real store and port, with the test in the daemon's place; and masters that share no code with it."""

import importlib
import json
import socket
import struct
import time
from typing import NamedTuple

from msgspec.structs import replace

from edge.alarms.alarm_list import AlarmList
from edge.health import Health, PointHealth, SourceHealth
from edge.outputs.interface import Host
from edge.records import Advice, AlarmChange, Loadability, Thevenin
from edge.settings.loader import load_settings
from edge.store.buffered import BufferedStore
from edge.store.messages import Tally
from tests.edge.outputs import record
from tools.demo.broker import HOST, free_port

STARTDT, STARTDT_CON, STOPDT, STOPDT_CON, TESTFR, TESTFR_CON = 0x07, 0x0B, 0x13, 0x23, 0x43, 0x83
IV, NT = 0x80, 0x40


def estimate(point="feeder", quality="good", loadability=0.5, **fields):
    return replace(
        record(1, point),
        **{"v_kv": 22.0, "p_mw": 8.0, "q_mvar": 0.25} | fields,
        thevenin=Thevenin(quality=quality, z_ohm=4.0, s_sc_mva=120.0),
        loadability=Loadability(quality=quality, value=loadability),
        advice=Advice(margin_mw=7.5),
    )


def health(points=("feeder",), *, up=True, locked=True, uptime_s=1):
    counts = dict.fromkeys(("frames", "gaps", "crc_errors", "skipped_bytes", "connections"), 0)
    unknown = dict.fromkeys(("problem", "notice", "frames_per_s", "clock_offset_s"))
    point = PointHealth(problem=None, seq=None, time=None, quality=None, loadability=None, alarms=())
    return Health(
        **dict.fromkeys(Health.__struct_fields__)
        | {
            "uptime_s": uptime_s,
            "sources": {"pmu": SourceHealth(up=up, clock_locked=locked, **counts, **unknown)},
            "points": dict.fromkeys(points, point),
        }
    )


def settings_in(folder, points, **sections):
    feeder = {"source": "pmu", "voltage": "V1", "current": "I1", "nominal_kv": 22}
    text = {
        "site": "s",
        "sources": {"pmu": {"url": f"tcp://{HOST}:4712", "idcode": 7}},
        "points": {name: feeder | keys for name, keys in points.items()},
    }
    (folder / "site.yaml").write_text(json.dumps(text | sections, indent=2))
    return load_settings(folder / "site.yaml")


class Gateway:
    def __init__(self, folder, protocol):
        self.folder, self.protocol, self.port = folder, protocol, free_port()
        self.output = self.store = None
        self._masters = []

    def start(self, slots=None, point=None, **keys):
        """Also restarts it."""
        self.stop()
        points = {name: {"scada_slot": slot, **(point or {})} for name, slot in (slots or {"feeder": 1}).items()}
        section = {"listen": f"{HOST}:{self.port}", "allow": [HOST], **keys}
        self.settings = settings_in(self.folder, points, scada={self.protocol: section})
        self.store = self.store or BufferedStore(self.settings.store, Tally(), lambda: None)
        self.alarms = AlarmList("s", self.store.alarms, 0, 0)
        module = importlib.import_module(f"edge.outputs.{self.protocol}.output")
        self.output = module.make_output(self.settings, Host(self.store, *[None] * 4))
        self.output.start()
        for state in self.alarms.states.values():
            self.output.set_alarm(state)
        self.tick()
        return self

    def tick(self, **how):
        self.output.set_health(health(self.settings.points, **how), time.monotonic())

    def commit(self, *items):
        """With the output stopped, they reach only the store."""
        for item in items:
            if isinstance(item, AlarmChange):
                self.alarms.note(item)
        changed = self.alarms.take_changed()
        messages = self.store.commit(items, {}, changed)
        if self.output:
            self.output.publish(messages, time.monotonic())
            for key in changed:
                self.output.set_alarm(self.alarms.states[key])

    @property
    def health(self):
        return self.output.health(time.monotonic()).fields[self.protocol]

    def connect(self, source=HOST, host=HOST):
        self._masters.append(socket.create_connection((host, self.port), 30, (source, 0)))
        self._masters[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._masters[-1]

    def master(self, source=HOST, **how):
        return Master(self.connect(source), **how)

    def stop(self):
        if self.output:
            self.output.close()
        self.output = None

    def close(self):
        self.stop()
        for master in self._masters:
            master.close()
        if self.store:
            self.store.close()


def read_exactly(link, count):
    """Fewer once the other end has closed."""
    data = b""
    try:
        while len(data) < count and (more := link.recv(count - len(data))):
            data += more
    except ConnectionError:
        pass
    return data


def is_closed(link):
    """Waits until it is."""
    while read_exactly(link, 1):
        pass
    return True


class Item(NamedTuple):
    type: int
    cause: int  # with the negative and test bits
    ioa: int
    value: float
    flags: int
    time: bytes


class Master:
    """IEC 104, by the standard's tables."""

    def __init__(self, link, *, start=True, confirming=True):
        self.link, self.confirming = link, confirming
        self.sent = self.received = 0
        self.items, self.asdus, self.frames = [], [], []
        if start:
            self.control(STARTDT)
            assert self.read() == STARTDT_CON

    def _send(self, first, second=0, asdu=b""):
        frame = struct.pack("<BBHH", 0x68, 4 + len(asdu), first, second % 32768 * 2) + asdu
        self.frames.append((True, frame))
        self.link.sendall(frame)

    def control(self, function):
        self._send(function)

    def confirm(self):
        self._send(1, self.received)

    def send(self, kind, cause=6, ioa=0, body=b"\x14", address=1, originator=0):
        asdu = struct.pack("<BBBBH", kind, 1, cause, originator, address) + ioa.to_bytes(3, "little") + body
        self._send(self.sent * 2, self.received if self.confirming else 0, asdu)
        self.sent += 1
        return asdu

    def read(self):
        """The next frame's first control byte."""
        head = read_exactly(self.link, 2)
        assert head[:1] == b"\x68", "the outstation has closed the connection"
        frame = read_exactly(self.link, head[1])
        self.frames.append((False, head + frame))
        if not frame[0] & 1:
            assert int.from_bytes(frame[:2], "little") == self.received % 32768 * 2
            self.received += 1
            self.asdus.append(frame[4:])
            self.items += _items(frame[4:])
            if self.confirming:
                self.confirm()
        return frame[0]

    def until(self, condition):
        while not (value := condition()):
            self.read()
        return value

    def settle(self):
        """Reads all that is due. Each test frame takes a turn of the outstation's loop, and nothing takes ten."""
        quiet = 0
        while quiet < 10:
            received = self.received
            self.control(TESTFR)
            while self.read() != TESTFR_CON:
                pass
            quiet = quiet + 1 if received == self.received else 0

    def interrogate(self, **how):
        """The answers, by IOA."""
        first, first_item = len(self.asdus), len(self.items)
        self.send(100, **how)
        self.until(lambda: any(asdu[0] == 100 and asdu[2] == 10 for asdu in self.asdus[first:]))
        return {item.ioa: (item.value, item.flags) for item in self.items[first_item:] if item.cause == 20}

    def events(self):
        """Of each, its IOA, its value, and the second of its time tag within the hour."""
        tagged = (item for item in self.items if item.type == 30)
        return [(i.ioa, i.value, (i.time[2] & 63) * 60 + int.from_bytes(i.time[:2], "little") // 1000) for i in tagged]

    @property
    def image(self):
        return {item.ioa: (item.value, item.flags) for item in self.items}


def _items(asdu):
    size = {1: 4, 13: 8, 30: 11}.get(asdu[0])
    if size is None:
        return []
    assert len(asdu) == 6 + asdu[1] * size <= 249
    items = []
    for at in range(6, len(asdu), size):
        ioa, body = int.from_bytes(asdu[at : at + 3], "little"), asdu[at + 3 : at + size]
        value, flags = struct.unpack("<fB", body) if asdu[0] == 13 else (body[0] & 1, body[0] & 0xFE)
        items.append(Item(asdu[0], asdu[2], ioa, value, flags, body[1:] if asdu[0] == 30 else b""))
    return items


def ask_modbus(link, pdu, unit=1):
    link.sendall(struct.pack(">HHHB", 0x1234, 0, len(pdu) + 1, unit) + pdu)
    transaction, protocol, length, echoed = struct.unpack(">HHHB", read_exactly(link, 7))
    assert (transaction, protocol, echoed) == (0x1234, 0, unit)
    return read_exactly(link, length - 1)
