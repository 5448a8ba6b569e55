"""nosepoint export"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

import click
import msgspec
from msgspec import structs

from drivers.errors import InputError
from drivers.naming import list_names
from edge.alarms.payloads import AlarmAction
from edge.records import AlarmChange, GridEvent, Record
from edge.settings.convert import suggest
from edge.settings.loader import load_settings
from edge.store.reader import read_journal, read_records, stored_points
from tools.cli.output import Format, format_option, json_lines, note, write_lines, write_records
from tools.cli.report_option import report_option, wants_printing
from tools.cli.time_option import time_us_of
from tools.history import reading
from tools.history.database import Database
from tools.history.journal import Entry, Selection, read_entries
from tools.history.journal_csv import journal_csv
from tools.history.location import parse_location
from tools.history.messages import Event
from tools.history.schema import is_sample
from tools.report.stored import write_history_report, write_stored_report
from tools.text import csv_lines, printable


@click.command("export")
@click.option("--config", type=click.Path(path_type=Path), metavar="FILE", help="A gateway's settings, for its store.")
@click.option("--history", metavar="FILE|URL", help="The control centre's history, in place of --config.")
@click.option("--site", metavar="NAME", help="Only this site of the history.")
@click.option("--point", metavar="NAME", help="Only this point.")
@click.option("--since", metavar="TIME", callback=time_us_of, help="Only records from this time on.")
@click.option("--until", metavar="TIME", callback=time_us_of, help="Only records up to and including this time or day.")
@click.option("--events", is_flag=True, help="Alarm changes, grid events and operators' actions, not records.")
@report_option
@format_option
def command(
    config: Path | None,
    history: str | None,
    site: str | None,
    point: str | None,
    since: int | None,
    until: int | None,
    events: bool,
    report: Path | None,
    output_format: Format,
) -> None:
    """Print the stored estimate records, of a gateway or of a history. The daemon or console may be running.

    A TIME is ISO 8601, in UTC unless it has an offset (2026-01-22, 2026-01-22T15:00-05:00), or a span before now
    (90s, 15m, 2h, 7d).
    """
    if since is not None and until is not None and since > until:
        raise InputError("--since is later than --until. Swap them.")
    if history is not None and config is None:
        since_ms, until_ms = None if since is None else -(-since // 1000), None if until is None else until // 1000
        selection = Selection(site=site, point=point, since_ms=since_ms, until_ms=until_ms)
        with closing(parse_location(history).database(writable=False)) as db:
            _export_history(db, selection, events, report, output_format)
        return
    if config is None or history is not None or site is not None:
        raise InputError("give either --config, for a gateway's store, or --history, with or without --site.")
    settings = load_settings(config)
    store = Path(settings.store.path)
    if point is not None and point not in settings.points:
        known = dict.fromkeys([*settings.points, *stored_points(store)])
        if point not in known:
            raise InputError(f"--point: neither the settings nor the store has {point!r}. {suggest(point, known)}")
    if report:
        write_stored_report(report, settings, point=point, since_us=since, until_us=until)
        note(f"Wrote {report}.")
        if not (events or wants_printing()):
            return
    if events:
        _write_events(read_journal(store, point=point, since_us=since, until_us=until), output_format)
        return
    records = read_records(store, point=point, since_us=since, until_us=until)
    _write_records(records, output_format, selected=(point, since, until) != (None, None, None))


def _export_history(
    db: Database, selection: Selection, events: bool, report: Path | None, output_format: Format
) -> None:
    points = _selected_points(db, selection)
    sites = sorted({site for site, _ in points if site})
    if report:
        if len(sites) != 1:
            known = f"Give --site: {list_names(sites)}." if sites else "The history has none yet."
            raise InputError(f"a report is of one site. {known}")
        _write_history_report(db, replace(selection, site=sites[0]), [name for _, name in points if name], report)
        note(f"Wrote {report}.")
        if not (events or wants_printing()):
            return
    if events:
        _write_journal(_journal(db, selection), output_format)
        return
    records = reading.read_records(db, selection)
    if output_format == "table" and len(sites) > 1:  # which has no column for the site
        records = (structs.replace(record, point=f"{record.site}/{record.point}") for record in records)
    _write_records(records, output_format, selected=selection != Selection())


def _selected_points(db: Database, selection: Selection) -> list[tuple[str, str]]:
    points = reading.stored_points(db)
    for option, wanted, column in (("--site", selection.site, 0), ("--point", selection.point, 1)):
        known = dict.fromkeys(point[column] for point in points if point[column])
        if wanted is not None and wanted not in known:
            raise InputError(f"{option}: the history has no {wanted!r}. {suggest(wanted, known)}")
        points = [point for point in points if wanted in (None, point[column])]
    return points


def _write_history_report(db: Database, selection: Selection, points: list[str], path: Path) -> None:
    def journal(of: Selection) -> Iterator[AlarmChange | GridEvent | AlarmAction]:
        """A report is of points, so it leaves out the console's own alarms."""
        return (sent for entry in _journal(db, of) if entry.event.point and (sent := entry.as_sent()))

    since_ms = selection.since_ms
    write_history_report(
        path,
        str(selection.site),
        dict.fromkeys(points),
        journal=journal(selection),
        records=reading.read_records(db, selection),
        earlier=() if since_ms is None else journal(replace(selection, since_ms=None, until_ms=since_ms - 1)),
    )


def _journal(db: Database, selection: Selection) -> Iterable[Entry]:
    return () if is_sample(db) else read_entries(db, selection, newest_first=False)


def _write_journal(entries: Iterable[Entry], output_format: Format) -> None:
    if output_format == "jsonl":
        write_lines(msgspec.json.format(entry.json, indent=-1) for entry in entries)
    elif output_format == "csv":
        write_lines(journal_csv(entries))
    else:
        rows = ((e.time, "/".join(filter(None, (e.site, e.point))), e.name, e.change, _detail(e)) for e, _ in entries)
        write_lines(printable("{}  {:<24} {:<20} {:<11} {}".format(*row)) for row in rows)


def _write_records(records: Iterator[Record], output_format: Format, *, selected: bool) -> None:
    first = next(records, None)
    if first is None:
        note("No stored record matches." if selected else "No record is stored yet.")
    write_records(chain([first] if first else [], records), output_format)


def _write_events(events: Iterable[AlarmChange | GridEvent | AlarmAction], output_format: Format) -> None:
    rows = ((event.time, event.point, event.name, *_what_happened(event)) for event in events)
    if output_format == "jsonl":
        write_lines(json_lines(events))
    elif output_format == "csv":
        write_lines(csv_lines(("time", "point", "name", "change", "detail"), rows))
    else:
        write_lines(printable("{}  {:<12} {:<20} {:<11} {}".format(*row)) for row in rows)


def _what_happened(event: AlarmChange | GridEvent | AlarmAction) -> tuple[str, str]:
    told = msgspec.convert(msgspec.to_builtins(event), Event)
    return told.change, _detail(told)


def _detail(event: Event) -> str:
    by, until = event.by and f"by {event.by}", event.shelved_until and f"until {event.shelved_until}"
    return ", ".join(filter(None, (event.message, by, until, event.comment)))
