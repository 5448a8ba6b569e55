import json
import random
import sqlite3
from contextlib import closing

import pytest

from drivers.errors import InputError
from edge.records import Reported
from edge.store.writer import Store
from tests.databases import on_postgresql, on_sqlite
from tests.tools.console.kit import alarm, backfill, change, event, record, stamp
from tests.tools.history.kit import T0, put, seqs
from tools.history import holes, overview, upkeep, writing
from tools.history.database import HistoryError, RefusedValueError
from tools.history.journal import Selection, read_entries
from tools.history.location import parse_location
from tools.history.reading import point_id_of, read_records
from tools.history.upkeep import Limits, Trimmer, extent_of, set_limits

pytest_plugins = ["tests.databases"]

DAY_MS = 86_400_000


def entries(db, **selection):
    return [entry.event for entry in read_entries(db, Selection(**selection), newest_first=False, chunk=2)]


def test_duplicates_go_in_any_order_but_a_repeated_seq_or_time_stays(db):
    first = [record(seq, T0 + seq) for seq in (1, 2, 3)]
    put(db, *first, first[0], backfill(2, T0 + 2))
    put(db, record(4, T0 + 2), record(1, T0 + 9), *reversed(first))  # a step back, and a new store
    assert [(each.seq, each.time) for each in read_records(db, Selection())] == [
        (seq, stamp(T0 + second)) for seq, second in [(1, 1), (2, 2), (4, 2), (3, 3), (1, 9)]
    ]
    assert db.rows("select records from minutes") == [(5,)]
    assert db.value("select json from records where seq = 3").encode() == first[2][1]


def test_an_alarm_is_journaled_once_from_its_state_or_its_event(db):
    put(db, alarm("source_lost", active=False, raised_time=None), alarm("no_estimate", active=False))
    put(db, *change("low_voltage", T0), alarm("low_voltage", time_s=T0, acknowledged=True))
    cleared = change("low_voltage", T0 + 5, active=False, raised_time=stamp(T0))
    put(db, cleared[0])
    assert [(each.name, each.change) for each in entries(db)] == [("low_voltage", "raised"), ("low_voltage", "cleared")]
    put(db, *cleared, alarm("low_voltage", time_s=T0 + 99, active=False, raised_time=stamp(T0)))
    assert len(entries(db)) == 2


def test_the_journal_keeps_what_it_does_not_know_and_is_searched_as_text(db):
    put(
        db,
        event("grid", "disturbance_recorded", T0, file="a.cff", after={"file": "a.cff"}),
        event("forecast", "storm", T0 + 1),
        event("action", "low_voltage", T0 + 2, action="shelve", by="Åsa", comment="100% sure; don't"),
        event("alarm", "low_voltage", T0 + 3, site="north"),
    )
    assert json.loads(db.value("select json from journal where type = 'grid'"))["file"] == "a.cff"
    found = {
        words: [each.type for each in entries(db, words=words)] for words in ("åSA shelved", "low_VOLT", "%", "'", "!")
    }
    assert found == {
        "åSA shelved": ["action"],
        "low_VOLT": ["action", "alarm"],
        "%": ["action"],
        "'": ["action"],
        "!": [],
    }
    assert [each.type for each in entries(db, site="s", since_ms=1000 * (T0 + 1))] == ["forecast", "action"]


def test_strange_payloads_hold_up_nothing(db):
    huge = record(2**63 - 1, T0, v_kv=1.7e308, p_mw=-5e-324, reported=Reported(previous_seq=0, heartbeat_s=0))
    refused = [
        record(2**63, T0),
        record(5, T0, reported=Reported(previous_seq=10**30, heartbeat_s=0)),
        ("s/bus/estimate", b"\0\xff"),
        ("s/bus/estimate", record(6, T0)[1].replace(b'"schema":1', b'"schema":2')),
        ("s\0/bus/event", b"{}"),
        record(7, T0, point="other")[:1] + record(7, T0)[1:],
    ]
    put(db, record(1, T0, reason="a\0b \\u0000"), event("action", "x", T0, by="\0"), huge, *refused)
    put(db, record(2, -62135596800), record(3, 253402300799), ("s/bus/estimate", b""))
    assert seqs(db) == [1, 2, 3, 2**63 - 1]
    assert db.value("select reason from records where seq = 1") == "a\ufffdb \\u0000"
    assert db.rows("select v_kv, p_mw from records where seq > 3") == [(1.7e308, -5e-324)]
    assert [each.by for each in entries(db)] == ["\ufffd"]
    assert db.value("select count(*) from rejected") == len(refused)
    assert db.value("select count(*) from rejected where reason like ?", ["%Upgrade%"]) == 1
    assert overview.overview_of(db, point_id_of(db, "s", "bus"), -(2**48), 2**48, 10).count == 4
    holes.find_holes(db, point_id_of(db, "s", "bus"), -(2**48), 2**48)


