"""The daemon's log: one line per entry on stderr, in UTC, with repeats held back."""

import logging
import time

REPEAT_S = 60.0
REPEATS_SHOWN = 3  # of one line in that time
_MAX_LINES_TRACKED = 1000


class RepeatFilter(logging.Filter):
    """A flapping link must not fill the disk. The next copy that is shown says how many were not."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, tuple[float, int]] = {}  # by text: when its period began, and its count

    def filter(self, record: logging.LogRecord) -> bool:
        text, now_s = record.getMessage(), time.monotonic()
        began_s, count = self._seen.pop(text, (now_s, 0))
        hidden = 0
        if now_s - began_s >= REPEAT_S:
            hidden, began_s, count = count - REPEATS_SHOWN, now_s, 0
        self._seen[text] = (began_s, count + 1)
        if len(self._seen) > _MAX_LINES_TRACKED:
            del self._seen[next(iter(self._seen))]
        # Names come from devices, and must neither forge a line nor drive a terminal.
        text = "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
        record.msg, record.args = f"{text} ({hidden} repeats not shown)" if hidden > 0 else text, None
        return count < REPEATS_SHOWN


def start_logging() -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    handler.addFilter(RepeatFilter())
    logging.basicConfig(level=logging.INFO, handlers=[handler])
