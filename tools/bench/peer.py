"""pyPMU, the Python library for C37.118 that the speeds are compared with."""

import collections
import collections.abc
import importlib.util
from collections.abc import Callable
from typing import Any

from drivers.errors import MissingExtraError


def pypmu_decoder(config_frame: bytes) -> Callable[[bytes], Any]:
    """Its quickest way: given whole frames, and with one check of the CRC where its own client makes two."""
    if importlib.util.find_spec("synchrophasor") is None:
        raise MissingExtraError("The comparison with pyPMU", "dev")
    collections.Sequence = collections.abc.Sequence  # type: ignore[attr-defined]  # gone since Python 3.10
    from synchrophasor.frame import ConfigFrame2, DataFrame

    config = ConfigFrame2.convert2frame(config_frame)
    return lambda frame: DataFrame.convert2frame(frame, config)
