"""Through Apprise, to a webhook and an SMTP server on loopback."""

import email
import email.policy
import json
import re
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from drivers.errors import InputError
from tests.broker import needs_mosquitto, wait_for
from tests.conftest import NOSEPOINT
from tests.tools.console.kit import change, get, publish, record, stamp, status
from tools.demo.broker import HOST, child_process, free_port
from tools.notify.targets import Target, load_targets
from tools.notify.wording import Change, of_changes

pytest_plugins = ["tests.broker"]

SECRET = "hunter2"
MARKUP = "<b>x</b>"


@pytest.fixture
def webhook():
    """Its `posts` are by path. It refuses them until it `is_working`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if is_working := server.is_working:
                server.posts.append((self.path, body["title"]))
            self.send_response(200 if is_working else 503)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer((HOST, 0), Handler) as server:
        server.posts, server.is_working = [], False
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def smtp():
    controllers = pytest.importorskip("aiosmtpd.controller", reason="needs aiosmtpd")

    class Handler:
        async def handle_DATA(self, _server, _session, envelope):  # noqa: N802
            server.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    server = controllers.Controller(Handler(), hostname=HOST, port=free_port())
    server.mails = []
    server.url = f"mailto://{HOST}:{server.port}?from=console@example.org&to=duty@example.org"
    server.start()
    yield server
    server.stop()


def test_a_gateways_words_stay_text_in_a_mail(smtp):
    told = Change(
        key="k", site="Süd", point=MARKUP, name="low_voltage", active=True, time=stamp(0), message=f"{MARKUP}\r\nBcc: x"
    )
    assert Target(smtp.url, "--notify 1").send(of_changes([told], {})) is None
    assert "cannot be reached" in Target(f"json://{HOST}:{free_port()}", "--notify 2").send(of_changes([told], {}))
    [mail] = smtp.mails
    assert (mail["Subject"], mail["To"], mail["Bcc"]) == (
        f"WARNING: Low voltage at Süd / {MARKUP}",
        "duty@example.org",
        None,
    )
    html = mail.get_body(["html"])
    assert MARKUP not in (html.get_content() if html else "")


def test_urls_come_from_files_too_and_no_error_shows_one(tmp_path):
    url, path = f"json://u:{SECRET}@{HOST}:1/{SECRET}", tmp_path / "urls"
    path.write_text(f"# on call\r\n\r\n{url}\r\n{url}2 \r\n", encoding="utf-16")
    names = [target.name for target in load_targets("--notify", [url, url], [path])]
    assert names == ["json:// (--notify 1)", "json:// (urls, line 4)"]
    for urls, files in [
        ([f"nonsense://{SECRET}"], []),
        ([SECRET], []),
        ([f"{url}, {url}2"], []),
        ([], [tmp_path / url]),
    ]:
        with pytest.raises(InputError, match="--notify") as caught:
            load_targets("--notify", urls, files)
        assert SECRET not in str(caught.value)


@needs_mosquitto
def test_a_killed_console_comes_back_with_its_past_and_tells_each_thing_once(
    broker, webhook, smtp, tmp_path, monkeypatch
):
    """With no --history, as a console of the last release was started."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    hook, log, now_s = f"json://u:{SECRET}@{HOST}:{webhook.server_port}", tmp_path / "log", time.time()
    (tmp_path / "urls").write_text(f"{hook}/{SECRET}\n{smtp.url}\n")
    options = ["--notify-file", tmp_path / "urls", "--escalate", f"{hook}/chief", "--escalate-after", "0.02"]

    @contextmanager
    def console():
        log.write_text("")
        with child_process([*NOSEPOINT, "console", "--broker", broker.url, "--port=0", *options], log) as process:
            wait_for(lambda: "Collecting into" in log.read_text())
            yield re.search(rf"http://{HOST}:\d+/", log.read_text())[0]
            process.kill()
        assert SECRET not in log.read_text()
        assert "fault" not in log.read_text()

    raised = change("voltage_instability", now_s - 20)
    with console() as address:
        publish(
            broker,
            status(mqtt={"status_s": 600}),
            *(record(seq, now_s - 100 + seq, 0.6) for seq in range(1, 81)),
            raised[0],
            retain=True,
        )
        publish(broker, raised[1])
        problem = wait_for(lambda: get(address)["summary"]["problems"])[0]
        webhook.is_working = True
        assert ("status 503" in problem, SECRET in problem) == (True, False)
        wait_for(lambda: log.read_text().count("Notified") == 3)
    publish(broker, *(record(seq, now_s - 100 + seq, 0.7) for seq in range(81, 101)), retain=True)
    publish(broker, raised[1], *change("voltage_instability", now_s, False, raised_time=stamp(now_s - 20)))
    with console() as address:
        wait_for(lambda: log.read_text().count("Notified") == 2)
        period = get(address, "charts?site=s&point=bus")
        assert (period["records"], period["missing"], len(period["events"])) == (100, 0, 2)
        wait_for(lambda: 60 in get(address)["rows"][0]["trend"])
    titles = ["CRITICAL: Voltage instability at s / bus", "CLEARED: Voltage instability at s / bus"]
    assert (
        [title for path, title in webhook.posts if path != "/chief"]
        == [mail["Subject"] for mail in smtp.mails]
        == titles
    )
    assert [title[:9] for path, title in webhook.posts if path == "/chief"] == ["ESCALATED"]
    assert len(list(tmp_path.glob("nosepoint/*.db"))) == 1
