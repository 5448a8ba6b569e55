"""The file of the sample collector that the manual once had. Its rows are copied, and never changed or deleted."""

from collections.abc import Iterator

from edge.records import Record
from tools.history import messages
from tools.history.database import Database
from tools.history.schema import is_sample, writing
from tools.history.writing import Message, store

_CHUNK_ROWS = 2000


def import_some(db: Database) -> bool:
    """Whether there were any. A kill between the two commits only makes duplicates, which are removed."""
    rows = next(_chunks(db), None)
    if rows:
        store(db, [Message(f"{site}/{point}/backfill", str(text).encode()) for _, site, point, text in rows])
        with writing(db):
            db.rows("update nosepoint_history set imported_rowid = ?", [rows[-1][0]])
    return bool(rows)


def records_not_imported(db: Database) -> Iterator[tuple[Record, int] | None]:
    """Each with its time in microseconds, in the order of arrival. None for a row that is no record."""
    for rows in _chunks(db):
        for _, site, point, text in rows:
            try:
                yield messages.read_record(str(text).encode(), site, point)
            except messages.UNREADABLE:
                yield None


def points_not_imported(db: Database) -> list[tuple[str, str]]:
    table, after = _table(db)
    return db.rows(f"select distinct site, point from {table} where rowid > ?", [after]) if table else []


def _table(db: Database) -> tuple[str | None, int]:
    if "sample_records" in db.tables():
        return "sample_records", db.value("select imported_rowid from nosepoint_history")
    return "records" if is_sample(db) else None, 0


def _chunks(db: Database) -> Iterator[list[tuple[int, str, str, object]]]:
    table, after = _table(db)
    sql = f"select rowid, site, point, json from {table} where rowid > ? order by rowid limit ?"
    while table and (rows := db.rows(sql, [after, _CHUNK_ROWS])):
        yield rows
        after = rows[-1][0]
