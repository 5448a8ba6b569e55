"""Real Chromium for tests. Import both fixtures: `from tests.browser import chromium, page  # noqa: F401`."""

import shutil
from urllib.parse import urlsplit

import pytest

LAPTOP = {"width": 1366, "height": 850}
PHONE = {"width": 390, "height": 844}

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # Whatever the routes below do not see, such as a WebSocket, still finds no address.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost, EXCLUDE ::1",
]


def is_remote(url):
    parts = urlsplit(url)
    return parts.scheme in ("http", "https", "ws", "wss") and parts.hostname not in _LOOPBACK


# Not for the session: while playwright runs, its event loop keeps other tests from calling asyncio.run.
@pytest.fixture(scope="module")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("needs Chromium on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="needs the playwright package")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(chromium):
    """A laptop's page, in a time zone that is not UTC. Any error, or request beyond loopback, fails the test.

    Such a request is never sent. A test that expects an error checks `page.problems`, and then clears it.
    """
    context = chromium.new_context(viewport=LAPTOP, timezone_id="America/Guayaquil")
    context.set_default_timeout(60_000)
    problems = []

    def block(route):
        problems.append(f"request to {route.request.url}")
        route.abort()

    context.route(is_remote, block)
    tab = context.new_page()
    tab.on("console", lambda message: message.type == "error" and problems.append(message.text))
    tab.on("pageerror", lambda error: problems.append(str(error)))
    tab.on("websocket", lambda socket: is_remote(socket.url) and problems.append(f"socket to {socket.url}"))
    tab.problems = problems
    yield tab
    context.close()
    assert not problems


def open_report(page, path):
    """Opens a page that `write_page` wrote, and waits until its charts are drawn."""
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn], body:not(:has(.chart))")


def resize(page, size):
    """Changes the window's size, and waits until the charts have followed."""
    page.set_viewport_size(size)
    page.evaluate("Promise.all([...document.querySelectorAll('.js-plotly-plot')].map(c => Plotly.Plots.resize(c)))")


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")
