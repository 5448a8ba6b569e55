import importlib.util
import json
import re
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from drivers.errors import InputError, MissingExtraError
from edge.settings.model import MqttSettings
from tests.broker import needs_mosquitto, wait_for, with_each_broker
from tests.conftest import NOSEPOINT
from tests.tools.console.kit import alarm, command, connected_console, get, publish, record, request, status
from tools.cli.console import require_extra
from tools.console import routes, server
from tools.console.access import load_token
from tools.demo.broker import HOST, child_process, free_port

pytest_plugins = ["tests.broker"]

TOKEN = "0123456789abcdef"


@with_each_broker
def test_it_follows_its_prefix_through_junk_and_a_restart_of_the_broker(broker, monkeypatch):
    monkeypatch.setattr("tools.console.subscriber.RETRY_S", 0.1)
    with connected_console(broker, prefix="grid/north") as (address, _):
        publish(broker, status("elsewhere"))
        publish(broker, ("s/bus/estimate", b"\xff"), ("s/reply", b"{"), status(), record(1), prefix="grid/north")
        wait_for(lambda: [row["loadability"] for row in get(address)["rows"]] == [0.5])
        assert get(address)["summary"]["malformed"] == 2
        broker.stop()
        wait_for(lambda: get(address)["rows"][0]["doubt"] == "no_broker")
        broker.start()
        wait_for(lambda: get(address)["summary"]["broker_problem"] is None)
        publish(broker, record(2, value=0.6), prefix="grid/north")
        wait_for(lambda: get(address)["rows"][0]["loadability"] == 0.6)


@needs_mosquitto
def test_it_gets_more_retained_alarms_than_mosquitto_queues_by_default(broker):
    broker.stop()
    broker.start("max_queued_messages 1000")
    publish(broker, *(alarm(point=f"p{number}") for number in range(2000)), retain=True)
    with connected_console(broker) as (address, _):
        wait_for(lambda: get(address)["alarm_count"] == 2000)


def test_a_command_goes_only_to_a_gateway_that_accepts_it_and_silence_is_no_success(broker, monkeypatch):
    monkeypatch.setattr(routes, "ANSWER_S", 0.1)
    heard = broker.subscribe("nosepoint/+/command")
    with connected_console(broker) as (address, fleet):
        publish(broker, status("closed"), status(accepts_commands=True))
        wait_for(lambda: len(fleet.sites) == 2)
        assert [command(address, site).status for site in ("closed", "nobody", "%23")] == [409] * 3
        assert "mqtt.commands: true" in command(address, "closed").text
        assert command(address, action="trip").status == 400
        assert "a time and a reason" in command(address, action="shelve", duration_s=60, comment=" ").text
        assert command(address, comment="x" * 5000).status == 413
        assert command(address).status == 504
    wait_for(lambda: heard.on("nosepoint/s/command"))
    assert [message.topic for message in heard.messages if not message.retained] == ["nosepoint/s/command"]


def test_other_sites_can_neither_read_nor_act(broker):
    with connected_console(broker) as (address, _):
        own = address.removesuffix("/")
        assert request(address, "/api/fleet", Origin=own, Sec_Fetch_Site="same-origin").status == 200
        assert request(address, "/api/fleet", Host="localhost:9000").status == 200  # through an SSH tunnel
        for host in ("rebound.example", "127.0.0.1.example", "localhost.example", "a@localhost", "[::1"):
            assert request(address, "/", Host=host).status in (400, 403)
            assert request(address, "/api/fleet", Host=host, Origin=f"http://{host}").status in (400, 403)
        foreign = [{"Origin": "null"}, {"Origin": f"http://{HOST}:1"}, {"Sec_Fetch_Site": "same-site"}]
        for headers in [*foreign, {"X_Forwarded_For": "192.0.2.1"}]:
            assert request(address, "/api/fleet", **headers).status == 403
            assert request(address, "/api/command", "{}", Content_Type="application/json", **headers).status == 403
        assert request(address, "/api/command?site=s", "{}", Content_Type="text/plain").status == 415
        assert request(address, "/..%2fserver.py").status == 404
        for path in ("/", "/nothing", "/api/fleet"):
            policy = request(address, path).getheader("Content-Security-Policy")
            assert "frame-ancestors 'none'" in policy
            assert "script-src 'self';" in policy


