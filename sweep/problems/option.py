"""An Asian option's terms, whatever moves the prices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.values import Key, Remark, boolean, choice, listed, number
from sweep.integrands.chain import Chain
from sweep.integrands.integrand import Form
from sweep.kernels.black import black
from sweep.problems.problem import DATES, STRIKES, Parameters, Problem

CONTRACT_KEYS = {
    "r": Key(number(), "the interest rate"),
    "T": Key(number(above=0), "the time of payment, in years"),
    "K": Key(STRIKES, "a strike or a list of them"),
    "d": Key(DATES, "the number of fixings", None),
    "fixings": Key(listed(number(above=0)), "the fixing times", None),
    "payoff": Key(choice(["call", "put", "digital_call", "digital_put"]), "the payoff", "call"),
    "average": Key(choice(["arithmetic", "geometric"]), "the kind of average", "arithmetic"),
    "include_spot": Key(boolean, "whether S0 is a fixing", False),
}


@dataclass(frozen=True)
class Payoff:
    strike: float
    sign: float  # 1 for a call, -1 for a put
    digital: bool
    discount: float

    def mean(self, state: Array) -> Array:
        """The discounted mean payoff on X exp(sZ - s²/2) + Y, given rows X, Y and s."""
        return black(state, self.strike, self.sign, self.digital, self.discount)

    def price(self, forward: float, fixed: float = 0.0, spread: float = 0.0) -> float:
        return float(self.mean(np.array([[forward], [fixed], [spread]], dtype=float))[0])

    def boundary(self, average: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.sign * np.log(average / self.strike)


@dataclass(frozen=True)
class BlackForm(Form):
    """A form whose state is the rows X, Y and s of `Payoff.mean`."""

    payoff: Payoff

    def value(self, state: Array) -> Array:
        return self.payoff.mean(state)

    def boundary(self, x: Array) -> Array:
        state = self.state(x)
        return self.payoff.boundary(state[0] + state[1])


class Option(Problem):
    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        yield from _check_dates(given)
        for key in ("r", "q"):
            rate = float(np.max(np.abs(given.get(key, 0))))
            if rate * given.get("T", 0) > 200:
                yield Remark(key, "compounds past what can be computed; 5% is 0.05, T is in years")
            elif rate > 1:
                yield Remark(key, f'means {rate:.0%} a year; write "{rate:g}%" for less', False)
        if (sigma := float(np.max(given.get("sigma", 0)))) > 3:
            text = f'means a volatility of {sigma:.0%}; for {sigma:g}% write "{sigma:g}%"'
            yield Remark("sigma", text, fatal=False)

    @classmethod
    def complete(cls, parameters: Parameters, folder: Path) -> dict[str, Any]:
        if parameters["fixings"]:
            parameters["d"] = [len(parameters["fixings"])]
        return {}

    @property
    def times(self) -> Array:
        given, T = self.parameters["fixings"], self.parameters["T"]
        return np.array(given) if given else np.arange(1, self.d + 1) * T / self.d

    @property
    def steps(self) -> Array:
        return np.diff(self.times, prepend=0.0)

    @property
    def share(self) -> float:
        """One fixing's weight in the average."""
        return 1 / (self.d + self.parameters["include_spot"])

    @property
    def geometric(self) -> bool:
        return bool(self.parameters["average"] == "geometric")

    @property
    def payoff(self) -> Payoff:
        name, r, T = (self.parameters[key] for key in ("payoff", "r", "T"))
        sign = 1.0 if name.endswith("call") else -1.0
        return Payoff(float(self.K), sign, name.startswith("digital"), math.exp(-r * T))

    def candidates(self) -> list[Chain]:
        return [
            Chain(preintegration="active", controls=True),
            Chain(preintegration="active", importance="odis"),
            Chain(preintegration="active"),
            Chain(preintegration="first", importance="odis"),
            Chain(preintegration="first"),
            Chain(),
        ]


def _check_dates(given: Parameters) -> Iterator[Remark]:
    fixings, d = given.get("fixings", ()), given.get("d", ())
    if fixings is None and d is None:
        yield Remark("d", "is missing; give the number of fixings, or their times as `fixings`")
    if not fixings:
        return
    if d and d != [len(fixings)]:
        yield Remark("d", f"disagrees with the {len(fixings)} `fixings`; give only one of the two")
    if any(later <= earlier for earlier, later in pairwise(fixings)):
        yield Remark("fixings", "must rise; sort the times and drop repeats")
    if max(fixings) > given.get("T", math.inf) * (1 + 1e-12):
        yield Remark("fixings", f"must not be later than T = {given['T']:g}")
