"""nosepoint console"""

import importlib.util
import signal
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from drivers.errors import InputError, MissingExtraError
from edge.settings.model import MqttSettings
from tools.alarm_order import SEVERITIES, Severity
from tools.cli.collect import broker_settings, collector_options, start_logging
from tools.cli.number_type import NumberRange
from tools.cli.output import note, write_lines
from tools.console.access import is_loopback, load_token, parse_proxy
from tools.console.background import Keeping
from tools.console.notifying import ESCALATE_AFTER_S, Notifying
from tools.history.location import default_location, parse_location
from tools.history.upkeep import Limits
from tools.notify.targets import load_targets

DEFAULT_PORT = 8712

_FILE = click.Path(path_type=Path, readable=False)


@click.command("console")
@collector_options
@click.option(
    "--history",
    metavar="FILE|URL",
    help="An SQLite file, or postgresql://USER@HOST/DATABASE.  [default: a file in the user's state folder]",
)
@click.option("--no-collect", is_flag=True, help="Leave the storing of records to 'nosepoint collect'.")
@click.option("--host", default="127.0.0.1", show_default=True, metavar="ADDRESS", help="Where to serve the page.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=DEFAULT_PORT,
    show_default=True,
    metavar="N",
    help="0: any free one.",
)
@click.option(
    "--token-file",
    type=_FILE,
    metavar="FILE",
    help="Holds the token that viewers must give. Needed with any --host but loopback.",
)
@click.option("--trusted-proxy", multiple=True, metavar="ADDRESS", help="A reverse proxy that logs users in.")
@click.option("--user-header", metavar="NAME", help="The header in which it names the user.")
@click.option("--notify", multiple=True, metavar="URL", help="Send raises and clears to this Apprise URL. Repeatable.")
@click.option("--notify-file", multiple=True, type=_FILE, metavar="FILE", help="Holds such URLs, one on each line.")
@click.option(
    "--notify-level",
    type=click.Choice(SEVERITIES),
    default="notice",
    show_default=True,
    help="The least urgent alarms to send.",
)
@click.option("--escalate", multiple=True, metavar="URL", help="Send escalations here, instead of to --notify.")
@click.option("--escalate-file", multiple=True, type=_FILE, metavar="FILE", help="Holds such URLs, one on each line.")
@click.option(
    "--escalate-after",
    type=NumberRange(0, 10080),
    default=ESCALATE_AFTER_S / 60,
    show_default=True,
    metavar="MINUTES",
    help="Escalate an alarm that nobody has acknowledged by then. 0: never.",
)
def command(
    history: str | None,
    history_days: float | None,
    history_max_mb: float | None,
    no_collect: bool,
    host: str,
    port: int,
    token_file: Path | None,
    trusted_proxy: tuple[str, ...],
    user_header: str | None,
    notify: tuple[str, ...],
    notify_file: tuple[Path, ...],
    notify_level: Severity,
    escalate: tuple[str, ...],
    escalate_file: tuple[Path, ...],
    escalate_after: float,
    **broker: Any,
) -> None:
    """Serve a live view of every gateway that publishes to a broker, keep their history, and notify people.

    It prints the page's address, and runs until Ctrl-C. To try it with no gateway: nosepoint demo --console
    """
    settings = broker_settings(**broker)
    token = load_token(host, token_file)
    proxy = parse_proxy(trusted_proxy, user_header, token)
    limits = Limits(history_days, history_max_mb)
    if no_collect and (history is None or limits != Limits()):
        raise InputError("--no-collect needs the workers' --history, and leaves its retention and cap to them.")
    if (escalate or escalate_file) and not escalate_after:
        raise InputError("--escalate-after 0 turns escalation off. Give some minutes, or leave out --escalate.")
    require_extra()
    from tools.console.server import running_console

    notifying = Notifying(
        targets=load_targets("--notify", notify, notify_file),
        escalation_targets=load_targets("--escalate", escalate, escalate_file),
        escalate_after_s=60 * escalate_after or None,
        least=notify_level,
    )
    keeping = replace(_keeping(history, settings), limits=limits, collecting=not no_collect)
    start_logging()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        running_console(settings, host, port, token, keeping=keeping, notifying=notifying, proxy=proxy) as console,
    ):
        write_lines([f"The console is at {console.address}"])
        note(f"Its history is {keeping.location.name}" if keeping.location else str(keeping.why_temporary))
        if not is_loopback(host):
            note("This is plain HTTP, so the token can be overheard. Off a trusted network, put a TLS proxy in front.")
        while True:
            time.sleep(3600)


def require_extra() -> None:
    if not all(map(importlib.util.find_spec, ("aiohttp", "plotly"))):
        raise MissingExtraError("The console", "laptop")


def _keeping(history: str | None, broker: MqttSettings) -> Keeping:
    if history is not None:
        return Keeping(location=parse_location(history))
    try:
        return Keeping(location=default_location(broker))
    except OSError as error:
        return Keeping(
            why_temporary=f"The history ends with this console, since {error.filename} cannot be written "
            f"({error.strerror}). Give --history FILE."
        )
