"""What the report says, and that it never calls a bus normal on too little."""

import math
import random

import pytest
from msgspec.structs import replace

from edge.records import Advice, Compared
from edge.settings.point import Alarms, AlarmSettings
from tests.tools.report.kit import SETTINGS, Z_OHM, alarm, event, figures_in, record, simulated, text_in, values
from tools.pages.page import Table, render
from tools.report import report as report_module
from tools.report.report import Report
from tools.summary import Summary


def report_of(outputs, settings=SETTINGS):
    report = Report({"bus": settings})
    for output in outputs:
        report.add(output)
    return report


def page_of(outputs, settings=SETTINGS):
    return report_of(outputs, settings).page("Title", "Test")


def plain(text):
    return getattr(text, "text", text).replace("\N{NO-BREAK SPACE}", " ")


def facts_of(page):
    return {fact.label: plain(f"{fact.value}; {fact.note}".replace("\n", "; ")) for fact in page.facts}


def table_of(page, title):
    blocks = [block for section in page.sections for block in section.blocks if isinstance(block, Table)]
    table = next(block for block in blocks if block.title == title)
    return table.note, [list(map(plain, row)) for row in table.rows]


def loaded(second, p_mw, **more):
    """On 100 kV behind j10 Ω, whose nose is at 500 MW."""
    v_kv = math.sqrt(5000 + math.sqrt(5000**2 - (10 * p_mw) ** 2))
    return record(second, v_kv=v_kv, s_mva=complex(p_mw), z_ohm=10j, **more)


def test_the_figures_of_a_known_history():
    unusable = [record(t, quality="none", reason="bad_data" if t else "warming_up") for t in range(3)]
    page = page_of([*unusable, *(loaded(t, 300 if t == 7 else 100) for t in range(3, 30))])
    assert page.verdict.level == "normal"
    assert facts_of(page) == {
        "Highest loadability": "60 %; 00:00:07 UTC; Interval 57 % to 63 %",
        "Smallest margin": "200 MVA; 00:00:07 UTC; Limit 500 MVA",
        "Fault level": "1,000 MVA; 5.77 kA; Median 1,000 MVA ± 5 %",
        "Alarms": "None; No grid events",
        "Usable data": "90 %; Of 30 records; Main loss: bad data",
    }
    states = [row[:2] for row in table_of(page, "Usable data")[1]]
    assert states == [["Measured", "90.0 %"], ["Bad data", "6.7 %"], ["Warming up", "3.3 %"]]


CALM = [loaded(t, 100) for t in range(10)]
BLIND = [record(t, quality="none", reason="no_load_variation") for t in range(10, 40)]


@pytest.mark.parametrize(
    ("outputs", "level", "said"),
    [
        (CALM, "normal", "stayed clear of voltage collapse, with a loadability of at most 20 %."),
        ([*CALM, loaded(10, 390)], "normal", "interval reaches the warning level"),
        ([*CALM, loaded(10, 410)], "warning", "rose to 82 %"),
        ([*CALM, loaded(10, 449.9)], "warning", "rose to 89.9 %"),
        ([*CALM, loaded(10, 460)], "critical", "came near voltage collapse"),
        ([*CALM, loaded(10, 300, quality="held")], "normal", "rests on an impedance measured"),
        ([*CALM, alarm(5, "low_voltage")], "warning", "but it had 1 alarm"),
        ([*CALM, alarm(5, "loadability_critical")], "critical", "came near voltage collapse, as an alarm shows"),
        ([*CALM, *BLIND], "unknown", "known for only 25 % of the time"),
        ([*CALM, loaded(100, 100)], "unknown", "missing for 1 min 30 s, in 1 gap"),
        (BLIND, "unknown", "No record has an estimate, because the load did not move"),
        ([record(0, quality="none", reason="newer_reason")], "unknown", "'newer_reason'"),
        ([], "unknown", "no records"),
        ([alarm(0, "source_lost")], "warning", "source lost. It was still active"),
    ],
)
def test_the_verdict(outputs, level, said):
    verdict = page_of(outputs).verdict
    assert verdict.level == level
    assert said in plain(" ".join([verdict.headline, *verdict.details]))


