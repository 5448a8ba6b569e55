"""nosepoint run"""

import signal
from pathlib import Path

import click

from edge.daemon import Daemon
from edge.logs import start_logging
from edge.settings.loader import load_settings
from tools.cli.config_option import config_option


@click.command("run")
@config_option
def command(config: Path) -> None:
    """Run the daemon: read the sources, estimate, store and publish.

    It logs to stderr and reconnects by itself. Ctrl-C or SIGTERM stops it cleanly.
    """
    settings = load_settings(config)
    start_logging()
    daemon = Daemon(settings)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: daemon.stop())
    daemon.run()
