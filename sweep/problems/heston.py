"""The type `heston`: options on one asset whose variance is random."""

from collections.abc import Iterator
from typing import ClassVar

from sweep.base.values import Key, Remark
from sweep.dynamics import SCHEMES
from sweep.dynamics.dynamics import Market
from sweep.dynamics.heston import Heston, Variance
from sweep.integrands.chain import Chain
from sweep.integrands.integrand import Integrand
from sweep.integrands.paths import PathIntegrand
from sweep.problems.option import Option
from sweep.problems.option_keys import HESTON_KEYS, check_heston
from sweep.problems.problem import Parameters, Promise


class HestonOption(Option):
    KEYS: ClassVar[dict[str, Key]] = HESTON_KEYS
    HINTS: ClassVar[dict[str, str]] = {"nu": "kappa", "sigma": "xi"}

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        return check_heston(given)

    @property
    def scheme(self) -> type[Heston]:
        return SCHEMES[self.parameters.get("scheme") or "euler"]

    def dynamics_of(self, market: Market) -> Heston:
        variance = Variance(*(self.parameters[key] for key in Variance._fields))
        return self.scheme(market, variance, self.parameters["substeps"])

    @property
    def dimension(self) -> int:
        return int(2 * self.d * self.parameters["substeps"])

    @property
    def one_mode(self) -> bool:
        return False

    def caveat(self) -> str | None:
        return "; ".join(filter(None, [self.scheme.CAVEAT, super().caveat()])) or None

    def candidates(self) -> list[Chain]:
        return [Chain("sobol", "gpca", "active", "odis", controls=True), *super().candidates()]

    def promise(self, chain: Chain, integrand: Integrand | PathIntegrand) -> Promise:
        if self.parameters["xi"] > 0:
            return Promise(False, self.scheme.ROUGHNESS)
        return super().promise(chain, integrand)
