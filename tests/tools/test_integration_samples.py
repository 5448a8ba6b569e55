"""The samples in docs/integration.md, as they stand there."""

import re
import shlex
import shutil
import sqlite3
import sys
from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path

import pytest

from tests.broker import needs_mosquitto, wait_for
from tests.tools.console.kit import backfill, publish, record
from tools.demo.broker import HOST, child_process

pytest_plugins = ["tests.broker"]
pytestmark = needs_mosquitto

PAGE = Path(__file__).parents[2] / "docs/integration.md"


def sample(holding):
    [found] = [text for text in re.findall(r"```\w+\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL) if holding in text]
    return found


def test_the_collector_drops_duplicates_and_misses_nothing_while_away_and_the_query_finds_gaps(
    broker, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    collector = [sys.executable, "-c", sample("collect.py"), HOST, str(broker.port)]
    with closing(sqlite3.connect("fleet.db", timeout=60)) as db:

        def seqs():
            made = db.execute("SELECT * FROM sqlite_master").fetchall()
            return made and [seq for (seq,) in db.execute("SELECT seq FROM records ORDER BY seq")]

        publish(broker, record(1, 1), retain=True)
        with child_process(collector, tmp_path / "log"):
            wait_for(seqs)
        publish(broker, record(8, 8), ("s/bus/estimate", b"[]"), backfill(1, 1), backfill(2, 2), backfill(3, 3))
        with child_process(collector, tmp_path / "log"):
            wait_for(lambda: seqs() == [1, 2, 3, 8])
        assert db.execute(sample("first_missing")).fetchall() == [("s", "bus", 4, 7)]


@pytest.mark.skipif(not shutil.which("mosquitto_sub"), reason="needs mosquitto_sub")
def test_members_of_a_shared_subscription_divide_the_records(broker, tmp_path):
    logs, seqs = [tmp_path / f"worker-{number}" for number in (1, 2)], count(1)
    with ExitStack() as workers:
        for log in logs:
            line = sample("$share").replace("\\\n", "").replace("BROKER", f"{HOST} -p {broker.port}")
            workers.enter_context(child_process(shlex.split(line.replace("worker-1", log.name)), log))
        wait_for(lambda: publish(broker, record(next(seqs))) or all('"seq"' in log.read_text() for log in logs))
        publish(broker, *(backfill(seq) for seq in range(100_000, 100_020)))

        def shares():
            return [re.findall(r'"seq":(1000\d\d),', log.read_text()) for log in logs]

        wait_for(lambda: sum(map(len, shares())) >= 20)
    first, second = shares()
    assert sorted(first + second) == [str(seq) for seq in range(100_000, 100_020)]
    assert first
    assert second
