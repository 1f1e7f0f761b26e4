"""`best` for options: preintegration, controls, a proposal for all regions, and widening."""

from dataclasses import dataclass, replace

from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.problem import Problem
from sweep.core.race import Course, Entrant, race
from sweep.finance import sums
from sweep.finance.company import Outputs
from sweep.finance.contracts.contract import Contract
from sweep.finance.dynamics.dynamics import Dynamics
from sweep.methods.compose import compose, in_low_rank
from sweep.methods.preintegration import Active, First, Preintegration, Rising
from sweep.methods.proposals import Regions

# Twelve repetitions give an error to about a fifth, so a later candidate must win by a quarter.
_TRIALS, _MARGIN = 12, 1.25
_LARGE = 200  # past this dimension a point is dear, so the trials are shorter and the rank lower
_RANDOM_VARIANCE_IN_FULL = 64  # up to this one, a full rank is more accurate, and no slower a point
_SMALL = 8  # up to this one, a linear scramble's errors have heavy tails, and Owen's costs little

# The stretch of the first coordinate; see `reflected.Widening`. It tames the tails of the leading
# coordinates, and multiplies the variance that lies in all the others by about s² / √(2s² - 1).
_SLIGHTLY = 1.15  # where kinks or a random variance leave most of it in the others: by 3%
_WELL = 1.4  # for a sum of lognormals, which leaves next to none there: by 15%
_WIDELY = 1.6  # for a second opinion, which must go where the first did not, and may be rough: 26%


@dataclass(frozen=True)
class Best:
    """Chooses the estimators of one option."""

    option: Problem
    contract: Contract | None  # None if it can never pay
    dynamics: Dynamics
    needs_smoothing: bool  # whether it is a Greek that the payoff itself does not have
    has_control: bool  # whether it is a barrier or a lookback that has one
    company: Outputs | None = None

    def estimator(self) -> Estimator:
        """The controlled estimator if the option is mild; otherwise the winner of a race.

        If the payoff has heavy tails, only a bounded put may stand in for it. Failing that, the
        estimator carries a doubt.
        """
        chains = self.candidates()
        heavy = self.contract.heavy_tails(self.dynamics) if self.contract else None
        if heavy and self._has_a_bounded_put():
            return self._winner([chain for chain in chains if chain.side == "put"])
        estimator = self._winner(chains)
        return replace(estimator, doubt=estimator.doubt or (heavy if estimator.dimension else None))

    def second_opinion(self, first: Estimator) -> Estimator:
        """An estimator without the first one's controls, or else along another direction."""
        chain = replace(first.chain, controls=False, rank=4, widening=_WIDELY)
        if first.proposal is None and first.chain.controls:
            chain = replace(chain, side=self._sides()[0])
            return self._on_the_prices_rotation(chain) or compose(self.option, chain)
        other: type[Preintegration] = Active
        if not first.chain.controls and chain.preintegration == Active.name:
            is_a_sum = self.contract and self.contract.sum
            other = Rising if is_a_sum and self.dynamics.market.spots.size > 1 else First
        return compose(
            self.option, replace(chain, preintegration=other.name, importance=Regions.name)
        )

    def candidates(self) -> list[Chain]:
        """The chains that may race, the likeliest first."""
        size = self.option.dimension
        points, rank = "sobol_owen" if size <= _SMALL else "sobol", 8 if size > _LARGE else 16
        base = Chain(points, "gpca", Active.name, Regions.name, rank=rank, widening=_SLIGHTLY)
        if self.contract is None or self.contract.sum is None:
            least = First.name if self.needs_smoothing else "none"
            controlled = replace(base, controls=True)
            return [
                *([controlled, replace(controlled, importance="none")] if self.has_control else []),
                base,
                replace(base, importance="none"),
                replace(base, preintegration=First.name),
                replace(base, preintegration=least, importance="none", widening=None),
            ]
        if self.dynamics.simplest.given_variance:
            rank = max(rank, size) if size <= _RANDOM_VARIANCE_IN_FULL else rank
            return [replace(base, controls=True, side=side, rank=rank) for side in self._sides()]
        base = replace(base, widening=_WELL)
        ways = [Active.name, Rising.name][: self.dynamics.market.spots.size]
        others = [
            replace(base, preintegration=way, side=side) for way in ways for side in self._sides()
        ]
        return [replace(base, controls=True), *others]

    def _sides(self) -> list[str | None]:
        """The sides of put-call parity that are worth simulating.

        First comes the one that the forwards leave out of the money, which is the smaller. The put
        is tried in any case, as it is bounded whatever the variance.
        """
        contract = self.contract
        if contract is None or contract.sum is None or not self.dynamics.keeps_forwards:
            return [None]
        at_the_forwards = contract.sum.of(self.dynamics.market.growth[:, :, None])[0]
        return ["put"] if at_the_forwards > contract.payoff.strike else ["call", "put"]

    def _has_a_bounded_put(self) -> bool:
        """Whether parity turns it into a put on a positive sum."""
        total = self.contract.sum if self.contract else None
        if total is None or not total.is_positive or not self.dynamics.keeps_forwards:
            return False
        return sums.forward(total, self.dynamics) is not None

    def _on_the_prices_rotation(self, chain: Chain) -> Estimator | None:
        return self.company.estimator(self.option, chain) if self.company else None

    def _winner(self, chains: list[Chain]) -> Estimator:
        option, plain = self.option, replace(chains[0], importance="none")
        integrand = option.integrand(plain)
        if integrand.mild or integrand.dimension == 0:
            shared = self._on_the_prices_rotation(plain) if integrand.dimension else None
            return shared or in_low_rank(option, plain, integrand)
        field = [in_low_rank(option, chains[0], integrand)]
        field += [compose(option, chain) for chain in chains[1:]]
        points = 128 if option.dimension > _LARGE else 512
        course = Course("trial", [(_TRIALS, points)], margin=_MARGIN)
        return race(course, [Entrant(estimator) for estimator in field])
