"""Greeks: the derivative of an option's smoothed integrand, taken point by point.

Preintegration makes each point's value a smooth function of S0, σ and r, digitals included. Its
derivative is taken by a stencil of order 6 on that one point, with a step that a shorter one bears
out. So the Greek is one more integrand, whose variance does not grow as the step shrinks, and a
control's mean is differentiated with it. It costs six or seven prices.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline
from sweep.core.chain import Chain
from sweep.core.integrand import Form
from sweep.core.paths import PathIntegrand
from sweep.finance.contracts.average import SumContract
from sweep.finance.solutions import AT_A_KINK
from sweep.finance.stencil import Stencil
from sweep.methods.preintegration import preintegration_of
from sweep.points.normals import pilot_normals

if TYPE_CHECKING:
    from sweep.finance.option import Option

_KEYS = {"delta": ("S0", 1), "gamma": ("S0", 2), "vega": ("sigma", 1), "rho": ("r", 1)}
_ACTIVE = Chain(preintegration="active")
_PILOT_POINTS, _SHRINKING = 64, 4
_UNSETTLED = (
    "the price has a kink or a jump in {key} at or very near this value, as when a fixing that is "
    "certain lies on a barrier or the strike, so its derivative does not settle; move {key} a "
    "little, or compare prices on either side"
)


@dataclass(frozen=True)
class Greek:
    """Σ weight × the price of each option."""

    weights: list[float]
    options: list[Option]
    centre: Option  # the option on the price, with nothing moved
    needs_smoothing: bool
    relative_error: float
    error: float = 0.0  # of the stencil, as measured
    caveat: str | None = None
    doubt: str | None = None

    @classmethod
    def of(cls, option: Option) -> Greek:
        """With the longest step that a shorter one bears out.

        Where nothing smooths a payoff that needs it, a short step would leave a rare spike that
        no point meets. So there the step is long, and to have to shorten it is a doubt. A second
        derivative across kinks has milder spikes, and may be shortened a little.
        """
        key, order = _KEYS[option.parameters["output"]]
        asset = (option.parameters.get("asset") or 1) - 1
        if (contract := option.contract) is None or (key != "r" and not option.held[asset]):
            return cls([], [], option, False, 0.0)
        kinked = not isinstance(contract, SumContract)
        jumps = order == 2 or kinked or option.terms.payoff.digital
        centre = option.bumped(key, 0.0)
        raw = jumps and not _is_smoothed(option) and centre.exact() is None
        coarse = raw or (kinked and order == 2)
        first = Stencil.of(option, key, int(option.held[:asset].sum()), coarse, raw)

        def with_step(shrinks: int) -> Greek:
            nodes = first.nodes(order, _SHRINKING**-shrinks)
            options = [option.bumped(key, move) if move else centre for move in nodes]
            caveat = AT_A_KINK if first.is_at_a_kink else None
            weights = list(nodes.values())
            return cls(weights, options, centre, jumps, first.relative_error, caveat=caveat)

        greek = longest = with_step(0)
        for shrinks in range(1, 2 if raw else 5 if coarse else 9):
            finer = with_step(shrinks)
            change, typical = greek._change_to(finer, raw)
            allowed = (30 if coarse else 1) * greek.relative_error * typical + 2e-14 * finer.size
            if not change > allowed:
                return replace(greek, error=float(np.nan_to_num(change)))
            greek = finer
        return replace(longest, doubt=_UNSETTLED.format(key=key))

    def _change_to(self, finer: Greek, raw: bool) -> tuple[float, float]:
        """How far the mean moves with the step, as far as the pilot shows; and the values' size.

        A smooth integrand must settle at each point. One with kinks never does near them, so only
        a mean change that cannot be noise counts.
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
            paths = self.integrand(_ACTIVE)
            z = pilot_normals(max(paths.noise.dimension, 1), _PILOT_POINTS)[: paths.noise.dimension]
            if paths.direction is not None:
                z -= np.outer(paths.direction, paths.direction @ z)
            return paths.constant + paths.form_values(z), paths.smooth

    def exact(self) -> float | None:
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

    def integrand(self, chain: Chain) -> PathIntegrand:
        """Where the payoff itself has no such derivative, `none` preintegrates as `first` does."""
        if self.needs_smoothing and not preintegration_of(chain).integrates:
            chain = replace(chain, preintegration="first")
        return self._combined(chain) or self._combined(replace(chain, preintegration="none"))  # type: ignore[return-value]

    def _combined(self, chain: Chain) -> PathIntegrand | None:
        """None unless the options' integrands can share their normals."""
        parts = [option.path_integrand(chain) for option in self.options]
        constant = math.fsum(w * part.constant for w, part in zip(self.weights, parts, strict=True))
        random = [(w, p) for w, p in zip(self.weights, parts, strict=True) if p.noise.dimension]
        if not random:
            return PathIntegrand.known(constant)
        own = (p for p, option in zip(parts, self.options, strict=True) if option is self.centre)
        middle = next(own, None) or self.centre.path_integrand(chain)
        shapes = {(part.noise.dimension, part.dimension) for _, part in random}
        if len(shapes) > 1:
            return None
        if (middle.noise.dimension, middle.dimension) not in shapes:
            middle = random[len(random) // 2][1]
        return PathIntegrand(
            _Combination(random, middle),
            middle.noise,
            direction=middle.direction,
            constant=constant,
            smooth=all(part.smooth for _, part in random),
            mild=all(part.mild for _, part in random),
            regions=middle.regions,
        )


@dataclass(frozen=True)
class _Combination(Form):
    parts: list[tuple[float, PathIntegrand]]
    middle: PathIntegrand

    def value(self, state: Array) -> Array:
        total = np.zeros(state.shape[1])
        for weight, part in self.parts:
            check_deadline()
            total += weight * part.form_values(
                _turned(state, self.middle.direction, part.direction)
            )
        return total

    def boundary(self, x: Array) -> Array | None:
        return self.middle.form.boundary(self.middle.arguments(x))


def _turned(z: Array, old: Array | None, new: Array | None) -> Array:
    """z, which is perpendicular to the old direction, turned as little as makes that the new."""
    if old is None or new is None or (old == new).all():
        return z
    new = new if old @ new >= 0 else -new
    return z - np.outer((old + new) / (1 + old @ new), new @ z)


def _is_smoothed(option: Option) -> bool:
    """Whether preintegration takes out a fair part of the noise."""
    dynamics, contract = option.dynamics, option.contract
    assert contract
    return dynamics.own_share > 0.1 and dynamics.lines(contract.aim(dynamics)).moves
