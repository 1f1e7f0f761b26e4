"""What is known of cells besides their estimates: an append-only file of checksummed lines."""

import json
import math
import statistics
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, get_args

from sweep.store.chunks import write_whole
from sweep.workflow.study import Cell

# preparation: chain, version, seconds, covered, reason, finite_variance, warning
# timing:      n (as text) -> [CPU seconds, repetitions]
# failure:     error, traceback
# reference:   value, se, method, asked (the chain, or None for best), chain, version, n, estimates
# draft:       the same for a reference under way, with None among its estimates
Kind = Literal["preparation", "timing", "failure", "reference", "draft"]
Entry = dict[str, Any]
CLOSED_FORM = "closed form"


class Ledger:
    """The last line about a cell holds. A torn or damaged line is as if never written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[Kind, dict[Cell, Entry]] = {kind: {} for kind in get_args(Kind)}
        self._unsaved: dict[tuple[Kind, Cell], None] = {}
        for line in path.read_bytes().split(b"\n") if path.exists() else ():
            checksum, _, body = line.partition(b" ")
            if checksum == b"%08x" % zlib.crc32(body) and body:
                kind, cell, entry = json.loads(body)
                self.put(kind, Cell(*cell), entry)
        self._unsaved.clear()

    def get(self, kind: Kind, cell: Cell) -> Entry | None:
        return self.entries[kind].get(cell)

    def put(self, kind: Kind, cell: Cell, entry: Entry | None) -> None:
        """None withdraws an entry."""
        if entry is not None:
            self.entries[kind][cell] = entry
        elif self.entries[kind].pop(cell, None) is None:
            return
        self._unsaved[kind, cell] = None

    def forget(self, models: set[str]) -> None:
        for kind, entries in self.entries.items():
            for cell in [cell for cell in entries if cell.model in models]:
                self.put(kind, cell, None)

    def _lines(self, keys: Iterable[tuple[Kind, Cell]]) -> bytes:
        bodies = (json.dumps([kind, cell, self.get(kind, cell)]).encode() for kind, cell in keys)
        return b"".join(b"\n%08x %s" % (zlib.crc32(body), body) for body in bodies) + b"\n"

    def save(self) -> None:
        if self._unsaved:
            with self.path.open("ab") as file:
                file.write(self._lines(self._unsaved))
            self._unsaved.clear()

    def rewrite(self, path: Path | None = None) -> None:
        """Without the lines that later ones have replaced."""
        keys = [(kind, cell) for kind, entries in self.entries.items() for cell in entries]
        write_whole(path or self.path, self._lines(keys))
        self._unsaved.clear()


def closed_form(value: float) -> Entry:
    return {"value": value, "se": 0.0, "method": CLOSED_FORM}


def finished(draft: Entry) -> Entry:
    """A draft with all its estimates, as a reference. One estimate has no standard error."""
    values = draft["estimates"]
    se = statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None
    return {**draft, "value": statistics.fmean(values), "se": se}


def points_in(reference: Entry) -> float:
    if reference["method"] == CLOSED_FORM:
        return math.inf
    return float(reference["n"] * len(reference["estimates"]))