def test_each_spell_of_an_alarm_is_one_row():
    outputs = [record(0, alarms=("data_quality",)), alarm(1, "grid_weakened", False), alarm(2, "low_voltage")]
    outputs += [alarm(3, "low_voltage"), alarm(4, "data_quality", False), alarm(92, "low_voltage", False)]
    assert [row[:3] for row in table_of(page_of([*outputs, alarm(99, "low_voltage")]), "Alarms")[1]] == [
        ["Data quality", "Before the first record", "Until 2026-01-01 00:00:04"],
        ["Low voltage", "2026-01-01 00:00:02", "1 min 30 s"],
        ["Low voltage", "2026-01-01 00:01:39", "Still active"],
    ]


def test_long_lists_are_cut_without_losing_the_rare_entry():
    chatter = [alarm(t, "low_voltage", t % 2 == 0) for t in range(2000)]
    page = page_of([*chatter, *map(event, range(2000)), alarm(2000, "grid_weakened"), event(2000, "feeder_trip")])
    for title, rare, counts in (
        ("Alarms", "Grid weakened", "1,000 times"),
        ("Grid events", "Feeder trip", "2,000 times"),
    ):
        note, rows = table_of(page, title)
        assert (len(rows) <= 31, rows[-1][0], counts in note) == (True, rare, True)


def test_a_socket_is_in_volts_and_kilowatts():
    settings, outputs = simulated("socket")
    html = render(page_of(outputs, settings)).decode()
    figures = figures_in(html)
    titles = [figures["P-V curve"]["layout"][axis]["title"]["text"] for axis in ("xaxis", "yaxis")]
    assert titles == ["Active power (kW)", "Voltage (V)"]
    assert all(225 < volts < 236 for volts in values(figures["Voltage and power"], "V"))
    assert {"kW", "kvar", "V", "kVA", "A"} <= set(text_in(html).replace(",", "").split())


def test_an_exporter_is_called_one():
    settings, outputs = simulated("exporter")
    assert " it exported " in page_of(outputs, settings).verdict.details[0]


def test_without_an_estimate_only_the_measurements_are_drawn():
    assert list(figures_in(render(page_of(BLIND)).decode())) == ["Voltage and power", "Frequency"]


def noisy(second, rng, **more):
    s_mva, quality = complex(rng.gauss(99, 5), rng.gauss(30, 5)), rng.choice(["good", "good", "held", "none"])
    z_ohm = Z_OHM * rng.uniform(0.9, 1.1)
    return record(second, v_kv=rng.gauss(138, 1), s_mva=s_mva, z_ohm=z_ohm, quality=quality, **more)


def test_a_week_stays_under_10_mb_and_keeps_its_worst_moment(tmp_path):
    # The page's size follows the slices of time, which half-minute records fill as well as faster ones.
    rng = random.Random(1)
    records = (loaded(t, 450) if t == 400_020 else noisy(t, rng) for t in range(0, 7 * 86400, 30))
    report_of(records).write(tmp_path / "week.html", "Week", "Test")
    assert (tmp_path / "week.html").stat().st_size < 10_000_000
    html = (tmp_path / "week.html").read_text(encoding="utf-8")
    assert "At 2026-01-05 15:07:00 UTC it drew 450 MW" in text_in(html)
    assert max(values(figures_in(html)["Loadability"], "Measured")) == pytest.approx(90)


