"""nosepoint collect, and the options that the console shares with it."""

import logging
import re
import signal
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import click

from drivers.errors import InputError
from edge.outputs.mqtt.address import check_name, check_prefix, parse_broker_url
from edge.service.log_handler import RepeatFilter
from edge.settings.model import MqttSettings
from tools.cli.number_type import NumberRange
from tools.history.broker_options import as_flags
from tools.history.collector import Collector
from tools.history.location import parse_location
from tools.history.seats import Seating
from tools.history.upkeep import Limits

_Command = TypeVar("_Command", bound=Callable[..., None])

_OPTIONS = (
    click.option("--broker", required=True, metavar="URL", help="mqtt://HOST[:PORT], or mqtts:// for TLS."),
    click.option("--prefix", default="nosepoint", show_default=True, help="The topic levels before the site."),
    click.option("--username", metavar="NAME", help="To log in at the broker."),
    click.option("--password-file", metavar="FILE", help="Holds only that user's password."),
    click.option("--ca-file", metavar="FILE", help="CA certificates, as PEM, in place of the system's."),
    click.option("--cert-file", metavar="FILE", help="A client certificate, as PEM."),
    click.option("--key-file", metavar="FILE", help="Its unencrypted key, unless that is in the same file."),
    click.option("--client-id", metavar="ID", help="Of the history's session, if the broker demands a certain one."),
    click.option(
        "--history-days",
        type=NumberRange(0, 36500, min_open=True),
        metavar="DAYS",
        help="How long to keep records. The history remembers it.  [at first: 365]",
    ),
    click.option(
        "--history-max-mb",
        type=NumberRange(1, 10**10),
        metavar="MB",
        help="The cap, past which the oldest records go. It remembers this too.  [at first: 10000 for a file]",
    ),
)


def collector_options(command: _Command) -> _Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def broker_settings(broker: str, prefix: str, client_id: str | None, **login: Any) -> MqttSettings:
    _check("--broker", parse_broker_url, broker)
    _check("--prefix", check_prefix, prefix)
    if client_id is not None:
        _check("--client-id", check_name, client_id)
    try:
        return MqttSettings(url=broker, prefix=prefix, client_id=client_id, **login)
    except ValueError as error:
        raise InputError(f"{as_flags(str(error))}.") from None


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.addFilter(RepeatFilter())  # which also escapes what a broker or a gateway has sent
    logging.raiseExceptions = False  # a log on a full disk is no reason for a traceback
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", handlers=[handler])


@click.command("collect")
@click.option(
    "--history", required=True, metavar="FILE|URL", help="An SQLite file, or postgresql://USER@HOST/DATABASE."
)
@collector_options
@click.option(
    "--group", default="nosepoint", show_default=True, help="Workers at another broker need a group of their own."
)
def command(history: str, history_days: float | None, history_max_mb: float | None, group: str, **broker: Any) -> None:
    """Store a fleet's records and events in a history, with no page.

    Start as many as the fleet needs, on any machines: they share the records, and one stands in for another that has
    gone. It runs until Ctrl-C.
    """
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", group):
        raise InputError("--group: give up to 32 letters, digits, '-' or '_'.")
    seating = Seating(broker_settings(**broker), group)
    collector = Collector(parse_location(history), seating, Limits(history_days, history_max_mb))
    start_logging()
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    collector.run(stop, outwait_unsuitable=False)


def _check(flag: str, check: Callable[[str], object], value: str) -> None:
    try:
        check(value)
    except InputError as error:
        raise InputError(f"{flag}: {as_flags(str(error))}") from None
