import time
from contextlib import closing
from itertools import count

import pytest

from tests.broker import needs_mosquitto, wait_for
from tests.conftest import NOSEPOINT
from tests.databases import on_postgresql, on_sqlite
from tests.tools.console.kit import alarm, backfill, connected_console, event, get, publish, record, status
from tests.tools.history.kit import T0, collecting, seqs
from tools.demo.broker import child_process
from tools.history import collector, postgresql, session, sqlite
from tools.history.location import parse_location

pytest_plugins = ["tests.broker", "tests.databases"]


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    for name in ("RETRY_S", "UPKEEP_S", "GATHER_S"):
        monkeypatch.setattr(collector, name, 0.05)
    monkeypatch.setattr(collector, "DRAINED_S", 0.5)
    monkeypatch.setattr(sqlite, "BUSY_S", 0.2)
    monkeypatch.setattr(postgresql, "LOCK_TIMEOUT_S", 0.2)


def run(first, last):
    return [backfill(seq, T0 + seq) for seq in range(first, last + 1)]


def stored(db, last):
    wait_for(lambda: seqs(db) == list(range(1, last + 1)), f"the records up to {last}")


@pytest.mark.parametrize("broker", ["amqtt"], indirect=True)
@on_sqlite
def test_a_worker_takes_everything_from_a_broker_without_shared_subscriptions(broker, history, db):
    with collecting(broker, history, group="g"):
        publish(broker, *run(1, 5))
        stored(db, 5)


@needs_mosquitto
@on_sqlite
def test_what_was_retained_before_it_or_published_while_it_is_away_is_stored(broker, history, db):
    publish(broker, alarm("low_voltage"), retain=True)
    with collecting(broker, history, group="g"):
        publish(broker, *run(1, 5))
        stored(db, 5)
    publish(broker, *run(4, 30), event("grid", "load_step", T0))
    with collecting(broker, history, group="g"):
        stored(db, 30)
        wait_for(lambda: db.rows("select name from journal order by name") == [("load_step",), ("low_voltage",)])


@needs_mosquitto
def test_a_kill_loses_nothing_that_it_had_received_but_not_committed(broker, history, db, tmp_path):
    broker.stop()
    broker.start("max_queued_messages 100")  # fewer than will wait, so they must count as in flight
    command = [*NOSEPOINT, "collect", "--broker", broker.url, "--history", history]
    with child_process(command, log := tmp_path / "log") as worker:
        wait_for(lambda: "Collecting into" in log.read_text())
        publish(broker, *run(1, 10))
        stored(db, 10)
        with db.transaction():
            db.rows("update nosepoint_history set version = version")
            publish(broker, *run(11, 300))
            wait_for(lambda: "is locked by another program" in log.read_text())
            worker.kill()
            worker.wait()
    assert len(seqs(db)) == 10
    with collecting(broker, history, group="nosepoint"):
        stored(db, 300)
    assert history.startswith("/") or history.split(":")[2].split("@")[0] not in log.read_text()


@needs_mosquitto
@on_postgresql
def test_workers_share_the_records_and_one_stands_in_for_another(broker, history, db, monkeypatch):
    shares, store = {}, collector.store
    monkeypatch.setattr(
        collector, "store", lambda db, batch: (store(db, batch), shares.setdefault(db, []).extend(batch))
    )
    with collecting(broker, history, group="g"):
        with collecting(broker, history, group="g"):
            publish(broker, *run(1, 200))
            stored(db, 200)
            wait_for(lambda: sorted(map(len, shares.values())) == [100, 100])
        publish(broker, *run(201, 400))
        stored(db, 400)
        wait_for(lambda: db.value("select count(*) from states") == 1)
        publish(broker, *run(401, 420))
        stored(db, 420)
    assert db.value("select sum(records) from minutes") == 420


