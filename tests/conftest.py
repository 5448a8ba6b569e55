import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"
NOSEPOINT = [sys.executable, "-m", "tools"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def state_folder(tmp_path_factory):
    """Keeps every console that a test starts out of the user's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(folder := tmp_path_factory.mktemp("state")))
        yield folder


@pytest.fixture(scope="session")
def shared():
    """The folder of public recordings, which lies beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("needs the public recordings in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def nosepoint():
    """Runs the real command, and fails the test if a user would have seen a crash."""

    def run(*arguments, exit_code=0, timeout=120, **options):
        command = [*NOSEPOINT, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert "a fault in nosepoint itself" not in done.stderr, done.stderr
        assert done.returncode == exit_code, done.stderr
        return done

    return run
