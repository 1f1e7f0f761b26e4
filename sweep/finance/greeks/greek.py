"""Greeks: the derivative of an option's smoothed integrand, taken point by point.

Preintegration makes each point's value a smooth function of S0, σ and r, digitals included. Its
derivative is taken by a difference formula of order 6 at that one point, with a step that a shorter
one bears out. So the Greek is one more integrand, whose variance does not grow as the step shrinks,
and a control's mean is differentiated with it. It costs six or seven prices. Beside other
outputs, and to a tolerance that allows it, a formula of order 2 is taken, which costs two or three.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.finance.contracts.contract import Contract
from sweep.finance.dynamics.dynamics import Dynamics
from sweep.finance.greeks.combination import combined
from sweep.finance.greeks.stencil import Stencil
from sweep.finance.priced import Priced
from sweep.methods.preintegration import Active, First, preintegration_of
from sweep.points.normals import pilot_normals

# For each output, the key that moves and the order of the derivative.
_KEYS = {"delta": ("S0", 1), "gamma": ("S0", 2), "vega": ("sigma", 1), "rho": ("r", 1)}
_SHRINKING = 4  # of the step from one trial to the next, which cuts the formula's error 4,096-fold
_ROUGH_SHARE = 1 / 16  # of the tolerance, the most that the error of three nodes may take
_PILOT_POINTS = 64  # a smooth integrand must settle at every point, so a few are enough
AT_A_KINK = (
    "the spot counts as a fixing and is at the strike or the extreme so far, where the price has a "
    "kink or a jump in S0; this is the mean of the derivatives from the left and from the right"
)
_UNSETTLED = (
    "the price has a kink or a jump in {key} at or very near this value, as when a fixing that is "
    "certain lies on a barrier or the strike, so its derivative does not settle; move {key} a "
    "little, or compare prices on either side"
)
_BLIND_TO_THE_SPOT = (
    "the contract's `level` follows the asset's return but not its spot, so moving S0 moves the "
    "reference of that return too; take prices from `self.terms.prices(logs)`, and divide by fixed "
    "numbers if you need performances"
)


@dataclass(frozen=True)
class Greek:
    """A Greek as Σ weight × price, over some options that differ in one key."""

    weights: list[float]
    options: Sequence[Priced]
    centre: Priced  # the option on the price, with nothing moved
    needs_smoothing: bool  # whether the payoff itself has no such derivative
    relative_error: float  # of the formula, by design
    error: float = 0.0  # of the formula, as measured on the pilot points
    caveat: str | None = None
    doubt: str | None = None

    @classmethod
    def price(cls, centre: Priced) -> "Greek":
        """The derivative of order 0."""
        return cls([1.0], [centre], centre, False, 0.0)

    @classmethod
    def of(cls, option: Priced, allowed: Callable[[float], float] | None = None) -> "Greek":
        """The option's `output`, with the longest step that a shorter one bears out.

        Where nothing smooths a payoff that needs it (`raw`), a short step would leave a rare spike
        that no point meets. So there the step is long, and to have to shorten it is a doubt. A
        second derivative across kinks has milder spikes, and its step may be shortened a little.

        If the error `allowed` at each value is given, a smooth Greek may take fewer nodes.
        """
        key, order = _KEYS[option.parameters["output"]]
        asset, contract = (option.parameters.get("asset") or 1) - 1, option.contract
        if contract is None or (key != "r" and not option.held[asset]):
            return cls([], [], option, False, 0.0)
        asset = int(option.held[:asset].sum())  # among those that have weight
        kinked = contract.sum is None
        jumps = order == 2 or kinked or option.terms.payoff.digital
        centre = option.bumped(key, 0.0)
        raw = jumps and not _is_smoothed(contract, option.dynamics) and centre.exact() is None
        coarse = raw or (kinked and order == 2)
        first = Stencil.of(option, key, asset, coarse, raw)

        def with_step(shrinks: int, stencil: Stencil = first) -> Greek:
            nodes = stencil.nodes(order, _SHRINKING**-shrinks)
            options = [option.bumped(key, move) if move else centre for move in nodes]
            caveat = AT_A_KINK if first.is_at_a_kink else None
            weights = list(nodes.values())
            return cls(weights, options, centre, jumps, stencil.relative_error, caveat=caveat)

        few = None if kinked or raw else first.with_few_nodes()
        if allowed and few and centre.exact() is None:
            rough = with_step(0, few)._borne_out(with_step(-1, few), allowed)
            if rough:
                return rough

        greek = longest = with_step(0)
        if key == "S0" and _is_blind_to_the_spot(option, asset):
            return replace(greek, doubt=_BLIND_TO_THE_SPOT)
        for shrinks in range(1, 2 if raw else 5 if coarse else 9):
            finer = with_step(shrinks)
            change, typical = greek._change_to(finer, raw)
            # The second term is rounding, which grows as the step shrinks.
            limit = (30 if coarse else 1) * greek.relative_error * typical + 2e-14 * finer.size
            if not change > limit:
                return replace(greek, error=float(np.nan_to_num(change)))
            greek = finer
        return replace(longest, doubt=_UNSETTLED.format(key=key))

    def _borne_out(self, longer: "Greek", allowed: Callable[[float], float]) -> "Greek | None":
        """With its error, if a longer step shows at each point that this is as small as designed.

        None if it is not, or if it is not far within what is allowed. The error of three nodes
        grows with the square of the step, so it is 15 times less than the change to the longer one.
        """
        values, smooth = self._pilot
        typical, value = float(np.abs(values).mean()), float(values.mean())
        # The pilot's mean is rough, and a relative tolerance depends on it.
        room = _ROUGH_SHARE * allowed(max(abs(value) - float(values.std()) / 2, 0.0))
        if not (smooth and 0 < self.relative_error * typical + 1e-15 * self.size <= room):
            return None
        others, smooth = longer._pilot
        error = 2 * float(np.abs(values - others).mean()) / (_SHRINKING**2 - 1)  # twice, for safety
        is_small = smooth and error <= self.relative_error * typical
        return replace(self, error=error) if is_small else None

    def _change_to(self, finer: "Greek", raw: bool) -> tuple[float, float]:
        """How far the mean moves with the step, as far as the pilot shows; and the values' size.

        A smooth integrand must settle at each point. One with kinks never does near them, so only
        a mean change of over five standard errors counts.
        """
        (values, smooth), (others, _) = self._pilot, finer._pilot
        changes, typical = values - others, float(np.abs(others).mean())
        if smooth and not raw:
            return float(np.abs(changes).mean()), typical
        change = abs(float(changes.mean()))
        return change * (change > 5 * changes.std() / math.sqrt(changes.size)), typical

    @cached_property
    def _pilot(self) -> tuple[Array, bool]:
        """Its values at the pilot points, and whether they are smooth."""
        with np.errstate(all="ignore"):
            integrand = self.integrand(Chain(preintegration=Active.name))
            paths = integrand.brownian
            if paths is None:
                return np.full(_PILOT_POINTS, integrand.constant), False
            z = paths.perpendicular(pilot_normals(paths.noise.dimension, _PILOT_POINTS))
            return integrand.constant + integrand.form_values(z), integrand.smooth

    def exact(self) -> float | None:
        """The Greek, if each option has a closed form. What is only their rounding counts as 0."""
        parts = []
        for weight, option in zip(self.weights, self.options, strict=True):
            if self.doubt or (price := option.exact()) is None:
                return None
            parts.append(weight * price)
        value = math.fsum(parts)
        return value if abs(value) > 1e-15 * math.fsum(map(abs, parts)) else 0.0

    @property
    def size(self) -> float:
        """Roughly the sum of its terms' sizes, to which its rounding error is proportional."""
        return sum(map(abs, self.weights)) * self.options[0].size if self.options else 0.0

    def integrand(self, chain: Chain, direction: Array | None = None) -> Integrand:
        """Where the payoff itself has no such derivative, `none` preintegrates as `first` does."""
        if self.needs_smoothing and not preintegration_of(chain).integrates:
            chain = replace(chain, preintegration=First.name)
        terms = self.weights, self.options, self.centre
        found = combined(*terms, chain, direction)
        found = found or combined(*terms, replace(chain, preintegration="none"), None)
        assert found  # with nothing integrated out, all the options have the same normals
        return found


