"""An exception as text, which travels and is stored without running anything."""

import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Self

_PACKAGE = str(Path(__file__).parent.parent)


@dataclass(frozen=True)
class Fault:
    error: str
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> Self:
        """The traceback is of the user's own frames, if there are any."""
        frames = traceback.extract_tb(error.__traceback__)
        ours = [i for i, frame in enumerate(frames) if frame.filename.startswith(_PACKAGE)]
        theirs = frames[ours[-1] + 1 :] if ours else frames
        text = "".join(traceback.format_list(theirs[-20:]))
        return cls(f"{type(error).__name__}: {error}"[:2000], text)

    def __str__(self) -> str:
        return f"{self.error}\n{self.traceback}".rstrip()
