"""The --config option of the commands that cannot do without it."""

from pathlib import Path

import click

config_option = click.option(
    "--config", required=True, type=click.Path(path_type=Path), metavar="FILE", help="The settings, in YAML."
)
