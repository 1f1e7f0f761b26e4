"""The types `black_scholes` and `basket`: options on lognormal assets."""

from collections.abc import Iterator
from typing import ClassVar

from sweep.base.values import Key, Remark
from sweep.core.problem import Parameters
from sweep.finance.dynamics import correlation
from sweep.finance.dynamics.dynamics import Market
from sweep.finance.dynamics.lognormal import Lognormal, lognormal
from sweep.finance.option import Option
from sweep.finance.option_keys import BASKET_KEYS, BLACK_SCHOLES_KEYS, check_basket, check_option


class BlackScholes(Option):
    KEYS: ClassVar[dict[str, Key]] = BLACK_SCHOLES_KEYS

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        return check_option(given)

    def dynamics_of(self, market: Market) -> Lognormal:
        factor = correlation.factor(self.parameters.get("rho", 0.0), self.held.size)
        return lognormal(market, tuple(self.of_each("sigma")), factor[self.held])


class Basket(BlackScholes):
    KEYS: ClassVar[dict[str, Key]] = BASKET_KEYS

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        return check_basket(given)
