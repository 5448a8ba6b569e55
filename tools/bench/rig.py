"""The real daemon in a process of its own, between a PMU and a subscriber that note when things happen."""

import json
import re
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from drivers.c37118.frames import Command, Framer
from drivers.errors import NosepointError
from drivers.source import Counters
from edge.records import parse_time
from edge.service.status_file import read_health
from tools.bench.stream import IDCODE, SCENARIO, Stream
from tools.demo.broker import HOST, child_process, free_port, last_line, running_broker
from tools.packaging.commands import require
from tools.simulator.circuit import START_US

PATIENCE_S = 120.0
_STORE = "nosepoint.db"
_PUBLISH_OVERHEAD_BYTES = 8  # MQTT 5 at QoS 1: type, length, the topic's length, packet ID, no properties

_Keys = Mapping[str, object]


@dataclass(frozen=True, slots=True)
class Usage:
    """The daemon's, since it started."""

    cpu_s: float  # user and system, in all threads
    resident_mib: float
    peak_mib: float
    written_bytes: int
    sent_bytes: int


class Subscriber:
    def __init__(self, port: int) -> None:
        self.online_s: float | None = None
        self.arrivals: list[tuple[int, float]] = []  # of each record: its second in the stream, and the clock
        self.sent_bytes = 0
        subscribed = threading.Event()
        self._client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self._client.on_connect = lambda client, *_: client.subscribe("#", qos=1)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _client, _data, message: self._note(message)
        self._client.connect(HOST, port)
        self._client.loop_start()
        if not subscribed.wait(PATIENCE_S):
            raise NosepointError("Mosquitto did not accept the subscription. Run the benchmark again.")

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _note(self, message: MQTTMessage) -> None:
        now_s, topic = time.monotonic(), message.topic
        self.sent_bytes += _PUBLISH_OVERHEAD_BYTES + len(topic) + len(message.payload)
        if topic.endswith(("/estimate", "/backfill")):
            self.arrivals.append((round((parse_time(json.loads(message.payload)["time"]) - START_US) / 1e6), now_s))
        elif topic.endswith("/status") and self.online_s is None:
            self.online_s = now_s


class Rig:
    """A point for each station on each of `links` connections, which all carry the same stream."""

    def __init__(
        self, resources: ExitStack, stream: Stream, links: int, *, publishing: bool, point: _Keys, sections: _Keys
    ) -> None:
        self.points = links * len(stream.names)
        self._resources, self._stream, self._links = resources, stream, links
        # Not /tmp, which may be in memory: writes to it would cost nothing, and not be counted.
        self._folder = Path(resources.enter_context(tempfile.TemporaryDirectory(prefix="nosepoint-", dir="/var/tmp")))
        self._listener = resources.enter_context(socket.create_server((HOST, 0), backlog=links))
        self._connections: list[socket.socket] = []
        self._subscriber: Subscriber | None = None
        broker = None
        if publishing:
            require("mosquitto", "mosquitto")
            port = free_port()
            resources.enter_context(running_broker("mosquitto", port))
            self._subscriber = Subscriber(port)
            resources.callback(self._subscriber.close)
            broker = {"url": f"mqtt://{HOST}:{port}"}
        config, self._log = self._folder / "bench.yaml", self._folder / "daemon.log"
        config.write_text(json.dumps(self._settings(point) | {"mqtt": broker, **sections}, indent=2))
        self.started_s = time.monotonic()
        command = [sys.executable, "-m", "tools", "run", "--config", str(config)]
        self._daemon = resources.enter_context(child_process(command, self._log))

    @property
    def subscriber(self) -> Subscriber:
        assert self._subscriber
        return self._subscriber

    def final_store_bytes(self) -> int:
        """Stops the daemon, which moves what is in the write-ahead log into the store."""
        self._daemon.terminate()
        self._daemon.wait(PATIENCE_S)
        return (self._folder / _STORE).stat().st_size

    def connect(self) -> None:
        """Answers the daemon on each link, until it has asked for data on all."""
        self._listener.settimeout(0.1)
        self.wait_until(self._accept, "connect")
        for connection in self._connections:
            framer, command = Framer(Counters()), None
            while command != Command.START:
                if not (data := connection.recv(4096)):
                    raise NosepointError(f"the daemon closed the connection: {last_line(self._log)}")
                for frame in framer.feed(data):
                    if (command := int.from_bytes(frame.body[:2])) == Command.SEND_CFG2:
                        connection.sendall(self._stream.config_frame)
                    elif command == Command.START:
                        break

    def send(self, frames: bytes) -> None:
        for connection in self._connections:
            connection.sendall(frames)

    def wait_for_records(self, each: int) -> None:
        """Until every point has delivered so many or, with no broker, stored them."""

        def stored() -> bool:
            health = read_health(self._folder / _STORE)
            return health is not None and all((point.seq or 0) >= each for point in health.points.values())

        def delivered() -> bool:
            return len(self.subscriber.arrivals) >= each * self.points

        self.wait_until(delivered if self._subscriber else stored, f"make {each} records of each point")

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            if self._daemon.poll() is not None or time.monotonic() > deadline_s:
                raise NosepointError(f"the daemon did not {what}. Its last log line: {last_line(self._log)}")
            time.sleep(0.005)

    def usage(self) -> Usage:
        pid = self._daemon.pid
        text = Path(f"/proc/{pid}/status").read_text() + Path(f"/proc/{pid}/io").read_text()
        numbers = {name: int(value) for name, value in re.findall(r"^(\w+):\s+(\d+)", text, re.MULTILINE)}
        return Usage(
            cpu_s=time.clock_gettime(~pid << 3 | 2),  # as from clock_getcpuclockid; /proc counts only ticks of 10 ms
            resident_mib=numbers["VmRSS"] / 1024,
            peak_mib=numbers["VmHWM"] / 1024,
            written_bytes=numbers["write_bytes"],
            sent_bytes=self._subscriber.sent_bytes if self._subscriber else 0,
        )

    def _accept(self) -> bool:
        try:
            connection = self._resources.enter_context(self._listener.accept()[0])
        except TimeoutError:
            return False
        connection.settimeout(PATIENCE_S)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connections.append(connection)
        return len(self._connections) == self._links

    def _settings(self, more: _Keys) -> dict[str, object]:
        source = {"url": f"tcp://{HOST}:{self._listener.getsockname()[1]}", "idcode": IDCODE, "timeout_s": PATIENCE_S}
        sources = {f"link{number}": source for number in range(self._links)}
        point = {"voltage": "V1", "current": "I1", "nominal_kv": SCENARIO.nominal_kv, **more}
        points = {
            f"{link}-{station}": {"source": link, "station": station, **point}
            for link in sources
            for station in self._stream.names
        }
        return {"site": "bench", "sources": sources, "points": points, "store": {"path": _STORE}}


@contextmanager
def running(
    stream: Stream,
    *,
    links: int = 1,
    publishing: bool = True,
    point: _Keys | None = None,
    sections: _Keys | None = None,
) -> Iterator[Rig]:
    """`point` adds to each point's settings, and `sections` to the file's."""
    with ExitStack() as resources:
        yield Rig(resources, stream, links, publishing=publishing, point=point or {}, sections=sections or {})
