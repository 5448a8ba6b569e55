"""The points that `analyze` runs: those of the settings that a recording can feed, or one made from its channels."""

from typing import Any

from msgspec.structs import replace

from drivers.errors import InputError, QuestionError
from drivers.naming import list_names, suggest_name
from drivers.recording_options import Warn
from drivers.recordings import RecordingOptions
from drivers.samples import Block
from drivers.tables.channels import Column
from edge.point.binding import Binding, BindingError
from edge.settings.model import Settings
from edge.settings.point import PointSettings
from tools.point_choice import METERING_NOTES, choose_point, describe_point


def configured(settings: Settings | None, name: str | None) -> dict[str, PointSettings]:
    if settings is None:
        return {}
    if name is None:
        return settings.points
    if name not in settings.points:
        names = list(settings.points)
        raise InputError(
            f"the settings have no point {name!r}.{suggest_name(name, names)} They have: {list_names(names)}."
        )
    return {name: settings.points[name]}


def own_point(block: Block, options: RecordingOptions, overrides: dict[str, Any], warn: Warn) -> PointSettings:
    """A point made from the recording's channels."""
    chosen = choose_point(
        [readings.station for readings in block.stations],
        options.station,
        options.columns,
        single_phase=options.single_phase,
        three_phase=options.three_phase,
        warn=warn,
    )
    point = replace(chosen, **{key: value for key, value in overrides.items() if key != "station"})
    metering = Binding(point).samples(block).metering
    direction = "into the grid" if point.reverse else "into the load (--reverse is for a generator's convention)"
    warn(f"Took {describe_point(point)}. Positive power flows {direction}.")
    if metering in METERING_NOTES:
        warn(METERING_NOTES[metering])
    return point


def fitting_points(
    settings: Settings,
    wanted: dict[str, PointSettings],
    block: Block,
    options: RecordingOptions,
    overrides: dict[str, Any],
    warn: Warn,
) -> dict[str, PointSettings]:
    """The configured points that this recording can feed."""
    idcodes = {readings.station.idcode for readings in block.stations}
    is_table = idcodes == {None}
    fitting, failures = {}, {}
    for name, point in wanted.items():
        point = replace(point, station=None) if is_table else point
        try:
            Binding(point).samples(block)
            fitting[name] = point
        except BindingError as error:
            failures[name] = error
    chose_channels = bool({"v", "i", "p", "q", "pf"} & options.columns.keys())
    if chose_channels or (is_table and not fitting):
        if len(wanted) > 1:
            text = f"say which point this recording belongs to, with --point: {list_names(list(wanted))}."
            raise QuestionError(text, "--point", next(iter(wanted)))
        [(name, point)] = wanted.items()
        warn(f"Point {name!r} keeps its estimator and alarms, but not its channels, scales or direction.")
        kept = {
            key: getattr(point, key) for key in ("nominal_kv", "interval_s", "capacitor_mvar", "estimator", "alarms")
        }
        return {name: own_point(block, options, kept | overrides, warn)}
    if not fitting:
        raise InputError("\n".join(f"point {name!r}: {error}" for name, error in list(failures.items())[:5]))
    # Devices of one make share their channels' names, but a recording comes from one device.
    if len({point.source for point in fitting.values()}) > 1:
        own = {name: point for name, point in fitting.items() if settings.sources[point.source].idcode in idcodes}
        if len({point.source for point in own.values()}) != 1:
            text = f"it fits points of several sources. Choose with --point: {list_names(list(fitting))}."
            raise QuestionError(text, "--point", next(iter(fitting)))
        fitting = own
    for name, point in fitting.items() if not options.three_phase else ():
        if point.phases == 3 and point.active_power in _single_phase_columns(block):
            text = f"the power is that of one phase, but point {name!r} has three. Give --phases 1 or --phases 3."
            raise QuestionError(text, "--phases", "1")
    left_out = [name for name in wanted if name not in fitting]
    not_here = f" Not in this recording: {list_names(left_out)}." if left_out else ""
    warn(f"Took from the settings: {list_names(list(fitting))}.{not_here}")
    return fitting


def _single_phase_columns(block: Block) -> set[str]:
    return {each.name for each in block.stations[0].station.analogs if isinstance(each, Column) and each.phases == 1}
