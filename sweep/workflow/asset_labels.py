"""Arrays count by their values, so those that name a basket's assets must name them alike."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

from sweep.base.tables import as_table, axis_labels
from sweep.base.values import Remark, shown

_PER_ASSET = ("S0", "weights", "sigma", "q", "rho")


def check_asset_labels(table: Mapping[str, Any], varied: Mapping[str, Any]) -> Iterator[Remark]:
    named: list[tuple[str, list[Any]]] = []
    trials: list[tuple[str, list[Any]]] = []  # the rows of a table in `vary`
    for key in _PER_ASSET:
        values = [table.get(key)]
        if isinstance(own := varied.get(key), list | tuple):
            values += own
        elif len(axes := axis_labels(own)) > 1:
            trials += [(key, axes[0])] if axes[0] else []
            named += [(key, labels) for labels in axes[1:] if labels and len(labels) > 1]
        named += [(key, labels) for value in values for labels in _asset_axes(value)]
    for key, labels in named:
        if key in ("sigma", "q") and not any(isinstance(x, str | int | tuple) for x in labels):
            cure = "a curve is { until = [...], values = [...] }, and assets go in a plain list"
            yield Remark(key, f"is labelled by times, but is read as one value an asset; {cure}")
    distinct = list({(key, repr(labels)): (key, labels) for key, labels in named}.values())
    for (first, ours), (second, theirs) in combinations(distinct, 2):
        if _disagree(ours, theirs):
            text = f"has the labels {shown(theirs)} where {first} has {shown(ours)}"
            yield Remark(
                second, f"{text}; values are taken in order, so reindex one like the other"
            )
    for key, rows in trials:
        if not _positions(rows) and any(labels == rows for _, labels in distinct):
            yield Remark(key, "is varied by a table with a row for each asset; transpose it")


def _asset_axes(value: Any) -> list[list[Any]]:
    if "until" in (as_table(value) or ()):
        return []
    rows = value if isinstance(value, list | tuple) else []
    axes = [*axis_labels(value), *(labels for row in rows for labels in _asset_axes(row))]
    return [labels for labels in axes if labels and len(labels) > 1]


def _positions(labels: list[Any]) -> bool:
    return labels == list(range(len(labels)))


def _disagree(ours: list[Any], theirs: list[Any]) -> bool:
    """Labels with nothing in common, or mere positions, say nothing against each other."""
    first, second = ([str(label).strip().lower() for label in own] for own in (ours, theirs))
    if first == second or len(first) != len(second):
        return False
    if _positions(ours) or _positions(theirs):
        return set(first) == set(second)
    return bool(set(first) & set(second))
