"""The report of a real store."""

import sqlite3
from contextlib import closing

import pytest

from drivers.errors import InputError
from edge.alarms.payloads import AlarmAction
from edge.records import parse_time
from edge.settings.loader import load_settings
from edge.store.errors import StoreError
from edge.store.writer import Store
from tests.tools.report.kit import alarm, event, figures_in, record, text_in, time_of, trace
from tools.report.stored import write_stored_report

SETTINGS = """\
site: gualaceo
sources:
  relay: {url: "tcp://127.0.0.1:4712", idcode: 7}
points:
  bus: {source: relay, voltage: V1, current: I1, nominal_kv: 138}
  mill: {source: relay, voltage: V1, current: I2, nominal_kv: 138, alarms: {loadability_warning: {level: 0.3}}}
store: {path: history.db}
"""


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "site.yaml").write_text(SETTINGS)
    outputs = [alarm(0, "low_voltage", False), alarm(5, "grid_weakened", message="A line is out.")]
    for t in range(60):
        outputs += [record(t), record(t, point="mill", s_mva=200 + 60j)]
    outputs += [event(20, message="A motor started."), alarm(50, "grid_weakened", False), record(0, point="retired")]
    shelving = {"action": "shelve", "shelved_until": time_of(3606), "by": "night shift", "comment": "Planned outage"}
    outputs.append(AlarmAction(site="site", point="bus", time=time_of(55), name="grid_weakened", **shelving))
    with closing(Store(tmp_path / "history.db")) as store:
        store.append(outputs, {})
    return load_settings(tmp_path / "site.yaml")


def written(tmp_path, settings, **choice):
    write_stored_report(tmp_path / "out.html", settings, **choice)
    return (tmp_path / "out.html").read_text(encoding="utf-8")


def test_every_point_with_its_own_levels_alarms_and_events(tmp_path, settings):
    text = text_in(written(tmp_path, settings))
    assert "gualaceo 3 points · 2026-01-01 00:00:00 to 00:00:59 UTC Warning 2 of 3 points need attention." in text
    assert text.index("Point “mill”") < text.index("Point “bus”") < text.index("Point “retired”")
    assert "mill: The bus reached the warning level" in text
    assert "Grid weakened 2026-01-01 00:00:05 45 s A line is out." in text
    assert "Load step 2026-01-01 00:00:20 A motor started." in text
    assert "Shelved until 2026-01-01 01:00:06 2026-01-01 00:00:55 Grid weakened night shift Planned outage" in text
    assert "Operators shelved 1 alarm." in text
    assert "settings are not known here" in text[text.index("Point “retired”") :]
    assert "Low voltage 2026" not in text


def test_a_period_knows_the_alarm_that_was_raised_before_it(tmp_path, settings):
    html = written(tmp_path, settings, point="bus", since_us=parse_time(time_of(30)), until_us=parse_time(time_of(39)))
    text = text_in(html)
    assert "Of 10 records" in text
    assert "Grid weakened 2026-01-01 00:00:05 Still active" in text
    assert ("mill" in text, "motor" in text) == (False, False)
    assert trace(figures_in(html)["Loadability"], "Measured")["x"][0] == "2026-01-01T00:00:30"


@pytest.mark.parametrize(("point", "said"), [("retired", "no records to judge"), (None, "known of 2 of 2 points")])
def test_an_empty_period_is_not_called_normal(tmp_path, settings, point, said):
    text = text_in(written(tmp_path, settings, point=point, since_us=parse_time(time_of(1000))))
    assert (said in text, "Normal" in text) == (True, False)


def test_a_damaged_row_costs_only_itself(tmp_path, settings):
    with closing(sqlite3.connect(tmp_path / "history.db")) as db, db:
        db.execute("update messages set body = x'00' where point = 'bus' and (seq = 3 or kind = 'grid')")
    with pytest.raises(StoreError, match="damaged"):
        written(tmp_path, settings, point="bus")
    text = text_in((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert "Of 59 records" in text
    assert "may be incomplete" in text


def test_no_store_gives_no_page(tmp_path):
    (tmp_path / "site.yaml").write_text(SETTINGS)
    with pytest.raises(InputError, match="no store"):
        written(tmp_path, load_settings(tmp_path / "site.yaml"))
    assert not (tmp_path / "out.html").exists()
