import errno
import os
import random
import shutil
import socket
import ssl
import subprocess
import time
import zlib
from contextlib import suppress
from pathlib import Path

import pytest
from msgspec.structs import replace

from drivers.errors import InputError
from edge.outputs.iec104.event_file import EventFile, Saved
from edge.outputs.iec104.events import Event, key_of
from tests.broker import wait_for
from tests.edge.outputs import alarm
from tests.edge.scada.kit import (
    IV,
    NT,
    STARTDT,
    STARTDT_CON,
    STOPDT,
    STOPDT_CON,
    TESTFR,
    Gateway,
    Master,
    estimate,
    is_closed,
)

pytest.importorskip("hat.drivers", reason="needs the iec104 extra")
LOW = 1105  # low_voltage of slot 1


@pytest.fixture
def gateway(tmp_path):
    gateway = Gateway(tmp_path, "iec104")
    yield gateway
    gateway.close()


def flapping(first, last):
    return [alarm(second % 2 == 1, second) for second in range(first, last + 1)]


def told(first, last, ioa=LOW):
    return [(ioa, second % 2, second) for second in range(first, last + 1)]


def drained(gateway, source="127.0.0.1"):
    master = gateway.master(source)
    master.interrogate()
    master.settle()
    master.link.close()
    wait_for(lambda: all(each.state == "closed" for each in gateway.health.masters))
    return master.events()


def test_an_interrogation_gives_every_address_and_nothing_looks_good_before_the_first_record(gateway):
    master = gateway.start({"feeder": 600}, {"alarms": {"high_voltage": {"enabled": False}}}).master()
    before = master.interrogate()
    assert before.pop(1) == (0, 0)
    assert before.pop(600104)[0] == 0  # source_lost, which is known once the source is up
    assert before == dict.fromkeys([600101, 600102, 600103, 600105, 600106, *range(600001, 600008)], (0, IV))
    gateway.commit(estimate(), alarm(True))
    master.until(master.events)
    after = master.interrogate(address=0xFFFF, originator=9)
    assert [after[600000 + k] for k in range(1, 8)] == [(value, 0) for value in (0.5, 7.5, 4, 120, 22, 8, 0.25)]
    assert [after[600100 + a] for a in range(1, 7)] == [(0, 0)] * 4 + [(1, 0), (0, IV)]
    assert master.asdus[-1] == bytes([100, 1, 10, 9, 1, 0, 0, 0, 0, 20])


def test_six_hundred_points_are_interrogated_in_full_frames(gateway):
    master = gateway.start({f"p{slot}": slot for slot in range(1, 601)}).master()
    assert len(master.interrogate()) == 1 + 600 * 13
    assert master.received < 220


def test_values_go_out_when_they_leave_the_dead_band_or_change_quality(gateway):
    gateway.start().commit(estimate())
    master = gateway.master()
    master.interrogate()

    def sent_after(record):
        count = len(master.items)
        gateway.commit(record)
        master.settle()
        assert all(item.cause == 3 for item in master.items[count:])
        return {item.ioa - 1000: item.flags for item in master.items[count:]}

    assert sent_after(estimate(loadability=0.507, v_kv=22.03, q_mvar=0.3)) == {}
    assert sent_after(estimate(loadability=0.514, v_kv=22.06, q_mvar=0.3)) == {1: 0, 5: 0}
    assert sent_after(estimate(loadability=0.514, v_kv=22.06, quality="held")) == dict.fromkeys((1, 2, 3, 4), NT)
    gateway.tick(up=False)
    master.until(lambda: all(flags == IV for ioa, (_, flags) in master.image.items() if ioa > 1))
    assert master.events() == []


def test_a_daemon_that_hangs_turns_everything_invalid(gateway, monkeypatch):
    gateway.start().commit(estimate())
    master = gateway.master()
    assert master.interrogate()[1001] == (0.5, 0)
    monkeypatch.setattr("edge.outputs.scada.image.STALLED_S", 0.1)
    master.until(lambda: all(flags == IV for ioa, (_, flags) in master.image.items() if ioa > 1))


