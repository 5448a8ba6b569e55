"""nosepoint check"""

from pathlib import Path

import click

from edge.settings.loader import load_settings
from edge.uplink.link import load_credentials
from tools.cli.config_option import config_option
from tools.cli.output import write_lines


@click.command("check")
@config_option
def command(config: Path) -> None:
    """Validate a settings file, and the password and certificate files that it names, without connecting anywhere."""
    settings = load_settings(config)
    broker = "none, so records are only stored"
    if settings.mqtt:
        load_credentials(settings.mqtt)
        broker = f"{settings.mqtt.url}, under {settings.mqtt.prefix}/{settings.site}/"
    write_lines(
        [
            f"{config} is valid.",
            f"  site    {settings.site}",
            *(f"  source  {name}: {source.url}, ID code {source.idcode}" for name, source in settings.sources.items()),
            *(
                f"  point   {name}: from {p.source}, a record per {p.interval_s} s"
                for name, p in settings.points.items()
            ),
            f"  store   {settings.store.path}",
            f"  broker  {broker}",
        ]
    )
