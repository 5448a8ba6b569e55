"""What consoles and collectors remember for each other, and for their next start."""

from typing import TypeVar

import msgspec

from tools.history.database import Database, HistoryError

_State = TypeVar("_State")


def load_states(db: Database, kind: str, shape: type[_State]) -> dict[str, _State]:
    rows = db.rows("select key, value from states where kind = ?", [kind])
    try:
        return {key: msgspec.json.decode(value, type=shape) for key, value in rows}
    except ValueError as error:
        raise HistoryError(
            f"the history {db.name} has an unreadable state ({error}). Delete the rows of kind {kind!r} from `states`."
        ) from None


def save_state(db: Database, kind: str, key: str, state: object | None) -> None:
    """None deletes it."""
    if state is None:
        db.rows("delete from states where kind = ? and key = ?", [kind, key])
    else:
        row = (kind, key, msgspec.json.encode(state).decode())
        db.upsert("states", ("kind", "key", "value"), [row], "(kind, key) do update set value = excluded.value")
