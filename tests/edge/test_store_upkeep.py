"""What people do to a store while it is in use: delete it, move it, back it up, or leave a query open."""

import re
import shutil
import sqlite3
import subprocess
import threading
from contextlib import closing
from pathlib import Path

import pytest

from edge.settings.model import StoreSettings
from edge.store import memory_buffer
from edge.store.buffered import BufferedStore
from edge.store.messages import Tally
from edge.store.reader import read_journal
from tests.edge.outputs import alarm, record, records
from tests.edge.test_buffered_store import commit, opened, size_mb, span, stored_seqs, tidy, unsent_seqs

MANUAL = Path(__file__).parents[2] / "docs" / "store.md"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.db"


def back_up(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("vacuum into ?", [str(path.with_name("copy.db"))])
    return path.with_name("copy.db")


@pytest.mark.parametrize("pattern", ["s.db", "s.db*"])
def test_a_store_that_is_deleted_in_use_hands_on_what_was_unsent(path, pattern):
    with opened(path) as store:
        commit(store, records(1, 10), sent=True)
        commit(store, [*records(11, 500), alarm(True)])
        tidy(store)
        for file in path.parent.glob(pattern):
            file.unlink()
        commit(store, [record(501)])
        tidy(store)
        commit(store, [record(502)])
        assert (unsent_seqs(store), store.health().dropped) == (span(11, 502), 0)
    assert (stored_seqs(path), list(read_journal(path))) == (span(11, 502), [alarm(True)])


def test_with_no_room_for_a_new_store_the_deleted_one_is_let_go_and_the_loss_counted(path, monkeypatch):
    monkeypatch.setattr(memory_buffer, "MAX_HELD", 100)
    with opened(path) as store:
        commit(store, records(1, 500))
        path.unlink()
        path.mkdir()
        tidy(store)
        assert not store.health().writable
        assert store.health().dropped + len(unsent_seqs(store)) == 500
        assert 500 in unsent_seqs(store)


def test_a_store_that_is_moved_away_in_use_is_whole(path):
    with opened(path) as store:
        commit(store, records(1, 20), sent=True)
        moved = path.rename(path.with_name("old.db"))
        tidy(store)
        commit(store, [record(21)])
    assert (stored_seqs(moved), stored_seqs(path)) == (span(1, 20), [21])


def test_a_backup_that_replaces_it_in_use_is_given_only_what_it_lacks(path):
    with opened(path) as store:
        commit(store, records(1, 20))
        copy = back_up(path)
        commit(store, records(21, 40))
        copy.replace(path)
        tidy(store)
        assert unsent_seqs(store) == stored_seqs(path) == span(1, 40)


def test_a_deleted_wal_costs_nothing(path):
    with opened(path) as store:
        commit(store, records(1, 20))
        path.with_name("s.db-wal").unlink()
        tidy(store)
        commit(store, [record(21)])
        assert stored_seqs(path) == span(1, 21)


@pytest.mark.parametrize("sent", [False, True])
def test_the_backlog_of_a_store_that_was_deleted_between_runs_is_counted_and_told(path, sent):
    with opened(path) as store:
        commit(store, records(1, 20), sent=sent)
    path.unlink()
    with closing(BufferedStore(StoreSettings(path=str(path)), Tally(), lambda: None, store.standby())) as store:
        health = store.health()
    assert (health.dropped, "deleted" in str(health.problem)) == ((0, False) if sent else (20, True))


def test_a_reader_that_keeps_the_wal_growing_past_the_cap_is_named_until_it_goes(path):
    with opened(path, max_mb=1) as store, closing(sqlite3.connect(path)) as reader:
        commit(store, records(1, 10), sent=True)
        rows = reader.execute("select * from messages")
        tidy(store)
        assert store.health().problem is None
        for seq in range(11, 900):
            commit(store, [record(seq)], sent=True)
        tidy(store)
        assert size_mb(path) > 1
        assert "another program has a read transaction open" in store.health().problem
        rows.close()
        tidy(store)
        assert (store.health().problem, size_mb(path) < 1) == (None, True)


@pytest.mark.skipif(not shutil.which("sqlite3"), reason="needs SQLite's shell")
def test_the_manuals_backup_ends_while_the_store_is_being_written_and_is_a_whole_store(path):
    [command] = re.findall(r"^sudo -u nosepoint (sqlite3 .*)$", MANUAL.read_text(), re.MULTILINE)
    command = command.replace("/var/lib/nosepoint/nosepoint.db", "s.db").replace("/var/lib/nosepoint/", "")
    done = []
    backup = threading.Thread(target=lambda: done.append(subprocess.run(command, shell=True, cwd=path.parent)))
    with opened(path) as store:
        commit(store, records(1, 3000))
        backup.start()
        while backup.is_alive():
            commit(store, [record(store.next_seq("feeder"))])
        assert (done[0].returncode, store.health().problem) == (0, None)
    with opened(path.with_name("copy.db")) as copy:
        assert copy.next_seq("feeder") > 3000
        assert unsent_seqs(copy) == span(1, copy.next_seq("feeder") - 1)
        assert copy._file._db.execute("pragma auto_vacuum").fetchone() == (2,)  # so a lower cap still shrinks it