@on_postgresql
def test_a_value_that_the_database_refuses_costs_only_its_message(db):
    db.rows("alter table point_records add column small smallint generated always as (seq::smallint) stored")
    put(db, record(1, T0), record(100_000, T0 + 1), record(3, T0 + 2))
    assert (seqs(db), db.value("select count(*) from rejected")) == ([1, 3], 1)
    with pytest.raises(RefusedValueError):
        db.rows("select 100000::smallint")


@on_postgresql
def test_a_server_that_stops_answering_is_given_up_and_tried_anew(db, monkeypatch):
    put(db, record(1, T0))
    with monkeypatch.context() as impatient:
        impatient.setattr("tools.history.postgresql.ANSWER_S", 0.2)
        with pytest.raises(HistoryError, match="does not answer"), db.transaction():
            db.rows("select pg_sleep(20)")
    assert seqs(db) == [1]


def found_holes(db, since_s=-(10**6), until_s=10**6):
    found = holes.find_holes(db, point_id_of(db, "s", "bus"), 1000 * (T0 + since_s), 1000 * (T0 + until_s))
    return [(hole.first_seq, hole.last_seq, hole.missing) for hole in found.holes], len(found.restarts_ms)


def run(first, last, behind_s=0):
    return [record(seq, T0 + seq - behind_s) for seq in range(first, last + 1)]


def test_holes_shrink_as_backfill_arrives_in_any_order(db):
    put(db, *run(1, 30), *run(400, 410))
    assert found_holes(db) == found_holes(db, 120, 180) == ([(31, 399, 369)], 0)
    assert found_holes(db, 0, 20) == ([], 0)
    late = run(31, 69) + run(71, 199) + run(260, 399)
    random.Random(1).shuffle(late)
    for start in range(0, len(late), 100):
        put(db, *late[start : start + 100])
    assert found_holes(db) == ([(70, 70, 1), (200, 259, 60)], 0)
    put(db, *run(70, 259))
    assert found_holes(db) == ([], 0)


@pytest.mark.parametrize(
    ("batches", "period", "expected"),
    [
        ([run(1, 200), run(1, 10, -300), run(15, 20, -300)], (), ([(11, 14, 4)], 1)),
        ([run(500, 600), run(1, 20, -700)], (), ([], 1)),
        ([run(1, 100), run(6, 20, -200)], (), ([(1, 5, 5)], 1)),
        ([run(1, 200), run(201, 400, 150)], (), ([], 0)),
        ([run(1, 40) + run(45, 200), run(201, 300, 150) + run(310, 400, 150)], (), ([(41, 44, 4), (301, 309, 9)], 0)),
        ([run(1, 200), run(201, 900, 600)], (0, 300), ([], 0)),
    ],
    ids=["new store", "new store, lower seq", "its first lost", "step back", "step back, holes", "long step back"],
)
@on_sqlite
def test_a_new_store_or_a_step_of_the_clock_is_no_hole_and_hides_none(db, batches, period, expected, monkeypatch):
    for number, batch in enumerate(batches):
        monkeypatch.setattr(writing, "now_ms", lambda number=number: number)
        put(db, *batch)
    assert found_holes(db, *period) == expected


@on_sqlite
def test_what_was_left_out_by_exception_is_no_hole(db):
    def reported(seq, previous_seq):
        return record(seq, T0 + seq, reported=Reported(previous_seq=previous_seq, heartbeat_s=300))

    put(db, reported(1, None), reported(31, 1), reported(331, 31), reported(400, None), reported(700, 400))
    assert found_holes(db) == ([], 0)
    put(db, reported(1300, 1000))
    assert found_holes(db) == ([(701, 1000, 1)], 0)


@pytest.mark.parametrize("singly", [0, 10_000], ids=["from minutes", "from records"])
def test_an_overview_keeps_the_worst_moments_and_the_gaps(db, singly, monkeypatch):
    monkeypatch.setattr(overview, "MOST_READ_SINGLY", singly)
    monkeypatch.setattr(overview, "_CHUNK_ROWS", 700 if singly else 9)
    odd = {3: {"value": 0.99}, 777: {"value": 0.97}, 1234: {"v_kv": 12.5}, 1500: {"value": None}}
    made = [
        record(s, T0 + s, **{"value": 0.5 + s % 7 / 100} | odd.get(s, {})) for s in [*range(900), *range(1100, 1800)]
    ]
    random.Random(2).shuffle(made)
    put(db, *made[:800])
    put(db, *made)
    found = overview.overview_of(db, point_id_of(db, "s", "bus"), 1000 * (T0 + 10), 1000 * (T0 + 1790), 5)
    silences = {each.seq: silence_ms for _, silence_ms, each in found.rows}
    assert (found.count, found.interval_ms, min(silences), max(silences)) == (1581, 1000, 10, 1790)
    assert {777, 1234, 1500, 899} <= silences.keys()
    assert {seq: ms for seq, ms in silences.items() if ms > 1000} == {1100: 201_000}
    assert len(found.rows) < 100


