"""python -m tools.bench.console"""

import http.client
import itertools
import json
import multiprocessing
import os
import re
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from multiprocessing.sharedctypes import Synchronized
from pathlib import Path
from typing import Any

import click
import msgspec

from drivers.errors import NosepointError
from edge.point.pipeline import PointPipeline
from edge.records import Record, format_time, parse_time
from edge.settings.point import PointSettings
from tools.bench.results import Result, percentile, table
from tools.demo.broker import HOST, child_process, free_port, last_line, running_broker
from tools.demo.postgresql import running_postgresql
from tools.demo.rig import NOSEPOINT
from tools.history.database import Database
from tools.history.location import parse_location
from tools.packaging.commands import main, require, say
from tools.simulator.circuit import SCENARIOS, blocks

POINTS_A_SITE = 10
POLL_S = 0.5  # as the page does
CHARTS_EVERY = 4  # polls
WARM_S = 5
KEPT_S = 30  # under the history's cap, so that trimming is measured too
PATIENCE_S = 60.0
MAX_BEHIND_S = 2.0
MAX_MIB = 256.0
_BATCH_S = 0.002
_BATCH_BYTES = 1 << 16
_CONNECT = b"\x10\x11\x00\x04MQTT\x04\x02\x00\x00\x00\x05fleet"  # a clean session with no keep-alive
_PUBLISH_RETAINED_QOS_1 = 0x33
_OLDEST_NEWEST = "select min((select max(time_ms) from point_records where point_id = points.id)) from points"
_MISSING = (
    "select sum(missing) from (select max(last_seq) - min(previous_seq) - sum(records) as missing"
    " from point_minutes group by point_id) as each_point"
)

database_option = click.option(
    "--database", type=click.Choice(["sqlite", "postgresql"]), default="sqlite", show_default=True
)


