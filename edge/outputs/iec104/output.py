"""Makes the IEC 104 outstation from the settings."""

import importlib

from drivers.errors import MissingExtraError
from edge.outputs.iec104.tls import load_tls
from edge.outputs.interface import Host, Output
from edge.outputs.scada.addresses import served_points
from edge.settings.model import Settings


def require_library() -> None:
    try:
        importlib.import_module("hat.drivers.iec60870.apci")
    except ImportError:
        raise MissingExtraError("The IEC 104 outstation", "iec104") from None


def make_output(settings: Settings, host: Host) -> Output:
    require_library()
    from edge.outputs.iec104.outstation import Outstation

    assert settings.scada
    assert settings.scada.iec104
    section = settings.scada.iec104
    return Outstation(section, served_points(settings), load_tls(section, to_serve=True), host.store)