def trim(db):
    trimmer = Trimmer()
    while trimmer.trim_some(db) or extent_of(db).used_mb > (extent_of(db).max_mb or 1e9):
        if extent_of(db).is_crowded:
            break


def test_the_retention_goes_by_arrival_and_spares_the_journal(db, monkeypatch):
    now_ms = writing.now_ms()
    with monkeypatch.context() as earlier:
        earlier.setattr(writing, "now_ms", lambda: now_ms - 10 * DAY_MS)
        put(db, *run(1, 100), event("alarm", "low_voltage", T0))
    put(db, *run(101, 130), record(131, 0))  # the last from a clock at 1970
    trim(db)
    assert len(seqs(db)) == 131
    set_limits(db, Limits(retention_days=5))
    set_limits(db, Limits())
    trim(db)
    assert (seqs(db), len(entries(db)), db.value("select count(*) from minutes")) == (list(range(101, 132)), 1, 3)
    monkeypatch.setattr(upkeep, "now_ms", lambda: now_ms + 1000 * DAY_MS)  # a wrong clock
    trim(db)
    assert len(seqs(db)) == 31


def test_the_cap_takes_the_oldest_records_and_says_when_the_journal_fills_it(db):
    put(db, event("alarm", "low_voltage", T0), *run(1, 2500))
    set_limits(db, Limits(max_mb=1))
    trim(db)
    kept, extent = seqs(db), extent_of(db)
    assert (kept[-1], 500 < len(kept) < 1500, kept == list(range(kept[0], 2501))) == (2500, True, True)
    assert (extent.used_mb <= 1, extent.is_crowded, found_holes(db)) == (True, False, ([], 0))
    put(db, *(event("grid", "load_step", T0 + second, message=random.randbytes(200).hex()) for second in range(900)))
    trim(db)
    assert extent_of(db).is_crowded
    assert db.value("select count(*) from journal") == 901


def test_a_newer_version_is_refused_even_if_it_comes_while_in_use(db, history):
    put(db, record(1, T0))
    db.rows("update nosepoint_history set version = 2")
    with pytest.raises(HistoryError, match="newer version"):
        put(db, record(2, T0))
    for writable in (True, False):
        with pytest.raises(InputError, match="newer version"):
            parse_location(history).database(writable=writable).tables()


def test_a_lock_has_one_holder_until_its_connection_ends(db, history):
    with closing(parse_location(history).database(writable=True)) as other:
        assert [db.try_lock("a"), db.try_lock("a"), other.try_lock("a"), other.try_lock("b")] == [
            True,
            True,
            False,
            True,
        ]
        db.unlock("a")
        assert other.try_lock("a")
        assert not db.try_lock("b")


def test_other_files_are_left_alone_and_reading_creates_nothing(tmp_path):
    Store(tmp_path / "gateway.db").close()
    (tmp_path / "notes.txt").write_text("These are no records. " * 20)
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("create table records (a, b)")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path in before:
        with pytest.raises(InputError, match="something other than a history"):
            parse_location(str(path)).database(writable=True).tables()
    with pytest.raises(InputError, match="there is no history"):
        parse_location(str(tmp_path / "none.db")).database(writable=False).tables()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@on_sqlite
def test_nothing_counts_as_stored_in_a_deleted_file(db, tmp_path):
    put(db, record(1, T0))
    (tmp_path / "history.db").unlink()
    with pytest.raises(HistoryError, match="deleted or replaced"):
        put(db, record(2, T0))


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://u:hunter2@127.0.0.1:{port}/x",
        "postgresql://u@127.0.0.1:{port}/x?password=hunter2",
        "postgresql://u:a@hunter2@127.0.0.1:{port}/x",
        "postgresql://u:hunter2/b@127.0.0.1:{port}/x",
        "postgresql://u:hunter2%zz@127.0.0.1:{port}/x",
        "postgresql://u:hunter2@127.0.0.1:{port}/x?nonsense=1",
        "postgresql+psycopg://u:hunter2@127.0.0.1/x",
        "postgresql:/u:hunter2@127.0.0.1/x",
        "host=127.0.0.1 password=hunter2",
    ],
)
def test_no_error_shows_a_password(text, postgresql):
    with pytest.raises((InputError, HistoryError)) as caught:
        parse_location(text.format(port=postgresql.port)).database(writable=True).tables()
    assert "hunter2" not in str(caught.value)
