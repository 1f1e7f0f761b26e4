"""`best` for an integrand of which nothing is known but its values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.problem import MAX_DIMENSION, Problem
from sweep.legacy import best_1 as version_1
from sweep.methods.best.race import Entrant, winner
from sweep.methods.compose import compose
from sweep.methods.proposals.mixture import AdaptiveMixture, WideMixture

_POINTS = "sobol_owen"  # under a linear scramble, a smooth function's errors have heavy tails
_PLAIN = Chain(_POINTS, "cholesky")
_LARGEST_IN_FULL = 64  # past this dimension only the leading directions are rotated


def choose(problem: Problem) -> Estimator:
    """The most accurate of a defensive mixture at all the modes and the chains that are safe.

    A chain is safe if the mixture's draws show next to none of the mean where its own points
    seldom go. If the search has a doubt, the mixture is returned with it.
    """
    if _needs_no_search(problem):
        return version_1.choose(problem)
    mixture = compose(problem, _mixture_chain(problem, AdaptiveMixture.name))
    if mixture.doubt:
        return mixture
    assert isinstance(mixture.proposal, AdaptiveMixture)
    cover = mixture.proposal.cover
    plain_is_safe, drift_is_safe = (part < (1e-4 if cover.flat else 1e-6) for part in cover.unseen)
    entrants = []
    with np.errstate(all="ignore"):
        for chain, handicap in _chains(problem, can_centre=mixture.finish is None):
            if plain_is_safe if chain.importance == "none" else drift_is_safe:
                rival = compose(problem, chain)
                if not (rival.proposal and rival.proposal.modes.shape[1] > 1):
                    entrants.append(Entrant(rival, handicap))
        return winner(Entrant(mixture, 1.2), entrants)


def second_opinion(problem: Problem, estimator: Estimator) -> Estimator | None:
    """A mixture with heavier tails, from a search that shares no random probe with the first.

    None if nothing was searched for, or if the first estimator is in doubt already.
    """
    if estimator.doubt or _needs_no_search(problem):
        return None
    return compose(problem, _mixture_chain(problem, WideMixture.name))


def _needs_no_search(problem: Problem) -> bool:
    """Whether the model gives its peak or its mean, or will not be sampled as it stands."""
    if problem.refusal(_mixture_chain(problem, AdaptiveMixture.name)):
        return True
    integrand = problem.integrand(_PLAIN)
    return integrand.dimension == 0 or integrand.peak is not None


def _mixture_chain(problem: Problem, name: str) -> Chain:
    """A mixture takes one more coordinate, which at the very limit Sobol' points lack."""
    points = _POINTS if problem.dimension < MAX_DIMENSION else "random"
    return Chain(points, "cholesky", importance=name)


def _chains(problem: Problem, can_centre: bool) -> Iterator[tuple[Chain, float]]:
    """Each with the factor by which its error must be the smaller for it to win.

    A rotation may lead at the race's n and yet have the flatter slope. No proposal narrower than
    the normal enters: where it is all but exact on one peak, it misses any other unawares.
    """
    large = problem.dimension > _LARGEST_IN_FULL
    chains = {_PLAIN: 1.0}
    if can_centre:
        chains[Chain(_POINTS, rank="auto", widening=1.5)] = 1.0
    for chain in problem.candidates():
        rank = "auto" if large and chain.construction == "gpca" else chain.rank
        if chain.importance in ("none", "odis"):
            chains.setdefault(replace(chain, points=_POINTS, rank=rank), 1.4)
    return ((chain, handicap) for chain, handicap in chains.items() if not problem.refusal(chain))
