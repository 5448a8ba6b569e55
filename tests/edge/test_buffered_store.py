"""The store's cap and retention, and what it does when its file fails it."""

import json
import os
import random
import shutil
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest

from edge.alarms.alarm_list import AlarmList
from edge.point.pipeline import PointPipeline
from edge.settings.model import StoreSettings
from edge.settings.point import PointSettings
from edge.store import memory_buffer, trim
from edge.store.buffered import BufferedStore
from edge.store.damaged import MAX_SET_ASIDE
from edge.store.messages import Tally
from edge.store.reader import read_journal, read_records
from tests.edge.outputs import START_US, alarm, record, records

FIXTURES = Path(__file__).parent / "stores"
DAY_S = 86400
_clock = count(step=100)  # each call of `tidy` finds everything due


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.db"


def opened(path, tally=None, **settings):
    return closing(BufferedStore(StoreSettings(path=str(path), **settings), tally or Tally(), claim=lambda: None))


def tidy(store, now_s=None):
    now_s = next(_clock) if now_s is None else now_s
    while store.maintain(now_s):
        pass


def commit(store, outputs, *, sent=False):
    for message in store.commit(outputs, {}, {}):
        if sent:
            store.mark_sent(message.id)


def unsent_seqs(store):
    seqs, after_id = [], 0
    while batch := store.unsent(records=True, after_id=after_id, limit=500):
        seqs += [json.loads(message.payload)["seq"] for message in batch]
        after_id = batch[-1].id
    return seqs


def stored_seqs(path, point="feeder"):
    return [record.seq for record in read_records(path, point=point)]


def span(first, last):
    return list(range(first, last + 1))


def size_mb(path):
    return sum(file.stat().st_size for file in path.parent.iterdir()) / 1e6


def age(store, days):
    store._file._born_s -= days * DAY_S


def test_at_the_cap_sent_records_go_first_then_unsent_ones_counted_and_alarms_last(path):
    with opened(path, max_mb=1) as store:
        commit(store, [alarm(True)], sent=True)
        commit(store, [alarm(False, 1), *records(1, 1000)])
        for first in range(1, 8000, 50):
            commit(store, records(first, first + 49, "sent"), sent=True)
            tidy(store, 0)
            assert size_mb(path) <= 1
        kept = stored_seqs(path, "sent")
        assert kept == span(kept[0], 8000)
        assert 1 < kept[0] < 5000
        assert (stored_seqs(path), store.tally.dropped) == (span(1, 1000), {})

        for first in range(1001, 9000, 50):
            commit(store, records(first, first + 49))
            tidy(store, 0)
            assert size_mb(path) <= 1
        dropped = store.tally.dropped["feeder"]
        assert dropped > 1000
        assert not stored_seqs(path, "sent")
        assert unsent_seqs(store) == stored_seqs(path) == span(dropped + 1, 9000)
        assert list(read_journal(path)) == [alarm(True), alarm(False, 1)]
        store._file.abandon()  # a crash
        store._file = None
    with opened(path, max_mb=1) as store:
        assert store.health().dropped == dropped
        assert (store.unsent_count, store.next_seq("sent")) == (9000 - dropped + 1, 8001)


def test_records_that_were_passed_over_as_unsent_go_first_once_they_are_sent(path):
    with opened(path, max_mb=1) as store:
        commit(store, records(1, 8000))
        tidy(store)
        dropped = dict(store.tally.dropped)
        for message in store.unsent(records=True, after_id=0, limit=2000):
            store.mark_sent(message.id)
        commit(store, records(8001, 9000))
        tidy(store)
        assert store.tally.dropped == dropped


def test_a_lower_cap_shrinks_the_file_and_alarms_alone_cannot_overfill_it(path):
    with opened(path) as store:
        commit(store, [alarm(n % 2 == 0, n) for n in range(15_000)])
    assert size_mb(path) > 1.5
    with opened(path, max_mb=1) as store:
        tidy(store)
        assert size_mb(path) <= 1
        events = list(read_journal(path))
        assert events[-1] == alarm(False, 14_999)
        assert store.tally.dropped == {"feeder": 15_000 - len(events)}


