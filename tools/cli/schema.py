"""nosepoint schema"""

import json

import click

from edge.settings.schema import SCHEMAS, schema_text
from tools.cli.output import write_lines
from tools.payloads import PAYLOADS, payload_schema


@click.command("schema")
@click.argument("name", type=click.Choice([*SCHEMAS, *PAYLOADS]), default="settings")
def command(name: str) -> None:
    """Print a JSON Schema: that of the settings, unless an MQTT payload is named.

    For completion in an editor, save it beside the settings as nosepoint.schema.json, and begin them with the line:

    # yaml-language-server: $schema=nosepoint.schema.json
    """
    write_lines([schema_text(name) if name in SCHEMAS else json.dumps(payload_schema(name), indent=2)])
