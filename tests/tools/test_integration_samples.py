"""The samples in docs/integration.md and docs/history.md, as they stand there."""

import re
import shlex
import shutil
from contextlib import ExitStack
from datetime import datetime
from itertools import count
from pathlib import Path

import pytest

from tests.broker import needs_mosquitto, wait_for
from tests.tools.console.kit import backfill, event, publish, record
from tests.tools.history.kit import T0, put
from tools.demo.broker import HOST, child_process

pytest_plugins = ["tests.broker", "tests.databases"]

PAGE = Path(__file__).parents[2] / "docs/integration.md"


def sample(holding):
    [found] = [text for text in re.findall(r"```\w+\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL) if holding in text]
    return found


def test_the_query_finds_gaps_but_none_at_a_step_back_of_the_clock(db):
    put(db, *(record(seq, second) for seq, second in [(1, 1), (2, 2), (3, 3), (4, 1), (3, 3), (5, 2), (8, 5)]))
    assert db.rows(sample("first_missing")) == [("s", "bus", 6, 7)]


def test_the_historys_manual_has_its_views_and_queries_that_grafana_can_run(db):
    manual = PAGE.with_name("history.md").read_text("utf-8")
    put(db, *(record(seq, T0 + seq, seq / 1000) for seq in [*range(1, 100), *range(110, 200)]), event("alarm", "a", T0))
    for view, described in re.findall(r"^\| `(records|minutes|journal)` \| .*? \| (.*)", manual, re.MULTILINE):
        columns = ["site", "point", *(name for name in re.findall(r"`(\w+)`", described) if name != "thevenin")]
        assert len(db.rows(f"select {', '.join(columns)} from {view}")[0]) == len(db.rows(f"select * from {view}")[0])
    queries = re.search(r"```sql\n(.*?)```", manual, re.DOTALL)[1]
    variables = {"${site:sqlstring}": "'s'", "${point:sqlstring}": "'bus'", "$__interval_ms": 120_000}
    for name, value in (variables | {"$__from": 1000 * T0, "$__to": 1000 * (T0 + 999)}).items():
        queries = queries.replace(name, str(value))
    series, months, weakest, annotations, holes = (db.rows(query) for query in queries.split(";")[:-1])
    assert (len(series), [row[1] for row in months], weakest) == (189, [0.119, 0.199], [("s", "bus", 0.199)])
    assert (annotations[0][1:], [row[1:] for row in holes]) == (("a", "bus"), [(100, 109)])
    assert datetime.fromisoformat(str(series[0][0])).timestamp() == T0 + 1


@needs_mosquitto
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
