"""python -m tools.bench.history"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

import click
import msgspec
from msgspec.structs import replace

from edge.records import format_time
from tools.bench.console import await_log, database_option, get, new_history, story
from tools.bench.results import Result, table
from tools.demo.broker import HOST, child_process, free_port
from tools.demo.rig import NOSEPOINT
from tools.history.location import parse_location
from tools.history.writing import Message, store
from tools.packaging.commands import main, say

MAX_OPENING_S = 2.0
_WORST_LOADABILITY, _WORST_KV = 1.0, 50.0
_HOLE_RECORDS = 7
_DAY_S = 86400
_BATCH = 5000


@click.command()
@click.option("--days", type=click.FloatRange(0.01, 400), default=30, show_default=True, help="A day takes 90 MB.")
@database_option
def command(days: float, database: str) -> None:
    """Store a record a second of one point, and measure how long a console takes to open all of them.

    One second among them has the highest loadability and another the lowest voltage, and a few are missing. The
    console must find all three. Exits with 1 on a miss.
    """
    count, port = round(days * _DAY_S), free_port()
    with ExitStack() as rig:
        folder = Path(rig.enter_context(tempfile.TemporaryDirectory(prefix="nosepoint-bench-")))
        history = new_history(rig, database, folder)
        say(f"Storing {count:,} records.")
        with closing(parse_location(history).database(writable=True)) as db:
            messages, began_s = _messages(count), time.monotonic()
            while batch := list(islice(messages, _BATCH)):
                store(db, batch)
            stored_per_s, record_bytes = count / (time.monotonic() - began_s), db.used_bytes() / count
        arguments = ["console", "--broker", f"mqtt://{HOST}:{free_port()}", "--history", history, "--port", str(port)]
        rig.enter_context(child_process([*NOSEPOINT, *arguments], log := folder / "console.log"))
        await_log(log, "The console is at")
        results, views = [], []
        for work, span_s in ((f"Open {days:g} days", count), ("Open the last two hours", 7200)):
            began_s = time.monotonic()
            views.append(view := get(port, f"charts?site=site&point=point&span_ms={1000 * span_s}"))
            taken_s = time.monotonic() - began_s
            results.append(Result(work, taken_s, "s", at_most=MAX_OPENING_S, detail=f"{view['records']:,} records"))
    found = (views[0]["highest"]["loadability"]["value"], views[0]["lowest"]["v_kv"], views[0]["missing"])
    overlooked = sum(a != b for a, b in zip(found, (_WORST_LOADABILITY, _WORST_KV, _HOLE_RECORDS), strict=True))
    results += [
        Result("Worst moments and holes overlooked", overlooked, "", at_most=0),
        Result("Made and stored", stored_per_s, "records/s"),
        Result("A record takes", record_bytes, "bytes"),
    ]
    click.echo(f"{table(results)}\n\nOn {database}, with a load average of {os.getloadavg()[0]:.1f} at the end.")
    sys.exit(1 if any(result.missed for result in results) else 0)


def _messages(count: int) -> Iterator[Message]:
    records = [record for record in story() if (record.loadability.value or 0) < 0.95]
    start_s = round(time.time()) - count
    for seq in range(1, count + 1):
        record = replace(records[seq % len(records)], seq=seq, time=format_time((start_s + seq) * 1_000_000))
        if seq == count // 3:
            record = replace(record, loadability=replace(record.loadability, value=_WORST_LOADABILITY))
        elif seq == count // 5:
            record = replace(record, v_kv=_WORST_KV)
        if not 0 <= seq - count // 2 < _HOLE_RECORDS:
            yield Message("site/point/estimate", msgspec.json.encode(record))


if __name__ == "__main__":
    main(command, "tools.bench.history")
