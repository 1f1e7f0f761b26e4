"""A sum of prices whose logs are Gaussian: the choice of a direction to integrate out."""

from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.core.chain import Chain
from sweep.core.paths import PathIntegrand, unit
from sweep.finance.contracts.payoff import BlackForm, Payoff
from sweep.finance.contracts.sums.active import along, crossing
from sweep.finance.contracts.sums.lognormals import Lognormals
from sweep.finance.contracts.sums.signed import Sum
from sweep.finance.dynamics.lognormal import Gaussian
from sweep.kernels.paths import split_sums
from sweep.methods.preintegration import preintegration_of

_MOST_REGIONS = 12


@dataclass(frozen=True)
class SplitSum(BlackForm):
    """Σ exp(x) + fixed, where the `moved` terms share a lognormal factor that is integrated out."""

    moved: Mask
    fixed: float
    spread: float

    def state(self, x: Array) -> Array:
        return split_sums(x, self.moved, self.fixed, self.spread)


def integrand(total: Sum, payoff: Payoff, dynamics: Gaussian, chain: Chain) -> PathIntegrand | None:
    """The integrand after the chain's preintegration and controls; None if no tuned one fits."""
    terms, step = Lognormals(total, dynamics), preintegration_of(chain)
    if not step.adapts:
        positive = total.is_positive and payoff.strike > 0 and terms.signs.all()
        found = _by_black(terms, payoff, step.integrates) if positive else None
    else:
        direction = _rising(total, dynamics) if step.keeps_one_root else None
        direction = _active(terms, payoff.strike) if direction is None else direction
        found = None if direction is None else along(terms, payoff, direction, chain.controls)
    if found is None or (regions := _regions(terms, payoff)) is None:
        return found
    mild = found.mild and _in_sight(regions, np.asarray(found.direction))
    return replace(found, regions=regions, mild=mild)


def _by_black(terms: Lognormals, payoff: Payoff, first: bool) -> PathIntegrand | None:
    """The first step of asset 1's own noise scales all its terms by one factor, and no other."""
    dynamics, direction, b = terms.dynamics, None, np.zeros(terms.signs.size)
    if first:
        moves = np.zeros(dynamics.variances.shape)
        moves[0, 0] = 1.0
        if (direction := unit(dynamics.moving(moves).ravel())) is None:
            return None
        b = terms.moved(direction)
        b = np.where(b > b.max() / 2, b.max(), 0.0) if b.size > 1 else np.abs(b)
    form = SplitSum(payoff, b > 0, terms.fixed, float(b.max()))
    flags = {"strike_free": True, "jumps": payoff.digital and not first, "smooth": first}
    transform = terms.transform(b * b / 2)
    return PathIntegrand(form, dynamics.noise, transform, b.size, direction, **flags)  # type: ignore[arg-type]


def _active(terms: Lognormals, strike: float) -> Array | None:
    """The v ∝ LᵀG at which G = ± F exp(b t0 - b²/2) sums to the strike, with b = Lv.

    Any unit vector gives the right mean, so the iteration need not settle.
    """
    logs, direction = terms.log_forwards, None
    for _ in range(30):
        sizes = np.exp(logs - logs.max())
        gradient, longest = terms.pulled(terms.signs * sizes), (sizes**2 * terms.variances).argmax()
        if gradient @ gradient <= 1e-18 * terms.variances[longest]:  # the terms hedge each other
            gradient = terms.pulled(np.eye(1, sizes.size, longest)[0] * terms.signs)
        before, direction = direction, unit(gradient)
        if direction is None or (before is not None and np.abs(direction - before).max() < 1e-7):
            break
        b = terms.moved(direction)
        if (t0 := crossing(terms, b, strike)) is None:
            break
        logs = terms.log_forwards + b * (t0 - b / 2)
    return direction


def _rising(total: Sum, dynamics: Gaussian) -> Array | None:
    """A direction that moves every asset, by its own volatility, the way that raises the sum.

    Where assets oppose each other it is short of the active one, but has one root only.
    """
    forwards = total.from_forwards(dynamics.market.growth).weights
    spreads, later = dynamics.spreads(), np.cumsum(np.abs(forwards)[::-1], axis=0)[::-1]
    z = dynamics.moving(np.sign(forwards[-1]) * spreads)
    gains = (later * spreads).sum(axis=1) / np.maximum((z * z).sum(axis=1), 1e-300)
    return unit((z * gains[:, None]).ravel())


def _regions(terms: Lognormals, payoff: Payoff) -> Array | None:
    """Where one asset alone, or the last of its dates, brings the sum to the strike or holds it."""
    assets = terms.signs.size if terms.few is not None else terms.dynamics.variances.shape[1]
    if assets == 1:
        return None
    sizes, owner = (
        np.exp(terms.log_forwards - terms.log_forwards.max()),
        np.arange(terms.signs.size),
    )
    points = []
    for asset in range(assets):
        direction = unit(terms.pulled(terms.signs * sizes * (owner % assets == asset)))
        if direction is not None and (t := crossing(terms, terms.moved(direction), payoff.strike)):
            points.append(t * direction)
    points.sort(key=np.linalg.norm)
    return np.column_stack(points[:_MOST_REGIONS]) if points else None


def _in_sight(regions: Array, direction: Array) -> bool:
    """Whether each region is near enough to the line through the origin for plain points."""
    aside = np.linalg.norm(regions - np.outer(direction, direction @ regions), axis=0)
    squares = (regions**2).sum(axis=0)
    return bool(((aside < 2.5) | (squares > squares.min() + 50)).all())
