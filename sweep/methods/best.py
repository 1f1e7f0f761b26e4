"""`best`: the strongest estimator that can be found for a problem, and a second to check it by.

A model type may choose for itself. What follows here is for an integrand of which nothing is known
but its values.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.problem import MAX_DIMENSION, Problem
from sweep.core.race import Course, Entrant, race
from sweep.methods.compose import compose
from sweep.methods.preintegration import preintegration_of
from sweep.methods.proposals import AdaptiveMixture, WideMixture

BEST_VERSION = 3  # raise it with any new choice, and keep the older choices in `legacy`

_POINTS = "sobol_owen"  # under a linear scramble, a smooth function's errors have heavy tails
PLAIN = Chain(_POINTS, "cholesky")
_LARGEST_IN_FULL = 64  # past this dimension only the leading directions are rotated
# By what factor an entrant's error must be smaller than plain points' for it to win. The mixture
# and the fitted chains may lead at the race's n, and yet have the flatter slope beyond it.
_MIXTURE_HANDICAP, _FITTED_HANDICAP = 1.2, 1.4


def estimator_for(problem: Problem, chain: Chain | None) -> Estimator:
    """The estimator of a chain, or with None, the one that `best` chooses.

    `compose(problem, estimator.chain)` gives the same estimator again, so a store keeps the chain.
    """
    if chain:
        return compose(problem, chain)
    if problem.takes_plain_points:
        return compose(problem, PLAIN)
    return problem.best() or _by_search(problem)


def searches(problem: Problem, chain: Chain | None) -> bool:
    """Whether making the estimator may take a search of thousands of small steps."""
    return chain.importance == AdaptiveMixture.name if chain else not problem.takes_plain_points


def second_opinion(problem: Problem, estimator: Estimator) -> Estimator | None:
    """An estimator of another kind than the one from `best`, which would fail in other ways.

    After a search it is a mixture with heavier tails, from a search that shares no random probe
    with the first. There is none if nothing was searched for, or the first is in doubt already.
    """
    if own := problem.second_opinion(estimator):
        return own
    if estimator.doubt or problem.takes_plain_points or _needs_no_search(problem):
        return None
    return compose(problem, _mixture_chain(problem, WideMixture.name))


def _by_search(problem: Problem) -> Estimator:
    """The most accurate of a defensive mixture at all the modes and the chains that are safe.

    A chain is safe if the mixture's draws show next to none of the mean where the chain's own
    points seldom go, and if it moves no points towards a place where the function fails. If the
    search has a doubt, the mixture is returned with it. What is out of the mixture's reach is out
    of every chain's, so the winner takes over its bias.
    """
    if _needs_no_search(problem):
        entrants = [Entrant(compose(problem, chain)) for chain in problem.candidates()]
        return race(Course("trial", [(16, 1024)], margin=1.25), entrants)
    mixture = compose(problem, _mixture_chain(problem, AdaptiveMixture.name))
    if mixture.doubt:
        return mixture
    assert isinstance(mixture.proposal, AdaptiveMixture)
    cover = mixture.proposal.cover
    plain_is_safe, drift_is_safe = cover.safe
    if mixture.of_outputs:  # what wins a race on one output may be the worst for another
        plain = replace(compose(problem, PLAIN), of_outputs=mixture.of_outputs)
        return plain if plain_is_safe else mixture
    rivals, trusted = [], Entrant(mixture, _MIXTURE_HANDICAP)
    with np.errstate(all="ignore"):
        for chain, handicap in _chains(problem, can_centre=mixture.finish is None):
            if cover.has_wall and (chain.widening or chain.importance != "none"):
                continue
            if plain_is_safe if chain.importance == "none" else drift_is_safe:
                rival = compose(problem, chain)
                if not (rival.proposal and rival.proposal.modes.shape[1] > 1):
                    rivals.append(Entrant(rival, handicap))
        # A point of a preintegrated function costs hundreds of its values, so the final is shorter.
        dear = any(preintegration_of(rival.estimator.chain).integrates for rival in rivals)
        course = Course("race", [(8, 256), (24, 256 if dear else 2048)])
        return replace(race(course, [*rivals, trusted], trusted), bias=mixture.bias)


def _needs_no_search(problem: Problem) -> bool:
    """Whether the model gives its peak or its mean, or will not be sampled as it stands."""
    if problem.refusal(_mixture_chain(problem, AdaptiveMixture.name)):
        return True
    integrand = problem.integrand(PLAIN)
    return integrand.dimension == 0 or integrand.peak is not None


def _mixture_chain(problem: Problem, name: str) -> Chain:
    """A mixture takes one more coordinate, which at the very limit Sobol' points lack."""
    points = _POINTS if problem.dimension < MAX_DIMENSION else "random"
    return Chain(points, "cholesky", importance=name)


def _chains(problem: Problem, can_centre: bool) -> Iterator[tuple[Chain, float]]:
    """The chains that may race against the mixture, each with its handicap.

    Widening needs a mean to centre on, which a likelihood lacks. No proposal narrower than the
    normal enters: where it is all but exact on one peak, it misses any other unawares.
    """
    large = problem.dimension > _LARGEST_IN_FULL
    chains = {PLAIN: 1.0}
    if can_centre:
        chains[Chain(_POINTS, rank="auto", widening=1.5)] = 1.0
    for chain in problem.candidates():
        rank = "auto" if large and chain.construction == "gpca" else chain.rank
        if chain.importance in ("none", "odis"):
            chains.setdefault(replace(chain, points=_POINTS, rank=rank), _FITTED_HANDICAP)
    return ((chain, handicap) for chain, handicap in chains.items() if not problem.refusal(chain))