def test_on_a_nearly_full_disk_it_reuses_the_room_of_sent_records_only(path, monkeypatch):
    monkeypatch.setattr(trim, "RESERVE_BYTES", 100_000)
    with opened(path) as store:
        commit(store, records(1, 100))
        commit(store, records(101, 4000), sent=True)
        tidy(store)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=90_000))
        tidy(store)
        assert 1000 < len(stored_seqs(path)) < 3000
        for first in range(4001, 9000, 1000):
            commit(store, records(first, first + 999))
            tidy(store)
        assert (stored_seqs(path), store.tally.dropped) == (span(1, 100) + span(4001, 9000), {})


def test_retention_goes_by_the_time_since_storing_and_spares_the_unsent(path):
    with opened(path, retention_days=10) as store:
        commit(store, [record(1), alarm(True)])
        commit(store, [*records(2, 3000), alarm(False, 1)], sent=True)
        age(store, 6)
        commit(store, [record(3001)], sent=True)
        tidy(store)
        assert len(stored_seqs(path)) == 3001
    with opened(path, retention_days=10) as store:
        age(store, 6)
        commit(store, [record(3002, second=-START_US // 10**6)], sent=True)  # stamped 1970
        tidy(store)
        assert stored_seqs(path) == [1, 3001, 3002]
        assert list(read_journal(path)) == [alarm(True)]
        age(store, 1000)
        tidy(store)
        assert (stored_seqs(path), store.tally.dropped) == ([1], {})
    with opened(path) as store:
        assert store.next_seq("feeder") == 3003


def refuse_writing(monkeypatch, store=None):
    """As a disk that is remounted read-only. Rights alone would not stop root, nor an open file."""
    monkeypatch.setattr(os, "access", lambda *_: False)
    if store:
        store._file._db.execute("pragma query_only = on")


def test_while_it_is_read_only_the_backlog_goes_out_and_what_was_held_is_stored_afterwards(path, monkeypatch):
    with opened(path) as store:
        commit(store, records(1, 5))
        refuse_writing(monkeypatch, store)
        commit(store, records(6, 7), sent=True)
        store.commit([record(8), alarm(True)], {"feeder": b"state"}, {("feeder", "low_voltage"): b"raised"})
        tidy(store)
        assert "read-only" in store.health().problem
        for message in store.unsent(records=True, after_id=0, limit=2):
            store.mark_sent(message.id)
        tidy(store)
        assert (unsent_seqs(store), store.unsent_count, store.health().held) == ([3, 4, 5, 8], 5, 4)
        monkeypatch.undo()
        tidy(store)
        assert (store.health().problem, store.health().held) == (None, 0)
    with opened(path) as store:
        assert (stored_seqs(path), unsent_seqs(store)) == (span(1, 8), [3, 4, 5, 8])
        assert (store.snapshots, list(store.alarms.values())) == ({"feeder": b"state"}, [b"raised"])


def test_memory_holds_only_so_much_and_counts_the_unsent_that_it_lets_go(path, monkeypatch):
    monkeypatch.setattr(memory_buffer, "MAX_HELD", 100)
    with opened(path) as store:
        refuse_writing(monkeypatch, store)
        commit(store, [alarm(True), *records(1, 50)])
        for seq in range(51, 300):
            commit(store, [record(seq)], sent=True)
        assert (unsent_seqs(store), store.tally.dropped) == (span(1, 50), {})
        commit(store, records(300, 400))
        assert store.health().held <= 100
        assert store.tally.dropped["feeder"] + len(unsent_seqs(store)) == 50 + 101
        assert len(store.unsent(records=False, after_id=0, limit=9)) == 1


def spoil(path, offset, length=1024, seed=0):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(random.Random(seed).randbytes(length))


def test_a_bad_page_costs_its_own_rows_and_the_file_is_set_aside_as_it_was(path):
    with opened(path) as store:
        commit(store, records(1, 100), sent=True)
        store.commit([*records(101, 1000), alarm(True)], {"feeder": b"state"}, {("feeder", "low_voltage"): b"raised"})
    spoil(path, 70 * 1024)
    damaged = path.read_bytes()
    with opened(path) as store:
        assert (store.next_seq("feeder"), store.snapshots) == (1001, {"feeder": b"state"})
        tidy(store)
        assert set(span(101, 1000)) > set(unsent_seqs(store))
        assert len(unsent_seqs(store)) > 880
        assert list(read_journal(path)) == [alarm(True)]
    with opened(path) as store:
        assert list(store.alarms.values()) == [b"raised"]
        assert "s.db.damaged-1" in store.health().problem
        assert path.with_name("s.db.damaged-1").read_bytes() == damaged
        path.with_name("s.db.damaged-1").unlink()
        assert store.health().problem is None


def test_damage_that_shows_while_running_loses_nothing_new(path):
    with opened(path) as store:
        commit(store, records(1, 5000))
    with opened(path) as store:
        commit(store, records(5001, 5002))  # these are in the WAL alone
        spoil(path, 70 * 1024)
        unsent_seqs(store)
        commit(store, [record(5003)])
        tidy(store)
        assert store.health().writable
        assert path.with_name("s.db.damaged-1-wal").stat().st_size
        assert {1, 5000, 5001, 5002, 5003} < set(unsent_seqs(store))


@pytest.mark.parametrize("seed", range(40))
def test_no_damage_stops_it_or_changes_a_record(path, seed):
    chance = random.Random(seed)
    with opened(path) as store:
        store.commit([*records(1, 60), alarm(True)], {"feeder": b"state"}, {("feeder", "low_voltage"): b"raised"})
    size = path.stat().st_size
    if seed % 8 == 0:
        os.truncate(path, chance.randrange(size))
    for n in range(chance.choice([1, 3, 30])):
        spoil(path, chance.randrange(size), chance.choice([1, 16, 1024]), seed + n)
    with opened(path, Tally({"feeder": 61})) as store:
        for seq in (61, 62):
            unsent_seqs(store)
            commit(store, [record(seq)])
            tidy(store)
        assert store.health().writable
        assert {61, 62} <= set(unsent_seqs(store))
        sound = {msgspec.json.encode(one) for one in records(1, 62)}
        assert {message.payload for message in store.unsent(records=True, after_id=0, limit=99)} <= sound


def test_a_disk_that_ruins_every_store_is_not_filled_with_them(path):
    for n in range(MAX_SET_ASIDE + 1):
        path.write_bytes(bytes([n + 1]) * 5000)
        with opened(path) as store:
            assert store.health().writable == (n < MAX_SET_ASIDE)
    assert sorted(file.read_bytes()[0] for file in path.parent.iterdir()) == span(1, MAX_SET_ASIDE + 1)


def is_within(old, new):
    """Later versions may add fields, but must keep every one that was stored."""
    if isinstance(old, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    return old == new


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("*.sqlite")), ids=lambda file: file.stem)
def test_a_store_of_every_released_format_opens_whole(fixture, tmp_path, nosepoint):
    path, config = tmp_path / "nosepoint.db", tmp_path / "site.yaml"
    shutil.copy(fixture, path)
    shutil.copy(FIXTURES.parents[2] / "config" / "minimal.yaml", config)
    lines = fixture.with_suffix(".jsonl").read_bytes().splitlines()
    expected = [json.loads(line) for line in lines]

    def check_export():
        export = ("export", "--config", config, "--format", "jsonl")
        printed = (nosepoint(*export).stdout + nosepoint(*export, "--events").stdout).splitlines()
        assert all(is_within(old, json.loads(new)) for old, new in zip(expected, printed, strict=True))

    check_export()  # of the old format, which export may not upgrade
    with opened(path) as store:
        assert store.health().problem is None
        assert (store.tally.next_seqs, store.tally.dropped) == ({"feeder": 121}, {"feeder": 3})
        assert [message.payload for message in store.unsent(records=True, after_id=0, limit=99)] == lines[-23:-3]
        assert [message.payload for message in store.unsent(records=False, after_id=0, limit=99)] == lines[-1:]
        shelved = AlarmList("my-site", store.alarms, 0, 0).states["feeder", "low_voltage"]
        assert (shelved.active, shelved.shelved) == (True, True)
        settings = PointSettings(source="relay", voltage="V1", current="I1", nominal_kv=138)
        resumed = PointPipeline("my-site", "feeder", settings, snapshot=store.snapshots["feeder"])
        assert json.loads(resumed.snapshot())["equivalent"]["z_ohm"]
    assert len(list(read_records(path))) + len(list(read_journal(path))) == len(expected)
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("pragma integrity_check").fetchall() == [("ok",)]
