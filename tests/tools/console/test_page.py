import csv
import json
import re
import time
from contextlib import closing

import pytest

from edge.records import Advice, parse_time
from tests.broker import wait_for
from tests.browser import PHONE, chromium, page, resize, scrolls_sideways  # noqa: F401
from tests.edge.site import Site
from tests.tools.console.kit import (
    alarm,
    backfill,
    command,
    connected_console,
    event,
    get,
    publish,
    record,
    stamp,
    status,
)
from tests.tools.history.kit import T0, put
from tools.console import gateways, judge, point
from tools.console.access import parse_proxy
from tools.history.location import parse_location
from tools.simulator.circuit import Scenario, blocks
from tools.simulator.server import serve

# ruff: noqa: F811

pytest_plugins = ["tests.broker"]

MARKUP = "<img src=x onerror=alert(1)>"
TOKEN = "0123456789abcdef"
COUNT_TONES = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (when) { tones++; start.call(this, when); };
"""


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """What was fresh stays so, however slow the machine."""
    monkeypatch.setattr(point, "GRACE_S", 600)
    monkeypatch.setattr(gateways, "SILENT_S", 600)
    monkeypatch.setattr(judge, "GATEWAY_DELAY_S", 0)


def test_a_real_gateways_alarm_is_acknowledged_and_shelved_and_its_charts_are_drawn(broker, page, tmp_path):
    heard = broker.subscribe("nosepoint/s/bus/#")
    weak = blocks(Scenario(loadability=0.85, rate_hz=10), duration_s=90)
    with connected_console(broker) as (address, _), serve(weak, speed=float("inf")) as pmu, Site(tmp_path) as site:
        site.configure(
            pmu.url, broker.url, alarms={"low_voltage": {"enabled": False}, "source_lost": {"enabled": False}}
        )
        settings = json.loads(site.config.read_text())
        settings["mqtt"]["commands"] = True
        site.config.write_text(json.dumps(settings))
        site.start()
        page.goto(address)
        page.wait_for_selector(".row.warning")
        assert "raised_time" in wait_for(
            lambda: get(address)["unacknowledged"] and command(address, raised_time="x").text
        )

        page.click("text=Acknowledge >> visible=true >> nth=-1")
        page.fill("#action [name=name]", "Ana")
        page.press("#action [name=name]", "Enter")
        page.wait_for_selector("#fleet-alarms li:not(.new):has-text('Acknowledged')")
        wait_for(lambda: heard.newest("alarm/loadability_warning")["acknowledged"])

        page.click(".row.warning a")
        page.click("text=Shelve… >> visible=true")
        assert page.locator("#action option").all_inner_texts() == ["15 minutes", "1 hour", "4 hours", "8 hours"]
        page.select_option("#action select", "900")
        page.click("#action-submit")
        assert page.is_visible("#action [name=reason]:invalid")
        page.fill("#action [name=reason]", "Bank out")
        page.click("#action-submit")
        page.wait_for_selector(
            "#events li:has-text('warning shelved'):has-text('By Ana, until'):has-text('“Bank out”')"
        )
        acknowledged, shelved = [each for each in heard.on("event") if each["type"] == "action"]
        assert (acknowledged["by"], shelved["by"], shelved["comment"]) == ("Ana", "Ana", "Bank out")
        assert parse_time(shelved["shelved_until"]) - parse_time(shelved["time"]) == 900e6
        page.wait_for_function("() => document.querySelectorAll('.js-plotly-plot .main-svg .trace').length > 15")
        assert "Nose:" in page.inner_text("#charts")
        assert get(address)["summary"]["malformed"] == 0
        resize(page, PHONE)
        assert not scrolls_sideways(page)
        page.goto("about:blank")


def test_names_and_messages_stay_text_and_backfill_reaches_the_chart(broker, page):
    names, now_s = {"site": MARKUP, "point": "a&b=%41?\"'"}, time.time()
    told = {"type": "grid", "time": stamp(now_s - 5), "name": MARKUP, "message": MARKUP, "before": {}, "after": {}}
    with connected_console(broker) as (address, _):
        publish(
            broker,
            status(MARKUP, problems=[MARKUP]),
            *(record(seq, now_s - 10 + seq, reason=MARKUP, **names) for seq in (1, 2, 9, 10)),
            alarm(MARKUP, message=MARKUP, **names),
            (f"{MARKUP}/{names['point']}/event", json.dumps(told | names)),
            (f"{MARKUP}/status", MARKUP),
        )
        page.goto(address)
        page.wait_for_selector("footer:has-text('1 malformed')")
        assert page.inner_text("#rows .name b") == page.inner_text("#fleet-alarms .message") == MARKUP
        assert not page.is_visible("[data-action=acknowledge]")
        assert "set mqtt.commands: true" in page.inner_text("#fleet-alarms .commands-off >> visible=true")
        page.click("#rows a")
        page.wait_for_selector("#period-note:has-text('4 records, 6 missing')")
        assert "seq 3 to 8" in page.inner_text("#holes")
        publish(broker, *(backfill(seq, now_s - 10 + seq, **names) for seq in [*range(1, 10), 5]))
        page.wait_for_selector("#period-note:has-text('10 records'):not(:has-text('missing'))")
        page.wait_for_function("() => document.querySelector('.chart')?.data?.some((trace) => trace.x.length === 10)")
        assert page.inner_text("#problems") == page.inner_text("#events span") == MARKUP
        assert page.locator("main img").count() == 0
        page.goto("about:blank")


def test_a_thousand_rows_can_be_scrolled_and_searched_at_both_widths(broker, page):
    records = [record(1, value=number / 1000, point=f"p{number}") for number in range(1, 1000)]
    with connected_console(broker) as (address, _):
        publish(broker, status(), record(1, time.time() - 7200, 0.0, point="old"), *records)
        page.goto(address)
        page.wait_for_selector("#fleet-facts :text('of 1,000 points')")
        assert page.inner_text("#rows .name small") == "p999"
        assert page.locator("#rows .row").count() < 100
        for size in (page.viewport_size, PHONE):
            page.set_viewport_size(size)
            page.wait_for_function(
                """() => {
                    scrollTo(0, document.body.scrollHeight);
                    const last = document.querySelector("#rows .row:last-child");
                    return last?.innerText.includes("old") && last.getBoundingClientRect().bottom <= innerHeight;
                }"""
            )
            assert not scrolls_sideways(page)
        page.select_option("#show", "doubt")
        page.wait_for_selector("#rows .row.outdated:only-child:has-text('Stale')")
        page.select_option("#show", "all")
        page.fill("#search", "P123")
        assert page.locator("#rows .name small").all_inner_texts() == ["p123"]
        page.goto("about:blank")


def test_it_asks_for_the_token_and_says_when_it_loses_the_console_or_the_broker(broker, page):
    with connected_console(broker, TOKEN) as (address, _):
        publish(broker, status(), record(1))
        page.goto(address)
        for token, then in (("wrong", "#refused"), (TOKEN, ".row.normal")):
            page.fill("#token", token)
            page.press("#token", "Enter")
            page.wait_for_selector(then)
    page.wait_for_selector("#banner:has-text('No answer from the console')")
    assert not page.is_visible("#rows .state")

    with connected_console(broker, TOKEN, port=int(address.rstrip("/").rpartition(":")[2])):
        publish(broker, status(), record(2))
        page.wait_for_selector("#banner", state="hidden")
        page.wait_for_selector(".row.normal .state")
        broker.stop()
        page.wait_for_selector("#banner:has-text('No broker')")
        assert "No broker" in page.text_content(".row.outdated")
        assert "No broker" in page.title()
        page.goto("about:blank")
    assert all("Failed to load resource" in problem for problem in page.problems)
    page.problems.clear()


def test_a_collapse_tops_the_fleet_and_cannot_be_filtered_away(broker, page):
    with connected_console(broker) as (address, _):
        publish(
            broker,
            status(accepts_commands=True),
            record(1, point="at-nose", value=1.0),
            alarm("loadability_critical", point="at-nose"),
            record(1, point="blind", value=None, reason="no_load_variation"),
            alarm("no_estimate", point="blind"),
            record(1, point="calm", advice=Advice(margin_to_low_voltage_mw=4.5)),
            alarm("data_quality", point="calm"),
            record(1, point="miswired", value=None, reason="wiring_suspect"),
            alarm("wiring_suspect", point="miswired"),
            record(1, point="sinking", value=None, reason="voltage_sinking"),
            record(1, point="town", value=1.0, reason="voltage_instability", p_mw=None, q_mvar=None),
            alarm("loadability_critical", point="town"),
            alarm("voltage_instability", point="town", acknowledged=True),  # long before the other began to sink
        )
        wait_for(lambda: get(address)["alarm_count"] == 6)
        page.goto(address)
        page.wait_for_selector(".row.collapsing")
        assert page.locator("#rows .name small").all_inner_texts()[:4] == ["town", "at-nose", "sinking", "calm"]
        assert page.locator("#rows .state span").all_inner_texts()[:3] == ["Collapsing", "Critical", "Sinking"]
        assert page.locator("#fleet-alarms b").all_inner_texts() == [
            "Voltage instability",
            *["Loadability critical"] * 2,
            "Wiring suspect",
            "Data quality",
            "No estimate",
        ]
        page.fill("#search", "calm")
        assert page.inner_text("#fleet-collapse") == "Voltage collapse under way at s / town"
        page.goto(f"{address}#s/calm")
        page.wait_for_selector("#point-facts :text('4.50 MW to the low-voltage alarm')")
        page.goto(f"{address}#s/town")
        page.wait_for_selector("#point-collapse:has-text('Voltage collapse under way')")
        page.wait_for_selector(".js-plotly-plot")
        assert "P and Q are not measured" in page.inner_text("#point-facts")
        assert "P-V curve" not in page.inner_text("#charts")
        resize(page, PHONE)
        assert not scrolls_sideways(page)
        page.goto("about:blank")


def test_a_shift_sees_hears_and_acknowledges_what_needs_it(broker, page, monkeypatch):
    monkeypatch.setattr(judge, "AREA_DELAY_S", 0)
    page.add_init_script(COUNT_TONES)
    now_s = time.time()
    with connected_console(broker) as (address, _):
        publish(
            broker,
            status(),
            record(1, point="loaded", value=0.7),
            record(1, now_s - 1, point="switched", value=0.62),
            record(2, now_s, point="switched", value=None, reason="network_changed"),
            record(1, point="socket", value=0.2, v_kv=0.198, p_mw=0.0123),
            alarm("low_voltage", point="socket"),
        )
        page.goto(address)
        page.wait_for_selector("#fleet-alarms li.warning:has-text('Now 198 V')")
        rows = [" ".join(text.split()) for text in page.locator("#rows .row").all_inner_texts()]
        assert re.fullmatch(r"s socket 20 % 198 V 12.3 kW .* Low voltage Now 198 V", rows[0])
        assert re.fullmatch(r"s switched – 21.0 kV 12.0 MW .* Network changed Was at 62 %", rows[1])
        assert page.title() == "(1) Fleet · nosepoint"
        assert "Raised 1969-12-31 19:00:00" in page.inner_text("#fleet-alarms")
        page.click("#clock:has-text('UTC−05:00')")
        page.wait_for_selector("#fleet-alarms :text('Raised 1970-01-01 00:00:00')")

        page.wait_for_selector("#sound:text('Sound on')")
        before = page.evaluate("tones")
        publish(broker, status("quarry", online=False, reason="connection_lost"))
        page.wait_for_function(f"() => tones > {before} && document.title === '(2) 1 new · Fleet · nosepoint'")
        page.click("#fleet-alarms li:has-text('Gateway lost') [data-action=acknowledge]")
        page.fill("#action [name=name]", MARKUP)
        page.click("#action-submit")
        page.wait_for_selector("#fleet-alarms li:has-text('Gateway lost'):has-text('Acknowledged')")

        page.click("#sound")
        page.reload()
        page.fill("#search", "nothing")
        publish(
            broker,
            record(2, now_s + 1, point="loaded", value=None, reason="voltage_sinking"),
            alarm("voltage_instability", point="town", time_s=now_s - 30),
        )
        page.wait_for_selector(".area.unstable button:visible")
        assert "area of 2 points" in page.inner_text(".area h2")
        assert page.locator(".area li").all_inner_texts() == [
            "s / town\nfirst · unstable, last known",
            "s / loaded\n+31 s · sinking",
        ]
        assert (page.is_visible("#fleet-collapse"), page.inner_text("#sound"), page.evaluate("tones")) == (
            False,
            "Muted",
            0,
        )
        page.set_viewport_size(PHONE)
        assert not scrolls_sideways(page)
        page.click(".area button")
        page.click("#to-journal")
        page.wait_for_selector("#journal li:has-text('Area unstable acknowledged')")
        assert page.inner_text("#journal li:has-text('Gateway lost acknowledged') span") == f"By {MARKUP}"
        assert not scrolls_sideways(page)
        page.goto("about:blank")


def test_the_journal_is_searched_and_exported_and_leads_to_the_moment_of_a_retired_point(broker, page, tmp_path):
    path, worst_s = tmp_path / "history.db", T0 + 1500  # 03:25 in the browser's zone
    with closing(parse_location(str(path)).database(writable=True)) as db:
        put(
            db,
            *(record(seq, T0 + 60 * seq, 0.97 if T0 + 60 * seq == worst_s else 0.5) for seq in range(1, 200)),
            *(event("grid", "load_step", T0 - second) for second in range(150)),
            event("alarm", "loadability_critical", worst_s),
            event("action", "loadability_critical", worst_s + 5, by="Ana", comment="=1+1"),
        )
    with connected_console(broker, history=path) as (address, _):
        page.goto(f"{address}#journal")
        page.click("#journal-more")
        page.wait_for_selector("#journal-note:has-text('152 events')")
        page.fill("#journal-search", "CRITICAL")
        page.wait_for_selector("#journal-note:text-matches('^2 events')")
        with page.expect_download() as download:
            page.click("#journal-csv")
        rows = list(csv.DictReader(download.value.path().read_text(encoding="utf-8-sig").splitlines()))
        assert [(row["change"], row["by"], row["comment"]) for row in rows] == [
            ("raised", "", ""),
            ("acknowledge", "Ana", "'=1+1"),
        ]

        page.click("#journal li:has-text('2027-01-15 03:25:00') a")
        page.wait_for_selector("#period-note:has-text('2027-01-15 03:15:00 to 03:35:00 · 21 records')")
        page.select_option("#point-period select", label="Last 24 hours")
        page.wait_for_selector("#period-note:has-text('199 records')")
        assert "Highest loadability 97 %, at " in page.inner_text("#worst")
        page.wait_for_function(
            "() => document.querySelector('.chart').layout?.xaxis.range[0] === '2027-01-15T03:01:00'"
        )
        page.wait_for_selector(".chart .xtitle:text('Time (UTC−05:00)')")
        page.wait_for_function("() => document.querySelectorAll('.js-plotly-plot').length === 6")
        page.evaluate("""() => Plotly.relayout(document.querySelector(".chart"),
            {"xaxis.range[0]": "2027-01-15 04:00", "xaxis.range[1]": "2027-01-15 04:09:30.5"})""")
        page.wait_for_selector("#period-note:has-text('04:00:00 to 04:09:30 · 10 records')")
        page.fill("#point-period [name=since]", "2027-01-15T03:00")
        page.click("#point-period button")
        page.wait_for_selector("#period-note:has-text('69 records')")
        resize(page, PHONE)
        assert not scrolls_sideways(page)
        page.goto("about:blank")


def test_a_login_is_not_asked_for_a_name_and_a_failing_history_is_named(broker, page, tmp_path):
    page.set_extra_http_headers({"Authorization": f"Bearer {TOKEN}", "X-User": "ana"})  # as a proxy adds them
    path, proxy = tmp_path / "history.db", parse_proxy(["127.0.0.1"], "X-User", TOKEN)
    with connected_console(broker, TOKEN, history=path, proxy=proxy) as (address, _):
        publish(broker, status(online=False))
        page.goto(address)
        page.click("#fleet-alarms [data-action=acknowledge]")
        page.wait_for_selector("#fleet-alarms li:has-text('Acknowledged')")
        assert (page.inner_text("#user"), page.is_visible("#action")) == ("ana", False)
        with closing(parse_location(str(path)).database(writable=True)) as db:
            wait_for(lambda: db.rows("select operator from journal where type = 'action'") == [("ana",)])
            db.rows("update nosepoint_history set version = 2")
        publish(broker, record(1))
        page.wait_for_selector("#troubles:has-text('Nothing is being stored'):has-text('newer version')")
        page.wait_for_selector("#rows :text('50 %')")
        page.goto("about:blank")
