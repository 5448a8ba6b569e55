"""The wall clock, which only ever labels things. Every delay runs on the monotonic clock or on measurement time."""

import time


def wall_us() -> int:
    return time.time_ns() // 1000
