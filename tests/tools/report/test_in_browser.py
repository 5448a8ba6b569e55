"""The report in real Chromium."""

import pytest

from tests.browser import PHONE, chromium, is_remote, open_report, page, resize, scrolls_sideways  # noqa: F401
from tests.tools.report.kit import SETTINGS, alarm, record, simulated
from tools.pages.history import history_of
from tools.pages.look import axis
from tools.pages.page import Cell, Chart, Fact, Page, Section, Table, Verdict, write_page
from tools.pages.time_charts import loadability_chart
from tools.report.report import Report

# ruff: noqa: F811

CHARTS = [
    "Loadability",
    "Impedance",
    "Voltage and power",
    "Frequency",
    "P-V curve",
    "Q-V curve",
    "R-X plane",
    "vpsi beside robust",
]
MARKUP = """</script><!--<b>R&amp;D</b> "ñ" <a href='x'>%{y}</a>"""
WIDTHS = "[...document.querySelectorAll('.chart')].map(c => c.querySelector('svg').clientWidth - c.clientWidth)"
COLOURED = """() => [...document.querySelectorAll('main *')].filter(element => {
    const style = getComputedStyle(element);
    return element.checkVisibility() && ['color', 'backgroundColor', 'borderLeftColor', 'fill', 'stroke'].some(key => {
        const parts = (style[key].match(/[0-9.]+/g) || [0]).slice(0, 3).map(Number);
        return Math.max(...parts) - Math.min(...parts) > 40;
    });
}).length"""


def shown(page, tmp_path, settings, outputs):
    report = Report({"bus": settings})
    for output in outputs:
        report.add(output)
    report.write(tmp_path / "out.html", "A bus", "Test")
    open_report(page, tmp_path / "out.html")


def test_a_collapse_on_a_laptop_on_paper_and_on_a_phone(page, tmp_path):
    shown(page, tmp_path, *simulated("collapse", ("vpsi",)))
    assert page.locator(".verdict .badge").text_content() == "Critical"
    assert page.locator(".facts").bounding_box()["y"] < page.viewport_size["height"] / 2
    assert page.locator("figure:has(path.js-line) h3").all_text_contents() == CHARTS
    assert all(
        title.endswith(")")
        for title in page.locator("text[class^=x][class$=title], text[class^=y][class$=title]").all_text_contents()
    )
    assert page.locator(".annotation").all_text_contents()[0].startswith("Nose: ")
    assert page.evaluate(COLOURED) > 0
    # The browser is five hours behind UTC.
    assert page.locator(".xtick text").first.text_content().startswith("00:00")

    page.locator(".chart").first.scroll_into_view_if_needed()
    box = page.locator(".chart").first.bounding_box()
    page.mouse.move(box["x"] + 400, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 700, box["y"] + 200, steps=2)
    page.mouse.up()
    ranges = "[...document.querySelectorAll('.chart')].slice(0, 3).map(chart => chart.layout.xaxis.range[0])"
    page.wait_for_function(f"() => {ranges}.every(start => start.slice(11) > '00:01')")
    assert len(set(page.evaluate(ranges))) == 1
    page.locator(".modebar-btn[data-title='Reset axes']").first.click()
    page.wait_for_function(f"() => {ranges}.every(start => start.slice(11) < '00:00:02')")

    assert page.pdf(format="A4").startswith(b"%PDF")
    page.wait_for_function(f"() => {WIDTHS}.every(excess => Math.abs(excess) < 2)")
    assert not scrolls_sideways(page)
    resize(page, PHONE)
    assert page.evaluate(WIDTHS) == pytest.approx([0] * len(CHARTS), abs=1)
    assert not scrolls_sideways(page)


def test_a_normal_bus_has_no_colour(page, tmp_path):
    shown(page, tmp_path, SETTINGS, map(record, range(20)))
    assert page.locator(".verdict .badge").text_content() == "Normal"
    assert page.evaluate(COLOURED) == 0


def test_names_stay_text_and_the_page_can_load_nothing(page, tmp_path):
    layout = {"xaxis": axis(MARKUP), "showlegend": True, "annotations": [{"text": MARKUP}]}
    bars = {"data": [{"type": "bar", "name": MARKUP, "x": [MARKUP], "y": [1]}], "layout": layout}
    alarms = loadability_chart(history_of([record(0), record(2), alarm(1, "x", message=MARKUP)]))
    table = Table(MARKUP, [MARKUP, "x" * 200], [[Cell(MARKUP, anchor=MARKUP), "x" * 200]], MARKUP)
    section = Section(MARKUP, [Chart(MARKUP, bars, MARKUP), Chart("Alarms", alarms), table, MARKUP], anchor=MARKUP)
    content = Page(MARKUP, Verdict(MARKUP, [MARKUP, "x" * 200]), [Fact(MARKUP, MARKUP, MARKUP)], [section], MARKUP)
    write_page(tmp_path / "out.html", content)
    page.set_viewport_size(PHONE)
    open_report(page, tmp_path / "out.html")
    for selector in (
        "h1",
        "h2",
        "h3",
        ".headline",
        "dt",
        "th",
        "td",
        ".legendtext",
        ".xtitle",
        ".xtick text",
        ".annotation",
    ):
        assert page.locator(selector).first.text_content() == MARKUP, selector
    page.evaluate("Plotly.Fx.hover(document.querySelectorAll('.chart')[1], [{curveNumber: 2, pointNumber: 0}], 'xy2')")
    assert "<b>R&amp;D</b>" in page.locator(".hovertext").text_content()
    assert (page.locator("main b, svg a").count(), scrolls_sideways(page)) == (0, False)

    page.route("http://127.0.0.1/**", lambda route: route.fulfill(headers={"Access-Control-Allow-Origin": "*"}))
    assert page.evaluate("fetch('http://127.0.0.1/mock').then(() => 'loaded', () => 'refused')") == "refused"
    assert page.problems
    assert all("Content Security Policy" in problem for problem in page.problems)
    page.problems.clear()


def test_the_fixture_knows_which_requests_to_stop():
    assert all(map(is_remote, ["https://cdn.example/plotly.js", "ws://10.0.0.1/", "http://localhost.example/"]))
    assert not any(map(is_remote, ["http://127.0.0.1:8080/", "http://[::1]/", "file:///out.html", "data:,"]))