def test_with_a_token_every_name_serves_but_no_data_without_it(broker):
    with connected_console(broker, TOKEN) as (address, _):
        assert request(address, "/", Host="console.example").status == 200
        assert request(address, "/api/fleet", Host="console.example", Authorization=f"Bearer {TOKEN}").status == 200
        for path in ("fleet", "point", "charts", "journal", "journal.csv", "summary", "user", f"fleet?token={TOKEN}"):
            assert request(address, f"/api/{path}").status == 401
        for given in ("Bearer ", f"Bearer {TOKEN}0", "Bearer é"):
            assert request(address, "/api/fleet", Authorization=given).status == 401
        assert command(address).status == 401
        assert request(address, "/%61pi/fleet").status in (401, 404)


@pytest.mark.parametrize("host", ["0.0.0.0", "", "::", "192.0.2.1", "console.example", "127.0.0.1.example"])
def test_any_host_but_loopback_needs_a_token(host, tmp_path, monkeypatch):
    monkeypatch.setattr(server, "_listen", lambda *_: pytest.fail("it went on to listen"))
    with pytest.raises(InputError, match="needs --token-file"), server.running_console(MqttSettings(url="x"), host, 0):
        pass
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-16")  # as PowerShell's > saves it
    assert load_token(host, tmp_path / "token") == TOKEN


def test_loopback_needs_no_token_and_a_weak_one_is_refused(tmp_path):
    assert [load_token(host, None) for host in ("127.0.0.1", "localhost", "::1")] == [None] * 3
    for weak in ("", "short", "sixteen characters or more"):
        (tmp_path / "token").write_text(weak)
        with pytest.raises(InputError, match="16 to 512"):
            load_token(HOST, tmp_path / "token")


def test_bad_options_are_named(nosepoint, tmp_path):
    url = f"mqtt://{HOST}:{free_port()}"
    assert (
        "--username and --password-file" in nosepoint("console", "--broker", f"mqtt://a:b@{HOST}", exit_code=2).stderr
    )
    unread = nosepoint("console", "--broker", url, "--username", "a", "--password-file", tmp_path / "no", exit_code=2)
    assert "--password-file: cannot read" in unread.stderr
    with socket.create_server((HOST, 0)) as taken:
        assert "--port" in nosepoint("console", "--broker", url, "--port", taken.getsockname()[1], exit_code=1).stderr


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(MissingExtraError, match="laptop"):
        require_extra()


@needs_mosquitto
@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_the_command_logs_in_over_tls_with_a_certificate_and_a_password(broker):
    with tempfile.TemporaryDirectory() as folder:
        key, certificate, users, password, log = (Path(folder, name) for name in "kcupl")
        make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
        subprocess.run([*make.split(), f"subjectAltName=IP:{HOST}", "-keyout", key, "-out", certificate], check=True)
        subprocess.run(["mosquitto_passwd", "-b", "-c", users, "desk", "secret"], check=True)
        for readable in (Path(folder), key, users):  # by Mosquitto, which gives up root
            readable.chmod(0o755)
        port = free_port()
        broker.stop()
        tls = [f"certfile {certificate}", f"keyfile {key}", f"cafile {certificate}", "require_certificate true"]
        broker.start(f"password_file {users}", f"listener {port} {HOST}", *tls)
        url, files = f"mqtts://{HOST}:{port}", {"ca_file": certificate, "cert_file": certificate, "key_file": key}
        files["password_file"] = password

        password.write_text("wrong")
        wrong = MqttSettings(url=url, username="desk", **{name: str(path) for name, path in files.items()})
        with server.running_console(wrong, HOST, 0) as console:
            wait_for(lambda: "--password-file" in console.fleet.broker_problem)

        password.write_text("secret\n")
        flags = [f"--{name.replace('_', '-')}={path}" for name, path in files.items()]
        with child_process([*NOSEPOINT, "console", "--broker", url, "--username=desk", "--port=0", *flags], log) as run:
            address = wait_for(lambda: re.search(rf"http://{HOST}:\d+/", log.read_text()))[0]
            wait_for(lambda: get(address)["summary"]["broker_problem"] is None)
            publish(broker, status())
            wait_for(lambda: "online" in json.dumps(get(address)["rows"]))
        assert run.returncode == 0
        assert "Traceback" not in log.read_text()
