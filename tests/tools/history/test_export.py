import csv
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from drivers.errors import InputError
from tests.tools.console.kit import event, record, stamp
from tests.tools.history.kit import T0, put, seqs
from tests.tools.report.kit import text_in
from tools.cli.main import cli
from tools.console.notifying import HistoryBook
from tools.console.own_alarms import Condition, Handling
from tools.history.location import parse_location
from tools.history.sample import import_some
from tools.history.states import load_states
from tools.notify.notifier import Ledger

pytest_plugins = ["tests.databases"]

FROZEN = Path(__file__).with_name("format-001.sql")


def export(history, *options):
    arguments = ["export", "--history", str(history), *map(str, options)]
    return CliRunner().invoke(cli, arguments, catch_exceptions=False).stdout.splitlines()


def test_records_events_and_a_report_come_from_the_history(db, history, tmp_path):
    ours = [record(seq, T0 + seq, point=point) for seq in range(1, 41) for point in ("bus", "other")]
    formula = {"by": "=cmd()", "comment": "+1\x1b;=2"}
    put(
        db,
        *reversed(ours),
        record(1, T0, site="north"),
        event("alarm", "loadability_critical", T0 + 2),
        event("action", "loadability_critical", T0 + 20, **formula),
        event("grid", "disturbance_recorded", T0 + 21, after={"file": "a.cff"}),
    )
    assert export(history, "--site", "s", "--format", "jsonl") == [payload.decode() for _, payload in ours]
    period = ["--since", stamp(T0 + 10), "--until", stamp(T0 + 30)]
    rows = list(csv.DictReader(export(history, "--point", "bus", *period, "--format", "csv")))
    assert [int(row["seq"]) for row in rows] == list(range(10, 31))
    assert "north/bus" in export(history)[1]

    [_, action, _] = csv.DictReader(export(history, "--events", "--format", "csv"))
    assert (action["site"], action["by"], action["comment"]) == ("s", "'=cmd()", "'+1\\u001b;'=2")
    assert json.loads(export(history, "--events", "--format", "jsonl")[2])["after"] == {"file": "a.cff"}
    assert "by =cmd()" in export(history, "--events")[1]

    assert export(history, "--site", "s", "--point", "bus", *period, "--report", tmp_path / "r.html") == []
    report = text_in((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "Operators acknowledged 1 alarm" in report
    assert stamp(T0 + 2)[11:19] in report  # the alarm that stood when the period began
    for options, words in [
        (["--report", tmp_path / "r.html"], "Give --site: north, s"),
        (["--site", "nort"], "Did you mean 'north'"),
        (["--site", "north", "--point", "other"], "--point"),
        (["--config", "x"], "either"),
    ]:
        with pytest.raises(InputError, match=words):
            export(history, *options)


def test_the_sample_collectors_file_is_exported_as_it_is_and_can_be_carried_on(tmp_path):
    path, made = tmp_path / "fleet.db", [record(seq, T0 + seq)[1].decode() for seq in (1, 2, 3)]
    with closing(sqlite3.connect(path)) as sample, sample:
        sample.execute("CREATE TABLE records (site, point, time, seq, json, PRIMARY KEY (site, point, time, seq))")
        rows = [("s", "bus", stamp(T0 + seq), seq, text) for seq, text in enumerate(made, 1)]
        sample.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?)", rows)
    before = path.read_bytes()
    assert export(path, "--site", "s", "--format", "jsonl") == made
    assert export(path, "--events") == []
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])

    with closing(parse_location(str(path)).database(writable=True)) as db:
        db.tables()
        assert export(path, "--format", "jsonl") == made
        while import_some(db):
            put(db, record(4, T0 + 4))
        assert seqs(db) == [1, 2, 3, 4]
        assert db.rows("select site, point, time, seq, json from records where seq < 4 order by seq") == rows
        assert db.rows("select * from sample_records") == rows
    assert export(path, "--format", "jsonl")[:-1] == made


def test_a_history_of_format_1_opens_whole(tmp_path):
    """Never change the sample: a new format adds another."""
    with closing(sqlite3.connect(path := tmp_path / "history.db")) as frozen:
        frozen.executescript(FROZEN.read_text(encoding="utf-8"))
    assert [json.loads(line)["seq"] for line in export(path, "--format", "jsonl")] == [1, 2, 5]
    changes = [row["change"] for row in csv.DictReader(export(path, "--events", "--format", "csv"))]
    assert changes == ["raised", "shelve", "raised", "acknowledge"]
    with closing(parse_location(str(path)).database(writable=True)) as db:
        put(db, record(2, T0 + 2), record(6, T0 + 6))
        assert seqs(db) == [1, 2, 5, 6]
        assert [each.active for each in load_states(db, "conditions broker:1883/nosepoint", Condition).values()] == [
            True
        ]
        assert load_states(db, "handlings broker:1883/nosepoint", Handling)["s/gateway_lost"].acknowledged_raise
        assert HistoryBook(db, "target").open() == Ledger(3, waiting={"raise": None})
