"""The recorder beside a real pipeline, with the test in the daemon's place."""

import errno
import json
import os
import shutil
import threading
import time
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

from drivers.recordings import RecordingOptions, read_recording
from drivers.samples import Block, Readings, Station
from edge.outputs.interface import Host
from edge.outputs.recorder.output import make_output
from edge.point.binding import Binding
from edge.point.pipeline import PointPipeline
from edge.records import GridEvent, format_time
from edge.store.messages import Message
from tests.broker import wait_for
from tests.edge.outputs import alarm
from tests.edge.points import METER_CHANNELS, changes, second
from tests.edge.scada.kit import settings_in
from tools.cli.main import cli
from tools.point_choice import choose_point
from tools.simulator import tap_circuit
from tools.simulator.circuit import SCENARIOS, START_US, blocks

comtrade = pytest.importorskip("comtrade", reason="needs the comtrade package")
STEADY = list(blocks(replace(SCENARIOS["steady"], rate_hz=10), duration_s=200))  # a block for each second


class Gateway:
    def __init__(self, folder):
        self.folder, self.path, self.recordings = folder, folder / "nosepoint.db", folder / "recordings"
        self.events, self.output = [], None

    def start(self, point=None, name="feeder", **keys):
        self.settings = settings_in(self.folder, {name: point or {}}, recorder={"before_s": 10, "after_s": 5} | keys)
        self.name = name
        self.output = make_output(self.settings, Host(self, lambda: None, None, self.events.extend, None))
        self.output.start()
        return self

    def feed(self, parts, pipeline=None):
        outputs = []
        for block in parts:
            self.output.receive_block("pmu", block)
            outputs += (new := pipeline.push(block) if pipeline else [])
            self.tell(*new)
        return outputs

    def tell(self, *items):
        self.output.publish([Message.of(item) for item in items], time.monotonic())
        self.output.poll(time.monotonic())

    def alarm(self, at_s, name="low_voltage", active=True):
        when = format_time(START_US + at_s * 1_000_000)
        self.tell(msgspec.structs.replace(alarm(active, name=name, point=self.name), time=when))

    def wait_for_events(self, count):
        wait_for(lambda: self.tell() or len(self.events) >= count)
        return self.recordings / self.events[count - 1].file

    @property
    def health(self):
        return self.output.health(time.monotonic()).fields["recorder"]

    def stop(self):
        wait_for(lambda: self.tell() or self.output.finish())
        assert "fault" not in (self.health.problem or "")
        self.kill()
        return sorted(self.recordings.glob("*.cff"))

    def kill(self):
        if self.output:
            self.output.close()
        self.output = None


@pytest.fixture
def gateway(tmp_path):
    gateway = Gateway(tmp_path)
    yield gateway
    gateway.kill()


def opened(path):
    return comtrade.load(str(path), use_double_precision=True, use_numpy_arrays=True)


def span_s(path):
    """From the simulation's start, by a reader that is not ours."""
    record = opened(path)
    start_s = (np.datetime64(record.start_timestamp, "us").astype(int) - START_US) / 1e6
    return round(start_s, 3), round(start_s + record.time[-1], 3)


def status(path, name):
    record = opened(path)
    return record.time[record.status[record.status_channel_ids.index(name)] == 1] + span_s(path)[0]


def analyzed(path):
    """With no option, which gives the same as the command in the file's header."""
    name, *stated = opened(path).hdr.rpartition("nosepoint analyze ")[2].split()
    done, told = (
        CliRunner().invoke(cli, ["analyze", str(path), *options, "--format", "jsonl"], catch_exceptions=False)
        for options in ([], stated)
    )
    assert (done.exit_code, name, done.stdout) == (0, path.name, told.stdout), done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def shifted(parts, by_s):
    return [replace(block, time_us=block.time_us + round(by_s * 1e6)) for block in parts]


def test_a_file_holds_every_sample_from_before_and_after_and_an_event_names_it(gateway):
    gateway.start().feed(STEADY[:21])
    gateway.alarm(20)
    assert gateway.health.recording == ("feeder",)
    gateway.feed(STEADY[21:23])
    gateway.alarm(22, active=False)
    gateway.feed(STEADY[23:26])
    path = gateway.wait_for_events(1)
    record, [event] = opened(path), gateway.events
    assert (path.name, span_s(path), record.total_samples) == ("20260101T000020Z_feeder.cff", (10, 25), 151)
    assert (record.rev_year, record.cfg.sample_rates, record.frequency) == ("2013", [[10, 151]], 60)
    assert (record.trigger_time, event.time) == (10, "2026-01-01T00:00:20.000Z")
    assert (event.before, event.after) == ({"duration_s": 10}, {"duration_s": 5})
    assert status(path, "low_voltage")[[0, -1]] == pytest.approx([20, 21.9])
    sent = np.concatenate([block.stations[0].phasors[:, :2] for block in STEADY])[100:251]
    sizes, angles = np.array(record.analog[:4:2]), np.radians(record.analog[1:4:2])
    assert np.allclose((sizes * np.exp(1j * angles)).T, sent, rtol=1e-6)
    assert gateway.stop() == list(gateway.recordings.iterdir()) == [path]
    assert list((gateway.folder / "nosepoint.db-recorder").iterdir()) == []


