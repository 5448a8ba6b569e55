"""A live Modbus source: reads a register map at whole multiples of its period, by this machine's clock."""

import contextlib
import threading
import time
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field

from drivers.mapped import ChannelMap
from drivers.modbus.exchange import Exchange, PollError, UnansweredError
from drivers.modbus.registers import ByteOrder, Read, Register, decode, plan_reads
from drivers.reconnecting import POLL_S, Connect, keep_connected
from drivers.samples import Block
from drivers.source import Counters, Notice, SourceEvent, Up
from drivers.transports.base import LinkError, Transport
from drivers.transports.links import Link, SerialLine
from drivers.transports.sharing import Shared

_LATEST_START_US = 500_000  # after its instant on the grid, beyond which a reading is left out
_GAP_BYTES = 4  # of silence before a request on a serial line; the standard asks for 3.5
_LEAST_GAP_S = 0.002
_SLOW_POLLS = 5  # in a row, before saying that the period is too short


@dataclass(frozen=True, slots=True)
class Polling:
    registers: Sequence[Register]
    unit_id: int = 1
    poll_s: float = 1.0
    answer_timeout_s: float = 1.0
    byte_order: ByteOrder = "ABCD"
    max_gap: int = 0


@dataclass(eq=False, slots=True)
class _Bus:
    """A link on which the units take turns."""

    transport: Transport
    turn: threading.Lock = field(default_factory=threading.Lock)
    broken: LinkError | None = None

    def close(self) -> None:
        with self.turn:
            self.transport.close()


_BUSES: Shared[_Bus] = Shared()


class ModbusClient:
    """Raises MissingExtraError without pymodbus. Sources with the same RTU `link` share it."""

    def __init__(
        self, name: str, connect: Connect, polling: Polling, timeout_s: float, *, link: Link, rtu: bool
    ) -> None:
        self.counters = Counters()
        self._name, self._connect, self._polling, self._timeout_s = name, connect, polling, timeout_s
        self._exchange = Exchange(polling.unit_id, self.counters, rtu=rtu)
        self._plan = plan_reads(polling.registers, polling.max_gap)
        values = [register.value for register in polling.registers]
        self._map = ChannelMap(f"unit {polling.unit_id}", values, 1 / polling.poll_s)
        self.station = self._map.station
        self._period_us = round(polling.poll_s * 1e6)
        self._rtu, self._answer_overdue = rtu, False
        self._bus_key: Hashable = link if rtu else None
        self._byte_s = 1 / link.bytes_per_s if isinstance(link, SerialLine) else 0.0

    def events(self, stop: threading.Event) -> Iterator[SourceEvent]:
        return keep_connected(self._name, self._join_bus, self._converse, self.counters, stop)

    @contextlib.contextmanager
    def _join_bus(self, stop: threading.Event) -> Iterator[_Bus]:
        buses = _BUSES if self._bus_key else Shared[_Bus]()
        bus = buses.acquire(self._bus_key, lambda: _Bus(self._connect(stop)))
        try:
            yield bus
        finally:
            buses.release(self._bus_key, bus, broken=bus.broken is not None)

    def _converse(self, bus: _Bus, stop: threading.Event) -> Iterator[SourceEvent]:
        polling = self._polling
        try:
            self._poll(bus, stop)  # off the grid: it only shows at once whether the unit answers
        except PollError as error:
            raise LinkError(str(error)) from None
        yield Up(f"Modbus unit {polling.unit_id}, read every {polling.poll_s:g} s")
        good_at_s, last_us, slow_polls = time.monotonic(), None, 0
        while (last_us := wait_for_grid(self._period_us, last_us, stop)) is not None:
            started_s = time.monotonic()
            try:
                block = self._poll(bus, stop)
            except PollError as error:
                if time.monotonic() - good_at_s >= self._timeout_s + polling.poll_s:
                    raise LinkError(str(error)) from None
                stop.wait(polling.answer_timeout_s if self._answer_overdue else 0)  # other units' turn on the line
                continue
            good_at_s = time.monotonic()
            if block is None:
                continue
            last_us = int(block.time_us[0])
            self.counters.frames += 1
            yield block
            slow_polls = slow_polls + 1 if good_at_s - started_s > polling.poll_s else 0
            if slow_polls == _SLOW_POLLS:
                yield Notice("reading the registers takes longer than poll_s. Raise it, max_gap or the baud rate.")

    def _poll(self, bus: _Bus, stop: threading.Event) -> Block | None:
        """An RTU answer does not say what it answers. So after one has failed to come, the next answers may each
        belong to an earlier request: they are thrown away, and the line is left to fall quiet.
        """
        try:
            with _turn(bus, stop):
                time_us = time.time_ns() // 1000 // self._period_us * self._period_us
                reads = dict.fromkeys(self._plan.values())
                answers = {read: self._ask(bus.transport, read, stop) for read in reads}
        except UnansweredError:
            self._answer_overdue = self._rtu
            raise
        if self._answer_overdue:
            self._answer_overdue = False
            stop.wait(self._polling.answer_timeout_s)
            return None
        numbers = decode(self._plan, answers, self._polling.byte_order)
        return self._map.block([time_us], [[numbers[register] for register in self._polling.registers]])

    def _ask(self, transport: Transport, read: Read, stop: threading.Event) -> bytes:
        if self._byte_s:
            time.sleep(max(_GAP_BYTES * self._byte_s, _LEAST_GAP_S))
        self.counters.skipped_bytes += len(transport.receive(0))
        request = self._exchange.request(read)
        transport.send(request)
        wait_s = self._polling.answer_timeout_s
        deadline_s = time.monotonic() + wait_s + (len(request) + 2 * read.count + 5) * self._byte_s
        heard, last_chance = False, False
        while not stop.is_set() and not last_chance:
            last_chance = time.monotonic() >= deadline_s
            data = transport.receive(0 if last_chance else POLL_S)
            heard = heard or bool(data)
            if (answer := self._exchange.answer(data)) is not None:
                return answer
        remedy = "Check unit_id, or raise answer_timeout_s."
        if heard:
            remedy = "Other bytes came: check that the URL names the device's kind of Modbus, and for a second master."
        raise UnansweredError(
            f"unit {self._polling.unit_id} gave no answer within {wait_s:g} s when asked for {read}. "
            f"{remedy} {transport.advice}".rstrip()
        )


@contextlib.contextmanager
def _turn(bus: _Bus, stop: threading.Event) -> Iterator[None]:
    while not bus.turn.acquire(timeout=POLL_S):
        if stop.is_set():
            raise PollError("stopped")
    try:
        if bus.broken:
            raise LinkError(str(bus.broken))
        yield
    except LinkError as error:
        bus.broken = error
        raise
    finally:
        bus.turn.release()


def wait_for_grid(period_us: int, last_us: int | None, stop: threading.Event) -> int | None:
    """Waits for a multiple of the period other than `last_us`, even if the clock is set meanwhile. None if stopped."""
    while not stop.is_set():
        now_us = time.time_ns() // 1000
        late_us = now_us % period_us
        if now_us - late_us != last_us and late_us <= min(period_us // 2, _LATEST_START_US):
            return now_us - late_us
        stop.wait((period_us - late_us) / 1e6)
    return None
