"""A recording read whole, as decode sees it or as a point does."""

from types import SimpleNamespace

import numpy as np

from drivers.recordings import RecordingOptions, read_recording
from edge.point.binding import Binding
from tools.point_choice import choose_point


def read(*paths, **options):
    """The first station's rows."""
    notes = []
    blocks = list(read_recording(paths, RecordingOptions(**options), notes.append))
    columns = ("valid", "freq_hz", "phasors", "analogs")
    return SimpleNamespace(
        blocks=blocks,
        notes="\n".join(notes),
        station=blocks[0].stations[0].station,
        time_us=np.concatenate([block.time_us for block in blocks]),
        **{key: np.concatenate([getattr(block.stations[0], key) for block in blocks]) for key in columns},
    )


def measure(*paths, station=None, **options):
    """The samples of the point that analyze would make."""
    options, notes = RecordingOptions(**options), []
    blocks = list(read_recording(paths, options, notes.append))
    stations = [readings.station for readings in blocks[0].stations]
    point = choose_point(
        stations,
        station,
        options.columns,
        single_phase=options.single_phase,
        three_phase=options.three_phase,
        warn=notes.append,
    )
    binding = Binding(point)
    samples = [binding.samples(block) for block in blocks]
    columns = ("time_us", "v_kv", "v_angle_rad", "s_mva", "freq_hz")
    joined = {key: np.concatenate([getattr(each, key) for each in samples]) for key in columns}
    return SimpleNamespace(**joined, notes="\n".join(notes), station=stations[0], settings=point)
