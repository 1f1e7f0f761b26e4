"""Choosing what to show when there is too much of it."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` of them, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[i * (len(items) - 1) // max(most - 1, 1)] for i in range(most)]


def across_models(items: Sequence[T], most: int, label: Callable[[T], str]) -> list[T]:
    """Like `spread`, but a large `vary` grid does not crowd out the models beside it."""
    families = grouped(range(len(items)), lambda i: label(items[i]).partition("[")[0])
    smallest_first = sorted(spread(list(families.values()), most), key=len)
    chosen: list[int] = []
    for served, family in enumerate(smallest_first):
        chosen += spread(family, (most - len(chosen)) // (len(smallest_first) - served))
    return [items[i] for i in sorted(chosen)]
