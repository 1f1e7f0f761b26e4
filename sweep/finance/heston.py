"""The type `heston`: options on one asset whose variance is random."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from sweep.base.values import Key, Remark
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.limit import Limit
from sweep.core.paths import PathIntegrand
from sweep.core.problem import Parameters, Promise
from sweep.finance.continuous import limit_of
from sweep.finance.dynamics import SCHEMES
from sweep.finance.dynamics.dynamics import Market
from sweep.finance.dynamics.heston import Heston, Variance
from sweep.finance.dynamics.heston_qe import tail_weight
from sweep.finance.option import Option
from sweep.finance.option_checks import gaps_between_fixings, in_years
from sweep.finance.option_keys import HESTON_KEYS, check_heston


class HestonOption(Option):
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

    def caveat(self) -> str | None:
        stepped = None if self.is_continuous else self.scheme.CAVEAT
        return "; ".join(filter(None, [stepped, super().caveat()])) or None

    def limit(self) -> Limit | None:
        """Where the variance is certain, or the outcome is, Andersen's steps are exact."""
        dynamics = self.dynamics
        assert isinstance(dynamics, Heston)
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

    def candidates(self) -> list[Chain]:
        return [Chain("sobol", "gpca", "active", "odis", controls=True), *super().candidates()]

    def promise(self, chain: Chain, integrand: Integrand | PathIntegrand) -> Promise:
        if self.parameters["xi"] > 0:
            return Promise(False, self.scheme.ROUGHNESS)
        return super().promise(chain, integrand)


def _check_andersen(given: Parameters) -> Iterator[Remark]:
    if not {"kappa", "xi", "rho", "T", "substeps"} <= given.keys():
        return
    gaps, push = gaps_between_fixings(given), given["rho"] * given["xi"]
    shape = given["kappa"], given["xi"], given["rho"]
    if any(tail_weight(*shape, gap / given["substeps"]) >= 1 for gap in np.unique(gaps.clip(0))):
        cause = "is too few: with this rho and xi, Andersen's price may have no finite mean"
        yield Remark("substeps", f"{cause}; set it to {math.ceil(push * gaps.max())} or more")
