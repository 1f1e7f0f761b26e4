"""`best` for options: preintegration, controls, a proposal for all regions, and widening."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.race import Course, Entrant, race
from sweep.finance.contracts.average import SumContract
from sweep.finance.dynamics.heston import Heston
from sweep.finance.variance import heavy_tails
from sweep.methods import low_rank
from sweep.methods.compose import compose
from sweep.methods.proposals.regions import Regions

if TYPE_CHECKING:
    from sweep.finance.option import Option

_TRIALS = 12
_LARGE = 200  # past this dimension the trials are shorter and the rank lower
_HESTON_IN_FULL = 64  # up to this one, a full rank is more accurate, and no slower a point
_SMALL = 8  # up to this one, a linear scramble's errors have heavy tails, and Owen's costs little


def choose(option: Option) -> Estimator:
    """The controlled estimator if the option is mild; otherwise the winner of a race.

    Every entrant samples all the regions that hold its integrand's mean. The race is on pilot
    points, which no repetition uses.
    """
    heavy = heavy_tails(option.contract, option.dynamics) if option.contract else None
    if heavy and _has_a_bounded_put(option):
        return _winner(option, [chain for chain in _candidates(option) if chain.side == "put"])
    estimator = _winner(option, _candidates(option))
    doubt = estimator.doubt or (heavy if estimator.dimension else None)
    return replace(estimator, doubt=doubt)


def _has_a_bounded_put(option: Option) -> bool:
    """Whether parity turns it into a put on a positive sum."""
    contract = option.contract
    return (
        isinstance(contract, SumContract)
        and contract.sum.is_positive
        and contract.forward(option.dynamics) is not None
    )


def _winner(option: Option, chains: list[Chain]) -> Estimator:
    plain = replace(chains[0], importance="none")
    paths = option.path_integrand(plain)
    if paths.mild or paths.dimension == 0:
        return low_rank.of_paths(option, plain, paths)
    field = [low_rank.of_paths(option, chains[0], paths), *(compose(option, c) for c in chains[1:])]
    course = Course("trial", [(_TRIALS, 128 if option.dimension > _LARGE else 512)], margin=1.25)
    return race(course, [Entrant(estimator) for estimator in field])


def second_opinion(option: Option, estimator: Estimator) -> Estimator | None:
    """An estimator without the first one's controls, or else along another direction."""
    chain = replace(estimator.chain, controls=False, rank=4, widening=1.6)
    if estimator.proposal is None and estimator.chain.controls:
        return compose(option, replace(chain, side=_smaller_side(option)))
    other = "active" if estimator.chain.controls or chain.preintegration != "active" else "first"
    if other == "first" and isinstance(option.contract, SumContract) and option.held.sum() > 1:
        other = "rising"
    return compose(option, replace(chain, preintegration=other, importance=Regions.name))


def _candidates(option: Option) -> list[Chain]:
    """The likeliest first."""
    size, dynamics = option.dimension, option.dynamics
    points, rank = "sobol_owen" if size <= _SMALL else "sobol", 8 if size > _LARGE else 16
    base = Chain(points, "gpca", "active", Regions.name, rank=rank, widening=1.15)
    if not isinstance(option.contract, SumContract):
        chains = [base, replace(base, importance="none"), replace(base, preintegration="first")]
        least = "first" if option.greek and option.greek.needs_smoothing else "none"
        return [*chains, replace(base, preintegration=least, importance="none", widening=None)]
    sides = dict.fromkeys([_smaller_side(option), "put"])  # a put is bounded, whatever the variance
    if isinstance(dynamics, Heston) and not dynamics.is_gaussian:
        rank = max(rank, size) if size <= _HESTON_IN_FULL else rank
        return [replace(base, controls=True, side=side, rank=rank) for side in sides]
    base, ways = replace(base, widening=1.4), ["active", "rising"][: option.held.sum()]
    others = [replace(base, preintegration=way, side=side) for way in ways for side in sides]
    return [replace(base, controls=True), *others]


def _smaller_side(option: Option) -> str:
    """Of the call and the put, the one that the forwards leave out of the money."""
    contract = option.contract
    assert isinstance(contract, SumContract)
    forward = contract.sum.of(option.dynamics.market.growth[:, :, None])[0]
    return "put" if forward > contract.payoff.strike else "call"
