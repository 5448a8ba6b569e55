"""A throw-away PostgreSQL server on loopback, for the tests and the benchmark."""

import os
import secrets
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.errors import NosepointError
from tools.demo.broker import HOST, free_port

USER = "nosepoint"
_UNPRIVILEGED = 65534  # nobody, since PostgreSQL refuses to run as root


def programs_folder() -> Path | None:
    """Debian keeps them off PATH."""
    on_path = shutil.which("pg_ctl")
    found = [Path(on_path).resolve()] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))
    return found[-1].parent if found else None


class PostgresqlServer:
    """Can be stopped and started on the same port, and keeps its data meanwhile."""

    def __init__(self, programs: Path, folder: Path) -> None:
        self.port, self.password = free_port(), secrets.token_hex(12)
        self._programs, self._folder, self._data = programs, folder, folder / "data"
        self._user = _UNPRIVILEGED if os.geteuid() == 0 else None
        (folder / "password").write_text(self.password)
        for path in (folder, folder / "password") if self._user else ():
            os.chown(path, _UNPRIVILEGED, _UNPRIVILEGED)
        login = ("--username", USER, "--pwfile", "password", "--auth", "scram-sha-256")
        self._run("initdb", *login, "--encoding", "UTF8", "--no-locale", "--no-sync")

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://{USER}:{self.password}@{HOST}:{self.port}/{database}"

    def start(self) -> None:
        options = f"-c listen_addresses={HOST} -c port={self.port} -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--wait", "--log", "log", "--options", options)

    def stop(self) -> None:
        if (self._data / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--wait", "--mode", "fast")

    def _run(self, program: str, *arguments: str) -> None:
        command = [str(self._programs / program), *arguments, "--pgdata", str(self._data)]
        done = subprocess.run(
            command, cwd=self._folder, user=self._user, group=self._user, capture_output=True, text=True
        )
        if done.returncode:
            raise NosepointError(f"PostgreSQL's {program} failed: {done.stderr.strip()}")


@contextmanager
def running_postgresql() -> Iterator[PostgresqlServer]:
    if (programs := programs_folder()) is None:
        raise NosepointError("PostgreSQL's server is not installed. On Debian: apt install postgresql")
    with tempfile.TemporaryDirectory(prefix="nosepoint-postgresql-") as folder:
        server = PostgresqlServer(programs, Path(folder))
        try:
            server.start()
            yield server
        finally:
            server.stop()