def test_a_page_that_would_be_too_large_is_thinned_further(tmp_path, monkeypatch):
    rng = random.Random(2)
    others = (noisy(0, rng) for _ in range(1000))
    compared = ({"vpsi": Compared(thevenin=each.thevenin, loadability=each.loadability)} for each in others)
    records = [noisy(t, rng, compared=each) for t, each in enumerate(compared)]
    report = report_of(records)
    limit = len(render(report.page("Title", "Test"))) - 200_000
    monkeypatch.setattr(report_module, "LARGEST_BYTES", limit)
    report.write(tmp_path / "out.html", "Title", "Test")
    assert (tmp_path / "out.html").stat().st_size <= limit
    figure = figures_in((tmp_path / "out.html").read_text(encoding="utf-8"))["Voltage and power"]
    assert min(values(figure, "V")) == pytest.approx(min(each.v_kv for each in records), rel=1e-5)


def test_many_points_are_ranked_and_only_the_first_are_charted():
    report = Report({f"p{n}": SETTINGS for n in range(11)})
    for n in range(10):
        report.add(loaded(0, 460 if n == 4 else 10 + n, point=f"p{n}"))
    page = report.page("Site", "Test")
    assert (page.verdict.level, page.verdict.headline) == (
        "critical",
        "1 of 11 points needs attention, and too little is known of 1.",
    )
    note, rows = table_of(page, "Points, in order of concern")
    assert [row[0] for row in rows] == [f"p{n}" for n in (4, 10, 9, 8, 7, 6, 5, 3, 2, 1, 0)]
    assert (len(page.sections), "--point" in note) == (9, True)


def collapsing(second, **more):
    made = loaded(second, 300, alarms=("loadability_critical", "voltage_instability"), **more)
    at_nose = {"value": 1.0, "low": 1.0, "high": 1.0, "margin_mva": 0.0, "s_max_mva": 300.0}
    return replace(made, loadability=replace(made.loadability, reason="voltage_instability", basis="trend", **at_nose))


COLLAPSE = [
    *(loaded(t, 100) for t in range(10)),
    alarm(9, "low_voltage"),
    alarm(10, "voltage_instability", message="Block the taps."),
    *map(collapsing, range(10, 20)),
]


def test_a_collapse_opens_the_verdict_and_the_summary():
    verdict = page_of(COLLAPSE).verdict
    assert (verdict.level, verdict.headline) == (
        "critical",
        "Voltage instability: a collapse was still under way at the end.",
    )
    assert plain(verdict.details[0]) == "The alarm was raised at 2026-01-01 00:00:10 UTC: “Block the taps.”"
    assert "voltage instability and low voltage" in " ".join(verdict.details)
    assert "No alarm was raised" not in " ".join(verdict.details)
    assert "later cleared" in page_of([*COLLAPSE, alarm(20, "voltage_instability", False)]).verdict.headline
    summary = Summary("bus")
    for output in COLLAPSE:
        summary.add(output)
    lines = summary.text().splitlines()
    assert lines[1] == "  COLLAPSE:    from 2026-01-01T00:00:10.000Z. Block the taps."
    assert lines[-1] == "  Alarms:      voltage_instability, low_voltage"


def test_a_collapse_ranks_above_a_bus_at_its_nose():
    page = page_of([loaded(0, 500, point="nose"), loaded(0, 100), alarm(1, "voltage_instability")])
    assert page.verdict.headline.startswith("Voltage instability at 1 point.")
    assert page.verdict.details[0].startswith("bus: Voltage instability")


@pytest.mark.parametrize(
    ("last", "level", "words"),
    [
        (alarm(30, "wiring_suspect"), "warning", "wiring fault"),
        (alarm(30, "no_estimate"), "unknown", "1 alarm"),
        (record(30, quality="none", reason="voltage_sinking"), "warning", "the voltage sank"),
    ],
)
def test_doubts_keep_a_bus_from_being_called_normal(last, level, words):
    verdict = page_of([*(loaded(t, 100) for t in range(30)), last]).verdict
    assert verdict.level == level
    assert words in verdict.headline


