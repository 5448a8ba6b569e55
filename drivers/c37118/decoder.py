"""One stream's frames to blocks: decides which configuration each data frame belongs to."""

from itertools import accumulate

from drivers.c37118.config import Config, ConfigError, ConfigReader
from drivers.c37118.data import STAT_CONFIG_CHANGE, Layout
from drivers.c37118.frames import HEADER, Frames, Kind
from drivers.samples import Block
from drivers.source import Notice

CONFIG_KINDS = (Kind.CFG1, Kind.CFG2, Kind.CFG3)  # from the least to the most telling
MAX_HELD_BYTES = 4 << 20

# Turns the first byte of STAT into 1 or 0.
_CHANGE_FLAG = bytes(bool(byte << 8 & STAT_CONFIG_CHANGE) for byte in range(256))

Decoded = Block | Config | Notice


class Decoder:
    """Takes the frames of one ID code, in any order. Gives a Config for each that it accepts, changed or not.

    Data frames are held back for a configuration if there is none yet, if their size does not fit it, or if STAT's
    change flag has just turned. Either turn counts: the 2005 standard raises the flag after a change, while that of
    2011 raises it beforehand and lowers it at the change. A `strict` decoder then decodes nothing until one comes.
    """

    def __init__(self, *, strict: bool = False) -> None:
        self._strict = strict
        self._in_doubt = False  # frames were dropped for a flagged change, and no configuration has come since
        self.dropped_frames = 0
        self.fault: str | None = None  # why data cannot be decoded, if that is known
        self._reader = ConfigReader()
        self._layout: Layout | None = None
        self._kind = Kind.CFG1
        self._stat_offsets: list[int] = []
        self._flags: list[int] | None = None  # each station's change flag in the last frame
        self._held = bytearray()
        self._held_size = 0
        self._said: set[str] = set()

    @property
    def config(self) -> Config | None:
        return self._layout.config if self._layout else None

    @property
    def wants_config(self) -> bool:
        return bool(self._held) or self._in_doubt

    def receive(self, frames: Frames) -> list[Decoded]:
        if frames.kind is Kind.DATA:
            return self._receive_data(frames.raw, frames.size)
        if frames.kind not in CONFIG_KINDS:
            return []
        try:
            config = self._reader.read(frames)
        except ConfigError as error:
            self.fault = f"a CFG-{CONFIG_KINDS.index(frames.kind) + 1} frame is unusable because {error}"
            return self._say_once("unusable", f"{self.fault}; it was ignored")
        return self._receive_config(config, frames.kind) if config else []

    def flush(self) -> list[Decoded]:
        """Stop waiting for a configuration: decode what is held if it fits the present one, or else drop it."""
        if not self._held:
            return []
        fits = self._layout is not None and self._layout.size == self._held_size
        if fits and self._strict:
            self._in_doubt = True
        elif fits and self._layout:
            text = "the device flagged a change of configuration but sent no new one; the last is still in use"
            return [*self._say_once("unconfirmed", text), self._layout.decode(self._release())]
        self.dropped_frames += len(self._release()) // self._held_size
        return []

    def _receive_data(self, raw: bytes, size: int) -> list[Decoded]:
        events = self.flush() if size != self._held_size else []
        layout = self._layout
        if not layout or size != layout.size:
            if layout:
                self.fault = f"the data frames have {size} bytes, but the configuration describes {layout.size}"
            return events + self._hold(raw, size)
        self.fault = None
        for turned, part in self._split_at_turns(raw, size):
            if turned:
                events += self.flush()
            events += self._hold(part, size) if turned or self.wants_config else [layout.decode(part)]
        return events

    def _split_at_turns(self, raw: bytes, size: int) -> list[tuple[bool, bytes]]:
        """Cut before each frame in which a change flag turns, and say of each part whether it begins with one."""
        columns = [raw[offset::size].translate(_CHANGE_FLAG) for offset in self._stat_offsets]
        before = self._flags or [column[0] for column in columns]
        self._flags = [column[-1] for column in columns]
        turns = set()
        for column, flag in zip(columns, before, strict=True):
            row = 0
            while (row := column.find(1 - flag, row)) >= 0:
                turns.add(row * size)
                flag = 1 - flag
        starts = sorted(turns | {0})
        return [(start in turns, raw[start:end]) for start, end in zip(starts, [*starts[1:], len(raw)], strict=True)]

    def _hold(self, raw: bytes, size: int) -> list[Decoded]:
        """Keep frames back, giving up on them each time that the limit is reached."""
        self._held_size = size
        events: list[Decoded] = []
        while len(raw) >= (room := MAX_HELD_BYTES // size * size - len(self._held)):
            self._held += raw[:room]
            raw = raw[room:]
            events += self.flush()
            if self._layout and self._layout.size == size and not self._strict:
                return [*events, self._layout.decode(raw)] if raw else events
        self._held += raw
        return events

    def _release(self) -> bytes:
        raw = bytes(self._held)
        self._held.clear()
        return raw

    def _receive_config(self, config: Config, kind: Kind) -> list[Decoded]:
        old = self._layout
        if old and kind < self._kind:
            if kind is Kind.CFG1:  # what the device could send, not what it does
                return []
            if _revision(config) == _revision(old.config):  # CFG-3 has told more of the same
                config, kind = old.config, self._kind
        self._kind, self._in_doubt = kind, False
        if old and config == old.config:
            confirmed = self._held and self._held_size == old.size
            return [config, *([old.decode(self._release())] if confirmed else self.flush())]

        new = self._layout = Layout(config)
        self._stat_offsets = list(accumulate((station.size for station in config.stations[:-1]), initial=HEADER.size))
        self._flags = None
        self._said.clear()
        self.fault = None
        events: list[Decoded] = []
        if old and self._held and self._held_size == old.size:
            # If they fit both, nothing tells on which side of the change they lie.
            doubtful = new.size == old.size and _meaning(config) != _meaning(old.config)
            events.append(old.decode(self._release(), trusted=not doubtful))
        if old:
            events.append(Notice(_describe_change(old.config, config)))
        events.append(config)
        if self._held and self._held_size == new.size:
            events.append(new.decode(self._release()))
        return events + self.flush()

    def _say_once(self, topic: str, text: str) -> list[Decoded]:
        if topic in self._said:
            return []
        self._said.add(topic)
        return [Notice(text)]


def _revision(config: Config) -> object:
    return config.data_frame_size, [station.change_count for station in config.stations]


def _meaning(config: Config) -> object:
    return config.time_base, [(s.station, s.data_format, s.phasor_scales, s.analog_scales) for s in config.stations]


def _describe_change(old: Config, new: Config) -> str:
    def names(config: Config) -> set[str]:
        stations = [entry.station for entry in config.stations]
        return {f"{s.name}/{channel.name}" for s in stations for channel in (*s.phasors, *s.analogs)}

    def listed(label: str, found: set[str]) -> str:
        more = f" and {len(found) - 8} more" if len(found) > 8 else ""
        return f"; {label}: {', '.join(sorted(found)[:8])}{more}" if found else ""

    before, after = names(old), names(new)
    return f"the device's configuration changed{listed('gone', before - after)}{listed('new', after - before)}"
