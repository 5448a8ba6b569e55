import json

import pytest
from jsonschema import Draft7Validator

from tests.broker import wait_for
from tests.edge.site import Site
from tests.tools.console.kit import alarm, publish, record, status
from tools.payloads import PAYLOADS, payload_schema
from tools.simulator.circuit import Scenario, Switching, blocks
from tools.simulator.server import serve

pytest_plugins = ["tests.broker"]

VALIDATORS = {name: Draft7Validator(payload_schema(name)) for name in PAYLOADS}
COMMAND = {"action": "shelve", "point": "bus", "alarm": "loadability_warning", "duration_s": 60, "id": "1"}


def schema_name(topic):
    kind = "alarm" if "/alarm/" in topic else topic.rpartition("/")[2]
    return "record" if kind in ("estimate", "backfill") else kind


def with_more_fields(value):
    """A field more in every object that is not a table of names."""
    if not isinstance(value, dict):
        return value
    tables = ("sources", "points", "compared", "before", "after")
    return {"later": [1]} | {
        key: {name: with_more_fields(each) for name, each in item.items()} if key in tables else with_more_fields(item)
        for key, item in value.items()
    }


def test_every_message_of_a_real_daemon_fits_its_schema_and_would_with_more_fields(broker, tmp_path):
    weak = Scenario(loadability=0.85, rate_hz=10, switchings=(Switching(at_s=70, load=0.5),))
    with serve(blocks(weak, duration_s=90), speed=float("inf")) as pmu, Site(tmp_path) as site:
        site.configure(pmu.url, estimator={"compare": ["rls"]})
        first = site.start()  # without a broker, so that its records become backfill
        wait_for(lambda: pmu.finished.is_set())
        site.wait_for_status(lambda health: (health["points"]["bus"]["seq"] or 0) >= 85)
        first.terminate()
        first.wait()

        heard = broker.subscribe()
        with serve(blocks(weak), speed=20) as pmu:
            settings = json.loads(site.config.read_text()) | {"mqtt": {"url": broker.url, "commands": True}}
            settings["sources"]["pmu"]["url"] = pmu.url
            site.config.write_text(json.dumps(settings))
            second = site.start()
            wait_for(lambda: heard.newest("status").get("accepts_commands") and heard.on("estimate"))
            publish(broker, *(("s/command", json.dumps(COMMAND | {"point": point})) for point in ("bus", "none")))
            wait_for(lambda: len(heard.on("reply")) == 2 and len(heard.on("backfill")) >= 85)
            second.terminate()
            wait_for(lambda: not heard.newest("status")["online"])

    seen = set()
    for message in heard.messages:
        name = schema_name(message.topic)
        seen.add((name, message.body.get("type", message.body.get("online"))))
        VALIDATORS[name].validate(message.body)
        assert VALIDATORS[name].is_valid(with_more_fields(message.body)) == (name != "command")
    assert {name for name, _ in seen} == set(PAYLOADS)
    assert seen >= {("event", "alarm"), ("event", "grid"), ("event", "action"), ("status", True), ("status", False)}


@pytest.mark.parametrize("name", PAYLOADS)
def test_each_is_a_schema(name, nosepoint):
    assert json.loads(nosepoint("schema", name).stdout) == payload_schema(name)
    Draft7Validator.check_schema(json.loads(json.dumps(payload_schema(name))))


@pytest.mark.parametrize("message", [record(1), alarm(), status(online=False, healthy=False, reason="stopped")])
def test_a_schema_refuses_a_missing_field_a_wrong_type_and_another_version(message):
    validator, body = VALIDATORS[schema_name(message[0])], json.loads(message[1])
    validator.validate(body)
    for field in body:
        assert not validator.is_valid({key: value for key, value in body.items() if key != field}), field
        assert not validator.is_valid(body | {field: [[]]}), field
    assert not validator.is_valid(body | {"schema": 2})
    assert not validator.is_valid(body | ({"time": "2026-01-01 00:00"} if "time" in body else {"online": True}))
