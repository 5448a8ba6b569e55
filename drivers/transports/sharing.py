"""One port for several sources: PMUs that send to the same UDP port, or meters on the same serial line."""

import threading
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Generic, Protocol, TypeVar


class _Closable(Protocol):
    def close(self) -> None: ...


T = TypeVar("T", bound=_Closable)


class Shared(Generic[T]):
    """Opens a port for its first user, and closes it after its last."""

    def __init__(self) -> None:
        self._locks: dict[Hashable, threading.Lock] = {}  # one each, so that a slow port holds up no other
        self._open: dict[Hashable, T] = {}
        self._users: Counter[Hashable] = Counter()

    def acquire(self, key: Hashable, open_port: Callable[[], T]) -> T:
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._open:
                self._open[key] = open_port()
            self._users[key] += 1
            return self._open[key]

    def release(self, key: Hashable, port: T, *, broken: bool = False) -> None:
        """A broken port is closed at once, so that the next user opens it afresh."""
        with self._locks[key]:
            if self._open.get(key) is not port:
                return
            self._users[key] -= 1
            if broken or not self._users[key]:
                del self._open[key], self._users[key]
                port.close()
