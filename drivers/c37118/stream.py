"""A recorded C37.118 stream: the bytes that a device sent, in order."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from drivers.c37118.decoder import Decoded, Decoder
from drivers.c37118.frames import Framer, Frames, Kind
from drivers.errors import InputError
from drivers.samples import Block
from drivers.source import Counters, Notice

_PIECE_BYTES = 1 << 18  # bounds the size of a block, whatever the size of a chunk
_MAX_WAITING_STREAMS = 8  # ID codes whose data is kept until the first configuration


def read_stream(chunks: Iterable[bytes], warn: Callable[[str], None]) -> Iterator[Block]:
    """Decode the ID code that is first to have a configuration. Whatever is left out is told to `warn`."""
    counters = Counters()
    framer = Framer(counters)
    streams = _Streams()
    for chunk in chunks:
        for start in range(0, len(chunk), _PIECE_BYTES):
            for frames in framer.feed(chunk[start : start + _PIECE_BYTES]):
                yield from _blocks(streams.receive(frames), counters, warn)
    for decoder in streams.decoders.values():
        yield from _blocks(decoder.flush(), counters, warn)
    if streams.idcode is None or not counters.frames:
        raise InputError(streams.why_empty())

    if skipped := counters.skipped_bytes + framer.pending_bytes:
        damaged = f", including {counters.crc_errors} frame(s) with a bad CRC" if counters.crc_errors else ""
        warn(f"skipped {skipped} byte(s) that are part of no whole frame{damaged}")
    if dropped := streams.decoders[streams.idcode].dropped_frames:
        warn(f"skipped {dropped} data frame(s) for which no configuration came in time")
    if others := sorted(set(streams.data_frames) - {streams.idcode}):
        warn(f"read ID code {streams.idcode} only, and skipped the data of {_codes(others)}; record each by itself")


def _blocks(events: list[Decoded], counters: Counters, warn: Callable[[str], None]) -> Iterator[Block]:
    for event in events:
        if isinstance(event, Block):
            counters.frames += len(event)
            yield event
        elif isinstance(event, Notice):
            warn(event.text)


class _Streams:
    """Picks one ID code out of those in a recording."""

    def __init__(self) -> None:
        self.idcode: int | None = None
        self.decoders: dict[int, Decoder] = {}
        self.data_frames: Counter[int] = Counter()
        self._kinds: set[Kind] = set()

    def receive(self, frames: Frames) -> list[Decoded]:
        self._kinds.add(frames.kind)
        if frames.kind is Kind.DATA:
            self.data_frames[frames.idcode] += len(frames)
        if frames.idcode not in self.decoders:
            if self.idcode is not None:
                return []
            if len(self.decoders) == _MAX_WAITING_STREAMS:
                self.decoders.popitem()
            self.decoders[frames.idcode] = Decoder()
        decoder = self.decoders[frames.idcode]
        events = decoder.receive(frames)
        if self.idcode is None and decoder.config:
            self.idcode, self.decoders = frames.idcode, {frames.idcode: decoder}
        return events

    def why_empty(self) -> str:
        again = "Record it again from the start of the connection, so that the device's CFG-2 frame is included."
        if not self._kinds:
            return "there is no C37.118 frame with a good CRC in it. Check that it holds the raw bytes that a PMU sent."
        if not self.data_frames:
            kinds = ", ".join(sorted(kind.name.replace("CFG", "CFG-") for kind in self._kinds))
            return (
                f"the C37.118 stream has no data frames (it holds only: {kinds}). "
                "Record what the device sends after it has been told to start."
            )
        if fault := next((decoder.fault for decoder in self.decoders.values() if decoder.fault), None):
            return f"the C37.118 stream cannot be decoded: {fault}. {again}"
        other = "" if self.idcode is None else f" (its first is for ID code {self.idcode})"
        return (
            f"the C37.118 stream has {self.data_frames.total()} data frame(s) from {_codes(sorted(self.data_frames))} "
            f"but no configuration frame for them{other}, so their channels and scales are unknown. {again}"
        )


def _codes(idcodes: list[int]) -> str:
    return f"ID code {', '.join(map(str, idcodes[:8]))}{' and others' if len(idcodes) > 8 else ''}"
