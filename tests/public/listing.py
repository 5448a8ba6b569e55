"""Lists the public interface as it is now. At a release, add the new lines of `python -m tests.public.listing`."""

import json
import os
import runpy
import warnings
from unittest import mock

import click
from click.testing import CliRunner

from tools.cli.main import cli

MODULES = (
    "tools.bench",
    "tools.bench.console",
    "tools.bench.critical",
    "tools.bench.history",
    "tools.bench.methods",
    "tools.bench.study",
    "tools.faults",
    "tools.packaging",
    "tools.packaging.proof",
)
PAYLOADS = ("record", "alarm", "event", "status", "command", "reply")


def commands():
    yield from _command("nosepoint", cli)
    for module in MODULES:
        with (
            mock.patch.object(click.Command, "main", autospec=True) as main,
            mock.patch.dict(os.environ),
            warnings.catch_warnings(),
        ):
            # Another test may have imported the module already.
            warnings.filterwarnings("ignore", ".*found in sys.modules", RuntimeWarning)
            runpy.run_module(module, run_name="__main__")
        yield from _command(f"python -m {module}", main.call_args.args[0])


def _command(words, command):
    yield f"command {words}"
    context, position = click.Context(command), 0
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if isinstance(parameter, click.Argument):
            position += 1
            names = [f"<{position}>"]
        for name in names:
            yield f"command {words} {name}"
            yield from (f"command {words} {name} = {choice}" for choice in getattr(parameter.type, "choices", ()))
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            yield from _command(f"{words} {name}", command.get_command(context, name))


def settings():
    schema = _schema("settings")
    return (f"setting {path}" for path in _paths(schema, schema, ""))


def fields():
    for name in PAYLOADS:
        schema = _schema(name)
        yield from (f"field {name} {path}" for path in _paths(schema, schema, ""))


def _schema(name):
    return json.loads(CliRunner().invoke(cli, ["schema", name], catch_exceptions=False).stdout)


def _paths(node, root, path):
    """Each key, with * for a name that the user chooses, and each value that it can take from a fixed set."""
    if "$ref" in node:
        _, section, name = node["$ref"].split("/")
        yield from _paths(root[section][name], root, path)
    for option in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
        yield from _paths(option, root, path)
    if isinstance(node.get("items"), dict):
        yield from _paths(node["items"], root, path)
    yield from (f"{path} = {value}" for value in node.get("enum", ()) if value is not None)
    children = dict(node.get("properties", {}))
    if isinstance(node.get("additionalProperties"), dict):
        children["*"] = node["additionalProperties"]
    for key, child in children.items():
        child_path = f"{path}.{key}".lstrip(".")
        yield child_path
        yield from _paths(child, root, child_path)


if __name__ == "__main__":
    print(*dict.fromkeys([*commands(), *settings(), *fields()]), sep="\n")
