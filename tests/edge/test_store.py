import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from edge.records import GridEvent
from edge.store.errors import StoreError
from edge.store.messages import Message
from edge.store.reader import read_journal, read_records
from edge.store.writer import Store
from tests.edge.outputs import START_US, alarm, record, records


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a store?#%.db"


def crash(store):
    store.abandon()


def unsent_seqs(store, **options):
    return [json.loads(m.payload)["seq"] for m in store.unsent(records=True, after_id=0, limit=10**6, **options)]


def alter(path, sql):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql).fetchall()


def test_everything_survives_a_crash(path):
    store = Store(path)
    trip = GridEvent(
        site="s", point="feeder", time=record(2).time, name="trip", before={"z": 1.0}, after={"z": None}, message="é"
    )
    outputs = [*records(1, 3), alarm(True), trip, record(1, "other"), alarm(False, 4)]
    store.write([Message.of(output) for output in outputs], {"feeder": b"\0state"}, {("feeder", "low_voltage"): b"{}"})
    crash(store)

    with closing(Store(path)) as store:
        assert store.tally.next_seqs == {"feeder": 4, "other": 2}
        assert store.snapshots() == {"feeder": b"\0state"}
        assert store.alarms() == {("feeder", "low_voltage"): b"{}"}
        assert store.unsent_count == 7
        assert unsent_seqs(store, except_points=["other"]) == [1, 2, 3]
    assert list(read_journal(path)) == [alarm(True), trip, alarm(False, 4)]
    assert alter(path, "pragma journal_mode") == [("wal",)]


@given(st.lists(st.sampled_from(["append", "accept oldest", "accept newest", "settle", "crash", "close"]), max_size=25))
def test_only_what_the_broker_accepted_ever_leaves_the_outbox(tmp_path_factory, steps):
    path = tmp_path_factory.mktemp("store") / "s.db"
    store, made, unsent, accepted = Store(path), 0, [], []
    for step in steps:
        if step == "append":
            made += 1
            assert store.tally.next_seqs.get("feeder", 1) == made
            unsent += [message.id for message in store.append([record(made)], {})]
        elif step.startswith("accept") and unsent:
            accepted.append(unsent.pop(0 if step == "accept oldest" else -1))
            store.mark_sent(accepted[-1])
        elif step == "settle":
            store.settle()
            accepted = []
        elif step in ("crash", "close"):
            crash(store) if step == "crash" else store.close()
            unsent, accepted = sorted(unsent + accepted) if step == "crash" else unsent, []
            store = Store(path)
        assert store.unsent_count == len(unsent)
    assert unsent_seqs(store) == unsent
    store.close()


def test_an_alarm_change_is_committed_with_a_sync_and_a_record_without(path):
    with closing(Store(path)) as store:
        statements = []
        store._db.conn.set_trace_callback(statements.append)
        for output in (record(1), alarm(True), record(2)):
            store.append([output], {})
    steps = [text.split()[-1] for text in statements if text == "COMMIT" or "synchronous" in text]
    assert steps[:5] == ["COMMIT", "full", "COMMIT", "normal", "COMMIT"]


def test_repeated_and_backward_times_are_kept_in_order(path):
    made = [record(1, second=5), record(2, second=5), record(3, second=-2_000_000_000)]
    with closing(Store(path)) as store:
        store.append(made, {})
        assert list(read_records(path)) == made


def test_selection_includes_both_ends_and_spans_chunks(path):
    with closing(Store(path)) as store:
        store.append(records(1, 5100) + records(1, 5100, "other"), {})
    period = {"since_us": START_US + 4_890_000_000, "until_us": START_US + 5_010_000_000}
    assert list(read_records(path, point="other", **period)) == records(4890, 5010, "other")
    assert sum(1 for _ in read_records(path)) == 10200


def test_reading_creates_and_alters_nothing(path):
    with pytest.raises(InputError, match="no store"):
        list(read_records(path))
    assert not list(path.parent.iterdir())
    with closing(Store(path)) as store:
        store.append(records(1, 3), {})
    before = path.read_bytes()
    assert len(list(read_records(path))) == 3
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before


def test_a_crashed_store_is_read_whole_on_a_disk_with_no_room_for_its_index(path, tmp_path):
    with closing(Store(path)) as store:
        store.append(records(1, 3), {})
        for ending in ("", "-wal"):
            shutil.copy(f"{path}{ending}", tmp_path / f"copy{ending}")
    code = """
import pathlib, resource
from edge.store.reader import read_records
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
print([record.seq for _ in "12" for record in read_records(pathlib.Path("copy"))])
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "[1, 2, 3, 1, 2, 3]\n", done.stderr


def test_a_full_disk_changes_nothing_and_is_recovered_from(path):
    with closing(Store(path)) as store:
        store.append(records(1, 2), {})
        store._db.execute("pragma max_page_count = 1")
        with pytest.raises(StoreError, match="Free some space"):
            store.append([*records(3, 500), alarm(True)], {})
        assert (store.tally.next_seqs["feeder"], store.unsent_count) == (3, 2)
        store._db.execute("pragma max_page_count = 100000")
        store.append([record(3)], {})
        assert unsent_seqs(store) == [1, 2, 3]


def test_a_damaged_row_is_never_passed_on_and_holds_up_nothing(path):
    with closing(Store(path)) as store:
        store.append(records(1, 3), {})
    alter(path, "update messages set body = substr(body, 1, length(body) - 1) where seq = 1")
    with closing(Store(path)) as store:
        assert [message.id for message in store.unsent(records=True, after_id=0, limit=1)] == [2]
        assert store.tally.dropped == {"feeder": 1}
    read = []
    with pytest.raises(StoreError, match="1 of the rows"):
        read.extend(read_records(path))
    assert read == records(2, 3)


@pytest.mark.parametrize("use", [Store, lambda path: list(read_records(path))])
@pytest.mark.parametrize("kind", ["later version", "another program", "not a database"])
def test_a_file_that_is_not_our_store_is_refused_untouched(path, kind, use):
    if kind == "later version":
        Store(path).close()
        alter(path, "insert into _sqlite_migrations (migration_set, name) values ('nosepoint', '999_future')")
    elif kind == "another program":
        alter(path, "create table messages (text)")
    else:
        path.write_text("site: x\n" * 100)
    before = path.read_bytes()
    with pytest.raises((InputError, StoreError), match=kind):
        use(path)
    assert path.read_bytes() == before


def test_a_record_costs_under_two_pages_of_writing(path):
    with closing(Store(path)) as store:
        wal = path.with_name(f"{path.name}-wal")
        before = wal.stat().st_size
        for seq in range(1, 501):
            store.mark_sent(store.append([record(seq)], {})[0].id)
            if seq % 5 == 0:
                store.settle()
        assert (wal.stat().st_size - before) / 500 < 1750