def test_time_tags_are_utc_and_say_when_the_clock_is_not_to_be_trusted(gateway, monkeypatch):
    master = gateway.start().master()
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "AEST-10AEDT,M10.1.0,M4.1.0/3")
        time.tzset()
        gateway.commit(replace(alarm(True), time="2026-01-22T20:03:07.250Z"))
        gateway.commit(replace(alarm(False), time="1970-01-01T00:00:09.000Z"))
        gateway.tick(locked=False)
        gateway.commit(alarm(True))
        master.until(lambda: len(master.events()) == 3)
    time.tzset()
    thursday, unset, adrift = (item.time for item in master.items if item.type == 30)
    assert thursday == (7250).to_bytes(2, "little") + bytes([3, 20, 4 << 5 | 22, 1, 26])
    assert (unset[2] & 0x80, adrift[2] & 0x80) == (0x80, 0x80)


def test_changes_wait_in_order_until_they_are_confirmed_and_come_before_the_interrogation(gateway):
    gateway.start().commit(*flapping(1, 301))
    deaf = gateway.master(confirming=False)
    deaf.settle()
    assert (deaf.received, deaf.events()) == (12, told(1, 12 * 22))
    deaf.link.close()
    gateway.start()
    master = gateway.master()
    assert master.interrogate()[LOW] == (1, IV)
    assert master.events() == told(1, 301)
    causes = [item.cause for item in master.items]
    assert causes.index(20) > 300
    master.settle()
    assert gateway.health.waiting == 0
    assert drained(gateway.start()) == []


def test_no_order_of_changes_and_interrogations_leaves_the_master_with_an_old_state(gateway):
    master, chance = gateway.start({"feeder": 99} | {f"p{n}": n for n in range(1, 40)}, k=2).master(), random.Random(1)
    for second in range(1, 60):
        gateway.commit(alarm(second % 2 == 1, second))
        if chance.random() < 0.5:
            master.send(100)
        master.read()
    master.interrogate()
    assert master.events() == told(1, 59, 99105)
    state = 0
    for item in (item for item in master.items if item.ioa == 99105):
        assert (item.value != state) == (item.type == 30)
        state = item.value


def test_a_silent_master_delays_no_other_and_misses_nothing(gateway):
    gateway.start(k=2)
    silent, lively = gateway.master(confirming=False), gateway.master()
    for change in flapping(1, 30):
        gateway.commit(change)
        lively.until(lambda: lively.events()[-1:] == [(LOW, change.active, int(change.time[17:19]))])  # noqa: B023
    silent.settle()
    assert silent.received == 2
    assert [master.state for master in gateway.health.masters] == ["started", "started"]
    silent.confirming = True
    silent.confirm()
    assert silent.until(lambda: silent.events() == told(1, 30))


@pytest.mark.parametrize(("separate", "for_the_second"), [(False, []), (True, told(1, 3))])
def test_changes_wait_for_any_master_or_for_each(gateway, separate, for_the_second):
    keys = {"allow": ["127.0.0.0/24", "127.0.0.2"], "separate_queues": separate}
    gateway.start(**keys).commit(*flapping(1, 3))
    assert drained(gateway) == told(1, 3)
    assert drained(gateway.start(**keys), "127.0.0.2") == for_the_second
    assert drained(gateway, "127.0.0.3") == []


def test_an_overflow_is_flagged_ahead_of_the_newest_changes_and_in_the_health(gateway):
    gateway.start(max_events=10).commit(*flapping(1, 25))
    assert "over 10 alarm changes" in wait_for(lambda: gateway.health.problem)
    master = gateway.start(max_events=10).master()
    master.until(lambda: len(master.events()) == 12)
    first, *kept, last = master.events()
    assert (first[:2], kept, last[:2]) == ((1, 1), told(16, 25), (1, 0))
    assert gateway.health.problem is None


def test_changes_that_a_kill_kept_from_the_file_come_from_the_store(gateway):
    gateway.start().commit(*flapping(1, 2))
    assert drained(gateway) == told(1, 2)
    gateway.stop()
    gateway.commit(*flapping(3, 8))
    assert drained(gateway.start()) == told(3, 8)


def test_the_newest_raise_and_clearing_come_from_the_alarms_state_if_all_else_lacks_them(gateway):
    gateway.start().commit(*flapping(1, 2))
    gateway.stop()
    gateway.commit(*flapping(3, 6))
    for message in gateway.store.unsent(records=False, after_id=0, limit=9):
        gateway.store.mark_sent(message.id)
    assert drained(gateway.start()) == told(1, 2) + told(5, 6)


