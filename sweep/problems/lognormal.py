"""Black-Scholes assets, one or many: an average of correlated lognormals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.base.values import Key, Remark, listed, number, one_or_list
from sweep.contracts.active import LognormalSum, along_active_direction
from sweep.dynamics import correlation
from sweep.integrands.chain import Chain
from sweep.integrands.integrand import Integrand, brownian_paths, known
from sweep.kernels.paths import random_walk, split_sums
from sweep.problems.option import CONTRACT_KEYS, BlackForm, Option
from sweep.problems.problem import Parameters, Promise


@dataclass(frozen=True)
class _Average(BlackForm):
    """Σ exp(x) + fixed, where the `moved` terms share a lognormal factor that is integrated out."""

    moved: Mask
    fixed: float
    spread: float

    def state(self, x: Array) -> Array:
        return split_sums(x, self.moved, self.fixed, self.spread)


@dataclass(frozen=True)
class _Walk:
    loadings: Array
    steps: Array
    offset: Array

    def __call__(self, z: Array, out: Array) -> None:
        random_walk(self.loadings, self.steps, self.offset, z, out)


class BlackScholes(Option):
    """dS/S = (r - q) dt + σ dW. The normals are the steps of independent drivers, date by date."""

    KEYS: ClassVar[dict[str, Key]] = {
        "S0": Key(number(above=0), "the spot price"),
        "sigma": Key(number(0), "the volatility"),
        "q": Key(number(), "the dividend yield", 0.0),
        **CONTRACT_KEYS,
    }

    @property
    def assets(self) -> int:
        return int(np.size(self.parameters["S0"]))

    @property
    def dimension(self) -> int:
        return self.assets * self.d

    @property
    def one_mode(self) -> bool:
        return len(self._loadings) == 1 or self.payoff.sign < 0  # a put pays on a convex set

    def _held(self, key: str, default: Any = None) -> Array:
        """A parameter of each asset that has weight."""
        weights = np.broadcast_to(self.parameters.get("weights", 1.0), self.assets)
        return np.broadcast_to(self.parameters.get(key, default), self.assets)[weights > 0]

    @cached_property
    def _loadings(self) -> Array:
        factor = correlation.factor(self.parameters.get("rho", 0.0), self.assets)
        held = np.broadcast_to(self.parameters.get("weights", 1.0), self.assets) > 0
        return self._held("sigma")[:, None] * factor[held]

    def _terms(self, paths: Array) -> LognormalSum:
        spot, weights, sigma = self._held("S0"), self._held("weights", 1.0), self._held("sigma")
        drift = self.parameters["r"] - self._held("q") - sigma**2 / 2
        logs = np.log(spot) + np.outer(self.times, drift)
        spot_share = self.share * self.parameters["include_spot"]
        if self.geometric:
            powers = np.tile(self.share * weights, self.d)
            centre = powers @ logs.ravel() + spot_share * weights @ np.log(spot)
            return LognormalSum(np.array([centre]), (powers @ paths)[None], 0.0)
        logs += np.log(self.share * weights)
        return LognormalSum(logs.ravel(), paths, float(spot_share * weights @ spot))

    def exact(self) -> float | None:
        return self._terms(brownian_paths(self.steps, self._loadings)).price(self.payoff)

    def integrand(self, chain: Chain) -> Integrand:
        paths = brownian_paths(self.steps, self._loadings)
        terms, drivers = self._terms(paths), len(self._loadings)
        if chain.preintegration == "active":
            price = terms.price(self.payoff)
            if price is not None:
                return known(price)
            return along_active_direction(terms, self.payoff, drivers, chain.controls)
        first = terms.loadings[:, 0]
        raw = Integrand(
            terms.loadings,
            terms.centres,
            _Average(self.payoff, first > 0, terms.fixed, 0.0),
            paths,
            drivers,
            strike_free=True,
            jumps=self.payoff.digital,
        )
        if chain.preintegration == "none":
            walk = _Walk(self._loadings, np.sqrt(self.steps), terms.centres)
            return raw if self.geometric else replace(raw, shortcut=walk)
        # The first normal scales all of asset 1's terms by one factor, and no other term.
        spread = float(first.max())
        return replace(
            raw,
            matrix=terms.loadings[:, 1:],
            offset=terms.centres + first**2 / 2,
            form=_Average(self.payoff, first > 0, terms.fixed, spread),
            paths=paths[:, 1:],
            jumps=raw.jumps and spread == 0,
            smooth=spread > 0,
        )

    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        return lognormal_promise(chain, integrand)


def lognormal_promise(chain: Chain, integrand: Integrand) -> Promise:
    if not integrand.smooth:
        return Promise(False, "the payoff's kink or jump is left in")
    if chain.importance not in ("none", "odis"):
        return Promise(False, f"the corollary does not treat the {chain.importance} proposal")
    return Promise(True, "a preintegrated lognormal option: the paper's corollary")


class Basket(BlackScholes):
    KEYS: ClassVar[dict[str, Key]] = {
        "S0": Key(listed(number(above=0)), "the spot prices"),
        "sigma": Key(one_or_list(number(0)), "the volatilities"),
        "weights": Key(listed(number(0)), "the assets' weights"),
        "rho": Key(correlation.read, "one correlation, or their matrix"),
        "q": Key(one_or_list(number()), "the dividend yields", 0.0),
        **CONTRACT_KEYS,
    }

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        yield from super().check(given)
        if "weights" in given and math.fsum(given["weights"]) == 0:
            yield Remark("weights", "are all 0; give at least one asset some weight")
        if "S0" not in given:
            return
        assets = len(given["S0"])
        for key in ("sigma", "weights", "q", "rho"):
            if isinstance(given.get(key), list) and len(given[key]) != assets:
                lengths = f"has length {len(given[key])} but S0 has length {assets}"
                yield Remark(key, f"{lengths}; give one entry for each asset")
        if isinstance(rho := given.get("rho"), float) and 1 + (assets - 1) * rho < -1e-12:
            least = f"{-1 / (assets - 1):.4g}"
            text = f"makes no correlation matrix for {assets} assets; it must be at least {least}"
            yield Remark("rho", text)
