"""What only the stores and the programs of earlier releases need.

This file is the one door. Current code imports `sweep.legacy` alone, and never a module behind it.
Each function here loads its module when it is first called, so a new study never runs old code.
"""

import sys
from typing import TYPE_CHECKING, Any

from sweep.legacy.moved import Forwarder

if TYPE_CHECKING:
    from collections.abc import Callable

    from sweep.core.chain import Chain
    from sweep.core.estimator import Estimator
    from sweep.core.problem import Problem
    from sweep.core.proposal import Proposal


def forward_moved_modules() -> None:
    """Let the imports that earlier manuals showed find the modules that took their places."""
    sys.meta_path.insert(0, Forwarder())


def older_best(problem: "Problem", version: int) -> "Callable[[Problem], Estimator] | None":
    """How an earlier version of `best` chooses, unless it leaves this problem to today's."""
    from sweep.legacy import best_1, best_2

    if version == 1 and best_1.takes(problem):
        return best_1.choose
    return best_2.choose if best_2.takes(problem) else None


def older_controls(problem: "Problem", chain: "Chain") -> "Estimator":
    """The estimator of a recorded chain that has controls and no rank, as only version 1 chose."""
    from sweep.legacy import best_1

    return best_1.composed(problem, chain)


def retired_step(kind: str, name: str) -> "type[Proposal]":
    """A step that only an earlier `best` chose. Raises KeyError for any other name."""
    from sweep.legacy.best_1 import Spanning

    return {("importance", Spanning.name): Spanning}[kind, name]


def absent_variables(version: int) -> set[str]:
    """The variables of today that a store of this earlier format does not have."""
    from sweep.legacy import store_formats

    return store_formats.absent_variables(version)


def completed_manifest(attributes: dict[str, Any]) -> dict[str, Any]:
    """The manifest of a store of an earlier format, with the keys that were added since."""
    from sweep.legacy import store_formats

    return store_formats.completed_manifest(attributes)


def split_trailing_seal(data: bytes) -> tuple[bytes, bytes | None]:
    """A chunk without the seal that format 2 put after it, and that seal if it has one.

    Raises ValueError if the seal is damaged.
    """
    from sweep.legacy import store_formats

    return store_formats.split_trailing_seal(data)


def knew_as(code: Any, digest: str) -> bool:
    """Whether an earlier release would have given a user's function, as it is now, this digest."""
    from sweep.legacy import digests

    return digests.knew_as(code, digest)
