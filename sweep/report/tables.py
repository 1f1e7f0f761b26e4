"""The report's tables of verdicts, slopes, errors and references."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from sweep.analysis.results import OUTCOMES, Results, outcome, slope_range
from sweep.analysis.summary import Summary
from sweep.analysis.tables import COLUMNS, Record, price_record
from sweep.figures.words import MISSING, fixed, significant, size, to_its_error
from sweep.report.table import Table, as_csv, problem_cells, problem_columns, with_footnotes


def _csv_columns(table: str, own: Sequence[str], after: str) -> list[str]:
    """The query's columns, with the report's own where programs have come to find them."""
    place = COLUMNS[table].index(after) + 1
    return [*COLUMNS[table][:place], *own, *COLUMNS[table][place:]]


def _in_order(results: Results) -> Iterator[Summary]:
    return (summary for methods in results.problems.values() for summary in methods.values())


def verdicts(results: Results) -> Table:
    tallies = {name: Counter(map(outcome, own)) for name, own in results.methods.items()}
    shown = [name for name in OUTCOMES if any(tally[name] for tally in tallies.values())]
    label = results.labels.method
    full: list[Record] = [
        {"method": name, "median_slope": slope_range(results.methods[name])[1]}
        | {key: tally[key] for key in OUTCOMES}
        for name, tally in tallies.items()
    ]
    return Table(
        "verdicts",
        "The number of problems with each verdict.",
        {"method": False, "median of slopes": True} | dict.fromkeys(shown, True),
        [
            [label(r["method"]), fixed(r["median_slope"]), *(f"{r[k]:,}" for k in shown)]
            for r in full
        ],
        as_csv(full, ["method", "median_slope", *OUTCOMES]),
    )


def slopes(results: Results) -> Table:
    summaries = list(_in_order(results))
    numbers = dict.fromkeys(["slope", "95% interval", "theory"], True)
    words = {"verdict": False, "covered": False, "median slope": True, "reason": True}
    reasons = list(dict.fromkeys(summary.reason for summary in summaries if summary.reason))
    number = {reason: str(i) for i, reason in enumerate(reasons, start=1)}
    rows = [[*_slope_row(results, s), number.get(s.reason, MISSING)] for s in summaries]
    return Table(
        "slopes",
        with_footnotes("Slopes of log RMSE on log n.", (row[-4] for row in rows)),
        problem_columns(results) | {"method": False} | numbers | words,
        rows,
        as_csv(map(_slope_record, summaries), _csv_columns("slopes", ["reason"], "chain")),
        page_only=2,
        notes=reasons,
    )


def _slope_record(summary: Summary) -> Record:
    values = summary.cell._asdict() | summary.variables()
    values["reference_suspect"] = summary.reference_suspect
    return {name: values[name] for name in COLUMNS["slopes"]} | {"reason": summary.reason}


def _slope_row(results: Results, summary: Summary) -> list[str]:
    curve = summary.curve
    interval = f"[{fixed(curve.slope_low, 3)}, {fixed(curve.slope_high, 3)}]"
    marks = "‡" if summary.disputed else "†" * curve.heavy_tails
    return [
        *problem_cells(results, summary.cell),
        results.labels.method(summary.cell.method),
        fixed(curve.slope, 3),
        interval if math.isfinite(curve.slope_low) else MISSING,
        fixed(summary.theory_slope, 2 if summary.theory_slope % 0.5 else 1),
        outcome(summary) + marks + "§" * summary.reference.spread,
        {1.0: "yes", 0.0: "no"}.get(summary.covered, MISSING),
        fixed(curve.median_slope, 3),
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

    every = (row for summary in _in_order(results) for row in rows(summary))
    return as_csv(every, _csv_columns("rmse", extra, "biased"))


def prices(results: Results) -> Table:
    full = [
        price_record(results.store, problem) | {"reference_suspect": results.suspect(problem)}
        for problem in results.problems
    ]
    noun = "price" if results.has_only_prices else "value"
    quantities = [results.quantity(problem) for problem in results.problems]
    named = not set(quantities) <= {noun}  # then a column says what each value is
    numbers = dict.fromkeys([noun, "standard error", "n", "repetitions"], True)
    rows = [
        [*problem_cells(results, problem), *[quantity] * named, *_price_row(record)]
        for problem, quantity, record in zip(results.problems, quantities, full, strict=True)
    ]
    return Table(
        "prices",
        with_footnotes(f"Reference {noun}s.", (row[-5] for row in rows)),
        problem_columns(results)
        | ({"quantity": False} if named else {})
        | numbers
        | {"method": False},
        rows,
        as_csv(full, COLUMNS["prices"]),
        page_only=1,
    )


def _price_row(record: dict[str, Any]) -> list[str]:
    value, se = (
        math.nan if record[k] is None else record[k] for k in ("reference", "reference_se")
    )
    return [
        to_its_error(value, se) + "‡" * (record["reference_suspect"] == 1),
        significant(se),
        size(record["reference_n"]) if record["reference_n"] else MISSING,
        str(record["reference_repetitions"] or MISSING),
        record["reference_method"] or MISSING,
    ]
