"""The row `outputs`: one point with IEC 104, Modbus and the recorder on, beside MQTT."""

import socket
import statistics
import struct
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from drivers.errors import NosepointError
from drivers.samples import Block
from tools.bench.results import Result
from tools.bench.rig import PATIENCE_S, Rig, running
from tools.bench.rows import Plan
from tools.bench.stream import RATE_HZ, Stream
from tools.demo.broker import HOST, free_port

_DIP = 0.85
_LOW_VOLTAGE_IOA = 1105
_ALARMS = {
    "high_voltage": {"level": 0.95},  # it stands from the start, so that the recorder is at work throughout
    "low_voltage": {"on_delay_s": 0, "off_delay_s": 0},
}
_STARTDT, _TESTFR, _TESTFR_CON = 0x07, 0x43, 0x83
_INTERROGATION = bytes.fromhex("64 01 06 00 0100 000000 14")
_READ_SLOT_1 = bytes.fromhex("0001 0000 0006 01 04 0064 0010")
_SLOT_BYTES = 9 + 2 * 16


class _Dipping(Stream):
    """After `quiet_s`, the voltage is low in every other second."""

    def __init__(self, loop_s: int, quiet_s: int) -> None:
        self._quiet_s = quiet_s
        super().__init__(loop_s)

    def _block(self, first: int, end: int) -> Block:
        block = super()._block(first, end)
        after_s = -(-np.arange(first, end) // RATE_HZ) - self._quiet_s
        factors = np.where((after_s > 0) & (after_s % 2 == 1), _DIP, 1.0)[:, None]
        return replace(block, stations=tuple(replace(each, phasors=each.phasors * factors) for each in block.stations))


class _Master:
    """Interrogates, confirms every frame, and notes when each change of low_voltage arrives."""

    def __init__(self, link: socket.socket) -> None:
        self.arrivals_s: list[float] = []
        self._link = link
        self._send(_STARTDT)
        self._send(0, asdu=_INTERROGATION)
        threading.Thread(target=self._listen, daemon=True).start()

    def _send(self, control: int, received: int = 0, asdu: bytes = b"") -> None:
        self._link.sendall(struct.pack("<BBHH", 0x68, 4 + len(asdu), control, 2 * received) + asdu)

    def _listen(self) -> None:
        received = 0
        with suppress(OSError), self._link.makefile("rb") as stream:
            while len(head := stream.read(2)) == 2 and (frame := stream.read(head[1])):
                if frame[0] == _TESTFR:
                    self._send(_TESTFR_CON)
                elif not frame[0] & 1:
                    ioas = [int.from_bytes(frame[at : at + 3], "little") for at in range(10, len(frame), 11)]
                    self.arrivals_s += [time.monotonic()] * (ioas.count(_LOW_VOLTAGE_IOA) if frame[4] == 30 else 0)
                    received += 1
                    self._send(1, received)


def outputs(plan: Plan) -> Iterator[Result]:
    settled_s, changes = plan.warm_s + 1, max(1, plan.one_point_s // 2)
    quiet_s = settled_s + plan.one_point_s
    stream = _Dipping(plan.loop_s, quiet_s)
    ports = {"iec104": free_port()}
    with socket.create_server((HOST, ports["iec104"])):
        ports["modbus"] = free_port()
    scada = {name: {"listen": f"{HOST}:{port}", "allow": [HOST]} for name, port in ports.items()}
    more = {"scada": scada, "recorder": {"path": "recordings"}}
    with running(stream, point={"scada_slot": 1, "alarms": _ALARMS}, sections=more) as rig, ExitStack() as links:
        rig.connect()
        iec104, modbus = (links.enter_context(socket.create_connection((HOST, p), PATIENCE_S)) for p in ports.values())
        master = _Master(iec104)
        for second, frames in stream.seconds(0, plan.warm_s, 2):
            rig.send(frames)
            rig.wait_for_records(second)
        _play(rig, stream, modbus, plan.warm_s, settled_s)
        before = rig.usage()
        _play(rig, stream, modbus, settled_s, quiet_s)
        cpu_percent = 100 * (rig.usage().cpu_s - before.cpu_s) / plan.one_point_s
        if master.arrivals_s:
            raise NosepointError("low_voltage changed before the voltage dipped, so its delay cannot be told.")
        sent_s = _play(rig, stream, modbus, quiet_s, quiet_s + changes)
        rig.wait_until(lambda: len(master.arrivals_s) >= changes, "send every alarm change to the master")
        peak_mib = rig.usage().peak_mib
    times_ms = [1000 * (at_s - left_s) for at_s, left_s in zip(master.arrivals_s, sent_s, strict=True)]
    name = "One point with IEC 104, Modbus and the recorder"
    yield Result(f"{name}: processor", cpu_percent, "% of a core", at_most=1.5)
    yield Result(f"{name}: peak memory", peak_mib, "MiB", at_most=75)
    detail = f"median {statistics.median(times_ms):.1f} ms, of {changes} alarm changes"
    yield Result(f"{name}: last frame to the master's alarm, worst", max(times_ms), "ms", at_most=200, detail=detail)


def _play(rig: Rig, stream: Stream, modbus: socket.socket, first_s: int, end_s: int) -> list[float]:
    """Sends each frame when it is due, and polls once a second. Gives when each second's last frame left."""
    seconds, size = [frames for _, frames in stream.seconds(first_s, end_s, 1)], stream.frame_bytes
    origin_s, sent_s = time.monotonic(), []
    for second, frames in enumerate(seconds):
        for frame in range(1, RATE_HZ + 1):
            time.sleep(max(0.0, origin_s + second + frame / RATE_HZ - time.monotonic()))
            if frame == RATE_HZ:
                sent_s.append(time.monotonic())
            rig.send(frames[(frame - 1) * size : frame * size])
            if frame == RATE_HZ // 2:
                modbus.sendall(_READ_SLOT_1)
                if len(modbus.recv(_SLOT_BYTES)) != _SLOT_BYTES:
                    raise NosepointError("the daemon's Modbus server did not give the point's values.")
    rig.wait_for_records(end_s)
    return sent_s
