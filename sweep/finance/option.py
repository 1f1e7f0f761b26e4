"""An option: a contract under some dynamics, as a problem that any method can estimate."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.base.curves import integral, shifted
from sweep.base.values import Remark
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator
from sweep.core.integrand import Integrand, known
from sweep.core.problem import Parameters, Problem, Promise, Solution
from sweep.finance import solutions
from sweep.finance.basket_control import controlled
from sweep.finance.best import Best
from sweep.finance.company import Outputs
from sweep.finance.contracts import CONTRACTS
from sweep.finance.contracts.barrier import Barrier
from sweep.finance.contracts.contract import Contract, Terms
from sweep.finance.dynamics.dynamics import Dynamics, Market
from sweep.finance.greeks.greek import Greek
from sweep.finance.option_keys import DEFAULTS, check_option, complete_option
from sweep.finance.payoff import Payoff
from sweep.methods.preintegration import PrincipalComponent, preintegration_of


class Option(Problem):
    """A subclass names its `KEYS` and its dynamics. The contract follows from the common keys."""

    # Set by `company_of`. They are no fields, so `replace` makes an option that is alone.
    _company: Outputs | None = None
    _allowed: Callable[[float], float] | None = None

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        yield from check_option(given)
        if given.get("output") == "vega" and "sigma" not in cls.KEYS:
            cure = "ask for another Greek, or `vary` the key that sets the volatility"
            yield Remark("output", f"is the derivative in `sigma`, which this type lacks; {cure}")

    @classmethod
    def complete(cls, parameters: Parameters, folder: Path) -> dict[str, Any]:
        complete_option(parameters)
        return {}

    @classmethod
    def company_of(
        cls, problems: Sequence[Problem], allowed: Sequence[Callable[[float], float]]
    ) -> Outputs | None:
        first, as_price = problems[0], {"output": None, "asset": None}
        centre = replace(first, parameters=first.parameters | as_price)
        if any(replace(own, parameters=own.parameters | as_price) != centre for own in problems):
            return None
        members = [replace(own) if own.parameters.get("output") else centre for own in problems]
        company = Outputs(members, centre)
        for member, own in [(centre, None), *zip(members, allowed, strict=True)]:
            vars(member).update(_company=company, _allowed=own)
        return company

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
        """Which assets have weight. The others are left out of the dynamics and the terms."""
        return np.atleast_1d(self.parameters.get("weights", 1.0)) != 0

    @cached_property
    def fixings(self) -> Array:
        """The times of the fixings from today on, in years. They may repeat."""
        given, T = self.parameters.get("fixings"), self.parameters["T"]
        return np.array(given) if given else np.arange(1, self.d + 1) * T / self.d

    @property
    def is_fully_fixed(self) -> bool:
        """Whether all its fixings are past, so that the spot no longer matters."""
        return self.d == 0 and not self.parameters["include_spot"]

    @cached_property
    def dynamics(self) -> Dynamics:
        """Those of the distinct dates after today; for a trade that has none, of its payment."""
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
        """What is paid, with any barrier that can matter; None if nothing can ever be paid."""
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
        return Greek.of(self, self._allowed)

    def bumped(self, key: str, by: float) -> Self:
        """The option on its price, with r, or one asset's S0 or sigma, moved by so much."""
        company = self._company
        if company is None or not self.parameters.get("output"):
            return self._bumped(key, by)
        name = "node", key, self.parameters.get("asset"), by
        node: Self = company.once(name, partial(self._bumped, key, by)) if by else company.centre
        vars(node).update(_company=company)
        return node

    def _bumped(self, key: str, by: float) -> Self:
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
    def is_plain_asian(self) -> bool:
        """Whether it is the price of a positive average of distinct future fixings, and no more."""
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
        """One normal for each asset and fixing. A subclass whose dynamics take more says so."""
        return self.held.size * self.d

    def best(self) -> Estimator:
        return self.chooser.estimator()

    def second_opinion(self, estimator: Estimator) -> Estimator | None:
        return self.chooser.second_opinion(estimator)

    def candidates(self) -> list[Chain]:
        return self.chooser.candidates()

    @property
    def chooser(self) -> Best:
        needs_smoothing = bool(self.greek and self.greek.needs_smoothing)
        has_control = self.controlled is not None
        return Best(self, self.contract, self.dynamics, needs_smoothing, has_control, self._company)

    @cached_property
    def controlled(self) -> Contract | None:
        """For a barrier or a lookback on a basket, the contract less its control, if it has one."""
        return controlled(self.contract, self.dynamics) if self.contract else None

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
        return self.contract.exact(self.dynamics) if self.contract else 0.0

    @property
    def size(self) -> float:
        """Roughly the most that the integrand is worth, short of a large move."""
        if self.greek:
            return self.greek.size
        payoff, amounts = self.terms.payoff, [np.abs(self.terms.holdings).sum(), *self.terms.past]
        most = float(np.abs([*amounts, self.K * (payoff.sign * self.K < 0)]).max())
        return payoff.discount * (1.0 if payoff.digital else most)

    def unmet(self, points: int) -> float:
        """Next to nothing, as the search for regions reaches far.

        But it may pass over a narrow corridor between barriers. The bound is then the rule of
        three: what no point of so many has met has a chance under 3 / points, with 95% confidence.
        """
        return self.size * (3 / points if self.contract and self.contract.barriers else 1e-15)

    def bias(self, value: float) -> float:
        """A Greek has the error of its difference formula, and the rounding of its terms."""
        greek = self.greek
        if greek is None:
            return 0.0
        return greek.relative_error * abs(value) + greek.error + 1e-15 * greek.size

    def doubt(self) -> str | None:
        return self.greek.doubt if self.greek else None

    def caveat(self, value: float = math.nan, tolerance: float = math.inf) -> str | None:
        return self.greek.caveat if self.greek else None

    def representative(self) -> Self | None:
        """The same option at the money, if its strike is fixed and it is on a sum."""
        total = self.contract.sum if self.contract else None
        if self.greek or self.terms.floating or total is None:
            return None
        return replace(self, K=float(total.of(self.dynamics.market.growth[..., None])[0]))

    def refusal(self, chain: Chain) -> str | None:
        """Only a preintegration that gives a direction of its own can be refused."""
        step, contract = preintegration_of(chain), self.contract
        if not step.gives_direction or contract is None or not self.fixings.any():
            return None
        aim, several = contract.aim(self.dynamics), self.held.sum() > 1
        if not self.dynamics.gaussian:
            cause = "its mean along a fixed direction has a closed form only for lognormal prices"
        elif aim is None:
            return 'its contract has no `mean_along`; use preintegration = "none"'
        elif aim.together and several:
            cause = "the extreme of a basket has a closed form only where its assets move together"
        elif (
            self.greek
            and self.greek.needs_smoothing
            and (several or step is not PrincipalComponent)
        ):
            cause = "this Greek needs a direction that is sure to smooth the payoff"
        else:
            return None
        return f'{cause}; use preintegration = "active" or "first"'

    def integrand(self, chain: Chain) -> Integrand:
        step, direction = preintegration_of(chain), None
        if step.gives_direction:
            raw = self.greek.centre.on_paths(Chain()) if self.greek else self.integrand(Chain())
            direction = step.direction(raw, chain) if raw.dimension else None
        return self._under(self._coordinates(chain), chain, direction).settled()

    def on_paths(self, chain: Chain, direction: Array | None = None) -> Integrand:
        """The integrand in the dynamics' own coordinates, which the options of a Greek share."""
        return self._under(self.dynamics, chain, direction)

    def _coordinates(self, chain: Chain) -> Dynamics:
        """The dynamics, in the normals that the chain's later steps are to work on.

        A plain Asian option takes the paper's, so that the paper's methods are the paper's. A chain
        with a `rank` needs the drivers in order of size instead, unless it brings a direction.
        """
        step = preintegration_of(chain)
        if not self.is_plain_asian or (chain.rank is not None and not step.gives_direction):
            return self.dynamics
        gaussian = (self.dynamics.simplest if step.adapts else self.dynamics).gaussian
        return (gaussian and gaussian.stepwise) or self.dynamics

    def _under(self, dynamics: Dynamics, chain: Chain, direction: Array | None) -> Integrand:
        """In company it is made only once, as other outputs may ask for it too."""
        make = partial(self._made_under, dynamics, chain, direction)
        if self._company is None or direction is not None or dynamics is not self.dynamics:
            return make()
        integrand: Integrand = self._company.once(("integrand", id(self), chain), make)
        return integrand

    def _made_under(self, dynamics: Dynamics, chain: Chain, direction: Array | None) -> Integrand:
        """A closed form takes the integrand's place if the direction is left to the option."""
        trivial = self.contract is None or not self.fixings.any()
        value = self.exact() if trivial or preintegration_of(chain).adapts else None
        if value is not None:
            return known(value)
        if self.greek:
            return self.greek.integrand(chain, direction)
        contract = (self.controlled if chain.controls else None) or self.contract
        assert contract
        return contract.integrand(dynamics, chain, direction)

    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        total = self.contract.sum if self.contract else None
        if total and integrand.dimension and not total.is_positive:
            return Promise(False, "the corollary treats only averages with positive weights")
        if total is None and not integrand.smooth:
            return Promise(False, "kinks are left where two fixings trade places")
        if not integrand.smooth:
            return Promise(False, "the payoff's kink or jump is left in")
        if chain.importance not in ("none", "odis"):
            return Promise(False, f"the corollary does not treat the {chain.importance} proposal")
        return Promise(True, "a preintegrated lognormal option: the paper's corollary")
