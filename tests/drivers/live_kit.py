"""Stand-ins for devices, on loopback and on pseudo-terminals."""

import asyncio
import contextlib
import os
import select
import socket
import threading
import tty

import msgspec
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from edge.settings.source import SourceSettings, make_source


def next_of(kind, events):
    return next(event for event in events if isinstance(event, kind))


def source_of(**keys):
    return make_source(msgspec.convert(keys, SourceSettings))


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as reserved:
        reserved.bind(("127.0.0.1", 0))
        return reserved.getsockname()[1]


@contextlib.contextmanager
def repeating(action, period_s=0.02):
    done = threading.Event()

    def run():
        while not done.wait(period_s):
            action()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextlib.contextmanager
def adapter(path):
    """A serial port at `path` until it is unplugged. Yields the device's end."""
    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)
    path.symlink_to(os.ttyname(far))
    try:
        yield near
    finally:
        path.unlink()
        os.close(near)
        os.close(far)


def write(descriptor, data):
    with contextlib.suppress(BlockingIOError):
        os.write(descriptor, data)


@contextlib.contextmanager
def null_modem(one, other, alter=lambda data: data):
    """Two serial ports, joined. What comes from `one` passes through `alter`."""
    with adapter(one) as first, adapter(other) as second:

        def relay():
            for end in select.select([first, second], [], [], 0.05)[0]:
                data = os.read(end, 4096)
                write(*((second, alter(data)) if end == first else (first, data)))

        with repeating(relay, 0):
            yield


@contextlib.contextmanager
def modbus_server(units, *, serial=None, port=0, rtu=False, heard=None):
    """pymodbus's server. `units` gives each unit's holding and input registers, as {address: [words]}."""

    def table(blocks):
        return [SimData(address, values=words, datatype=DataType.REGISTERS) for address, words in blocks.items()]

    def trace(sending, pdu):
        if heard is not None and not sending:
            heard.append((pdu.function_code, pdu.address, pdu.count))
        return pdu

    async def start():
        devices = [
            SimDevice(unit, (*([SimData(0, values=False, datatype=DataType.BITS)] for _ in "ab"), *map(table, tables)))
            for unit, tables in units.items()
        ]
        if serial:
            server = ModbusSerialServer(devices, port=str(serial), ignore_missing_devices=True, trace_pdu=trace)
        else:
            framer = FramerType.RTU if rtu else FramerType.SOCKET
            server = ModbusTcpServer(devices, address=("127.0.0.1", port), framer=framer, trace_pdu=trace)
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = asyncio.run_coroutine_threadsafe(start(), loop).result(60)
    try:
        yield None if serial else server.transport.sockets[0].getsockname()[1]
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(60)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
