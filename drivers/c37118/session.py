"""The client's side of one connection, with no sockets and no clock: bytes and time in, events and bytes out."""

from enum import Enum, auto

from drivers.c37118.config import Config
from drivers.c37118.decoder import Decoder
from drivers.c37118.frames import Command, Framer, build_command
from drivers.samples import Block
from drivers.source import Counters, Down, SourceEvent, Up

_SETTLE_S = 0.1  # after a stop: some devices lose commands that arrive together
_REPEAT_S = 1.0  # before an unanswered request is sent again


class State(Enum):
    NEW = auto()
    STOPPING = auto()
    CONFIGURING = auto()
    STARTING = auto()
    STREAMING = auto()
    REFRESHING = auto()  # streaming, but in need of a fresh configuration
    CLOSED = auto()


class Trigger(Enum):
    WAITED = auto()  # the pause after the last step is over
    CONFIG = auto()
    DATA = auto()
    DOUBT = auto()  # data is being held back for a configuration
    END = auto()  # timed out, or closed by the caller


# (state, trigger): (next state, command to send). A pair that is not listed changes nothing.
TRANSITIONS: dict[tuple[State, Trigger], tuple[State, Command | None]] = {
    (State.NEW, Trigger.WAITED): (State.STOPPING, Command.STOP),
    (State.STOPPING, Trigger.WAITED): (State.CONFIGURING, Command.SEND_CFG2),
    (State.CONFIGURING, Trigger.WAITED): (State.CONFIGURING, Command.SEND_CFG2),
    (State.CONFIGURING, Trigger.CONFIG): (State.STARTING, Command.START),
    (State.STARTING, Trigger.WAITED): (State.STARTING, Command.START),
    (State.STARTING, Trigger.DATA): (State.STREAMING, None),
    (State.STARTING, Trigger.DOUBT): (State.REFRESHING, Command.SEND_CFG2),
    (State.STREAMING, Trigger.DOUBT): (State.REFRESHING, Command.SEND_CFG2),
    (State.REFRESHING, Trigger.CONFIG): (State.STREAMING, None),
    (State.REFRESHING, Trigger.DATA): (State.STREAMING, None),
    (State.REFRESHING, Trigger.WAITED): (State.STOPPING, Command.STOP),  # some answer only while stopped
    **{(state, Trigger.END): (State.CLOSED, Command.STOP) for state in State if state is not State.CLOSED},
}


class Session:
    """Call `advance` with whatever has arrived, even nothing, then send `data_to_send`. A Down ends the session."""

    def __init__(self, idcode: int, timeout_s: float, counters: Counters, now_s: float) -> None:
        self.state = State.NEW
        self._idcode = idcode
        self._timeout_s = timeout_s
        self._counters = counters
        self._framer = Framer(counters)
        self._decoder = Decoder()
        self._commands: list[Command] = []
        self._step_at_s = now_s
        self._progress_at_s = now_s  # the start, the first configuration, or the latest data
        self._period_s: float | None = None  # known once configured
        self._up = False
        self._bytes_since_frame = 0
        self._other_idcode: int | None = None

    def advance(self, data: bytes, now_s: float) -> list[SourceEvent]:
        if self.state is State.CLOSED:
            return []
        events = self._receive(data, now_s) if data else []
        if now_s - self._progress_at_s >= self._patience_s:
            events.append(Down(self._why_timed_out()))
            self._fire(Trigger.END, now_s)
        elif now_s >= self._step_at_s:
            self._fire(Trigger.WAITED, now_s)
        return events

    def close(self, now_s: float) -> None:
        self._fire(Trigger.END, now_s)

    def data_to_send(self, soc: int = 0) -> bytes:
        """The commands that are due, stamped with `soc`, the time in seconds since 1970."""
        commands, self._commands = self._commands, []
        return b"".join([build_command(command, self._idcode, soc) for command in commands])

    @property
    def _patience_s(self) -> float:
        return self._timeout_s + 2 * (self._period_s or 0.0)

    def _fire(self, trigger: Trigger, now_s: float) -> None:
        if step := TRANSITIONS.get((self.state, trigger)):
            self.state, command = step
            pause_s = _SETTLE_S if self.state is State.STOPPING else _REPEAT_S
            self._step_at_s = now_s + min(pause_s, self._timeout_s / 4)
            if command:
                self._commands.append(command)

    def _receive(self, data: bytes, now_s: float) -> list[SourceEvent]:
        events: list[SourceEvent] = []
        self._bytes_since_frame += len(data)
        for frames in self._framer.feed(data):
            self._bytes_since_frame = 0
            if frames.idcode != self._idcode:
                self._other_idcode = frames.idcode
                continue
            for event in self._decoder.receive(frames):
                if isinstance(event, Config):
                    # Only the first counts as progress, or a device that sends nothing else would never time out.
                    if self._period_s is None:
                        self._progress_at_s = now_s
                    self._period_s = event.period_s
                    self._fire(Trigger.CONFIG, now_s)
                    continue
                if isinstance(event, Block):
                    if not self._up:
                        self._up = True
                        events.append(Up(_describe(event, self._idcode)))
                    self._counters.frames += len(event)
                    self._progress_at_s = now_s
                    self._fire(Trigger.DATA, now_s)
                events.append(event)
        if self._decoder.wants_config:
            self._fire(Trigger.DOUBT, now_s)
        return events

    def _why_timed_out(self) -> str:
        who, waited = f"ID code {self._idcode}", f"{self._patience_s:.3g} s"
        if self._decoder.fault:
            return f"{who} cannot be decoded: {self._decoder.fault}. Check the device's C37.118 settings and firmware."
        if self.state is State.STREAMING:
            cause = f"no data from {who} for {waited}"
            remedy = "Check the link, and that the device is still running."
        elif self.state is State.STARTING:
            cause = f"{who} sent its configuration, but no data within {waited} of the start request"
            remedy = "Check that the device's output is enabled, and sends its data on this connection."
        else:
            cause = f"no answer to the configuration request (CFG-2) for {who} within {waited}"
            remedy = "Check the ID code: most devices meet a wrong one with silence."
            if self._decoder.wants_config:
                remedy = "Its data does arrive: check that the device accepts commands from this gateway."
        if self._other_idcode is not None and not self._up:
            remedy = f"The device sends ID code {self._other_idcode}: set idcode to that."
        elif self._bytes_since_frame and not self._decoder.config:
            remedy = f"{self._bytes_since_frame} bytes came that are not C37.118 frames: check the port and protocol."
        return f"{cause}. {remedy}"


def _describe(block: Block, idcode: int) -> str:
    first = block.stations[0].station
    what = f"station '{first.name}'" if len(block.stations) == 1 else f"{len(block.stations)} stations"
    rate = f", {first.rate_hz:.4g} frames/s" if first.rate_hz else ""
    return f"ID code {idcode}, {what}{rate}"
