import json

import pytest
from click.testing import CliRunner

from tools.cli.study.critical_points import command
from tools.study.critical.example import write_example


@pytest.fixture(scope="session")
def study():
    """Runs the command in this process, which saves its imports, and gives its JSON."""

    def run(*arguments):
        done = CliRunner().invoke(command, [*map(str, arguments), "--format", "json"], catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture(scope="session")
def coast(tmp_path_factory):
    """The example's network, and three days of its profiles around its worst hour."""
    network, profiles = write_example(tmp_path_factory.mktemp("coast"))
    lines = profiles.read_text().splitlines()
    profiles.write_text("\n".join([lines[0], *lines[1 + 26 * 24 : 1 + 29 * 24]]))
    return network, profiles
