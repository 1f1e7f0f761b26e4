"""What is known of cells besides their estimates: an append-only file of checksummed lines."""

import math
import statistics
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal, get_args

from sweep.base import system
from sweep.core.problem import CLOSED_FORM, Solution
from sweep.store.files import checked_line, checked_lines, write_if_changed
from sweep.workflow.study import Cell

# preparation: chain, version, seconds, covered, reason, finite_variance, warning; and
#              has_failed, if a failure was withdrawn while repetitions were still missing
# timing:      n (as text) -> [seconds, repetitions]
# failure:     error, traceback
# reference:   value, se, method, asked (the chain, or None for best), chain, version, n, estimates,
#              and from version 2 of best on, best (its version) and any warning
#              (or what `solved` returns; or the entry for `spread`, which store/spread.py
# describes) draft:       the same for a reference under way, with None among its estimates
# evaluations: study, pilots: the points at which a user's function was evaluated for each
# failed_points: points, each with rep, index, point and cause, while the cell has a failure
# norms:       of a problem's fields and their errors, as analysis/norms.py measured them
# moments:     of a level's estimates, as in store/moments.py; each line adds to those before it
Kind = Literal[
    "moments",
    "preparation",
    "timing",
    "evaluations",
    "failure",
    "failed_points",
    "reference",
    "draft",
    "norms",
]
Entry = dict[str, Any]


class Ledger:
    """The last line about a cell holds. A torn or damaged line is as if never written."""

    def __init__(self, data: bytes = b"") -> None:
        self.entries: dict[Kind, dict[Cell, Entry]] = {kind: {} for kind in get_args(Kind)}
        self.sound_lines = self.damaged_lines = 0
        self._unsaved: dict[tuple[Kind, Cell], Entry | None] = {}  # with the items, if only added
        for line in checked_lines(data):
            if line is None:
                self.damaged_lines += 1
            else:
                self.sound_lines += 1
                adds = line[0] == "moments" and line[2] is not None
                (self.extend if adds else self.put)(line[0], Cell(*line[1]), line[2])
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

    def extend(self, kind: Literal["moments"], cell: Cell, items: Entry) -> None:
        """Add the items that an entry lacks. Only those are saved, as the whole may be long."""
        entry = self.entries[kind].setdefault(cell, {})
        added = {key: value for key, value in items.items() if key not in entry}
        entry |= added
        if (unsaved := self._unsaved.setdefault((kind, cell), {})) is not None:
            unsaved |= added

    def forget(self, is_gone: Callable[[Cell], bool]) -> None:
        for kind, entries in self.entries.items():
            for cell in list(filter(is_gone, entries)):
                self.put(kind, cell, None)

    def rules_out(self, cell: Cell) -> bool:
        """Whether it is whole and has never heard of this cell, which then has no estimates."""
        whole = self.sound_lines > 0 and not self.damaged_lines
        return whole and not (self.get("preparation", cell) or self.get("timing", cell))

    def _lines(self, keys: Iterable[tuple[Kind, Cell]]) -> bytes:
        lines = (checked_line([*key, self._unsaved.get(key) or self.get(*key)]) for key in keys)
        return b"".join(lines) + b"\n"

    def save(self, path: Path) -> None:
        """Append what has changed."""
        if self._unsaved:
            with path.open("ab") as file:
                file.write(self._lines(self._unsaved))
            system.sync_file(path)
            self._unsaved.clear()

    def rewrite(self, path: Path) -> None:
        """Without the lines that later ones have replaced."""
        keys = [(kind, cell) for kind, entries in self.entries.items() for cell in entries]
        self._unsaved = dict.fromkeys(self._unsaved)  # so that every entry is written whole
        write_if_changed(path, self._lines(keys), durable=True)
        self._unsaved.clear()


def closed_form(value: float) -> Entry:
    return {"value": value, "se": 0.0, "method": CLOSED_FORM}


def solved(solution: Solution) -> Entry:
    """A reference that was found without points. The bound on its error stands as its `se`."""
    if solution.method == CLOSED_FORM:
        return closed_form(solution.value)
    return {
        "value": solution.value,
        "se": solution.error,
        "method": solution.method,
        "solved": True,
    }


def is_solved(reference: Entry | None) -> bool:
    """Whether it took no points. The method's name does not tell, as a workflow may use it too."""
    return reference is not None and (
        reference.get("method") == CLOSED_FORM or "solved" in reference
    )


def finished(draft: Entry) -> Entry:
    """A draft with all its estimates, as a reference. One estimate has no standard error."""
    values = draft["estimates"]
    if isinstance(values[0], str):  # the names of fields, whose norm may yet change
        return draft
    se = statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None
    return {**draft, "value": statistics.fmean(values), "se": se}


def evaluations_in(entry: Entry | None) -> float:
    """All that an entry of the kind "evaluations" counts, or NaN where there is no entry."""
    return math.nan if entry is None else float(entry["study"] + entry["pilots"])


def points_in(reference: Entry) -> float:
    if is_solved(reference):
        return math.inf
    return float(reference["n"] * len(reference["estimates"]))
