"""The report of a stored history: a gateway's own, or the control centre's."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from drivers.errors import InputError, NosepointError
from edge.records import AlarmChange
from edge.settings.model import Settings
from edge.settings.point import PointSettings
from edge.store.reader import read_journal, read_records
from tools.report.findings import Entry
from tools.report.report import Report


def write_stored_report(
    path: Path,
    settings: Settings,
    *,
    point: str | None = None,
    since_us: int | None = None,
    until_us: int | None = None,
) -> None:
    """Of the gateway's store."""
    store = Path(settings.store.path)
    points: dict[str, PointSettings | None] = (
        {**settings.points} if point is None else {point: settings.points.get(point)}
    )
    write_history_report(
        path,
        settings.site,
        points,
        journal=read_journal(store, point=point, since_us=since_us, until_us=until_us),
        records=read_records(store, point=point, since_us=since_us, until_us=until_us),
        earlier=() if since_us is None else read_journal(store, point=point, until_us=since_us - 1),
        # Nothing ever clears the alarms of a point that was taken out of the settings.
        is_retired=lambda name: name not in settings.points,
    )


def write_history_report(
    path: Path,
    site: str,
    points: Mapping[str, PointSettings | None],
    *,
    journal: Iterable[Entry],
    records: Iterable[Entry],
    earlier: Iterable[Entry] = (),
    is_retired: Callable[[str], bool] = lambda _: False,
) -> None:
    """Each stream is in the order it was made. `earlier` is the journal before the period, for the alarms that stood.

    Each of `points` appears even with no records. If a stream breaks off, the page has the rest and says so, and then
    its error is raised.
    """
    report = Report(points)
    states = {(each.point, each.name): each for each in _until_error(earlier, []) if isinstance(each, AlarmChange)}
    for change in states.values():
        if change.active and not is_retired(change.point):
            report.point(change.point).add_standing(change)
    errors: list[NosepointError] = []
    is_empty = True
    for entry in heapq.merge(_until_error(journal, errors), _until_error(records, errors), key=lambda each: each.time):
        report.add(entry)
        is_empty = False
    if not (errors and is_empty):
        caveats = ["Part of the store could not be read, so this report may be incomplete."] if errors else []
        report.write(path, site, "Gateway history", caveats)
    if errors:
        raise errors[-1]


def _until_error(entries: Iterable[Entry], errors: list[NosepointError]) -> Iterator[Entry]:
    try:
        yield from entries
    except InputError:
        raise
    except NosepointError as error:
        errors.append(error)