def test_overlapping_triggers_make_one_file_and_others_their_own(gateway):
    gateway.start()
    for at_s, block in enumerate(STEADY[:90]):
        gateway.feed([block])
        if name := {20: "low_voltage", 23: "loadability_warning", 36: "high_voltage", 70: "low_voltage"}.get(at_s):
            gateway.alarm(at_s, name)
        gateway.alarm(at_s, "data_quality")
    assert list(map(span_s, gateway.stop())) == [(10, 41), (60, 75)]


def test_triggers_that_never_end_make_files_of_bounded_length_with_nothing_between_them(gateway):
    gateway.start()
    for at_s, block in enumerate(STEADY):
        gateway.feed([block])
        gateway.alarm(at_s, active=at_s % 2 == 0)
    starts_s, ends_s = zip(*map(span_s, gateway.stop()), strict=True)
    assert (starts_s, ends_s) == ((0, 66, 142), pytest.approx((78, 154, 199.9), abs=1.2))


def test_a_slow_collapse_is_recorded_from_its_first_disturbance_so_analyze_finds_the_instability(gateway):
    scenario = tap_circuit.TapScenario(load_mw=245, bank_mvar=95 + 45 * 60 / 63, rate_hz=10, trip_at_s=200)
    gateway.start({"nominal_kv": 138}, before_s=120, after_s=60)
    pipeline = PointPipeline("s", "feeder", gateway.settings.points["feeder"])
    [raised] = changes(gateway.feed(tap_circuit.blocks(scenario, duration_s=840), pipeline), "voltage_instability")
    [path] = gateway.stop()
    assert span_s(path)[0] < 90 < 500 < second(raised)
    found = next(record for record in analyzed(path) if "voltage_instability" in record["alarms"])
    assert abs(np.datetime64(found["time"][:-1]) - np.datetime64(raised.time[:-1])) <= np.timedelta64(30, "s")


def as_meter(block, names):
    [readings] = block.stations
    v, i = readings.phasors[:, :2].T
    s_mva = 3 * v * i.conj() / 1e6
    columns = {"V": abs(v) * 3**0.5 / 1e3, "P": s_mva.real, "Q": s_mva.imag, "I": abs(i), "PF": s_mva.real / abs(s_mva)}
    station = METERS.setdefault(names, Station("meter", analogs=tuple(METER_CHANNELS[name] for name in names)))
    values = np.column_stack([columns[name] for name in names])
    nothing = np.empty((len(block), 0), complex)
    return Block(
        block.time_us, (Readings(station, readings.valid, readings.valid, values[:, 0] * np.nan, nothing, values),)
    )


METERS = {}
ABC = {"voltage": ["VA", "VB", "VC"], "current": None}


@pytest.mark.parametrize(
    ("point", "meter", "channels"),
    [
        ({"current": {"channel": "I1", "scale": 120, "reverse": True}}, None, 5),
        (ABC | {"feeders": [["IA", "IB", "IC"]], "reverse": True}, None, 17),
        (ABC | {"feeders": [["IA", "IB", "IC"], {"channel": "I1", "scale": 0.5}]}, None, 11),
        ({"voltage": "VB", "current": "IB", "phases": 1}, None, 5),
        ({"active_power": "P", "reactive_power": "Q", "current": None}, ("V", "P", "Q"), 3),
        ({"active_power": "P", "power_factor": "PF", "current": None}, ("V", "P", "PF"), 3),
        ({"active_power": "P", "current": None, "phases": 1}, ("V", "P"), 2),
        ({"current": "I", "reverse": True}, ("V", "I"), 2),
    ],
)
def test_whatever_the_point_measures_reads_back_the_same(gateway, point, meter, channels):
    parts = [as_meter(block, meter) for block in STEADY[:9]] if meter else STEADY[:9]
    gateway.start({"voltage": "V" if meter else "V1", "nominal_kv": None} | point)
    pipeline = PointPipeline("s", "feeder", gateway.settings.points["feeder"])
    live = [item for item in gateway.feed(parts, pipeline) if hasattr(item, "seq")]
    gateway.alarm(8)
    [path] = gateway.stop()
    assert opened(path).analog_count == channels
    for record, again in zip(live, analyzed(path), strict=False):
        assert [again[key] for key in ("v_kv", "p_mw", "q_mvar")] == [
            value and pytest.approx(value, rel=1e-4) for value in (record.v_kv, record.p_mw, record.q_mvar)
        ]
    [block] = read_recording([path], RecordingOptions(single_phase="phases" in point), lambda _: None)
    chosen = choose_point([block.stations[0].station], None, {}, single_phase="phases" in point)
    assert (
        Binding(chosen).samples(block).metering == Binding(gateway.settings.points["feeder"]).samples(parts[0]).metering
    )
    if channels == 17:
        assert block.stations[0].phasors[0, 2:] == pytest.approx(
            parts[0].stations[0].phasors[0, 2:] * [1, 1, 1, -1, -1, -1]
        )