def test_a_corridor_has_no_fault_level():
    page = page_of([record(t, quality="none", reason="corridor") for t in range(5)])
    assert facts_of(page)["Fault level"].endswith("None on a corridor")


@pytest.mark.parametrize(("p_mw", "words"), [(100.0, "drew 100 MW at"), (None, "drew its load at")])
def test_a_meter_without_q_gets_no_invented_figures(p_mw, words):
    records = [replace(loaded(t, 100), p_mw=p_mw, q_mvar=None, advice=Advice(margin_mw=400.0)) for t in range(5)]
    text = plain(text_in(render(page_of(records)).decode()))
    assert words in text
    assert "That left 400 MW." in text
    assert "Margin then: 400 MW, to" in report_of(records).point("bus").summary.text()


def test_the_margin_to_low_voltage_is_told():
    report = report_of([loaded(0, 100, advice=Advice(margin_mw=400.0, margin_to_low_voltage_mw=120.0))])
    assert "Another 120 MW would have taken" in plain(" ".join(report.page("Title", "Test").verdict.details))
    assert "120 MW to the low-voltage alarm" in report.point("bus").summary.text()


def details_of(page):
    return plain(" ".join(page.verdict.details))


def test_a_network_change_is_in_the_verdict_even_if_all_else_is_normal():
    trip = replace(event(10, "network_change"), before={"v_kv": 138.0}, after={"v_kv": 133.1})
    step = replace(event(10.5, "impedance_step"), before={"z_ohm": 10.0}, after={"z_ohm": 14.2})
    page = page_of([*(loaded(t, 100) for t in range(10)), trip, step, *(loaded(t, 100) for t in range(11, 30))])
    assert page.verdict.headline.endswith(", but it had 1 network change.")
    assert (
        "The network changed once. At 00:00:10 UTC the voltage fell from 138.0 to 133.1 kV. "
        "At 00:00:10 UTC the impedance rose from 10.0 to 14.2 Ω." in details_of(page)
    )
    assert "not been measured since" not in details_of(page)
    unmeasured = [*(loaded(t, 100) for t in range(10)), trip, record(11, quality="none", reason="network_changed")]
    assert "not been measured since the last change" in details_of(page_of(unmeasured))


def test_alarms_that_were_off_are_named_with_the_cause():
    records = [loaded(t, 100) for t in range(5)]
    assert " off" not in details_of(page_of(records))
    quiet = Alarms(loadability_critical=AlarmSettings(enabled=False), loadability_warning=AlarmSettings(level=0.725))
    page = page_of(records, replace(SETTINGS, nominal_kv=None, alarms=quiet))
    assert "The voltage alarms were off, as no nominal voltage was given." in details_of(page)
    assert "The settings switch off the alarm for loadability critical." in details_of(page)
    settings = dict(table_of(page, "Settings")[1])
    assert "Loadability warning (72.5 %)" in settings["Alarms on"]
    assert settings["Alarms off"] == (
        "Loadability critical (switched off), Low voltage (no nominal voltage), High voltage (no nominal voltage), "
        "Fault level high (no level)"
    )


def test_assumptions_are_listed_once_each_and_stay_text():
    said = ["Took <b>U1</b> as the voltage.", "Times are taken as UTC.", "Times are taken as UTC."]
    page = report_of([loaded(0, 100)]).page("Title", "Test", assumptions=said)
    assert table_of(page, "How the recording was read")[1] == [[said[0]], [said[1]]]
    assert b"<b>U1" not in render(page)


def test_a_short_dip_of_the_frequency_survives_thinning():
    page = page_of(loaded(t, 100, freq_hz=59.7 if t == 4321 else 60.01) for t in range(9000))
    assert "The frequency was between 59.700 and 60.010 Hz." in details_of(page)
    assert min(values(figures_in(render(page).decode())["Frequency"], "Frequency")) == 59.7
    assert "Frequency" not in figures_in(render(page_of([loaded(0, 100, freq_hz=None)])).decode())
