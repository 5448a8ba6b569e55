"""The real daemon with all three outputs, read by implementations that are not ours."""

import csv
import json
import math
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from operator import attrgetter
from socket import create_connection
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from edge.records import AlarmChange, parse_time
from edge.service.status_file import read_health
from edge.store.reader import read_journal, read_records
from tests.broker import wait_for
from tests.drivers.captures import writing
from tests.edge.scada.kit import Master, is_closed
from tests.edge.site import Site
from tools.cli.main import cli
from tools.demo.broker import HOST, free_port
from tools.simulator.circuit import SCENARIOS, START_US, blocks
from tools.simulator.server import serve

pytest.importorskip("hat.drivers", reason="needs the iec104 extra")
ALARM_IOAS = {"loadability_warning": 1101, "loadability_critical": 1102, "source_lost": 1104, "low_voltage": 1105}
VALUES = attrgetter(
    "loadability.value", "advice.margin_mw", "thevenin.z_ohm", "thevenin.s_sc_mva", "v_kv", "p_mw", "q_mvar"
)


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program} on PATH")


def configure(site, pmu_url, sections, **point):
    site.configure(pmu_url, **{"scada_slot": 1} | point)
    site.config.write_text(json.dumps(json.loads(site.config.read_text()) | sections))


def section(port):
    return {"listen": f"{HOST}:{port}", "allow": [HOST]}


def health_of(site):
    return wait_for(lambda: read_health(site.store))