@click.command()
@click.option("--points", type=click.IntRange(1, 5000), default=1000, show_default=True)
@click.option(
    "--duration", type=click.IntRange(2), default=180, show_default=True, help="Seconds. Memory fills in 150."
)
@database_option
@click.option("--workers", type=click.IntRange(0, 16), default=0, help="Of 'nosepoint collect', to do the storing.")
def command(points: int, duration: int, database: str, workers: int) -> None:
    """Measure how far behind the console and its history are, and its memory, with a record a second from each point.

    One viewer watches the fleet and another a point's charts. Exits with 1 on a miss.
    """
    if sys.platform != "linux":
        raise NosepointError("the benchmark reads the console's use of the machine from /proc. Run it on Linux.")
    require("mosquitto", "mosquitto")
    load, broker_port, port = os.getloadavg()[0], free_port(), free_port()
    with ExitStack() as rig:
        folder = Path(rig.enter_context(tempfile.TemporaryDirectory(prefix="nosepoint-bench-")))
        log, history = folder / "console.log", new_history(rig, database, folder)
        db = rig.enter_context(closing(parse_location(history).database(writable=True)))
        rig.enter_context(running_broker("mosquitto", broker_port))
        arguments = ["--broker", f"mqtt://{HOST}:{broker_port}", "--history", history]
        cap = ["--history-max-mb", str(max(1, points * KEPT_S // 1000))]
        for _ in range(workers):
            rig.enter_context(child_process([*NOSEPOINT, "collect", *arguments, *cap], log))
        arguments += ["--port", str(port), *(["--no-collect"] if workers else cap)]
        console = rig.enter_context(child_process([*NOSEPOINT, "console", *arguments], log))
        await_log(log, "Collecting into", max(workers, 1))
        late_s = multiprocessing.Value("d", 0.0)
        fleet = multiprocessing.Process(target=_publish, args=(broker_port, points, late_s), daemon=True)
        fleet.start()
        rig.callback(fleet.join)
        rig.callback(fleet.kill)
        _await_fleet(port, points, log)
        time.sleep(min(WARM_S, duration))
        say(f"Measuring for {duration} s.")
        late_s.value = 0.0
        results = _measure(port, console.pid, db, duration)
        fleet.kill()
        time.sleep(MAX_BEHIND_S)
        results.append(Result("Records missing from the history", int(db.value(_MISSING)), "", at_most=0))
        results.append(Result("The publisher's own worst delay, which the first two rows include", late_s.value, "s"))
    click.echo(
        f"{table(results)}\n\n{points} points for {duration} s into {database}, on {os.cpu_count()} cores. ", nl=False
    )
    click.echo(f"The load average was {load:.1f} at the start and {os.getloadavg()[0]:.1f} at the end.")
    sys.exit(1 if any(result.missed for result in results) else 0)


def new_history(rig: ExitStack, database: str, folder: Path) -> str:
    return rig.enter_context(running_postgresql()).url() if database == "postgresql" else str(folder / "history.db")


def await_log(log: Path, text: str, times: int = 1) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while log.read_text().count(text) < times:
        if time.monotonic() > deadline_s:
            raise NosepointError(f"the console did not start. The end of its log: {last_line(log)}")
        time.sleep(0.05)


def story() -> list[Record]:
    """The real pipeline's records of one collapse."""
    settings = PointSettings(source="pmu", voltage="V1", current="I1", nominal_kv=SCENARIOS["collapse"].nominal_kv)
    pipeline = PointPipeline("site", "point", settings)
    outputs = (output for block in blocks(SCENARIOS["collapse"], duration_s=360) for output in pipeline.push(block))
    return [output for output in outputs if isinstance(output, Record) and output.loadability.value]


def _publish(port: int, points: int, late_s: "Synchronized[float]") -> None:
    """Writes MQTT 3.1.1 by hand: a client library would cost as much as the console, and be measured along with it."""
    with socket.create_connection((HOST, port)) as link:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.sendall(_CONNECT)
        batch = bytearray()
        for number, (due_s, topic, payload) in enumerate(_messages(points)):
            if due_s > time.time() or len(batch) > _BATCH_BYTES:
                link.sendall(batch)
                batch.clear()
                with suppress(BlockingIOError):
                    link.recv(_BATCH_BYTES, socket.MSG_DONTWAIT)  # acknowledgements
                if due_s > time.time():
                    time.sleep(max(_BATCH_S, due_s - time.time()))
                late_s.value = max(late_s.value, time.time() - due_s)
            body = len(topic).to_bytes(2) + topic.encode() + (number % 65535 + 1).to_bytes(2) + payload
            length = [len(body)] if len(body) < 128 else [len(body) % 128 + 128, len(body) // 128]
            batch += bytes([_PUBLISH_RETAINED_QOS_1, *length]) + body


def _messages(points: int) -> Iterator[tuple[float, str, bytes]]:
    """Each point is at its own place in the story, and they are spread over each second."""
    records, began_s = story(), time.time()
    for number in itertools.count():
        second, index = divmod(number, points)
        due_s = began_s + number / points
        site, point = _names(index)
        if second % 10 == 0 and index % POINTS_A_SITE == 0:
            yield due_s, f"nosepoint/{site}/status", b'{"online": true}'
        told, stamp = records[(second + index) % len(records)], format_time(int(due_s * 1e6))
        record = msgspec.structs.replace(told, site=site, point=point, seq=second + 1, time=stamp)
        yield due_s, f"nosepoint/{site}/{point}/estimate", msgspec.json.encode(record)


def _names(index: int) -> tuple[str, str]:
    return f"site-{index // POINTS_A_SITE}", f"point-{index % POINTS_A_SITE}"


def _await_fleet(port: int, points: int, log: Path) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline_s:
        time.sleep(POLL_S)
        try:
            if sum(row["time"] is not None for row in get(port, "fleet")["rows"]) == points:
                return
        except ConnectionError:
            continue
    raise NosepointError(f"the console never showed the whole fleet. The end of its log: {last_line(log)}")


def _measure(port: int, pid: int, db: Database, duration_s: int) -> list[Result]:
    behind_s, unstored_s, answers_s, resident_mib = [], [], [], []
    began_s, cpu_before_s = time.monotonic(), _cpu_s(pid)
    while time.monotonic() - began_s < duration_s:
        asked_s = time.time()
        rows = get(port, "fleet")["rows"]
        answers_s.append(time.time() - asked_s)
        # The oldest record that is due and not shown is the successor of the oldest that is shown.
        behind_s.append(max(0.0, time.time() - parse_time(min(row["time"] for row in rows)) / 1e6 - 1))
        unstored_s.append(max(0.0, -(db.value(_OLDEST_NEWEST) or 0) / 1e3 + time.time() - 1))
        resident_mib.append(_mib(pid, "VmRSS"))
        if len(behind_s) % CHARTS_EVERY == 0:
            get(port, "charts?site=site-0&point=point-0")
        time.sleep(max(0.0, asked_s + POLL_S - time.time()))
    cpu_share = (_cpu_s(pid) - cpu_before_s) / (time.monotonic() - began_s)
    growth_mib = resident_mib[-1] - resident_mib[len(resident_mib) * 3 // 4]
    return [
        *(
            Result(
                f"{what}, for the worst point at the worst moment", max(s), "s", at_most=MAX_BEHIND_S, detail=_spread(s)
            )
            for what, s in (("Shown after", behind_s), ("Stored after", unstored_s))
        ),
        Result("Answer with the whole fleet, median", 1000 * percentile(answers_s, 50), "ms"),
        Result("Peak memory", _mib(pid, "VmHWM"), "MiB", at_most=MAX_MIB),
        Result("Growth of memory in the last quarter", growth_mib, "MiB"),
        Result("Processor, of the console alone", 100 * cpu_share, "% of a core"),
    ]


def _spread(seconds: list[float]) -> str:
    return f"median {percentile(seconds, 50):.2f} s, 99th percentile {percentile(seconds, 99):.2f} s"


def get(port: int, path: str) -> Any:
    connection = http.client.HTTPConnection(HOST, port, timeout=PATIENCE_S)
    try:
        connection.request("GET", f"/api/{path}")
        return json.load(connection.getresponse())
    finally:
        connection.close()


def _mib(pid: int, key: str) -> float:
    return int(re.findall(rf"{key}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def _cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


if __name__ == "__main__":
    main(command, "tools.bench.console")
