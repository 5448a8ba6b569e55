"""check, status and export, with no daemon running."""

from contextlib import closing

import pytest

from edge.store.writer import Store
from tests.edge.outputs import alarm, records
from tests.edge.site import Site


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    site.configure("tcp://127.0.0.1:4712")
    return site


def test_none_of_them_creates_a_file(site, nosepoint):
    assert "is valid" in nosepoint("check", "--config", site.config).stdout
    assert "NOT RUNNING" in nosepoint("status", "--config", site.config, exit_code=1).stdout
    assert "no store" in nosepoint("export", "--config", site.config, exit_code=2).stderr
    assert list(site.config.parent.iterdir()) == [site.config]


@pytest.mark.parametrize("command", ["check", "run"])
def test_bad_settings_exit_with_2(site, nosepoint, command):
    site.config.write_text(site.config.read_text().replace("voltage", "votlage"))
    assert "Did you mean 'voltage'?" in nosepoint(command, "--config", site.config, exit_code=2).stderr


def test_check_reads_the_files_that_the_settings_name(site, nosepoint):
    mqtt = '{"url": "mqtts://127.0.0.1", "ca_file": "site.yaml"}'
    site.config.write_text(site.config.read_text().replace('"mqtt": null', f'"mqtt": {mqtt}'))
    assert "no certificate" in nosepoint("check", "--config", site.config, exit_code=2).stderr


def test_export_selects_by_point_and_time(site, nosepoint):
    with closing(Store(site.store)) as store:
        store.append([*records(1, 5, "bus"), alarm(True), *records(1, 2, "retired")], {})

    def seqs(*options):
        return [record["seq"] for record in site.ask("export", *options)]

    assert seqs("--until", "2026-01-22") == [1, 2, 3, 4, 5, 1, 2]
    assert seqs("--point", "retired") == [1, 2]
    assert seqs("--point", "bus", "--since", "2026-01-22 20:00:02", "--until", "2026-01-22T15:00:04-05:00") == [2, 3, 4]
    export = ("export", "--config", site.config)
    assert "No stored record matches" in nosepoint(*export, "--until", "9999d").stderr
    assert "Did you mean 'bus'?" in nosepoint(*export, "--point", "buss", exit_code=2).stderr
    assert "2026-01-22" in nosepoint(*export, "--since", "22/01/2026", exit_code=2).stderr


def test_export_writes_a_report_instead_of_printing(site, nosepoint, tmp_path):
    with closing(Store(site.store)) as store:
        store.append([*records(1, 5, "bus"), alarm(True)], {})
    page = tmp_path / "history.html"
    assert nosepoint("export", "--config", site.config, "--report", page).stdout == ""
    assert "5 records" in page.read_text(encoding="utf-8")
