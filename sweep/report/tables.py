"""The report's tables: rounded for the page and LaTeX, and at full precision for CSV."""

import io
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sweep.analysis.efficiency import Gain, Race
from sweep.analysis.formats import write_csv
from sweep.analysis.results import OUTCOMES, Results, outcome, slope_range
from sweep.analysis.summary import Summary
from sweep.analysis.tables import COLUMNS, Record, price_record
from sweep.base.values import compact
from sweep.figures.words import MISSING, fixed, listing, power, significant, size, to_its_error
from sweep.report import latex
from sweep.workflow.study import Cell

_CELL = Cell._fields
_PROBLEM = {"model": False, "d": True, "K": True}


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    columns: dict[str, bool]  # each heading, and whether numbers stand under it
    rows: list[list[str]]
    csv: str
    page_only: int = 0  # last columns that are too wide for a printed page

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


def _problem(cell: Cell) -> list[str]:
    return [cell.model, str(cell.d), compact(cell.K)]


def _in_order(results: Results) -> Iterator[Summary]:
    return (summary for methods in results.problems.values() for summary in methods.values())


def verdicts(results: Results) -> Table:
    tallies = {name: Counter(map(outcome, own)) for name, own in results.methods.items()}
    shown = [name for name in OUTCOMES if any(tally[name] for tally in tallies.values())]
    full: list[Record] = [
        {"method": name, "median_slope": slope_range(results.methods[name])[1]}
        | {key: tally[key] for key in OUTCOMES}
        for name, tally in tallies.items()
    ]
    return Table(
        "verdicts",
        "The number of problems with each verdict.",
        {"method": False, "median slope": True} | dict.fromkeys(shown, True),
        [[r["method"], fixed(r["median_slope"]), *(f"{r[k]:,}" for k in shown)] for r in full],
        as_csv(full, ["method", "median_slope", *OUTCOMES]),
    )


def slopes(results: Results) -> Table:
    summaries = list(_in_order(results))
    numbers = dict.fromkeys(["slope", "95% interval", "theory"], True)
    words = dict.fromkeys(["verdict", "covered", "reason"], False)
    return Table(
        "slopes",
        "Slopes of log RMSE on log n.",
        _PROBLEM | {"method": False} | numbers | words,
        [_slope_row(summary) for summary in summaries],
        as_csv(map(_slope_record, summaries), [*COLUMNS["slopes"], "reason"]),
        page_only=1,
    )


def _slope_record(summary: Summary) -> Record:
    values = summary.cell._asdict() | summary.variables()
    values["reference_suspect"] = summary.reference_suspect
    return {name: values[name] for name in COLUMNS["slopes"]} | {"reason": summary.reason}


def _slope_row(summary: Summary) -> list[str]:
    curve = summary.curve
    interval = f"[{fixed(curve.slope_low, 3)}, {fixed(curve.slope_high, 3)}]"
    return [
        *_problem(summary.cell),
        str(summary.cell.method),
        fixed(curve.slope, 3),
        interval if math.isfinite(curve.slope_low) else MISSING,
        fixed(summary.theory_slope, 1),
        outcome(summary),
        {1.0: "yes", 0.0: "no"}.get(summary.covered, MISSING),
        summary.reason,
    ]


def rmse_csv(results: Results) -> str:
    """Every point of every curve."""
    extra = ("rmse_low", "rmse_high", "repetitions")

    def rows(summary: Summary) -> Iterator[Record]:
        variables, labels = summary.variables(), summary.cell._asdict()
        curves = {name: variables[name].tolist() for name in COLUMNS["rmse"][5:]}
        curves |= {name: getattr(summary.curve, name).tolist() for name in extra}
        curves["n"] = summary.n.tolist()
        for i in results.store.layout.wanted[summary.cell].nonzero()[0]:
            yield labels | {name: curve[i] for name, curve in curves.items()}

    return as_csv((row for s in _in_order(results) for row in rows(s)), [*COLUMNS["rmse"], *extra])


def prices(results: Results) -> Table:
    full = [
        price_record(results.store, problem) | {"reference_suspect": results.suspect(problem)}
        for problem in results.problems
    ]
    numbers = dict.fromkeys(["price", "standard error", "n", "repetitions"], True)
    return Table(
        "prices",
        "Reference prices.",
        _PROBLEM | numbers | {"method": False},
        [_problem(p) + _price_row(r) for p, r in zip(results.problems, full, strict=True)],
        as_csv(full, COLUMNS["prices"]),
        page_only=1,
    )


def _price_row(record: dict[str, Any]) -> list[str]:
    value, se = (
        math.nan if record[k] is None else record[k] for k in ("reference", "reference_se")
    )
    return [
        to_its_error(value, se),
        significant(se),
        size(record["reference_n"]) if record["reference_n"] else MISSING,
        str(record["reference_repetitions"] or MISSING),
        record["reference_method"] or MISSING,
    ]


def error_reduction(gains: list[Gain]) -> Table:
    full = (g.cell._asdict() | vars(g) for g in gains)
    numbers = dict.fromkeys(["n", "at the same n", "in the same time"], True)
    rows = [
        [
            *_problem(g.cell),
            str(g.cell.method),
            size(g.n),
            *map(significant, (g.same_n, g.same_time)),
        ]
        for g in gains
    ]
    return Table(
        "error-reduction",
        "The RMSE of Monte Carlo divided by that of each method.",
        _PROBLEM | {"method": False} | numbers,
        rows,
        as_csv(full, [*_CELL, "n", "same_n", "same_time"]),
    )


def time_to_accuracy(races: list[Race]) -> Table:
    """The page has the winners; the CSV has every cell that arrives."""
    full = (
        arrival.cell._asdict() | vars(arrival) | {"relative_rmse": float(f"1e-{race.digits}")}
        for race in races
        for arrivals in race.arrivals.values()
        for arrival in arrivals
    )
    rows = [
        [
            power(10, -race.digits),
            f"{len(race.arrivals):,}",
            significant(1000 * race.median_seconds()),
            listing([f"{method} ({wins:,})" for method, wins in race.wins], 4),
        ]
        for race in races
    ]
    numbers = dict.fromkeys(["RMSE / price", "problems", "median time (ms)"], True)
    return Table(
        "time-to-accuracy",
        "The soonest method to each accuracy, in CPU time with preparation.",
        numbers | {"soonest (on how many)": False},
        rows,
        as_csv(full, [*_CELL, "relative_rmse", "n", "seconds"]),
    )
