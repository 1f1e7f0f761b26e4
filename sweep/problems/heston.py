"""Heston's stochastic volatility, by Euler steps with full truncation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.base.values import Key, Remark, integer, number
from sweep.contracts.active import LognormalSum, along_active_direction
from sweep.integrands.chain import Chain
from sweep.integrands.integrand import Form, Integrand, brownian_paths, copy_normals, known
from sweep.kernels.conditional import active_slopes, bound_at, boundary_guess, terms_at
from sweep.kernels.paths import heston_paths, weighted_exp_sum
from sweep.kernels.remainder import remainders
from sweep.problems.lognormal import lognormal_promise
from sweep.problems.option import CONTRACT_KEYS, BlackForm, Option, Payoff
from sweep.problems.problem import MAX_DIMENSION, Parameters, Promise


@dataclass(frozen=True)
class _Scheme:
    """With y = log(S / forward) at the fixings, the average is fixed + Σ weights exp(y),
    or if geometric, scale exp(Σ weights y)."""

    dynamics: tuple[float, float, float, float, float]
    steps: Array
    substeps: int
    weights: Array
    fixed: float
    scale: float | None

    def paths(self, z: Array, stride: int) -> tuple[Array, Array]:
        return heston_paths(self.dynamics, self.steps, self.substeps, z, stride)


@dataclass(frozen=True)
class _Average(BlackForm):
    """From both noises. With a `spread`, the price's first own step is integrated out."""

    scheme: _Scheme
    spread: float = 0.0

    def state(self, x: Array) -> Array:
        scheme = self.scheme
        logs, _ = scheme.paths(x, stride=2)
        state = np.empty((3, x.shape[1]))
        if scheme.scale is None:
            spread = self.spread
            state[0] = weighted_exp_sum(logs, scheme.weights * math.exp(spread**2 / 2))
        else:
            spread = self.spread * scheme.weights.sum()
            state[0] = scheme.scale * np.exp(scheme.weights @ logs + spread**2 / 2)
        state[1], state[2] = scheme.fixed, spread
        return state


@dataclass(frozen=True)
class _OneLognormal(BlackForm):
    """Given the variance's path a geometric average is lognormal, and so is a single fixing."""

    scheme: _Scheme

    def state(self, x: Array) -> Array:
        scheme = self.scheme
        logs, variances = scheme.paths(x, stride=1)
        scale, powers = scheme.scale, scheme.weights
        if scale is None:
            scale, powers = scheme.weights[0], np.ones(1)
        later = np.cumsum(powers[::-1])[::-1]
        forward = scale * np.exp(powers @ logs + (later**2 - later) / 2 @ variances)
        return np.array(
            [forward, np.full_like(forward, scheme.fixed), np.sqrt(later**2 @ variances)]
        )


@dataclass(frozen=True)
class _Active(Form):
    """Given the variance's path the prices are lognormal: preintegrate along that path's own
    active direction. x is the variance's normals, then one normal of the price for each fixing."""

    payoff: Payoff
    scheme: _Scheme
    controls: bool

    def value(self, state: Array) -> Array:
        scheme, payoff = self.scheme, self.payoff
        strike = payoff.strike - scheme.fixed
        rest, variances = scheme.paths(state, stride=1)
        forwards, b = active_slopes(rest, scheme.weights, variances, state[-len(rest) :])
        t0 = boundary_guess(forwards, b, strike)
        means = forwards if self.controls else forwards * np.exp(rest)
        values = bound_at(means, b, t0, strike, payoff.sign, payoff.digital)
        series = terms_at(forwards, b, t0, rest)
        extra = remainders(series, rest, b, t0, b[-1], strike, payoff.digital)
        values += payoff.sign * extra if payoff.digital else extra
        return payoff.discount * values

    def boundary(self, x: Array) -> Array:
        logs, _ = self.scheme.paths(x, stride=1)
        return self.payoff.boundary(self.scheme.fixed + weighted_exp_sum(logs, self.scheme.weights))


