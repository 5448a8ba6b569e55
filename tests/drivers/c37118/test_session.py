import pytest

from drivers.c37118.frames import Command
from drivers.c37118.session import Session, State
from drivers.samples import Block
from drivers.source import Counters, Down, Up
from tests.drivers.c37118.wire import CHANGE, config, data, station

STOP, START, ASK = Command.STOP, Command.START, Command.SEND_CFG2


class Bench:
    """A session on a made-up clock, whose device answers each command as `replies` says."""

    def __init__(self, replies):
        self.replies, self.now_s, self.commands, self.events = replies, 0.0, [], []
        self.counters = Counters()
        self.session = Session(7, 5.0, self.counters, self.now_s)

    def run(self, seconds, arrived=b"", always=b""):
        for _ in range(round(seconds * 8)):
            self.events += self.session.advance(arrived + always, self.now_s)
            sent = self.session.data_to_send()
            commands = [Command(sent[at + 15]) for at in range(0, len(sent), 18)]
            self.commands += commands
            arrived = b"".join(self.replies.get(command, b"") for command in commands)
            self.now_s += 0.125
        return self

    @property
    def volts(self):
        return [v for event in self.events if isinstance(event, Block) for v in event.stations[0].phasors[:, 0]]


def streaming():
    return Bench({ASK: config(), START: data(1)}).run(1)


def test_the_handshake_is_stop_configuration_start():
    bench = streaming()
    assert bench.commands == [STOP, ASK, START]
    assert bench.events[0] == Up("ID code 7, station 'BAY', 50 frames/s")
    assert (bench.volts, bench.counters.frames) == ([1], 1)


def test_a_lost_request_is_repeated():
    bench = Bench({}).run(0.5)
    bench.replies = {ASK: config()}
    bench.run(1)
    bench.replies = {START: data(1)}
    assert bench.run(2).commands == [STOP, ASK, ASK, START, START]
    assert bench.volts == [1]


def test_data_that_precedes_the_configuration_is_delivered():
    assert Bench({STOP: data(1), ASK: data(2) + config(), START: data(3)}).run(1).volts == [1, 2, 3]


@pytest.mark.parametrize(
    ("replies", "always", "reason"),
    [
        ({}, b"", "no answer to the configuration request (CFG-2) for ID code 7 within 5 s. Check the ID code"),
        ({ASK: config(idcode=60)}, b"", "The device sends ID code 60: set idcode to that."),
        ({}, b"login: ", "not C37.118 frames"),
        ({}, data(), "Its data does arrive"),
        ({ASK: config()}, b"", "ID code 7 sent its configuration, but no data within 5.04 s of the start request"),
        ({}, config(), "but no data within"),
        ({ASK: config(time_base=0)}, b"", "TIME_BASE is 0"),
        ({ASK: config(station(phasors=(b"V1",)))}, data(), "have 42 bytes, but the configuration describes 34"),
        ({ASK: config(), START: data()}, b"", "no data from ID code 7 for 5.04 s"),
        ({ASK: config(), START: data()}, b"\0", "no data from ID code 7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_wait_ends_with_its_cause(replies, always, reason):
    bench = Bench(replies).run(4.5, always=always)
    assert bench.session.state is not State.CLOSED
    (down,) = [event for event in bench.run(3, always=always).events if isinstance(event, Down)]
    assert reason in down.reason
    assert set(bench.commands) <= {STOP, START, ASK}


def test_a_slow_stream_gets_more_time():
    bench = Bench({ASK: config(rate=-60), START: data()}).run(120)
    assert bench.session.state is State.STREAMING
    assert isinstance(bench.run(10).events[-1], Down)


def test_a_caller_that_was_busy_does_not_blame_the_device():
    bench = streaming()
    bench.now_s += 600
    assert bench.run(1, data(2)).session.state is State.STREAMING


def test_each_turn_of_the_change_flag_fetches_the_configuration():
    bench = streaming().run(1, data(2, stat=CHANGE)).run(1, data(3, stat=CHANGE)).run(1, data(4))
    assert bench.commands == [STOP, ASK, START, ASK, ASK]
    assert bench.volts == [1, 2, 3, 4]


def test_a_device_that_answers_only_while_stopped_is_stopped():
    bench = streaming()
    bench.replies = {}
    bench.run(1.125, data(2, stat=CHANGE))
    bench.replies = {ASK: config(), START: data(3, stat=CHANGE)}
    assert bench.run(1).commands[3:] == [ASK, STOP, ASK, START]
    assert bench.volts == [1, 2, 3]
