"""The tables, which docs/history.md makes a public contract: a later version may only add to them."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager

from tools.history.database import Database, UnsuitableHistoryError

VERSION = 1
RETENTION_DAYS = 365.0
SAMPLE_COLUMNS = [
    "site",
    "point",
    "time",
    "seq",
    "json",
]  # of `records`, as the manual's former sample collector had it

# Of each, a minute keeps the value, and in a column with _ms added, the time of the record that had it.
EXTREMES = (
    "max_loadability",
    "min_v_kv",
    "max_v_kv",
    "min_p_mw",
    "max_p_mw",
    "max_q_mvar",
    "max_z_ohm",
)

_STATEMENTS = (
    """create table nosepoint_history (
        version integer not null, id text not null, retention_days double precision not null, max_mb double precision,
        record_bytes bigint not null default 0, expired_ms bigint, imported_rowid bigint not null default 0)""",
    "create table points (id {id}, site text not null, point text not null, unique (site, point))",
    """create table point_records (
        id {id}, point_id bigint not null, time_ms bigint not null, seq bigint not null, previous_seq bigint,
        heartbeat_s integer, stored_ms bigint not null, loadability double precision, v_kv double precision,
        p_mw double precision, q_mvar double precision, z_ohm double precision, freq_hz double precision,
        margin_mw double precision, quality text not null, reason text, json text not null,
        unique (point_id, time_ms, seq))""",
    """create table point_minutes (
        point_id bigint not null, time_ms bigint not null, records bigint not null, first_ms bigint not null,
        last_ms bigint not null, stored_ms bigint not null, blind_ms bigint, heartbeat_s integer,
        previous_seq bigint not null, last_seq bigint not null, covered_seqs bigint not null, {extremes},
        primary key (point_id, time_ms)) {often_updated}""",
    """create table events (
        id {id}, digest text not null unique, site text not null, point text not null, time_ms bigint not null,
        stored_ms bigint not null, type text not null, name text not null, change text not null, message text not null,
        operator text, comment text, words text not null, json text not null)""",
    "create index events_by_time on events (time_ms, id)",
    "create index events_by_point on events (site, point, time_ms)",
    """create table rejected (
        id {id}, stored_ms bigint not null, topic text not null, reason text not null, payload text not null)""",
    "create table states (kind text not null, key text not null, value text not null, primary key (kind, key))",
    """create view records as select site, point, {time} as time, seq, json, time_ms, previous_seq, loadability,
        quality, reason, v_kv, p_mw, q_mvar, freq_hz, z_ohm, margin_mw, stored_ms
        from point_records join points on points.id = point_id""",
    """create view minutes as select site, point, {time} as time, time_ms, records, {extreme_values}
        from point_minutes join points on points.id = point_id""",
    """create view journal as select id, site, point, {time} as time, time_ms, type, name, change, message, operator,
        comment, stored_ms, json from events""",
)
NAMES = {statement.split()[2] for statement in _STATEMENTS}


def check(db: Database, *, may_be_new: bool) -> None:
    tables = db.tables()
    if "nosepoint_history" in tables:
        _check_version(db)
    elif tables and not is_sample(db):
        raise foreign(db)
    elif not tables and not may_be_new:
        raise UnsuitableHistoryError(
            f"{db.name} holds no history that this user may read. 'nosepoint console' or 'collect' makes one."
        )


def is_sample(db: Database) -> bool:
    """Whether it is a file of the sample collector that no console or collector has opened yet."""
    if "records" not in (tables := db.tables()) or "nosepoint_history" in tables or "://" in db.name:
        return False
    return [name for (name,) in db.rows("select name from pragma_table_info('records')")] == SAMPLE_COLUMNS


def foreign(db: Database) -> UnsuitableHistoryError:
    return UnsuitableHistoryError(
        f"{db.name} holds something other than a history, and was left as it is. Give --history a file or database of "
        "its own. A gateway's store is read with 'nosepoint export --config'."
    )


def create_if_new(db: Database) -> None:
    if "nosepoint_history" in db.tables():
        return
    words = {
        **db.WORDS,
        "extremes": ", ".join(f"{name} double precision, {name}_ms bigint" for name in EXTREMES),
        "extreme_values": ", ".join(EXTREMES),
    }
    with db.transaction():
        db.take_turn("create")
        if "nosepoint_history" in db.tables():
            return
        max_mb = db.DEFAULT_MAX_MB
        if max_mb and is_sample(db):
            db.rows("alter table records rename to sample_records")
            max_mb += round(3 * db.used_bytes() / 1e6)  # for those rows, and for their copies
        for statement in _STATEMENTS:
            db.rows(statement.format(**words))
        db.rows(
            "insert into nosepoint_history (version, id, retention_days, max_mb) values (?, ?, ?, ?)",
            [VERSION, secrets.token_hex(8), RETENTION_DAYS, max_mb],
        )


@contextmanager
def writing(db: Database) -> Iterator[None]:
    """A transaction. A later version may have upgraded the tables since the last one."""
    with db.transaction():
        _check_version(db)
        yield


def _check_version(db: Database) -> None:
    if (version := db.value("select version from nosepoint_history")) != VERSION:
        raise UnsuitableHistoryError(
            f"the history {db.name} is of a newer version of nosepoint (format {version}, and this one knows "
            f"{VERSION}). Upgrade nosepoint, or give another --history."
        )