def stored_changes(site):
    changes = (event for event in read_journal(site.store) if isinstance(event, AlarmChange))
    return [(ALARM_IOAS[c.name], c.active, (parse_time(c.time) - START_US) // 10**6 % 3600) for c in changes]


@pytest.fixture(scope="module")
def collapse(tmp_path_factory):
    """It is played fast into its critical alarm, and then in real time. One master has heard all of it."""
    iec104, modbus, over = free_port(), free_port(), threading.Event()

    def played():
        for second, block in enumerate(blocks(replace(SCENARIOS["collapse"], rate_hz=10), duration_s=470)):
            over.wait(1 if second > 330 else 0)
            yield block

    sections = {"scada": {"iec104": section(iec104), "modbus": section(modbus)}, "recorder": {"after_s": 20}}
    with Site(tmp_path_factory.mktemp("collapse")) as site, serve(played(), speed=math.inf) as pmu:
        configure(site, pmu.url, sections)
        site.start()
        wait_for(lambda: (health_of(site).points["bus"].seq or 0) >= 330)
        with closing(create_connection((HOST, iec104), 60)) as link:
            master = Master(link)
            master.interrogate()
            master.send(45, ioa=1101, body=b"\1")
            master.settle()
            yield SimpleNamespace(site=site, master=master, iec104=iec104, modbus=modbus)
        over.set()


def was_recorded(site, values, rel=1e-6):
    """Whether the seven values are those of one of the newest records."""
    values, records = list(values), list(read_records(site.store))[329:]
    return any(values == pytest.approx(VALUES(record), rel=rel) for record in records)


def nosepoint(*arguments):
    done = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def test_a_master_gets_the_stored_alarm_changes_and_status_shows_it(collapse):
    assert collapse.master.events() == stored_changes(collapse.site)
    assert [ioa for ioa, _, _ in collapse.master.events()] == [1105, 1101, 1102]
    wait_for(lambda: health_of(collapse.site).iec104.masters and health_of(collapse.site).recorder.files)
    shown = nosepoint("status", "--config", collapse.site.config).stdout
    assert re.search(r"^master +127.0.0.1:\d+ +started +iec104, for 0:00", shown, re.MULTILINE)
    assert re.search(r"^modbus +127.0.0.1:\d+ +listening", shown, re.MULTILINE)
    assert re.search(r"^recorder +- +ready +1 files", shown, re.MULTILINE)


def test_without_a_broker_only_the_events_wait_to_be_sent(collapse):
    def waiting():
        with closing(sqlite3.connect(f"{collapse.site.store.as_uri()}?mode=ro", uri=True)) as db:
            return {kind for (kind,) in db.execute("select kind from messages join outbox using (id)")}

    assert wait_for(waiting) - {"grid"} == {"alarm"}


def test_the_point_list_has_just_what_an_interrogation_gives(collapse):
    rows = list(csv.DictReader(nosepoint("check", "--config", collapse.site.config, "--scada-map").stdout.splitlines()))
    listed = {(row["protocol"], row["name"]): (int(row["address"]), row["unit"]) for row in rows}
    assert {
        address for (protocol, _), (address, _) in listed.items() if protocol == "iec104"
    } == collapse.master.image.keys()
    assert [
        listed[protocol, name] for name in ("thevenin.z_ohm", "source_lost") for protocol in ("iec104", "modbus")
    ] == [
        (1003, "ohm"),
        (106, "ohm"),
        (1104, ""),
        (104, ""),
    ]


@needs("tshark")
def test_wiresharks_dissectors_read_the_same(collapse, tmp_path):
    packets, sequences = [], {True: 1, False: 1}
    for from_master, frame in collapse.master.frames:
        packets.append(
            writing.tcp(frame, sequences[from_master], ports=(50000, 2404) if from_master else (2404, 50000))
        )
        sequences[from_master] += len(frame)
    (tmp_path / "104.pcap").write_bytes(writing.pcap(packets))
    command = ["tshark", "-n", "-r", tmp_path / "104.pcap", "-V", "-O", "iec60870_104,iec60870_asdu"]
    text = subprocess.run(
        command, capture_output=True, text=True, check=True, env={"TZ": "UTC", "HOME": tmp_path}
    ).stdout
    assert not re.search("Malformed|<ERR", text)
    tags = re.findall(r"CP56Time: Jan +1, 2026 00:(\d\d):(\d\d)", text)
    assert [60 * int(minute) + int(second) for minute, second in tags] == [
        at for _, _, at in stored_changes(collapse.site)
    ]
    assert was_recorded(
        collapse.site, map(float, re.findall(r"Value: (\S+)", text.partition("M_ME_NC_1 Inrogen")[2])[:7]), 1e-4
    )
    assert re.search(r"C_SC_NA_1 UkTypeId\s*_NEGA", text), re.findall("C_SC_NA_1.*", text)


@needs("mbpoll")
def test_mbpoll_reads_the_values_and_alarms_and_cannot_write(collapse):
    def poll(*options, then=()):
        command = ["mbpoll", "-1", "-0", "-o", "10", "-p", str(collapse.modbus), *options, HOST, *then]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)] or done.stderr

    assert was_recorded(collapse.site, poll("-t", "3:float", "-B", "-r", "102", "-c", "7"), 1e-4)
    assert poll("-t", "1", "-r", "101", "-c", "6") == [1, 1, 0, 0, 1, 0]
    assert "Illegal function" in poll("-t", "4", "-r", "102", then=["5"])
    alive = poll("-t", "3", "-r", "0")
    wait_for(lambda: poll("-t", "3", "-r", "0") > alive)


C104 = """
import c104, json, os, sys, time
client = c104.Client()
connection = client.add_connection("127.0.0.1", int(sys.argv[1]), c104.Init.NONE)
station = connection.add_station(1)
values = [station.add_point(1000 + k, c104.Type.M_ME_NC_1) for k in range(1, 8)]
alarms = [station.add_point(1100 + a, c104.Type.M_SP_NA_1) for a in range(1, 7)]
client.start()
while connection.state != c104.ConnectionState.OPEN:
    if connection.is_connected:
        connection.unmute()
    time.sleep(0.1)
interrogated = connection.interrogation(1)
states = [[point.value, point.quality.is_good()] for point in alarms]
print(json.dumps([interrogated, [point.value for point in values], states]), flush=True)
os._exit(0)
"""


