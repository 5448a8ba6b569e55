import threading

import pytest


@pytest.fixture
def stop():
    """Ends a source that would otherwise keep a failing test waiting for ever."""
    event = threading.Event()
    timer = threading.Timer(60, event.set)
    timer.start()
    yield event
    timer.cancel()
