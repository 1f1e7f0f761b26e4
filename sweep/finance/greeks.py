"""Greeks: the derivative of an option's smoothed integrand, taken point by point.

Preintegration makes each point's value a smooth function of S0, σ and r, digitals included. Its
derivative is taken by a difference formula of order 6 at that one point, with a step that a shorter
one bears out. So the Greek is one more integrand, whose variance does not grow as the step shrinks,
and a control's mean is differentiated with it. It costs six or seven prices. Beside other
outputs, and to a tolerance that allows it, a formula of order 2 is taken, which costs two or three.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, Protocol, Self

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.base.curves import levels
from sweep.base.deadline import check_deadline
from sweep.core.chain import Chain
from sweep.core.integrand import Form, Integrand, known
from sweep.core.paths import Paths
from sweep.core.problem import Parameters
from sweep.finance.contracts.contract import Contract, Terms
from sweep.finance.dynamics.dynamics import Dynamics
from sweep.methods.preintegration import Active, First, preintegration_of
from sweep.points.normals import pilot_normals

# For each output, the key that moves and the order of the derivative.
_KEYS = {"delta": ("S0", 1), "gamma": ("S0", 2), "vega": ("sigma", 1), "rho": ("r", 1)}
_CENTRAL, _FORWARD = tuple(range(-3, 4)), tuple(range(8))  # nodes, in steps
# The first step, as a share of the scale on which the price is smooth, and the formula's relative
# error there. Where a kink is left, a second derivative's variance is inversely proportional to the
# step, so it takes the coarse one.
_FINE, _COARSE = (0.03, 1e-8), (0.15, 3e-6)
_SHRINKING = 4  # of the step from one trial to the next, which cuts the formula's error 4,096-fold
# Where few digits are asked for, three nodes do, with a shorter step. Their formula's error grows
# with the square of the step, so it is 15 times less than the change to a step 4 times as long.
_FEW, _ROUGH = (-1, 0, 1), (0.005, 2e-5)
_ROUGH_SHARE = 1 / 16  # of the tolerance, the most that their error may take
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


class Priced(Protocol):
    """What Greeks and `solutions` need of an option. `Option` describes each of these."""

    @property
    def parameters(self) -> Parameters: ...
    @property
    def held(self) -> Mask: ...
    @property
    def fixings(self) -> Array: ...
    @property
    def is_fully_fixed(self) -> bool: ...
    @property
    def terms(self) -> Terms: ...
    @property
    def contract(self) -> Contract | None: ...
    @property
    def dynamics(self) -> Dynamics: ...
    @property
    def size(self) -> float: ...
    def of_each(self, key: str) -> list[Any]: ...
    def bumped(self, key: str, by: float) -> Self: ...
    def exact(self) -> float | None: ...
    def on_paths(self, chain: Chain, direction: Array | None = None) -> Integrand: ...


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
        first = _Stencil.of(option, key, asset, coarse, raw)

        def with_step(shrinks: int, stencil: _Stencil = first) -> Greek:
            nodes = stencil.nodes(order, _SHRINKING**-shrinks)
            options = [option.bumped(key, move) if move else centre for move in nodes]
            caveat = AT_A_KINK if first.is_at_a_kink else None
            weights = list(nodes.values())
            return cls(weights, options, centre, jumps, stencil.relative_error, caveat=caveat)

        if allowed and not kinked and not raw and first.formulas == [_CENTRAL]:
            few = _Stencil(first.step * _ROUGH[0] / _FINE[0], [_FEW], _ROUGH[1])
            if centre.exact() is None and (
                rough := with_step(0, few)._borne_out(with_step(-1, few), allowed)
            ):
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

        None if it is not, or if it is not far within what is allowed.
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
        found = self._combined(chain, direction)
        found = found or self._combined(replace(chain, preintegration="none"), None)
        assert found  # with nothing integrated out, all the options have the same normals
        return found

    def _combined(self, chain: Chain, direction: Array | None) -> Integrand | None:
        """The weighted sum of the options' integrands; None unless they can share their normals."""
        parts = [option.on_paths(chain, direction) for option in self.options]
        constant = math.fsum(w * part.constant for w, part in zip(self.weights, parts, strict=True))
        random = [
            _Part(w, p, p.brownian) for w, p in zip(self.weights, parts, strict=True) if p.brownian
        ]
        if not random:
            return known(constant)
        if len({part.shape for part in random}) > 1:
            return None
        own = (p for p, option in zip(parts, self.options, strict=True) if option is self.centre)
        centre = next(own, None) or self.centre.on_paths(chain, direction)
        middle = _Part(0.0, centre, centre.brownian) if centre.brownian else None
        if middle is None or middle.shape != random[0].shape:
            middle = random[len(random) // 2]
        return Integrand(
            Paths(middle.paths.noise, direction=middle.paths.direction),
            Combination(random, middle),
            constant,
            middle.integrand.applied,
            smooth=all(part.integrand.smooth for part in random),
            mild=all(part.integrand.mild for part in random),
            regions=middle.integrand.regions,
        )


@dataclass(frozen=True)
class _Part:
    """One option's integrand, with its weight and its affine map."""

    weight: float
    integrand: Integrand
    paths: Paths

    @property
    def shape(self) -> tuple[int, int]:
        return self.paths.noise.dimension, self.paths.dimension

    def values(self, z: Array, middle: "_Part") -> Array:
        """Without the weight, at normals that are perpendicular to the middle part's direction."""
        check_deadline()
        z = _turned(z, middle.paths.direction, self.paths.direction)
        return self.integrand.form_values(self.paths.arguments(z))


@dataclass(frozen=True)
class Combination(Form):
    """The weighted sum of the parts, at normals perpendicular to the middle one's direction."""

    parts: list[_Part]
    middle: _Part

    def value(self, state: Array) -> Array:
        total = np.zeros(state.shape[1])
        for part in self.parts:
            total += part.weight * part.values(state, self.middle)
        return total

    def boundary(self, x: Array) -> Array | None:
        return self.middle.integrand.form.boundary(self.middle.paths.arguments(x))


@dataclass(frozen=True)
class _OfNodes(Form):
    """A `Combination`, from a state that has a row of values for each of the `nodes`."""

    nodes: list[_Part]
    middle: _Part
    terms: list[tuple[float, int]]  # each a weight and a row

    def state(self, x: Array) -> Array:
        return np.array([node.values(x, self.middle) for node in self.nodes])

    def value(self, state: Array) -> Array:
        total = np.zeros(state.shape[1])
        for weight, row in self.terms:
            total += weight * state[row]
        return total


def sharing_nodes(forms: Sequence[Any]) -> list[Form]:
    """`Combination`s about one middle, as forms with one state, which has each option once."""
    nodes = {id(part.integrand): part for form in forms for part in form.parts}
    rows, parts = {key: row for row, key in enumerate(nodes)}, list(nodes.values())
    return [
        _OfNodes(parts, form.middle, [(p.weight, rows[id(p.integrand)]) for p in form.parts])
        for form in forms
    ]


def _turned(z: Array, old: Array | None, new: Array | None) -> Array:
    """The columns of z, under the least rotation that takes the old direction to the new.

    They are perpendicular to the old one. Each option has a direction of its own, and this keeps a
    point's values smooth from one option to the next.
    """
    if old is None or new is None or (old == new).all():
        return z
    new = new if old @ new >= 0 else -new
    return z - np.outer((old + new) / (1 + old @ new), new @ z)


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


@dataclass(frozen=True)
class _Stencil:
    """Where a Greek evaluates its option: a first step, and the nodes of difference formulas."""

    step: float
    formulas: list[tuple[int, ...]]  # each one's nodes, in steps; the derivative is their mean
    relative_error: float

    @classmethod
    def of(cls, option: Priced, key: str, asset: int, coarse: bool, raw: bool) -> Self:
        """Central; but one-sided beside a kink that the contract knows of, and at a σ of 0."""
        share, error = _COARSE if coarse else _FINE
        step, formulas = share * _scale(option, key, asset, raw), [_CENTRAL]
        if key == "S0" and option.contract:
            today, weight = option.terms.holdings.sum(), option.terms.weights[asset]
            kinks = (np.array(option.contract.kinks()) - today) / weight
            if (np.abs(kinks) <= 3 * step).any():
                step, formulas = _beside(kinks, step if raw else _FINE[0] / share * step)
        elif key == "sigma" and not levels(option.of_each("sigma")[asset]).any():
            formulas = [_FORWARD]
        return cls(step, formulas, error)

    @property
    def is_at_a_kink(self) -> bool:
        return len(self.formulas) > 1

    def nodes(self, order: int, shrunk: float) -> dict[float, float]:
        """The weight of each move of the parameter, with the step times `shrunk`."""
        step, found = self.step * shrunk, defaultdict[float, float](float)
        for nodes in self.formulas:
            for node, weight in zip(nodes, _weights(nodes, order), strict=True):
                if weight:
                    found[node * step] += weight / len(self.formulas) / step**order
        return found


def _scale(option: Priced, key: str, asset: int, raw: bool) -> float:
    """A change of the parameter that moves the law of the fixings by about its own width.

    Only the noise that no other asset explains counts, unless the payoff is `raw`. Where an asset
    has none, 0.3% of its spot and 3% of volatility are guesses, which `Greek.of` shortens if need
    be. The caps keep the outer nodes' spots above 0, and their discounts near the centre's.
    """
    dynamics, terms = option.dynamics, option.terms
    spreads, steps = dynamics.spreads(), dynamics.market.steps
    own = spreads if raw else dynamics.own_spreads()
    moving = own[:, asset] > 0
    if key == "S0":
        future = terms.counts.sum() / (terms.counts.sum() + terms.spot_count)
        spread = own[moving.argmax(), asset] or 0.003
        return float(terms.spots[asset] * min(future * spread, 0.25))
    if key == "r":
        speeds = np.divide(steps[:, None], own, out=0 * own, where=own > 0).max(axis=1)
        return float(0.5 / max(np.linalg.norm(speeds), option.parameters["T"] / 0.3))
    volatility = (own[:, asset] / np.sqrt(steps))[moving].min(initial=math.inf)
    total = float(np.linalg.norm(spreads[:, asset]))
    return float((volatility if moving.any() else 0.03) / (5 * max(1.0, total)))


def _beside(kinks: Array, step: float) -> tuple[float, list[tuple[int, ...]]]:
    """A step and one-sided formulas that cross none of these kinks, which are measured from S0.

    If S0 is on a kink, there is a formula for each side, and neither has a node on it. A formula
    is given as its nodes, in steps from S0. The last is 7 steps away, or 8 if S0 is left out, and
    one more step is kept between it and the next kink.
    """
    here = np.abs(kinks) < 1e-9 * step
    left, right = (
        float(np.abs(kinks[~here & (side * kinks > 0)]).min(initial=math.inf)) for side in (-1, 1)
    )
    if here.any():
        beyond = tuple(node + 1 for node in _FORWARD)
        return min(step, left / 9, right / 9), [beyond, tuple(-node for node in beyond)]
    side = 1 if right >= left else -1
    return min(step, max(left, right) / 8), [tuple(side * node for node in _FORWARD)]


@cache
def _weights(nodes: tuple[int, ...], order: int) -> list[float]:
    """Each node's weight in a derivative at 0 of the polynomial through them, found exactly."""
    weights = []
    for node in nodes:
        lagrange = [Fraction(1), Fraction(0), Fraction(0)]  # its first three coefficients
        for other in (other for other in nodes if other != node):
            shifted = [Fraction(0), *lagrange[:-1]]
            lagrange = [
                (s - other * c) / (node - other) for s, c in zip(shifted, lagrange, strict=True)
            ]
        weights.append(float(lagrange[order] * math.factorial(order)))
    return weights
