"""What a console knows after a restart, and beside another."""

import re

import pytest

from edge.settings.model import MqttSettings
from tests.broker import wait_for
from tests.conftest import NOSEPOINT
from tests.databases import on_sqlite
from tests.tools.console.kit import connected_console, get, publish, record, request, status
from tools.console import background, gateways, history_sync, judge
from tools.console.background import Keeping
from tools.console.server import running_console
from tools.demo.broker import HOST, child_process
from tools.history.location import parse_location

pytest_plugins = ["tests.broker", "tests.databases"]

ACKNOWLEDGE = '{"action": "acknowledge", "point": "-", "alarm": "gateway_lost", "by": "Ana"}'


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(judge, "GATEWAY_DELAY_S", 0)
    monkeypatch.setattr(background, "TURN_S", 0.05)


def listed(address):
    return [(each["site"], each["name"], each["acknowledged"]) for each in get(address)["alarms"]]


def test_a_lost_gateway_is_one_alarm_for_all_consoles_and_outlasts_them_and_the_broker(broker, history, monkeypatch):
    with (
        connected_console(broker, history=history) as (first, _),
        connected_console(broker, history=history) as (second, _),
    ):
        publish(broker, status("alive"), status(online=False), retain=True)
        wait_for(lambda: listed(first) == listed(second) == [("s", "gateway_lost", False)])
        assert request(second, "/api/own-command?site=s", ACKNOWLEDGE, Content_Type="application/json").status == 200
        wait_for(lambda: listed(first) == [("s", "gateway_lost", True)])
    broker.stop()
    broker.start()
    monkeypatch.setattr(gateways, "SILENT_S", -10)
    with connected_console(broker, history=history) as (address, _):
        wait_for(lambda: listed(address) == [("alive", "gateway_lost", False), ("s", "gateway_lost", True)])
        wait_for(lambda: len(get(address, "journal")["events"]) == 3)
        publish(broker, ("alive/status", b""), ("s/status", b""))
        wait_for(lambda: get(address)["rows"] == listed(address) == [])


@on_sqlite
def test_a_console_that_leaves_the_collecting_to_workers_says_if_there_is_none(broker, history, monkeypatch):
    monkeypatch.setattr(history_sync, "UNCOLLECTED_S", 0.2)
    keeping = Keeping(location=parse_location(history), collecting=False)
    with running_console(MqttSettings(url=broker.url), HOST, 0, keeping=keeping) as (address, _):
        wait_for(lambda: publish(broker, record(1)) or "no worker" in str(get(address)["summary"]["problems"]))


def test_it_starts_where_the_state_folder_cannot_be_written_and_leaves_nothing(broker, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "file"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    publish(broker, status(), record(1), retain=True)
    with child_process([*NOSEPOINT, "console", "--broker", broker.url, "--port=0"], log := tmp_path / "log") as console:
        address = wait_for(lambda: re.search(rf"http://{HOST}:\d+/", log.read_text()))[0]
        wait_for(lambda: (get(address)["summary"]["history"] or {}).get("since"))
        assert "Give --history FILE" in get(address)["summary"]["problems"][0]
        assert request(address, "/api/charts?site=s&point=bus&span_ms=1e99").status == 400
    assert (console.returncode, list((tmp_path / "scratch").iterdir())) == (0, [])
