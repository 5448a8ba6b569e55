"""A history on each real database. Get the fixtures with: pytest_plugins = ["tests.databases"]

PYTEST_DONT_REWRITE, since tests import its helpers before pytest loads it.
"""

from contextlib import closing
from itertools import count

import pytest

from tools.demo.postgresql import programs_folder, running_postgresql
from tools.history.location import parse_location

_numbers = count()

on_sqlite = pytest.mark.parametrize("history", ["sqlite"], indirect=True)
on_postgresql = pytest.mark.parametrize("history", ["postgresql"], indirect=True)


@pytest.fixture(scope="session")
def postgresql():
    pytest.importorskip("psycopg", reason="needs the postgresql extra")
    if programs_folder() is None:
        pytest.skip("needs PostgreSQL's server")
    with running_postgresql() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def history(request, tmp_path):
    """What --history is given, for one that does not exist yet. A schema of its own costs less than a database."""
    if request.param == "sqlite":
        return str(tmp_path / "history.db")
    server, schema = request.getfixturevalue("postgresql"), f"test_{next(_numbers)}"
    import psycopg

    with psycopg.connect(server.url()) as connection:
        connection.execute(f"create schema {schema}")
    return f"{server.url()}?options=-csearch_path%3D{schema}"


@pytest.fixture
def db(history):
    with closing(parse_location(history).database(writable=True)) as database:
        yield database
