"""Messages for the person watching. They go to standard error, and labels show as typed."""

import contextlib
import sys


def say(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # a closed terminal must not stop a sweep
        print(text, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, size in [("days", 86400), ("h", 3600), ("min", 60)]:
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
