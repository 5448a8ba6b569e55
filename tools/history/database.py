"""What the history needs of a database, and how it fails."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, ClassVar

from drivers.errors import InputError, NosepointError

Row = tuple[Any, ...]


class HistoryError(NosepointError):
    """The history cannot be used now. Nothing of the transaction was kept, so it can be tried again."""


class UnsuitableHistoryError(HistoryError, InputError):
    """It is no history of this version, so waiting will not help."""


class RefusedValueError(HistoryError):
    """The database will never take one of the values."""


class Database(ABC):
    """One connection, for one thread at a time. It is made when it is needed, and again after it has broken.

    Statements are in the SQL that both databases share, with ? for a value. Any method may raise HistoryError.
    """

    WORDS: ClassVar[Mapping[str, str]]  # for what the tables' definitions cannot share
    DEFAULT_MAX_MB: ClassVar[float | None]

    def __init__(self, name: str) -> None:
        self.name = name  # without any password
        self.point_ids: dict[tuple[str, str], int] = {}  # as far as this connection has met them

    @abstractmethod
    def rows(self, sql: str, values: Sequence[object] = ()) -> list[Row]: ...

    def value(self, sql: str, values: Sequence[object] = ()) -> Any:
        rows = self.rows(sql, values)
        return rows[0][0] if rows else None

    @abstractmethod
    def insert_new(self, table: str, columns: Sequence[str], rows: Mapping[Row, Row]) -> list[Row]:
        """`rows` are by their unique key, with which each begins. Gives the keys that the table did not have."""

    @abstractmethod
    def upsert(self, table: str, columns: Sequence[str], rows: Sequence[Row], on_conflict: str) -> None: ...

    @abstractmethod
    def transaction(self) -> AbstractContextManager[None]:
        """Once it has ended, what it wrote survives a power cut."""

    @abstractmethod
    def take_turn(self, name: str) -> None:
        """Makes transactions that name the same thing run one after another."""

    @abstractmethod
    def try_lock(self, name: str) -> bool:
        """Whether this connection has the lock now. It is lost with the process, however that ends."""

    @abstractmethod
    def unlock(self, name: str) -> None: ...

    @abstractmethod
    def tables(self) -> set[str]: ...

    @abstractmethod
    def used_bytes(self) -> int: ...

    @abstractmethod
    def release_space(self) -> None:
        """Gives some of what deleted rows took back to the disk."""

    @abstractmethod
    def close(self) -> None: ...


def marks(values: Sequence[object]) -> str:
    return ", ".join("?" * len(values))