def test_changes_follow_their_point_to_its_new_slot_and_never_reach_another_points(gateway):
    gateway.start({"feeder": 1, "gone": 3}).commit(estimate(), alarm(True, 1), alarm(True, 2, point="gone"))
    master = gateway.start({"feeder": 2, "new": 1, "newer": 3}).master()
    answers = master.interrogate()
    assert master.events() == told(1, 1, 2105)
    assert (answers[1001], answers[1105], answers[3105], answers[2105]) == ((0, IV), (0, IV), (0, IV), (1, IV))


def test_a_disk_that_refuses_is_named_and_costs_no_change(gateway, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("edge.outputs.iec104.outstation.SAVE_RETRY_S", 0.01)
    gateway.start()
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", refuse)
        gateway.commit(*flapping(1, 3))
        assert "No space left" in wait_for(lambda: gateway.health.problem)
        listening = gateway.master(confirming=False)
        listening.until(lambda: listening.events() == told(1, 3))
    wait_for(lambda: gateway.tick() or not gateway.health.problem)
    assert len(EventFile(gateway.store.path).load().events) == 3


def test_the_file_never_grows_loses_only_damaged_cells_and_refuses_a_later_format(gateway):
    path = gateway.start().folder / "nosepoint.db-iec104"
    size = path.stat().st_size
    gateway.commit(*flapping(1, 5))
    gateway.stop()
    data = bytearray(path.read_bytes())
    assert len(data) == size
    data[32 * 67 + 9] ^= 1
    path.write_bytes(data)
    assert drained(gateway.start()) == told(1, 1) + told(3, 5)
    gateway.stop()
    path.write_bytes(b"NOSE-104\2" + data[9:])
    with pytest.raises(InputError, match="format 2, of a later version"):
        gateway.start()


def test_a_file_of_format_1_opens(tmp_path):
    frozen = Path(__file__).with_name("iec104-format-1.zlib").read_bytes()
    (tmp_path / "store-iec104").write_bytes(zlib.decompress(frozen))
    events = {7: Event(key_of("feeder"), 5, True, 1769112001000), 8: Event(key_of("feeder"), 3, False, 9000, False)}
    assert EventFile(tmp_path / "store").load() == Saved(41, {key_of(""): 7}, events)


def test_nothing_is_sent_while_stopped_and_stopdt_waits_for_the_confirmations(gateway):
    gateway.start().commit(estimate(), *flapping(1, 1))
    master = gateway.master(start=False, confirming=False)
    master.settle()
    assert master.received == 0
    master.control(STARTDT)
    master.until(master.events)
    master.control(STOPDT)
    master.settle()
    gateway.commit(*flapping(2, 2))
    master.settle()
    assert STOPDT_CON not in [frame[2] for _, frame in master.frames]
    master.confirm()
    while master.read() != STOPDT_CON:
        pass
    master.settle()
    assert (master.events(), gateway.health.masters[0].state) == (told(1, 1), "stopped")
    master.control(STARTDT)
    assert master.read() == STARTDT_CON
    master.until(lambda: master.events() == told(1, 2))


def test_the_timers_and_w(gateway):
    gateway.start(t1_s=1, t3_s=1, k=1).commit(alarm(True))
    unconfirming, mute = gateway.master(confirming=False), gateway.master(start=False)
    unconfirming.read()
    unconfirming.send(100)
    assert unconfirming.read() == 1  # an S-frame, since its window is full
    assert mute.read() == TESTFR
    assert is_closed(unconfirming.link)
    assert is_closed(mute.link)
    wait_for(lambda: "(t1)" in (gateway.health.masters[0].reason or ""))
    assert gateway.health.waiting == 1


def test_every_command_is_refused_with_its_cause(gateway):
    master, moment = gateway.start().master(), bytes([0, 0, 0, 0, 1, 1, 30])
    for request, cause in [
        ({"kind": 45, "ioa": 1101, "body": b"\x81"}, 44),
        ({"kind": 47, "ioa": 1101, "body": b"\0"}, 44),
        ({"kind": 50, "ioa": 1001, "body": bytes(5)}, 44),
        ({"kind": 58, "ioa": 1101, "body": b"\1" + moment}, 44),
        ({"kind": 105, "body": b"\1"}, 44),
        ({"kind": 200, "body": b"private"}, 44),
        ({"kind": 103, "body": moment}, 7),
        ({"kind": 100, "body": b"\x15"}, 7),
        ({"kind": 100, "cause": 8}, 9),
        ({"kind": 100, "cause": 3}, 45),
        ({"kind": 100, "address": 2}, 46),
        ({"kind": 45, "address": 0xFFFF, "body": b"\1"}, 46),
        ({"kind": 100, "ioa": 5}, 47),
    ]:
        asdu = master.send(**request, originator=3)
        master.read()
        assert master.asdus[-1] == asdu[:2] + bytes([0x40 | cause]) + asdu[3:]
    master.settle()
    assert master.items == []


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("47", "malformed frame"),
        ("6802 0000", "malformed frame"),
        ("68ff", "malformed frame"),
        ("6804 0f000000", "malformed frame"),
        ("6804 00000000", "malformed frame"),
        ("6805 0100000000", "malformed frame"),
        ("6804 01006400", "never sent"),
        ("680e 0a000000 64010600010000000014", "out of order"),
        ("680d 00000000 640106000100000000", "malformed ASDU"),
        ("680e 00000000 64050600010000000014", "malformed ASDU"),
        ("680f 00000000 6401060001000000001400", "malformed ASDU"),
        ("6804 13000000 680e 00000000 64010600010000000014", "without STARTDT"),
    ],
)
def test_malformed_traffic_closes_that_connection_and_no_other(gateway, caplog, text, word):
    gateway.start(allow=["127.0.0.0/8"])
    good, bad = gateway.master(), gateway.master("127.0.0.2")
    bad.link.sendall(bytes.fromhex(text))
    assert is_closed(bad.link)
    assert word in wait_for(lambda: gateway.health.masters[-1].reason)
    assert len(good.interrogate()) == 14
    assert not any(entry.exc_info for entry in caplog.records)


