"""Whose name an action carries."""

import base64
import http.client
import json
import re
import shutil
import ssl
import subprocess
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import pytest

from drivers.errors import InputError
from tests.broker import wait_for
from tests.tools.console.kit import connected_console, publish, request, status
from tools.console import judge
from tools.console.access import actor, parse_proxy
from tools.demo.broker import HOST, child_process, free_port

pytest_plugins = ["tests.broker"]

EXAMPLE = (Path(__file__).parents[3] / "config/console-nginx.conf").read_text(encoding="utf-8")
HEADER = "X-Remote-User"


def test_the_header_counts_only_from_the_proxy_and_a_typed_name_cannot_pass_for_a_login():
    proxy = parse_proxy(["127.0.0.2", "::1"], HEADER, "token")
    assert [proxy.user(peer, {HEADER: "ana"}) for peer in ("127.0.0.2", "::1", HOST, None)] == [
        "ana",
        "ana",
        None,
        None,
    ]
    assert proxy.user("::1", {HEADER: "ana", HEADER.lower(): "chief"}) is None
    assert [actor(None, "ana", HOST, each) for each in (proxy, None)] == ["ana (typed)", "ana"]
    assert [actor("ana", "chief", HOST, proxy), actor(None, " ", HOST, None)] == ["ana", f"console at {HOST}"]
    assert len(actor(None, "\x1b" * 64, HOST, proxy)) == 64


@pytest.mark.parametrize(
    "options",
    [
        ([HOST], None, "t"),
        ([], HEADER, "t"),
        ([HOST], HEADER, None),
        (["proxy"], HEADER, "t"),
        (["::/0"], HEADER, "t"),
        ([HOST], "Authorization", "t"),
    ],
)
def test_a_proxy_that_would_prove_nothing_is_refused(options):
    with pytest.raises(InputError, match=r"--trusted-proxy|--user-header"):
        parse_proxy(*options)


@pytest.mark.skipif(not (shutil.which("nginx") and shutil.which("openssl")), reason="needs nginx and openssl on PATH")
def test_the_example_for_nginx_logs_in_over_tls_and_names_the_user(broker, monkeypatch):
    monkeypatch.setattr(judge, "GATEWAY_DELAY_S", 0)
    options = dict(re.findall(r"(--[a-z-]+) (\S+)", re.search(r"--token-file .*", EXAMPLE)[0]))
    with tempfile.TemporaryDirectory() as name:
        folder, port = Path(name), free_port()
        folder.chmod(0o755)  # for nginx's workers, which give up root
        recipe = "\n".join(re.findall(r"^#   ((?:python3|echo) .*?)(?: && .*)?$", EXAMPLE, re.MULTILINE))
        certificate = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
        recipe += f"\n{certificate} subjectAltName=IP:{HOST} -keyout key.pem -out certificate.pem"
        subprocess.run(
            ["sh", "-ec", recipe.replace("passwd -6", "passwd -6 secret")], cwd=folder, check=True, umask=0o22
        )
        token = (folder / "token").read_text().strip()
        proxy = parse_proxy([options["--trusted-proxy"]], options["--user-header"], token)
        tls = ssl.create_default_context(cafile=folder / "certificate.pem")

        def through(path, body=None, login="ana:secret", **headers):
            headers |= {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}", HEADER: "chief"}
            with closing(http.client.HTTPSConnection(HOST, port, context=tls)) as connection, suppress(ConnectionError):
                connection.request(
                    "POST" if body else "GET", path, body, headers | {"Content-Type": "application/json"}
                )
                response = connection.getresponse()
                return response.status, response.read().decode()

        with connected_console(broker, token, proxy=proxy) as (address, _):
            server = EXAMPLE.replace("/etc/nginx/nosepoint", name).replace("listen 443", f"listen {HOST}:{port}")
            server = server.replace("http://127.0.0.1:8712", address.rstrip("/"))
            paths = "".join(
                f"{kind}_temp_path {name}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
            )
            (folder / "nginx.conf").write_text(f"daemon off; pid {name}/pid; events {{}} http {{ {paths}\n{server} }}")
            with child_process(["nginx", "-e", "stderr", "-c", f"{name}/nginx.conf"], folder / "log"):
                publish(broker, status(online=False))
                wait_for(lambda: "gateway_lost" in str(through("/api/fleet")))
                assert through("/api/fleet", login="ana:wrong")[0] == 401
                assert request(address, "/api/user", X_Remote_User="chief").status == 401
                order = json.dumps({"action": "acknowledge", "point": "-", "alarm": "gateway_lost", "by": "chief"})
                assert through("/api/own-command?site=s", order, Origin="https://elsewhere.example")[0] == 403
                assert through("/api/own-command?site=s", order, Origin=f"https://{HOST}:{port}")[0] == 200
                assert through("/api/journal.csv?type=action")[1].splitlines()[1].endswith("acknowledge,,ana,,")