def test_its_own_station_is_taken_with_gaps_bad_frames_and_a_dead_bus_as_they_were(gateway):
    other, own = (replace(STEADY[0].stations[0].station, name=name, idcode=7) for name in ("north", "south"))
    parts = []
    for at_s, block in enumerate(STEADY[:26]):
        [readings] = block.stations
        south = replace(
            readings,
            station=own,
            phasors=readings.phasors * [at_s != 16, *[1] * 7],
            valid=readings.valid & (at_s != 14),
            clock_locked=readings.valid & (at_s != 15),
        )
        north = replace(readings, station=other, phasors=readings.phasors * 2)
        parts += [Block(block.time_us, (north, south))] * (at_s not in (12, 13))
    gateway.start({"station": "south"}).feed(parts[:19])
    gateway.alarm(20)
    gateway.feed(parts[19:])
    record = opened(path := gateway.wait_for_events(1))
    volts, amperes = record.analog[0], record.analog[2]
    assert (span_s(path), record.total_samples, record.time[20]) == ((10, 25), 131, pytest.approx(4))
    assert np.flatnonzero(np.isnan(volts)).tolist() == list(range(20, 30))
    assert status(path, "clock_unlocked")[[0, -1]] == pytest.approx([15, 15.9])
    assert (volts[40], amperes[40]) == pytest.approx((0, abs(STEADY[16].stations[0].phasors[0, 1])), rel=1e-6)
    assert [again["loadability"]["reason"] for again in analyzed(path)].count("no_voltage") == 1


@pytest.mark.parametrize("step_s", [-3600, 19 * 365 * 86400])
def test_a_step_of_the_clock_and_a_stray_stamp_lose_nothing(gateway, step_s):
    stray = shifted(STEADY[:1], 5000)
    gateway.start().feed([*STEADY[:12], *stray, *STEADY[12:15], *shifted(STEADY[15:21], step_s)])
    gateway.alarm(20 + step_s)
    gateway.feed(shifted(STEADY[21:26], step_s))
    path = gateway.wait_for_events(1)
    assert (span_s(path), opened(path).total_samples) == ((10 + step_s, 25 + step_s), 151)
    assert status(path, "clock_step") - step_s == pytest.approx([15])


def test_the_ring_is_fixed_and_wraps(gateway, monkeypatch):
    monkeypatch.setattr("edge.outputs.recorder.ring._SPARE_ROWS", 7)
    gateway.start().feed(STEADY[:126])
    gateway.alarm(125)
    [path] = gateway.stop()
    assert (span_s(path), opened(path).cfg.sample_rates) == ((115, 125.9), [[10, 110]])


def test_a_trigger_keeps_its_time_when_a_backlog_has_run_far_ahead_of_it(gateway):
    gateway.start().feed([*STEADY[:30], *(block for n in range(1, 90) for block in shifted(STEADY[29:30], 9 * n))])
    gateway.alarm(20)
    assert span_s(gateway.wait_for_events(1)) == (10, 25)


def test_a_source_that_falls_silent_has_its_file_written_and_lengthened_when_it_returns(gateway):
    gateway.start(after_s=60).feed(STEADY[:21])
    gateway.alarm(20)
    gateway.output.poll(time.monotonic() + 11)
    assert span_s(gateway.wait_for_events(1)) == (10, 20.9)
    gateway.feed(STEADY[40:90])
    assert list(map(span_s, gateway.stop())) == [(10, 80)]


def test_a_kill_leaves_no_file_and_the_next_start_finishes_it(gateway):
    gateway.start().feed(STEADY[:21])
    gateway.alarm(20)
    gateway.feed(STEADY[21:23])
    gateway.kill()
    assert list(gateway.recordings.iterdir()) == []
    (gateway.recordings / ".nosepoint.part").write_text("half")
    with next(gateway.folder.glob("*/*.rows")).open("ab") as spool:
        spool.write(b"torn")
    path = gateway.start().wait_for_events(1)
    assert span_s(path) == (10, 22.9)
    gateway.stop()
    assert list(gateway.folder.glob("*/*")) == [path]