def _is_smoothed(contract: Contract, dynamics: Dynamics) -> bool:
    """Whether preintegration takes out a fair part of the noise: a tenth of its spread or more."""
    return dynamics.own_share > 0.1 and dynamics.lines(contract.aim(dynamics)).moves


def _is_blind_to_the_spot(option: Priced, asset: int) -> bool:
    """Whether the level moves with all of an asset's future prices, and yet not with its spot.

    Such a level was written from `logs` alone. Its delta is 0, which its author seldom means. A
    level that depends only on the ratios of future prices moves with neither, and is not blind.
    """
    terms, contract = option.terms, option.contract
    moved = option.bumped("S0", 0.1 * terms.spots[asset]).contract
    if contract is None or moved is None or contract.sum is not None:
        return False
    # Returns of the usual size, so that each asset is at times the one that decides.
    rows = terms.counts.size * terms.spots.size
    logs = 0.3 * pilot_normals(rows, _PILOT_POINTS).reshape(-1, terms.spots.size, _PILOT_POINTS)
    level, by_spot = contract.level(logs.copy()), moved.level(logs.copy())
    logs[:, asset] += math.log(1.1)
    by_return = contract.level(logs)
    return np.array_equal(by_spot, level) and not np.allclose(by_return, level, 1e-9, 1e-12)
