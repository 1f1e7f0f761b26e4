"""The prices and Greeks that need no simulation, beyond those that a contract has a formula for.

They are those of a trade with no fixing left after today, of a knock-in that cannot pay, and of
barriers, lookbacks and Europeans on one lognormal asset.
"""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.special import ndtr

from sweep.base.arrays import Array
from sweep.base.curves import integral, levels
from sweep.core.problem import CLOSED_FORM, Solution
from sweep.finance.contracts.average import Arithmetic, Last
from sweep.finance.contracts.contract import Contract
from sweep.finance.contracts.lookback import Largest, Smallest
from sweep.finance.greeks.greek import AT_A_KINK
from sweep.finance.priced import Priced
from sweep.finance.recursion.trade import OUTPUTS, Trade, solve

_SIDE = 1e-11  # a move of the log spot that is past a tie, and too small to show in a Greek
_AVERAGES: dict[type[Contract], Literal["last", "max", "min"]] = {
    Last: "last",
    Largest: "max",
    Smallest: "min",
}


def solution_of(option: Priced) -> Solution | None:
    """None if the option must be simulated, or left to its contract's own formula."""
    if not option.fixings.any():
        return settled(option)
    if _cannot_pay(option):
        return Solution(0.0, 0.0, CLOSED_FORM)
    return _european_greek(option) or _by_recursion(option)


def settled(option: Priced) -> Solution | None:
    """The value of a trade that has no fixing after today.

    None for any other, and for a Greek that is not known or does not exist, as at a digital's jump.
    """
    if option.fixings.any():
        return None
    output, contract = _output(option), option.contract
    today = np.zeros((1, option.terms.spots.size, 1))
    price = float(contract.pays(today)[0]) if contract else 0.0
    if output not in ("delta", "gamma"):
        value = {"price": price, "vega": 0.0, "rho": -option.parameters["T"] * price}[output]
        return Solution(value + 0.0, 0.0, CLOSED_FORM)
    if contract is None or option.is_fully_fixed or not option.held[_asset(option)]:
        return Solution(0.0, 0.0, CLOSED_FORM)
    payoff, asset, sides = option.terms.payoff, int(option.held[: _asset(option)].sum()), []
    for nudge in (-_SIDE, _SIDE):
        today[0, asset] = nudge
        if (slopes := contract.gain_slopes(today, asset)) is None:
            return None
        paid = float(contract.pays(today)[0])
        rate = payoff.discount * payoff.sign * (paid > 0 and not payoff.digital)
        spot = option.terms.spots[asset] * math.exp(nudge)
        delta, gamma = rate * slopes[0] / spot, rate * (slopes[1] - slopes[0]) / spot**2
        sides.append({"jump": paid * payoff.digital, "delta": delta, "gamma": gamma})
    left, right = sides
    kinked = not math.isclose(left["delta"], right["delta"], rel_tol=1e-6, abs_tol=1e-9)
    if left["jump"] != right["jump"] or (kinked and output == "gamma"):
        return None
    value = float(left[output] + right[output]) / 2
    return Solution(value + 0.0, 0.0, CLOSED_FORM, AT_A_KINK if kinked else None)


def _cannot_pay(option: Priced) -> bool:
    """Whether it is a knock-in that every hit leaves worthless, even if the spot moves a little."""
    if option.parameters.get("knock") != "in":
        return False
    nearby = [option]
    if option.terms.spot_count and _output(option) in ("delta", "gamma"):
        step = 1e-9 * option.terms.spots.min()
        nearby += [option.bumped("S0", -step), option.bumped("S0", step)]
    # A fixing that has no noise can lie on the barrier and the strike at once.
    forwards = option.dynamics.market.growth[:, :, None]
    return all(
        own.contract and not own.contract.pays_if_hit() and not own.contract.pays(forwards).any()
        for own in nearby
    )


