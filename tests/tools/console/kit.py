"""Payloads as gateways send them, and a console on a real broker."""

import http.client
import json
import time
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import msgspec
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge.alarms.payloads import AlarmState
from edge.records import Loadability, Record, Thevenin, format_time
from edge.settings.model import MqttSettings
from tests.broker import wait_for
from tools.console.background import Keeping
from tools.console.server import running_console
from tools.demo.broker import HOST
from tools.history.location import parse_location


def stamp(time_s=None):
    return format_time(round((time.time() if time_s is None else time_s) * 1e6))


def record(seq, time_s=None, value=0.5, site="s", point="bus", alarms=(), reason=None, **more):
    loadability = Loadability(quality="none", reason=reason or "warming_up")
    if value is not None:
        loadability = Loadability(
            quality="good", value=value, margin_mva=12.5, s_max_mva=25.0, z_ohm=8.0, reason=reason
        )
    measured = {"v_kv": 21.0, "p_mw": 12.0, "q_mvar": 3.5, "freq_hz": 50.0, "thevenin": Thevenin(quality="none")}
    measured |= more
    made = Record(
        site=site, point=point, seq=seq, time=stamp(time_s), loadability=loadability, alarms=alarms, **measured
    )
    return f"{site}/{point}/estimate", msgspec.json.encode(made)


def backfill(*arguments, **keys):
    topic, payload = record(*arguments, **keys)
    return topic.removesuffix("estimate") + "backfill", payload


def status(site="s", online=True, **more):
    return f"{site}/status", json.dumps({"schema": 1, "site": site, "online": online} | more).encode()


def alarm(name="loadability_warning", site="s", point="bus", time_s=0, **more):
    keys = {"active": True, "acknowledged": False, "value": 0.83, "level": 0.8, "message": "It is high."} | more
    state = AlarmState(site=site, point=point, name=name, time=stamp(time_s), **{"raised_time": stamp(time_s)} | keys)
    return f"{site}/{point}/alarm/{name}", msgspec.json.encode(state)


def event(kind, name, time_s, site="s", point="bus", **more):
    usual = {
        "alarm": {"active": True, "value": 0.83, "level": 0.8, "message": "It is high."},
        "grid": {"before": {}, "after": {}, "message": "Something happened."},
        "action": {"action": "acknowledge"},
    }
    body = {"type": kind, "schema": 1, "site": site, "point": point, "time": stamp(time_s), "name": name}
    return f"{site}/{point}/event", json.dumps(body | usual.get(kind, {}) | more).encode()


def change(name, time_s, active=True, **more):
    """An alarm's change as a gateway sends it: its state, and then its event."""
    handling = {key: more.pop(key) for key in ("acknowledged", "shelved", "raised_time") if key in more}
    return alarm(name, time_s=time_s, active=active, **more, **handling), event(
        "alarm", name, time_s, active=active, **more
    )


def publish(broker, *messages, retain=False, prefix="nosepoint", username=None):
    client = Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(username)
    client.connect(HOST, broker.port)
    client.loop_start()
    sent = [client.publish(f"{prefix}/{topic}", payload, qos=1, retain=retain) for topic, payload in messages]
    sent[-1].wait_for_publish(60)
    client.disconnect()
    client.loop_stop()


@contextmanager
def connected_console(broker, token=None, port=0, history=None, notifying=None, proxy=None, **settings):
    parts = {
        "keeping": history and Keeping(location=parse_location(str(history))),
        "notifying": notifying,
        "proxy": proxy,
    }
    with running_console(MqttSettings(url=broker.url, **settings), HOST, port, token, **parts) as console:
        wait_for(lambda: console.fleet.broker_problem is None, "the subscription")
        yield console


def request(address, path, body=None, **headers):
    """The response, with its `text`. In a header's name, _ stands for -."""
    with closing(http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)) as connection:
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


def get(address, path="fleet"):
    response = request(address, f"/api/{path}")
    assert response.status == 200, response.text
    return json.loads(response.text)


def command(address, site="s", **keys):
    body = json.dumps({"action": "acknowledge", "point": "bus", "alarm": "loadability_warning"} | keys)
    return request(address, f"/api/command?site={site}", body, Content_Type="application/json")
