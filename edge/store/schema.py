"""The store's format. Never change a released migration or the dictionary: add a migration."""

import zlib
from pathlib import Path

from sqlite_utils import Database, Migrations

from drivers.errors import InputError

APPLICATION_ID = 0x4E4F5345  # "NOSE"
PAGE_BYTES = 1024  # every commit writes whole pages, so small ones spare the flash

migrations = Migrations("nosepoint")


@migrations(name="001_messages")
def _create(db: Database) -> None:
    # A record is in no index and has no flag to update, so that storing one usually writes a single page.
    # A message is unsent if it is in `outbox` or newer than `progress.settled_id`.
    db.executescript(f"""
        pragma application_id = {APPLICATION_ID};
        create table messages (
            id integer primary key,
            kind text not null,  -- record, alarm, grid or action
            point text not null,
            seq integer,  -- of a record
            time_ms integer not null,
            stored_s integer not null,  -- how long daemons had run on this store: a clock that cannot jump
            body blob not null  -- the JSON as published, deflated
        );
        create index events on messages (kind) where kind != 'record';
        create table outbox (
            is_record integer not null,
            id integer not null,
            primary key (is_record, id)
        ) without rowid;
        create table progress (
            identity blob not null,  -- tells this store from one that took its place
            settled_id integer not null,
            outbox_count integer not null,
            stored_s integer not null,
            tally blob not null  -- JSON: each point's next seq as of settled_id, and its dropped messages
        );
        insert into progress values (randomblob(8), 0, 0, 0, cast('{{}}' as blob));
        create table snapshots (point text primary key, snapshot blob not null);
        create table alarms (point text not null, name text not null, state blob not null, primary key (point, name));
    """)


def check_format(db: Database, path: Path) -> None:
    """Refuses another program's database, and a store from a later version."""
    foreign_tables = set(db.table_names()) - {migrations.migrations_table}
    if foreign_tables and db.execute("pragma application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path} is another program's database. Give store.path a file of its own.")
    known = len(migrations.pending(Database(memory=True, execute_plugins=False)))
    if len(migrations.applied(db)) > known:
        raise InputError(f"{path} was written by a later version of nosepoint. Upgrade, or give store.path a new file.")


# What most messages have in common. Deflating against it shrinks a single record to about a third.
_DICTIONARY = (
    b'{"type":"grid","before":{},"after":{},{"type":"alarm","name":"source_lost","active":false,"active":true,'
    b'"level":"message":"low_voltage","high_voltage",["loadability_critical","loadability_warning"]'
    b'"warming_up","bad_data","held","trend",'
    b'"thevenin":{"quality":"none","reason":"no_load_variation","age_s":null,"z_ohm":null,"z_low_ohm":null,'
    b'"z_high_ohm":null,"r_ohm":null,"x_ohm":null,"e_kv":null,"s_sc_mva":null,"fault_ka":null},'
    b'"loadability":{"quality":"none","reason":"no_load_variation","basis":null,"value":null,"low":null,"high":null,'
    b'"s_max_mva":null,"margin_mva":null,"s_sc_mva":null,"e_kv":null,"z_ohm":null},'
    b'"advice":{"margin_mw":null,"margin_mvar":null,"nose_kv":null,"time_to_limit_s":null,"shed_mw":null,'
    b'"curtail_mw":null,"inject_mvar":null,"v_after_inject_kv":null,"capacitor_step_kv":null},"alarms":[]}'
    b'{"schema":1,"site":"","point":"","seq":1,"time":"2027-01-01T00:00:00.000Z","v_kv":,"p_mw":,"q_mvar":,'
    b'"freq_hz":,"thevenin":{"quality":"good","reason":null,"age_s":0.0,"z_ohm":,"z_low_ohm":,"z_high_ohm":,'
    b'"r_ohm":0.,"x_ohm":,"e_kv":,"s_sc_mva":,"fault_ka":},"loadability":{"quality":"good","reason":null,'
    b'"basis":"network","value":0.,"low":0.,"high":0.,"s_max_mva":,"margin_mva":,"s_sc_mva":,"e_kv":,"z_ohm":'
    b'},"advice":{"margin_mw":,"margin_mvar":,"nose_kv":,"time_to_limit_s":null,"shed_mw":0.0,"curtail_mw":null,'
    b'"inject_mvar":0.0,"v_after_inject_kv":null,"capacitor_step_kv":null},"alarms":[]}'
)
_WINDOW_BITS = 12


def pack(payload: bytes) -> bytes:
    packer = zlib.compressobj(wbits=_WINDOW_BITS, memLevel=4, zdict=_DICTIONARY)
    return packer.compress(payload) + packer.flush()


def unpack(body: bytes) -> bytes | None:
    """The payload, or None if the disk has damaged it. SQLite does not check a row's bytes, but zlib does."""
    unpacker = zlib.decompressobj(wbits=_WINDOW_BITS, zdict=_DICTIONARY)
    try:
        payload = unpacker.decompress(body)
    except (zlib.error, TypeError):
        return None
    return payload if unpacker.eof else None
