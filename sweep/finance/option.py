"""An option: a contract under some dynamics. A subclass names the dynamics."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.base.curves import integral, shifted
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.integrand import Integrand
from sweep.core.paths import PathIntegrand
from sweep.core.problem import Parameters, Problem, Promise, Solution
from sweep.finance import best, solutions
from sweep.finance.contracts import CONTRACTS
from sweep.finance.contracts.average import SumContract
from sweep.finance.contracts.barrier import Barrier
from sweep.finance.contracts.contract import Contract
from sweep.finance.contracts.payoff import Payoff
from sweep.finance.contracts.sums import dense
from sweep.finance.contracts.terms import Terms
from sweep.finance.dynamics.dynamics import Dynamics, Market
from sweep.finance.greeks import Greek
from sweep.finance.option_keys import DEFAULTS, complete_option
from sweep.methods.preintegration import preintegration_of


class Option(Problem):
    @classmethod
    def complete(cls, parameters: Parameters, folder: Path) -> dict[str, Any]:
        complete_option(parameters)
        return {}

    @abstractmethod
    def dynamics_of(self, market: Market) -> Dynamics:
        """What moves the assets that have weight."""

    def of_each(self, key: str, default: Any = None) -> list[Any]:
        """A parameter, for each asset that has weight."""
        value = self.parameters.get(key, default)
        values = value if isinstance(value, list) else [value] * self.held.size
        return [value for value, held in zip(values, self.held, strict=True) if held]

    @cached_property
    def held(self) -> Mask:
        return np.atleast_1d(self.parameters.get("weights", 1.0)) != 0

    @cached_property
    def fixings(self) -> Array:
        """Their times, as typed."""
        given, T = self.parameters.get("fixings"), self.parameters["T"]
        return np.array(given) if given else np.arange(1, self.d + 1) * T / self.d

    @property
    def is_fully_fixed(self) -> bool:
        """Whether all its fixings are past, so that the spot no longer matters."""
        return self.d == 0 and not self.parameters["include_spot"]

    @cached_property
    def dynamics(self) -> Dynamics:
        """At each distinct date after today. A trade that has none is given its date of payment."""
        times = np.unique(self.fixings[self.fixings > 0])
        times = times if times.size else np.array([self.parameters["T"] or 1.0])
        spots, q = np.array(self.of_each("S0"), dtype=float), tuple(self.of_each("q", 0.0))
        return self.dynamics_of(Market(spots, times, self.parameters["r"], q))

    @cached_property
    def terms(self) -> Terms:
        """A trade that has no fixing after today is given its latest fixing as its one date."""
        p = self.parameters
        spots, past = self.dynamics.market.spots, tuple(p.get("past_fixings") or ())
        weights = np.array(self.of_each("weights", 1.0), dtype=float)
        counts = np.unique(self.fixings[self.fixings > 0], return_counts=True)[1].astype(float)
        today = p["include_spot"] + int((self.fixings == 0).sum())
        if self.is_fully_fixed:
            spots, weights = np.array([abs(past[-1]) or 1.0]), np.sign(past[-1:])
            counts, past = np.ones(1), past[:-1]
        elif not counts.size:
            counts, today = np.array([float(today)]), 0
        sign, digital = 1.0 if p["payoff"].endswith("call") else -1.0, "digital" in p["payoff"]
        payoff = Payoff(float(self.K), sign, digital, math.exp(-float(integral(p["r"], p["T"]))))
        return Terms(payoff, bool(p.get("floating")), spots, weights, counts, today, past)

    @cached_property
    def contract(self) -> Contract | None:
        """None if it can never pay."""
        p = self.parameters
        plain, knocks_in = CONTRACTS[p["average"]](self.terms), p.get("knock") == "in"
        lower = -math.inf if p.get("lower") is None else p["lower"]
        upper = math.inf if p.get("upper") is None else p["upper"]
        if not self.fixings.any():  # no fixing is watched
            return None if knocks_in else plain
        return Barrier(self.terms, plain, lower, upper, knocks_in).simplest()

    @cached_property
    def greek(self) -> Greek | None:
        """None for the price, and for a trade whose Greek is already settled."""
        if not self.parameters.get("output") or solutions.settled(self):
            return None
        return Greek.of(self)

    def bumped(self, key: str, by: float) -> Self:
        """The option on its price, with r, or one asset's S0 or sigma, moved by so much."""
        value, asset = self.parameters[key], (self.parameters.get("asset") or 1) - 1
        if key == "r":
            value = shifted(value, by)
        else:
            each = value if isinstance(value, list) else [value] * self.held.size
            each = [shifted(v, by) if i == asset else v for i, v in enumerate(each)]
            value = each if isinstance(self.parameters["S0"], list) else each[0]
        parameters = self.parameters | {key: value, "output": None, "asset": None}
        return replace(self, parameters=parameters)

    @cached_property
    def is_the_papers(self) -> bool:
        """Whether it is a plain Asian option, for which the paper's methods are written out."""
        p = self.parameters
        flat = not any(isinstance(v, dict) for k in ("r", "q", "sigma") for v in self.of_each(k))
        return (
            flat
            and self.d > 0
            and all(p.get(key) is None for key in DEFAULTS)
            and p["average"] in ("arithmetic", "geometric")
            and min(self.K, *self.of_each("weights", 1.0)) >= 0
            and bool((np.diff(self.fixings, prepend=0.0) > 0).all())
        )

    @property
    def dimension(self) -> int:
        return self.held.size * self.d

    def best(self) -> Estimator:
        return best.choose(self)

    def second_opinion(self, estimator: Estimator) -> Estimator | None:
        return best.second_opinion(self, estimator)

    def solved(self) -> Solution | None:
        return solutions.solution_of(self)

    def exact(self) -> float | None:
        return self._exact

    @cached_property
    def _exact(self) -> float | None:
        if settled := solutions.settled(self):
            return settled.value
        if self.greek:
            return self.greek.exact()
        if (contract := self.contract) is None:
            return 0.0
        price = contract.exact(self.dynamics)
        if price is not None and self.is_the_papers and isinstance(contract, SumContract):
            return dense.exact(contract, self.dynamics)  # to the bit, as stores hold it
        return price

    @property
    def size(self) -> float:
        """Roughly the most that the integrand is worth, short of a large move."""
        if self.greek:
            return self.greek.size
        payoff, amounts = self.terms.payoff, [np.abs(self.terms.holdings).sum(), *self.terms.past]
        most = float(np.abs([*amounts, self.K * (payoff.sign * self.K < 0)]).max())
        return payoff.discount * (1.0 if payoff.digital else most)

    def unmet(self, points: int) -> float:
        """The search for regions reaches far, but may pass over a narrow corridor between barriers:
        then it is the rule of three."""
        return self.size * (3 / points if isinstance(self.contract, Barrier) else 1e-15)

    def bias(self, value: float) -> float:
        if not (greek := self.greek):
            return 0.0
        return greek.relative_error * abs(value) + greek.error + 1e-15 * greek.size

    def doubt(self) -> str | None:
        return self.greek.doubt if self.greek else None

    def caveat(self) -> str | None:
        return self.greek.caveat if self.greek else None

    def at_the_money(self) -> Self | None:
        if self.greek or self.terms.floating or not isinstance(self.contract, SumContract):
            return None
        return replace(
            self, K=float(self.contract.sum.of(self.dynamics.market.growth[..., None])[0])
        )

    def path_integrand(self, chain: Chain) -> PathIntegrand:
        smoothed = preintegration_of(chain).adapts
        trivial = self.contract is None or not self.fixings.any()
        if (smoothed or trivial) and (value := self.exact()) is not None:
            return PathIntegrand.known(value)
        if self.greek:
            return self.greek.integrand(chain)
        assert self.contract
        return self.contract.integrand(self.dynamics, chain)

    def integrand(self, chain: Chain) -> Integrand:
        papers = None
        if self.is_the_papers and isinstance(self.contract, SumContract):
            papers = dense.integrand(self.contract, self.dynamics, chain)
        return papers or self.path_integrand(chain).dense()

    def candidates(self) -> list[Chain]:
        return [
            Chain(preintegration="active", controls=True),
            Chain(preintegration="active", importance="odis"),
            Chain(preintegration="active"),
            Chain(preintegration="first", importance="odis"),
            Chain(preintegration="first"),
            Chain(),
        ]

    def promise(self, chain: Chain, integrand: Integrand | PathIntegrand) -> Promise:
        if isinstance(self.contract, SumContract):
            if integrand.dimension and not self.contract.sum.is_positive:
                return Promise(False, "the corollary treats only averages with positive weights")
        elif not integrand.smooth:
            return Promise(False, "kinks are left where two fixings trade places")
        if not integrand.smooth:
            return Promise(False, "the payoff's kink or jump is left in")
        if chain.importance not in ("none", "odis"):
            return Promise(False, f"the corollary does not treat the {chain.importance} proposal")
        return Promise(True, "a preintegrated lognormal option: the paper's corollary")