class Heston(Option):
    """dV = κ(θ - V) dt + ξ √V dB and dS/S = (r - q) dt + √V (ρ dB + √(1 - ρ²) dW).

    A step takes two normals, W's and then B's. The log-Euler price is a martingale exactly.
    """

    KEYS: ClassVar[dict[str, Key]] = {
        "S0": Key(number(above=0), "the spot price"),
        "V0": Key(number(0), "the initial variance"),
        "theta": Key(number(0), "the long-run variance"),
        "kappa": Key(number(0), "the speed of mean reversion"),
        "xi": Key(number(0), "the volatility of variance"),
        "rho": Key(number(-1, 1), "the correlation of price and variance"),
        "q": Key(number(), "the dividend yield", 0.0),
        "substeps": Key(integer(1, MAX_DIMENSION // 2), "Euler steps between fixings", 1),
        **CONTRACT_KEYS,
    }
    HINTS: ClassVar[dict[str, str]] = {"nu": "kappa", "sigma": "xi"}

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        yield from super().check(given)
        for key in ("V0", "theta"):
            if (variance := given.get(key, 0)) > 9:
                yield Remark(key, f"means a volatility of {variance**0.5:.0%}", fatal=False)
        if not {"kappa", "T", "substeps"} <= given.keys():
            return
        times = given.get("fixings") or [given["T"] / min(given.get("d") or [math.inf])]
        if (pull := given["kappa"] * np.diff(times, prepend=0).max()) > 2 * given["substeps"]:
            text = f"makes Euler's steps unstable; set substeps to {math.ceil(pull)} or more"
            yield Remark("kappa", text, fatal=False)

    @property
    def dimension(self) -> int:
        return int(2 * self.d * self.parameters["substeps"])

    def caveat(self) -> str:
        return (
            "Heston's interval leaves out the Euler bias, which shrinks roughly as 1/substeps; "
            "double `substeps` and compare the prices to see its size."
        )

    @property
    def _scheme(self) -> _Scheme:
        p = self.parameters
        dynamics = p["V0"], p["theta"], p["kappa"], p["xi"], p["rho"]
        growth, shares = (p["r"] - p["q"]) * self.times, np.full(self.d, self.share)
        timing = self.steps / p["substeps"], p["substeps"]
        if self.geometric:
            return _Scheme(dynamics, *timing, shares, 0.0, p["S0"] * math.exp(shares @ growth))
        fixed = p["S0"] * self.share * p["include_spot"]
        return _Scheme(dynamics, *timing, p["S0"] * shares * np.exp(growth), fixed, None)

    def _lognormal_terms(self) -> LognormalSum | None:
        """The average, if the variance is not random."""
        scheme, (V0, theta, kappa, xi, _) = self._scheme, self._scheme.dynamics
        steps = self.d * scheme.substeps
        if xi > 0 and steps > 1 and (V0 > 0 or theta * kappa > 0):
            return None
        still = replace(scheme, dynamics=(V0, theta, kappa, 0.0, 0.0))
        variances = still.paths(np.zeros((steps, 1)), stride=1)[1][:, 0]
        paths, logs = brownian_paths(variances, np.ones((1, 1))), -np.cumsum(variances) / 2
        if scheme.scale is None:
            return LognormalSum(np.log(scheme.weights) + logs, paths, scheme.fixed)
        centre = math.log(scheme.scale) + scheme.weights @ logs
        return LognormalSum(np.array([centre]), (scheme.weights @ paths)[None], 0.0)

    def exact(self) -> float | None:
        scheme, payoff = self._scheme, self.payoff
        if terms := self._lognormal_terms():
            return terms.price(payoff)
        needs_mean = self.geometric and payoff.sign > 0 and not payoff.digital
        if scheme.fixed >= payoff.strike and not needs_mean:
            return payoff.price(scheme.weights.sum(), scheme.fixed)
        return None

    def integrand(self, chain: Chain) -> Integrand:
        scheme, payoff, rho = self._scheme, self.payoff, self.parameters["rho"]
        steps = np.repeat(scheme.steps, scheme.substeps)
        if chain.preintegration == "active":
            if (price := self.exact()) is not None:
                return known(price)
            if terms := self._lognormal_terms():
                return along_active_direction(terms, payoff, 1, chain.controls)
            if abs(rho) < 1:
                return self._given_the_variance(steps, chain.controls)
        identity, paths = np.eye(self.dimension), brownian_paths(steps, np.eye(2))
        form, origin = _Average(payoff, scheme), np.zeros(self.dimension)
        raw = Integrand(identity, origin, form, paths, 2, strike_free=True, jumps=payoff.digital)
        if chain.preintegration == "none":
            return replace(raw, shortcut=copy_normals)
        spread = math.sqrt((1 - rho**2) * self.parameters["V0"] * steps[0])
        return replace(
            raw,
            matrix=identity[:, 1:],
            form=replace(form, spread=spread),
            paths=paths[:, 1:],
            strike_free=chain.preintegration == "first",
            jumps=raw.jumps and spread == 0,
            smooth=spread > 0,
        )

    def _given_the_variance(self, steps: Array, controls: bool) -> Integrand:
        scheme, payoff, constant = self._scheme, self.payoff, 0.0
        forward = scheme.fixed + scheme.weights.sum()
        in_the_money = payoff.sign * (forward - payoff.strike) > 0
        if controls and in_the_money and (payoff.digital or not self.geometric):
            # Put-call parity leaves the smaller of the two to simulate.
            constant = payoff.price(forward)
            discount = -payoff.discount if payoff.digital else payoff.discount
            payoff = replace(payoff, sign=-payoff.sign, discount=discount)
        paths = brownian_paths(steps, np.ones((1, 1)))
        form: Form = _OneLognormal(payoff, scheme)
        if self.d > 1 and not self.geometric:
            form = _Active(payoff, scheme, controls)
            paths = np.pad(paths, [(0, 0), (0, self.d)])
        size = paths.shape[1]
        return Integrand(np.eye(size), np.zeros(size), form, paths, constant=constant, smooth=True)

    def candidates(self) -> list[Chain]:
        return [Chain("sobol", "gpca", "active", "odis", controls=True), *super().candidates()]

    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        if self.parameters["xi"] > 0:
            return Promise(False, "truncating Heston's variance at 0 leaves a kink")
        return lognormal_promise(chain, integrand)
