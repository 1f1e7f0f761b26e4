"""The report's tables of a multilevel study, and what it says of them."""

import math
from collections.abc import Iterator

from sweep.analysis.labels import Label, Labels
from sweep.analysis.level_tables import complexity_records, level_records
from sweep.analysis.levels import Hierarchy, Rate
from sweep.analysis.results import Results
from sweep.analysis.tables import COLUMNS
from sweep.figures.words import MISSING, fixed, significant, size, to_its_error
from sweep.report import latex
from sweep.report.table import Table, as_csv

_SYMBOLS = {"alpha": "α", "beta": "β", "gamma": "γ"}
_RATES = (
    "The rates at which, in powers of two for each level, the corrections' means and variances "
    "fall and their costs grow, with the half-widths of their 95% intervals."
)
_MOST_SUMS = 8


def tables(results: Results) -> list[Table]:
    every, labels = results.levels.hierarchies, results.labels
    return [_rates(every, labels), _levels(every, labels), _complexity(every, labels)]


def in_latex(name: str, every: list[Hierarchy], labels: Labels) -> str:
    """What `sweep query --format latex` prints: for `levels`, the table of their rates."""
    table = (_rates if name == "levels" else _complexity)(every, labels)
    headings, numeric = list(table.columns), list(table.columns.values())
    return latex.floating_table(table.caption, headings, numeric, table.rows)


def sums(results: Results) -> Iterator[Label]:
    """For each of the first few models and methods, what its corrections add up to."""
    for own in [own for own in results.levels.hierarchies if own.depth][:_MOST_SUMS]:
        (total, se), bias = own.total, own.bias.bound
        model, method = _names(own, results.labels)
        found = f"add up to {to_its_error(total, se)}, with a standard error of {significant(se)}"
        if own.broken:
            found = "do not telescope, so their sum means nothing"
        elif own.is_field:
            found = f"leave a bias of up to {significant(bias)} in the field's norm"
            found = found if math.isfinite(bias) else "do not bound the bias of the field"
        elif math.isfinite(bias):
            found += f" and a bias of up to {significant(bias)}"
        else:
            found += ", and do not bound its bias"
        if math.isfinite(limit := own["limit"][0]):
            found += f"; the true limit is {to_its_error(limit, se)}"
        yield Label(f"{model} by {method}: levels 0 to {own.depth - 1} {found}.")


def _names(levels: Hierarchy, labels: Labels) -> list[str]:
    first = levels.cells[0]
    parts = labels.hierarchy(first.model, int(levels.levels[0])), labels.strike(first)
    return [Label(", ".join(filter(None, parts))), labels.method(levels.method)]


def _shown(rate: Rate) -> str:
    half = rate.high - rate.value
    return fixed(rate.value) + (f" ± {fixed(max(half, 0.01))}" if half > 0 else "")


def _rates(every: list[Hierarchy], labels: Labels) -> Table:
    columns = [name for name in COLUMNS["levels"] if name.startswith(tuple(_SYMBOLS))]
    return Table(
        "rates",
        _RATES,
        {"model": False, "method": False} | dict.fromkeys(_SYMBOLS.values(), True),
        [[*_names(own, labels), *map(_shown, own.rates.values())] for own in every],
        as_csv((next(level_records(own)) for own in every), ["model", "K", "method", *columns]),
    )


def _levels(every: list[Hierarchy], labels: Labels) -> Table:
    records = [(own, record) for own in every for record in level_records(own)]
    numbers = ["level", "d", "cost", "mean", "standard error", "variance", "kurtosis"]
    return Table(
        "levels",
        "The cost, mean, variance and kurtosis of each level's correction at one point.",
        {"model": False, "method": False} | dict.fromkeys(numbers, True),
        [
            [
                *_names(own, labels),
                *(str(r["level"]), f"{r['d']:,}", significant(r["cost"], 3)),
                to_its_error(r["mean"], r["mean_se"]) if r["mean_se"] >= 0 else MISSING,
                *(significant(r[name]) for name in ("mean_se", "variance", "kurtosis")),
            ]
            for own, r in records
        ],
        as_csv((record for _, record in records), COLUMNS["levels"]),
    )


def _complexity(every: list[Hierarchy], labels: Labels) -> Table:
    records = [(own, record) for own in every for record in complexity_records(own)]
    numbers = dict.fromkeys(["tolerance", "cost", "single level", "exponent"], True)
    return Table(
        "complexity",
        "The least cost of each root mean squared error, bias included, and the exponent at which "
        "it grows as the tolerance falls.",
        {"model": False, "method": False} | numbers | {"n by level": False},
        [
            [
                *_names(own, labels),
                *(significant(r[name]) for name in ("tolerance", "cost", "single_level_cost")),
                fixed(r["exponent"]),
                ", ".join(map(size, r["n"])),
            ]
            for own, r in records
        ],
        as_csv((record for _, record in records), COLUMNS["complexity"]),
    )