def test_an_unfinished_recording_of_format_1_is_finished_and_a_later_format_is_left(gateway):
    work = shutil.copytree(Path(__file__).with_name("recorder-format-1"), gateway.folder / "nosepoint.db-recorder")
    (work / "later-1.json").write_text('{"version": 2}')
    (work / "later.rows").write_text("rows")
    assert span_s(gateway.start().wait_for_events(1)) == (19, 20.9)
    assert "format 2, of a later version" in gateway.health.problem
    gateway.stop()
    assert sorted(path.name for path in work.iterdir()) == ["later-1.json", "later.rows"]


def test_the_folder_is_capped_by_the_order_of_writing_and_other_files_are_left(gateway):
    gateway.recordings.mkdir()
    (gateway.recordings / "notes.cff").write_bytes(bytes(50_000))
    gateway.start(max_mb=0.02)
    for hour in (5, 4, 3, 2, 1):
        gateway.feed(shifted(STEADY[:31], hour * 3600))
        gateway.alarm(hour * 3600 + 30)
        gateway.feed(shifted(STEADY[31:36], hour * 3600))
        gateway.wait_for_events(6 - hour)
    assert (gateway.health.files, gateway.health.newest) == (3, "20260101T010030Z_feeder.cff")
    assert [path.name[9:11] for path in gateway.stop()] == ["01", "02", "03", ""]


def test_one_recording_is_cut_to_the_cap_around_its_trigger(gateway):
    gateway.start(max_mb=0.02, before_s=100, after_s=100).feed(STEADY[:101])
    gateway.alarm(100)
    gateway.feed(STEADY[101:])
    [path] = gateway.stop()
    assert path.stat().st_size <= 20_000
    assert span_s(path) == pytest.approx((77, 123), abs=1)


def test_a_full_disk_is_named_and_the_file_comes_when_there_is_room(gateway, monkeypatch):
    monkeypatch.setattr("edge.outputs.recorder.archive.RETRY_S", 0.02)
    with monkeypatch.context() as patch:
        patch.setattr("edge.outputs.recorder.folder.RESERVE_BYTES", 1e18)
        gateway.start().feed(STEADY[:21])
        gateway.alarm(20)
        gateway.feed(STEADY[21:30])
        assert "left to the store" in wait_for(lambda: gateway.health.problem)
        assert list(gateway.folder.glob("*/*.cff")) == []
    assert span_s(gateway.wait_for_events(1)) == (10, 25)
    wait_for(lambda: not gateway.health.problem)


def test_a_disk_that_hangs_and_then_fails_holds_nothing_up_and_leaves_no_half_file(gateway, monkeypatch):
    reached, go_on = threading.Event(), threading.Event()

    def hang(_):
        reached.set()
        go_on.wait(60)
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, "fsync", hang)
    gateway.start().feed(STEADY[:21])
    gateway.alarm(20)
    assert reached.wait(60)
    gateway.feed(STEADY[21:30])
    assert "a write has taken over" in gateway.output.health(time.monotonic() + 31).problem
    go_on.set()
    gateway.stop()
    assert list(gateway.recordings.iterdir()) == []
    assert gateway.events == []


@pytest.mark.parametrize(
    ("name", "in_file"),
    [('..\\a,b: "c"?', "a_b_c"), ("--- file type: DAT ---", "file_type_DAT"), ("Ю" * 64, "Ю" * 50), ("%", "point")],
)
def test_awkward_names_make_a_safe_file_that_opens_and_never_replace_another(gateway, name, in_file):
    for _ in range(2):
        gateway.start(name=name).feed(STEADY[:3])
        gateway.tell(
            GridEvent(
                site="s", point=name, time=format_time(START_US), name="network_change", before={}, after={}, message=""
            )
        )
        paths = gateway.stop()
    assert [path.name for path in paths] == [f"20260101T000000Z_{in_file}{more}.cff" for more in ("", "_2")]
    assert len(status(paths[0], "network_change")) == 10
    assert analyzed(paths[0])


def test_a_reload_keeps_the_past_unless_the_point_measures_something_else(gateway):
    gateway.start().feed(STEADY[:15])
    for at_s, keys in ((20, {"nominal_kv": 110}), (26, {"voltage": "VA"})):
        gateway.output.follow_settings(settings_in(gateway.folder, {"feeder": keys}))
        gateway.feed(STEADY[at_s - 5 : at_s + 1])
        gateway.alarm(at_s)
    assert list(map(span_s, gateway.stop())) == [(10, 20.9), (21, 26.9)]