@needs_mosquitto
@on_sqlite
def test_a_narrow_window_on_mqtt_3_1_1_is_not_waited_out(broker, history, db, monkeypatch):
    """Mosquitto lets 20 messages wait there. A pause for each 20 would not end within the time-out."""
    monkeypatch.setattr(collector, "GATHER_S", 1)
    monkeypatch.setattr(session._ResumingConnector, "connect", lambda own, url: own._attempt(url, 4))
    with collecting(broker, history):
        pass
    publish(broker, *run(1, 1500))
    with collecting(broker, history):
        stored(db, 1500)


@on_sqlite
def test_a_full_or_newer_history_is_named_on_the_page_which_stays_live(broker, history, db, monkeypatch):
    full = []
    connected = sqlite._Sqlite._connected

    def on_a_small_disk(database):
        connection = connected(database)
        connection.execute(f"pragma max_page_count = {1 if full else 2**30}")  # never fewer than it has
        return connection

    monkeypatch.setattr(sqlite._Sqlite, "_connected", on_a_small_disk)
    with connected_console(broker, history=history) as (address, _):
        publish(broker, status(), record(1, T0 + 1))
        stored(db, 1)
        full.append(True)
        publish(broker, *run(2, 99), record(100, T0 + 100, 0.9))
        wait_for(lambda: "is full" in str(get(address)["summary"]["problems"]))
        wait_for(lambda: get(address)["rows"][0]["loadability"] == 0.9)
        assert get(address, "charts?site=s&point=bus")["highest"]["seq"] == 100
        db.rows("update nosepoint_history set version = 2")
        full.clear()
        wait_for(lambda: "newer version" in str(get(address)["summary"]["problems"]))
        db.rows("update nosepoint_history set version = 1")
        stored(db, 100)
        wait_for(lambda: not get(address)["summary"]["problems"])


@on_postgresql
def test_a_server_that_is_away_is_named_without_its_password_and_loses_nothing(broker, history, postgresql, caplog):
    with connected_console(broker, history=history) as (address, _):
        publish(broker, status(), record(1, T0 + 1))
        with closing(parse_location(history).database(writable=True)) as db:
            stored(db, 1)
        postgresql.stop()
        try:
            publish(broker, *run(2, 50))
            [problem] = wait_for(lambda: get(address)["summary"]["problems"])
            period = wait_for(
                lambda: (
                    (view := get(address, f"charts?site=s&point=bus&until_ms={T0 + 50}000"))["records"] == 50 and view
                )
            )
        finally:
            postgresql.start()
        with closing(parse_location(history).database(writable=True)) as db:
            stored(db, 50)
    assert f"postgresql://nosepoint@127.0.0.1:{postgresql.port}/postgres cannot be reached" in problem
    assert postgresql.password not in problem + period["problem"] + caplog.text


@needs_mosquitto
def test_two_consoles_on_one_history_take_turns_at_one_session(broker, history, db):
    with collecting(broker, history), collecting(broker, history, ready=lambda _: True) as second:
        publish(broker, *run(1, 20))
        stored(db, 20)
        assert not second.is_collecting
    publish(broker, *run(21, 40))
    with collecting(broker, history):
        stored(db, 40)


@needs_mosquitto
@pytest.mark.parametrize("trouble", ["one client id", "one connection for each user"])
def test_a_contested_session_is_named_and_the_console_stores_what_it_hears(broker, tmp_path, trouble, monkeypatch):
    monkeypatch.setattr("tools.console.subscriber.RETRY_S", 0.05)
    paths = [tmp_path / "a.db", tmp_path / "b.db"]
    if trouble == "one client id":
        logins = [{"client_id": "desk"}] * 2
    else:
        logins = [{"username": "a"}, {"username": "b"}]
        broker.stop()
        broker.start("use_username_as_clientid true")
    with (
        connected_console(broker, history=paths[0], **logins[0]) as (first, _),
        connected_console(broker, history=paths[1], **logins[1]) as (second, _),
    ):
        wait_for(lambda: "keeps ending the session" in str([get(each)["summary"] for each in (first, second)]))
        numbers = count(1)
        for path in paths:
            with closing(parse_location(str(path)).database(writable=True)) as db:
                wait_for(lambda: publish(broker, record(next(numbers), time.time()), username="g") or seqs(db))