def _european_greek(option: Priced) -> Solution | None:
    """The derivative of Black's formula, for a call or put on one future price of one asset."""
    output, contract, terms = _output(option), option.contract, option.terms
    is_single = type(contract) is Arithmetic and terms.counts.size == 1 and not terms.known
    if output == "price" or not (is_single or type(contract) is Last):
        return None
    dynamics, payoff = option.dynamics, terms.payoff
    if terms.floating or payoff.digital or option.held.size > 1 or not dynamics.volatilities:
        return None
    sigma, time, spot = dynamics.volatilities[0], dynamics.market.times[-1], terms.spots[0]
    spread = float(np.linalg.norm(dynamics.spreads()))
    forward = float(terms.holdings[0] * np.exp(dynamics.market.growth[-1, 0]))
    if not (spread > 1e-6 and 0 < forward < math.inf and payoff.strike > 0):
        return None
    upper = (math.log(forward) - math.log(payoff.strike)) / spread + spread / 2
    density = forward * math.exp(-upper * upper / 2) / math.sqrt(2 * math.pi)
    asset = payoff.sign * forward * ndtr(payoff.sign * upper)
    cash = payoff.sign * payoff.strike * ndtr(payoff.sign * (upper - spread))
    parts = {
        "delta": [asset / spot],
        "gamma": [density / spot / spot / spread],
        "vega": [density * float(integral(sigma, time)) / spread],
        "rho": [option.parameters["T"] * cash, (time - option.parameters["T"]) * asset],
    }[output]
    # Rounding the forward moves `upper` by a few ulps over the spread, and more so in a tail.
    rounding = 4e-15 * (1 + abs(upper)) * (1 + abs(upper) + 1 / spread)
    value, size = payoff.discount * float(sum(parts)), payoff.discount * float(np.abs(parts).sum())
    return Solution(value + 0.0, rounding * size, CLOSED_FORM) if math.isfinite(size) else None


def _by_recursion(option: Priced) -> Solution | None:
    if (trade := trade_of(option)) is None:
        return None
    output, contract = _output(option), option.contract
    assert contract
    if output == "price" and (certain := contract.certain(option.terms.span)) is not None:
        return Solution(certain, 0.0, CLOSED_FORM)
    if output not in ("price", "rho") and not option.held[_asset(option)]:
        return Solution(0.0, 0.0, CLOSED_FORM)
    if (found := solve(trade)) is None:
        return None
    # The trade's spot is the asset's times its weight.
    order = {"delta": 1, "gamma": 2}.get(output, 0)
    value, error = np.array(found)[:, OUTPUTS.index(output)] * option.terms.weights[0] ** order
    method = "recursion" if len(trade.times) > 1 else CLOSED_FORM
    caveat = AT_A_KINK if order and trade.is_at_a_kink else None
    return Solution(float(value), float(error), method, caveat)


def _output(option: Priced) -> str:
    return str(option.parameters.get("output") or "price")


def _asset(option: Priced) -> int:
    """That of a Greek, counted from 0."""
    return int(option.parameters.get("asset") or 1) - 1


def trade_of(option: Priced) -> Trade | None:
    """The option in plain numbers, if it is a barrier or a lookback on one lognormal asset."""
    contract, dynamics, weights = option.contract, option.dynamics, option.terms.weights
    if contract is None or not dynamics.volatilities or weights.size > 1 or weights[0] < 0:
        return None
    times, sigma = dynamics.market.times, dynamics.volatilities[0]
    squared = sigma | {"values": list(levels(sigma) ** 2)} if isinstance(sigma, dict) else sigma**2
    trade = in_numbers(contract, times, dynamics.market.growth[:, 0], integral(squared, times))
    slopes = tuple((2 * integral(sigma, times)).tolist())
    return trade and replace(trade, variance_slopes=slopes, payment=option.parameters["T"])


def in_numbers(contract: Contract, times: Array, growth: Array, variances: Array) -> Trade | None:
    """A contract on one asset, if it is a barrier or a lookback.

    It leaves out what only vega and rho depend on: the slopes of the variances, and the payment.
    """
    average, barriers = _AVERAGES.get(type(contract.without_barriers)), contract.barriers
    if average is None or (average == "last" and not barriers):
        return None
    terms, payoff = contract.terms, contract.terms.payoff
    return Trade(
        times=tuple(times.tolist()),
        growth=tuple(growth.tolist()),
        variances=tuple(variances.tolist()),
        variance_slopes=(0.0,) * times.size,
        spot=float(terms.holdings[0]),
        payment=0.0,
        discount=payoff.discount,
        strike=payoff.strike,
        sign=payoff.sign,
        digital=payoff.digital,
        average=average,
        floating=terms.floating,
        past=terms.past,
        spot_counts=terms.spot_count > 0,
        lower=max(barriers[0], 0.0) if barriers else 0.0,
        upper=barriers[1] if barriers else math.inf,
        knocks_in=contract.needs_a_hit,
    )