def test_c104_reads_the_collapse_beside_the_other_master(collapse):
    if not find_spec("c104"):
        pytest.skip("needs c104, which is no dependency since it is under the GPL")
    done = subprocess.run(
        [sys.executable, "-c", C104, str(collapse.iec104)], capture_output=True, text=True, timeout=60
    )
    interrogated, values, alarms = json.loads(done.stdout.splitlines()[-1])
    assert interrogated
    assert was_recorded(collapse.site, values, 0.03)  # some may have come spontaneously since
    assert alarms == [[active, True] for active in (True, True, False, False, True, False)]


def test_analyze_finds_the_same_alarms_in_the_recording_that_the_event_names(collapse):
    def recordings():
        return [event for event in read_journal(collapse.site.store) if event.name == "recording"]

    wait_for(lambda: recordings() and recordings()[-1].after["duration_s"] > 100)
    [path] = (collapse.site.store.parent / "recordings").iterdir()
    assert {event.file for event in recordings()} == {path.name}
    said = nosepoint("analyze", path).stderr
    assert "Took from the file's header: --nominal-kv 138.0." in said
    assert "low_voltage" not in nosepoint("analyze", path, "--nominal-kv", 100).stderr
    found = re.findall(r"00:(\d\d):(\d\d).000Z bus: ALARM (\w+)", said)
    again = {ALARM_IOAS[name]: 60 * int(minute) + int(second) for minute, second, name in found}
    assert again == pytest.approx({ioa: at for ioa, _, at in stored_changes(collapse.site)}, abs=10)


def test_no_change_is_lost_to_kills_and_a_reload_that_moves_the_slot_has_the_master_start_again(tmp_path):
    def flapping():
        for second, block in enumerate(blocks(replace(SCENARIOS["steady"], rate_hz=2), duration_s=3500)):
            block.stations[0].phasors[:] *= 0.85 if second // 2 % 2 else 1
            yield block

    port = free_port()
    sections = {"scada": {"iec104": section(port)}}
    others = {name: {"enabled": False} for name in ("loadability_warning", "loadability_critical", "source_lost")}
    alarms = others | {name: {"enabled": False} for name in ("voltage_instability", "data_quality", "wiring_suspect")}
    alarms["low_voltage"] = {"on_delay_s": 0, "off_delay_s": 0}

    def changes():
        return [event for event in read_journal(site.store) if event.name == "low_voltage"] if health_of(site) else []

    with Site(tmp_path) as site:
        with serve(flapping(), speed=300) as pmu:
            configure(site, pmu.url, sections, alarms=alarms)
            for count in (20, 60):
                daemon = site.start()
                wait_for(lambda: len(changes()) > count)  # noqa: B023
                daemon.kill()
                daemon.wait()
        daemon = site.start()
        stored = [(1105, change.active, (parse_time(change.time) - START_US) // 10**6) for change in changes()]
        with closing(create_connection((HOST, port), 60)) as link:
            master = Master(link)
            master.interrogate()
            assert master.events() == stored
            master.settle()
            configure(site, pmu.url, sections, alarms=alarms, scada_slot=2)
            daemon.send_signal(signal.SIGHUP)
            assert is_closed(link)
        wait_for(lambda: site.log.read_text().count("are now in use"))
        with closing(create_connection((HOST, port), 60)) as link:
            master = Master(link)
            assert {ioa // 1000 for ioa in master.interrogate()} == {0, 2}
            assert master.events() == []


def test_what_is_off_is_not_even_imported(tmp_path):
    site = Site(tmp_path)
    site.configure(f"tcp://{HOST}:{free_port()}", scada_slot=1)
    program = f"""
import sys, tools.cli.run as run
settings = run.load_settings({str(site.config)!r})
daemon = run.Daemon(settings, None)
daemon.stop()
daemon.run()
print(*sys.modules)
"""
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "edge.outputs.interface" in modules
    assert re.findall(r"\b(?:hat|asyncio|edge\.outputs\.(?:scada|iec104|modbus|recorder))\b", modules) == []
