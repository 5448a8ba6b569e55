"""nosepoint check"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import click
import numpy as np

from drivers.errors import InputError
from drivers.samples import Block, Readings, Station
from drivers.transports.links import SerialLine, UdpListener
from drivers.urls import parse_url
from edge.outputs.iec104.output import require_library
from edge.outputs.iec104.tls import load_tls
from edge.outputs.mqtt.credentials import load_credentials
from edge.outputs.scada.addresses import POINT_LIST_HEADER, point_list, served_points
from edge.point.binding import Binding
from edge.settings.loader import load_settings
from edge.settings.model import Settings
from edge.settings.scada import parse_allow
from edge.settings.source import SourceSettings, declared_station, make_source
from tools.cli.config_option import config_option
from tools.cli.output import note, write_lines
from tools.text import csv_lines, printable


@click.command("check")
@config_option
@click.option("--scada-map", is_flag=True, help="Print the point list of IEC 104 and Modbus as CSV: every address.")
def command(config: Path, scada_map: bool) -> None:
    """Validate a settings file, and the other files that it names, without connecting anywhere."""
    settings = load_settings(config)
    try:
        _check_sources(settings)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    broker = "none, so records are only stored"
    if settings.mqtt:
        load_credentials(settings.mqtt)
        broker = f"{settings.mqtt.url}, under {settings.mqtt.prefix}/{settings.site}/"
    if settings.scada and settings.scada.iec104:
        load_tls(settings.scada.iec104)
    if scada_map:
        _print_scada_map(settings, config)
        return
    if "iec104" in settings.outputs:
        require_library()
    lines = [
        f"{config} is valid.",
        f"  site    {settings.site}",
        *(f"  source  {name}: {source.url}, {_identity(source)}" for name, source in settings.sources.items()),
        *(f"  point   {name}: from {p.source}, a record per {p.interval_s} s" for name, p in settings.points.items()),
        f"  store   {settings.store.path}",
        f"  broker  {broker}",
        *_output_lines(settings),
    ]
    write_lines(map(printable, lines))
    for warning in (*_warnings(settings.sources), *_scada_warnings(settings)):
        note(f"Warning: {warning}")


def _print_scada_map(settings: Settings, config: Path) -> None:
    if not (settings.scada and settings.scada.servers):
        raise InputError(
            f"{config} serves nothing to SCADA. Add scada.iec104 or scada.modbus, as in config/scada.yaml."
        )
    write_lines(csv_lines(POINT_LIST_HEADER, point_list(settings)))
    for warning in _scada_warnings(settings):
        note(f"Warning: {warning}")


def _output_lines(settings: Settings) -> Iterator[str]:
    for name, server in settings.scada.servers.items() if settings.scada else ():
        yield f"  {name}  {server.listen}, for {', '.join(server.allow)}"
    if recorder := settings.recorder:
        yield f"  recorder  {recorder.path}, from {recorder.before_s:g} s before to {recorder.after_s:g} s after"


def _scada_warnings(settings: Settings) -> Iterator[str]:
    servers = settings.scada.servers if settings.scada else {}
    if servers and not served_points(settings):
        yield "no point has a scada_slot, so none is served. Give each its own, from 1."
    for name, server in servers.items():
        if any(network.prefixlen == 0 for network in parse_allow(server.allow)):
            yield f"scada.{name} lets any address connect. Name the masters under allow."


def _identity(source: SourceSettings) -> str:
    if source.registers:
        return f"unit {source.unit_id}, {len(source.registers)} values every {source.poll_s:g} s"
    return f"{len(source.columns)} values a line" if source.columns else f"ID code {source.idcode}"


def _check_sources(settings: Settings) -> None:
    for name, source in settings.sources.items():
        try:
            make_source(source)
        except InputError as error:
            raise InputError(f"sources.{name}: {error}") from None
    users: dict[str, str] = {}  # of each serial port, the first
    for name, source in settings.sources.items():
        address = parse_url(source.url)
        if not isinstance(address.link, SerialLine):
            continue
        first = users.setdefault(address.link.device, name)
        if first != name and not (address.rtu and address == parse_url(settings.sources[first].url)):
            raise InputError(
                f"sources {first} and {name} both use {address.link.device}. Only Modbus units can share a port, and "
                "only with the same baud rate and parity. Several points can share one source."
            )
    for name, point in settings.points.items():
        if station := declared_station(settings.sources[point.source]):
            try:
                Binding(point).samples(_empty_block(station))
            except InputError as error:
                raise InputError(f"points.{name}: {error}") from None


def _warnings(sources: Mapping[str, SourceSettings]) -> Iterator[str]:
    for name, source in sources.items():
        link = parse_url(source.url).link
        if isinstance(link, UdpListener) and not link.allow:
            yield f"source {name} accepts datagrams from any sender. Add allow=ADDRESS to its URL."


def _empty_block(station: Station) -> Block:
    flags, phasors = np.zeros(0, np.bool_), np.zeros((0, len(station.phasors)), np.complex128)
    readings = Readings(station, flags, flags, np.zeros(0), phasors, np.zeros((0, len(station.analogs))))
    return Block(np.zeros(0, np.int64), (readings,))
