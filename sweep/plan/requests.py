"""From a study's gaps to the series that fill them, and the streams that each must be asked for."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sweep.core.chain import Chain
from sweep.core.sums import Mean
from sweep.plan.bundles import Gap, extends
from sweep.plan.journal import Journal, Stream, page_of
from sweep.plan.pieces import Recipe
from sweep.plan.simulation import key_of
from sweep.workflow.study import Workflow

Group = tuple[Recipe, list[Gap]]  # the gaps that one evaluation serves, and how to make it


def recipe_of(workflow: Workflow, gap: Gap) -> Recipe:
    model = replace(workflow.models[gap.cell.model], K=(), d=())
    return Recipe(model, gap.cell.K, gap.cell.d, gap.chain, gap.best_version)


def is_sampled_function(recipe: Recipe, gap: Gap) -> bool:
    """Whether filling the gap takes values of a user's function, as a known `exact` does not."""
    if not recipe.problem.is_users:
        return False
    with contextlib.suppress(Exception):  # a worker calls `exact` again, and reports its failure
        return gap.cell.method is not None or recipe.problem.exact() is None
    return False


def in_series(workflow: Workflow, gaps: Iterable[Gap]) -> tuple[list[Group], list[Gap]]:
    """The gaps whose repetitions can be cut and are worth keeping, in groups; and all the others.

    Those are the gaps of users' functions, unless a user's own `estimator` does the averaging.
    """
    groups: dict[tuple[str, bool], Group] = {}
    others = []
    for gap in gaps:
        recipe = recipe_of(workflow, gap)
        if (gap.chain and "estimator" in gap.chain.own) or not is_sampled_function(recipe, gap):
            others.append(gap)
        else:
            name = recipe.name("series"), gap.cell.method is None
            groups.setdefault(name, (recipe, []))[1].append(gap)
    return list(groups.values()), others


def requests_of(
    recipe: Recipe, gaps: list[Gap], workflow: Workflow
) -> Iterator[tuple[Stream, int, int]]:
    """Each stream and n that the gaps lack, with its repetition. The recipe must have a chain."""
    chain, cell = recipe.chain, gaps[0].cell
    assert chain
    settings = workflow.seed, workflow.share_points, recipe.model, cell, chain
    is_sequence = extends(chain)
    for repetition, sizes in _lacking(gaps).items():
        for replicate in range(chain.replicates):
            key = key_of(*settings, repetition, sizes[0], replicate)
            for n in sizes:
                key = key if workflow.share_points else key_of(*settings, repetition, n, replicate)
                yield Stream(key, 0 if is_sequence else n), n, repetition


def _lacking(gaps: list[Gap]) -> dict[int, list[int]]:
    """For each repetition, the n at which any of the gaps lacks it, rising."""
    found: dict[int, set[int]] = defaultdict(set)
    for gap in gaps:
        for repetition, row in np.argwhere(gap.missing.T).tolist():
            found[repetition].add(gap.n[row])
    return {repetition: sorted(found[repetition]) for repetition in sorted(found)}


def points_needed(recipe: Recipe, gaps: list[Gap], share_points: bool) -> tuple[int, int]:
    """The points of the gaps' whole cell, and about how many of them are still to be evaluated.

    This looks at no journal, and so takes a sequence to be known up to its last complete n.
    """
    chain, (gap, *_) = recipe.chain or Chain(), gaps
    n = np.array(gap.n)[:, None]
    if share_points and extends(chain):
        whole = np.full(gap.missing.shape[1], gap.n[-1])
        left = np.maximum((n * gap.missing).max(axis=0) - (n * ~gap.missing).max(axis=0), 0)
    else:
        whole, left = n * np.ones_like(gap.missing), n * gap.missing
    return chain.replicates * int(whole.sum()), chain.replicates * int(left.sum())


def points_missing(
    recipe: Recipe,
    gaps: list[Gap],
    workflow: Workflow,
    journal: Journal,
    series: str | None,
    is_wide: bool,
) -> tuple[int, int]:
    """The points that the gaps need and the series of this name lacks, and in how many ranges."""
    recipe = replace(recipe, chain=recipe.chain or Chain("sobol_owen"))  # as `best` takes
    largest: dict[Stream, int] = {}
    ranges = 0
    for stream, n, _ in requests_of(recipe, gaps, workflow):
        largest[stream], ranges = n, ranges + 1
    if series is None:
        return sum(largest.values()), ranges
    points = 0
    for stream, n in largest.items():
        sums = journal.sums(page_of(series, stream, is_wide), stream, Mean())
        points += sum(map(len, sums.missing(n)))
    return points, ranges
