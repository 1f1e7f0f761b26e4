"""What the report's tables share: rounded for the page and LaTeX, at full precision for CSV."""

import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sweep.analysis.formats import write_csv
from sweep.analysis.results import Results
from sweep.analysis.tables import Record
from sweep.base.values import compact
from sweep.figures.words import MISSING
from sweep.report import latex
from sweep.report.formulas import longest_piece
from sweep.workflow.study import Cell

FOOTNOTES = {
    "†": "The errors have heavy tails, so the interval cannot be trusted.",
    "‡": "The reference is in dispute, so the errors may mean nothing.",
    "§": "Of the standard deviation over repetitions, in which a bias cannot be seen.",
}


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    columns: dict[str, bool]  # each heading, and whether numbers stand under it
    rows: list[list[str]]
    csv: str
    page_only: int = 0  # last columns that are too wide for a printed page
    notes: Sequence[str] = ()  # for the page, where such a column refers to them by number

    def least_width(self, most_rows: int) -> int:
        """The room that the page needs for its columns, in widths of a digit. Numbers stay whole.

        A bold letter is taken as 1.15 digits, and the padding of a cell as 2.5.
        """
        total = 0.0
        for place, (heading, numeric) in enumerate(self.columns.items()):
            cells = {row[place] for row in self.rows[:most_rows]}
            widest = max(map(len if numeric else longest_piece, cells), default=0)
            total += max(widest * (1 if numeric else 1.1), 1.15 * longest_piece(heading)) + 2.5
        return math.ceil(total)

    def files(self) -> dict[str, bytes]:
        kept = len(self.columns) - self.page_only
        headings, numeric = list(self.columns)[:kept], list(self.columns.values())[:kept]
        tex = latex.table(self.caption, headings, numeric, (row[:kept] for row in self.rows))
        return {
            f"tables/{self.name}.csv": self.csv.encode(),
            f"tables/{self.name}.tex": tex.encode(),
        }


def as_csv(rows: Iterable[Record], columns: Sequence[str]) -> str:
    """With a byte-order mark if a label needs one, or spreadsheets would guess a code page."""
    out = io.StringIO()
    write_csv(rows, columns, out)
    return out.getvalue() if out.getvalue().isascii() else f"\N{BYTE ORDER MARK}{out.getvalue()}"


def problem_columns(results: Results) -> dict[str, bool]:
    return {"model": False, "d": True} | ({"K": True} if results.has_strikes else {})


def problem_cells(results: Results, cell: Cell) -> list[str]:
    strike = compact(cell.K) if results.labels.strike(cell) else MISSING
    return [results.labels.model(cell.model), str(cell.d), *[strike] * results.has_strikes]


def with_footnotes(caption: str, marked: Iterable[str]) -> str:
    """The caption, and the meaning of each mark that these entries bear."""
    marks = set("".join(marked))
    return " ".join([caption, *(f"{m}{note}" for m, note in FOOTNOTES.items() if m in marks)])
