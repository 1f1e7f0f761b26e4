"""The option types that a workflow names: `black_scholes`, `basket` and `heston`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from sweep.base.values import Key, Remark
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.limit import Limit
from sweep.core.problem import Parameters, Promise
from sweep.finance.continuous import limit_of
from sweep.finance.dynamics import SCHEMES
from sweep.finance.dynamics.dynamics import Market
from sweep.finance.dynamics.heston import Heston, Variance, tail_weight
from sweep.finance.dynamics.lognormal import Lognormal, correlation_factor, lognormal
from sweep.finance.fourier import has_no_remainder
from sweep.finance.option import Option
from sweep.finance.option_checks import gaps_between_fixings, in_years
from sweep.finance.option_keys import (
    BASKET_KEYS,
    BLACK_SCHOLES_KEYS,
    HESTON_KEYS,
    check_basket,
    check_heston,
)


class BlackScholes(Option):
    """An option on one lognormal asset."""

    KEYS: ClassVar[dict[str, Key]] = BLACK_SCHOLES_KEYS

    def dynamics_of(self, market: Market) -> Lognormal:
        factor = correlation_factor(self.parameters.get("rho", 0.0), self.held.size)
        return lognormal(market, tuple(self.of_each("sigma")), factor[self.held])


class Basket(BlackScholes):
    """An option on a weighted sum of correlated lognormal assets."""

    KEYS: ClassVar[dict[str, Key]] = BASKET_KEYS

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        return check_basket(given)


class HestonOption(Option):
    """An option on one asset whose variance is random."""

    KEYS: ClassVar[dict[str, Key]] = HESTON_KEYS
    HINTS: ClassVar[dict[str, str]] = {"nu": "kappa", "sigma": "xi"}

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        yield from check_heston(given)
        if given.get("scheme") == "qe":
            yield from _check_andersen(in_years(given)[0])

    @property
    def scheme(self) -> type[Heston]:
        return SCHEMES[self.parameters.get("scheme") or "euler"]

    @property
    def is_continuous(self) -> bool:
        return self.parameters.get("scheme") == "continuous"

    def dynamics_of(self, market: Market) -> Heston:
        variance = Variance(*(self.parameters[key] for key in Variance._fields))
        return self.scheme(market, variance, self.parameters["substeps"])

    @property
    def dimension(self) -> int:
        return int(2 * self.d * self.parameters["substeps"])

    def caveat(self, value: float = math.nan, tolerance: float = math.inf) -> str | None:
        """A scheme's bias, with its size where the model's own value is cheap."""
        notes = [None if self.is_continuous else self.scheme.CAVEAT]
        own = None if self.is_continuous else self._in_continuous_time()
        if own is not None:
            output = self.parameters.get("output") or "price"
            note = f"at K = {self.K:g} and d = {self.d} the model's own {output} is {own:.6g}"
            if abs(value - own) > tolerance:
                note += (
                    f", so the gap of {value - own:+.3g} exceeds the tolerance of ±{tolerance:g}"
                )
            notes.append(note)
        return "; ".join(filter(None, [*notes, super().caveat(value, tolerance)])) or None

    def _in_continuous_time(self) -> float | None:
        """The value with no time steps, if one Fourier inversion gives it to six digits."""
        if not (self.contract and has_no_remainder(self.contract, self.dynamics.market.growth)):
            return None
        twin = replace(self, parameters=self.parameters | {"scheme": "continuous"})
        limit = twin.limit()
        if limit is None:
            return twin.exact()
        return limit.constant if limit.error <= 1e-6 * abs(limit.constant) + 1e-12 else None

    def limit(self) -> Limit | None:
        """Where the variance is certain, or the outcome is, Andersen's steps are exact."""
        dynamics = self.dynamics_of(self.dynamics.market)
        if not self.is_continuous or dynamics.is_gaussian or self.exact() is not None:
            return None
        return limit_of(self, dynamics)

    def study_refusal(self) -> str | None:
        if not self.is_continuous:
            return None
        return (
            'scheme = "continuous" has no fixed integrand to study; set scheme = "qe" and choose '
            "`substeps`, or use `sweep price`"
        )

    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        if self.parameters["xi"] > 0:
            return Promise(False, self.scheme.ROUGHNESS)
        return super().promise(chain, integrand)


def _check_andersen(given: Parameters) -> Iterator[Remark]:
    """Refuse steps so long that the martingale correction may not exist."""
    if not {"kappa", "xi", "rho", "T", "substeps"} <= given.keys():
        return
    gaps, push = gaps_between_fixings(given), given["rho"] * given["xi"]
    shape = given["kappa"], given["xi"], given["rho"]
    if any(tail_weight(*shape, gap / given["substeps"]) >= 1 for gap in np.unique(gaps.clip(0))):
        cause = "is too few: with this rho and xi, Andersen's price may have no finite mean"
        yield Remark("substeps", f"{cause}; set it to {math.ceil(push * gaps.max())} or more")