def test_a_master_that_only_asks_and_never_confirms_is_closed(gateway):
    greedy, good = gateway.start(allow=["127.0.0.0/8"]).master("127.0.0.2", confirming=False), gateway.master()
    with suppress(ConnectionError):
        for _ in range(200):
            greedy.send(100)
    assert len(good.interrogate()) == 14
    assert "does not confirm the answers" in wait_for(lambda: gateway.health.masters[-1].reason)


def test_random_frames_get_an_answer_or_a_closing_but_no_fault(gateway, caplog):
    chance = random.Random(2)
    gateway.start(max_connections=64)
    for _ in range(120):
        master = gateway.master()
        master.send(chance.randrange(130), chance.randrange(256), 0, chance.randbytes(chance.choice([0, 1, 3, 5, 8])))
        master.link.recv(1)
        master.link.close()
    assert len(gateway.master().interrogate()) == 14
    assert "fault" not in caplog.text
    assert "Traceback" not in caplog.text


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl on PATH")
def test_tls_admits_only_a_master_with_a_certificate_that_the_authority_signed(gateway, tmp_path):
    def certificate(name, *more):
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}".split()
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([*command, *files, *more], cwd=tmp_path, check=True, capture_output=True)

    def master(name):
        context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if name:
            context.load_cert_chain(tmp_path / f"{name}.pem", tmp_path / f"{name}.key")
        with context.wrap_socket(gateway.connect(), server_hostname="127.0.0.1") as link:
            return Master(link).interrogate()

    certificate("ca")
    certificate("stranger")
    for name in ("gateway", "master"):
        certificate(name, "-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "subjectAltName=IP:127.0.0.1")
    with pytest.raises(InputError, match="belong together"):
        gateway.start(ca_file="ca.pem", cert_file="gateway.pem", key_file="master.key")
    gateway.start(ca_file="ca.pem", cert_file="gateway.pem", key_file="gateway.key")
    for name in (None, "stranger"):
        with pytest.raises((OSError, AssertionError)):
            master(name)
    assert "TLS handshake failed" in wait_for(lambda: gateway.health.masters[-1].reason)
    stalled = gateway.connect()
    assert len(master("master")) == 14
    stalled.shutdown(socket.SHUT_WR)
    assert is_closed(stalled)
