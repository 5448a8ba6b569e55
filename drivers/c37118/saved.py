"""A configuration kept in a file, for a device that will not send its own."""

from pathlib import Path

from drivers.c37118.decoder import CONFIG_KINDS, Decoder
from drivers.c37118.frames import Framer, Frames
from drivers.errors import InputError
from drivers.source import Counters

MAX_BYTES = 4 << 20  # a longer recording is read only this far


def read_saved_config(path: Path | str, idcode: int) -> list[Frames]:
    """The configuration frames of this ID code in a raw stream, such as `probe --record` saves."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the saved configuration {path}: {error.strerror}.") from None
    found = [frames for frames in Framer(Counters()).feed(data) if frames.kind in CONFIG_KINDS]
    own = [frames for frames in found if frames.idcode == idcode]
    decoder = primed_decoder(own)
    if decoder.config:
        return own
    if own:
        problem = decoder.fault or "its CFG-3 frame lacks the last fragment"
    elif found:
        problem = f"it is for ID code {found[0].idcode}, not {idcode}"
    else:
        problem = "it holds no C37.118 configuration frame"
    raise InputError(
        f"the saved configuration {path} cannot be used: {problem}. "
        "Save it with nosepoint probe --record FILE, over a link on which the device does answer."
    )


def primed_decoder(saved: list[Frames]) -> Decoder:
    """It is strict, since a device that cannot be asked cannot clear up a doubt."""
    decoder = Decoder(strict=True)
    for frames in saved:
        decoder.receive(frames)
    return decoder
