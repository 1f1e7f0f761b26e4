"""An exception as text, which travels and is stored without running anything."""

import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

_PACKAGE = str(Path(__file__).parent.parent)


@dataclass(frozen=True)
class Fault:
    error: str
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> Self:
        """The traceback is of the user's own frames, if there are any."""
        if isinstance(error, RemoteError):
            return cls(error.fault.error, error.fault.traceback)
        frames = traceback.extract_tb(error.__traceback__)
        ours = [i for i, frame in enumerate(frames) if frame.filename.startswith(_PACKAGE)]
        theirs = frames[ours[-1] + 1 :] if ours else frames
        text = "".join(traceback.format_list(theirs[-20:]))
        return cls(f"{type(error).__name__}: {error}"[:2000], text)

    def __str__(self) -> str:
        return f"{self.error}\n{self.traceback}".rstrip()


class RemoteError(Exception):
    """An exception that was raised elsewhere, of which only the text is known."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(fault)
        self.fault = fault


def listed_points(points: Sequence[Mapping[str, Any]], most: int) -> list[str]:
    """Two lines for each of the first failed points, with every digit, so that it can be tried."""
    lines = []
    for failed in points[:most]:
        coordinates = ", ".join(map(repr, failed["point"][:32]))
        more = ", ...]; `sweep status --format json` has it whole" if failed["point"][32:] else "]"
        lines.append(f"  repetition {failed['rep']}, point {failed['index']}: {failed['cause']}")
        lines.append(f"    [{coordinates}{more}")
    return lines + [f"  and {len(points) - most} more failed points"] * (len(points) > most)
