"""nosepoint status"""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import click

from edge.health import Health, MasterHealth, Offline, RecorderHealth, ServerHealth, SourceHealth
from edge.point.reasons import explain
from edge.service.status_file import read_health
from edge.settings.loader import load_settings
from tools.cli.config_option import config_option
from tools.cli.output import Format, format_option, json_lines, write_lines
from tools.text import csv_lines, printable

_WITH_OWN_ROWS = ("source", "point", "broker", "iec104", "modbus", "recorder")


@click.command("status")
@config_option
@format_option
def command(config: Path, output_format: Format) -> None:
    """Show the daemon's health. Exits with 0 if it is running and healthy, and with 1 if not."""
    settings = load_settings(config)
    health = read_health(Path(settings.store.path)) or Offline(site=settings.site, reason="not_running")
    if output_format == "jsonl":
        write_lines(json_lines([health]))
    elif output_format == "csv":
        write_lines(csv_lines(("part", "name", "state", "detail"), _rows(health)))
    else:
        rows = list(_rows(health))
        part_width, name_width, state_width = (max(len(row[column]) for row in rows) for column in range(3))
        write_lines(
            printable(f"{part:<{part_width}}  {name:<{name_width}}  {state:<{state_width}}  {detail}")
            for part, name, state, detail in rows
        )
    if not health.healthy:
        raise click.exceptions.Exit(1)


def _rows(health: Health | Offline) -> Iterator[tuple[str, str, str, str]]:
    if isinstance(health, Offline):
        yield "daemon", health.site, "NOT RUNNING", "Start it with 'nosepoint run'."
        return
    about = f"version {health.version}, up {timedelta(seconds=health.uptime_s)}, settings {health.settings_hash}"
    about += f", {health.memory_mib:.0f} MiB" if health.memory_mib else ""
    yield "daemon", health.site, "healthy" if health.healthy else "UNHEALTHY", about
    for name, source in health.sources.items():
        counts = _flow(source)
        detail = source.problem or (f"{counts}; {source.notice}" if source.notice else counts)
        yield "source", name, "up" if source.up else "DOWN", detail
    for name, point in health.points.items():
        loadability = "unknown" if point.loadability is None else f"{point.loadability:.2f} ({point.quality})"
        detail = f"record {point.seq} at {point.time}, loadability {loadability}" if point.seq else "no record yet"
        if point.alarms:
            detail += f"; alarms: {', '.join(point.alarms)}"
        if point.loadability is None and point.reason:
            detail += f"; {point.reason}: {explain(point.reason)}"
        yield "point", name, "FAULT" if point.problem else "ALARM" if point.alarms else "ok", point.problem or detail
    store = health.store
    use = f"{store.size_mb:.1f} of {store.max_mb:.0f} MB"
    use += "" if store.disk_free_mb is None else f", {store.disk_free_mb} MB free on its disk"
    yield "store", "-", "ok" if store.writable else "HOLDING", f"{use}, {store.dropped} unsent dropped"
    if broker := health.mqtt:
        state = "FALLBACK" if broker.on_fallback else "REFUSING" if broker.problem else "connected"
        detail = f"backlog {health.backlog}; {broker.problem or f'MQTT {broker.protocol}'}"
        yield "broker", broker.url, state if broker.connected else "DOWN", detail
    else:
        yield "broker", "-", "none", f"{health.backlog} messages stored and not published"
    for part, server in (("iec104", health.iec104), ("modbus", health.modbus)):
        if server:
            yield from _server_rows(part, server)
    if health.recorder:
        yield _recorder_row(health.recorder)
    for problem in health.problems:
        part, _, detail = problem.partition(": ")
        if part in ("store", "daemon"):
            yield part, health.site, "FAULT", detail
        elif part.partition(" ")[0] not in _WITH_OWN_ROWS:
            yield "daemon", health.site, "FAULT", problem


def _server_rows(part: str, server: ServerHealth) -> Iterator[tuple[str, str, str, str]]:
    details = [f"{sum(master.state != 'closed' for master in server.masters)} connected"]
    if server.waiting is not None:
        details.append(f"{server.waiting} alarm changes waiting")
    if server.refused:
        details.append(f"{server.refused} refused, the last from {server.last_refusal}")
    state = "DOWN" if not server.listening else "FAULT" if server.problem else "listening"
    yield part, server.listen, state, server.problem or ", ".join(details)
    for master in server.masters:
        host = f"[{master.address}]" if ":" in master.address else master.address
        yield "master", f"{host}:{master.port}", master.state, f"{part}, {_contact(master)}"


def _contact(master: MasterHealth) -> str:
    lasted = timedelta(seconds=master.for_s)
    if master.state == "closed":
        return f"{lasted} ago: {master.reason or 'the master hung up, or the link broke.'}"
    return f"for {lasted}, {'silent so far' if master.silent_s is None else f'last heard {master.silent_s} s ago'}"


def _recorder_row(recorder: RecorderHealth) -> tuple[str, str, str, str]:
    detail = f"{recorder.files} files, {recorder.size_mb:.1f} of {recorder.max_mb:g} MB in {recorder.path}"
    detail += f"; newest {recorder.newest}" if recorder.newest else ""
    detail += f"; recording {', '.join(recorder.recording)}" if recorder.recording else ""
    state = "FAULT" if recorder.problem else "recording" if recorder.recording else "ready"
    return "recorder", "-", state, recorder.problem or detail


def _flow(source: SourceHealth) -> str:
    clock = {True: "locked", False: "UNLOCKED", None: "unknown"}[source.clock_locked]
    rate = "" if source.frames_per_s is None else f" at {source.frames_per_s:g}/s"
    return f"{source.frames} frames{rate}, {source.gaps} gaps, {source.crc_errors} CRC errors, clock {clock}"
