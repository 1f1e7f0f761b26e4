"""Multilevel problems whose limits are known: five fixed ones, and a random draw of any number."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr, ndtri, zeta

import sweep

SPOT, RATE = 100.0, 0.05


@dataclass(frozen=True)
class Case:
    name: str
    model: dict
    limit: float
    tolerance: float


class Outcome(NamedTuple):
    converged: bool
    covers: bool
    cost: float


def outcome(case, seed):
    workflow = {"seed": seed, "model": {"case": case.model}}
    row = sweep.integrate(workflow, tolerance=case.tolerance, max_seconds=600).iloc[0]
    return Outcome(bool(row.converged), bool(row.low <= case.limit <= row.high), float(row.cost))


def study(function, n="2^3..2^8", repetitions=8, methods=("mc", "plain"), **keys):
    """A workflow of one model, `m`. The method `plain` takes Owen's points as they are."""
    plain = {"plain": {"points": "sobol_owen", "construction": "none"}}
    common = {"n": n, "repetitions": repetitions, "methods": list(methods), "method": plain}
    return common | {"model": {"m": {"type": "python", "function": function} | keys}}


def power_of_two(level):
    return 2**level


def level_and_one(level):
    return level + 1


def increments(z):
    """A Brownian motion's steps over [0, 1]. Each further half of the normals halves the steps."""
    steps = z[:, :1]
    while steps.shape[1] < z.shape[1]:
        count = steps.shape[1]
        middles = z[:, count : 2 * count] * (0.5 / math.sqrt(count))
        halves = np.repeat(steps / 2, 2, axis=1)
        halves[:, ::2] += middles
        halves[:, 1::2] -= middles
        steps = halves
    return steps


def option(z, level, sigma=0.2, strike=100.0, milstein=True, digital=False):
    """A call of one year on a lognormal price, by 2^level steps of Euler's or Milstein's scheme."""
    dw, dt = increments(z), 0.5**level
    factors = 1 + RATE * dt + sigma * dw
    if milstein:
        factors += 0.5 * sigma**2 * (dw * dw - dt)
    gain = SPOT * factors.prod(axis=1) - strike
    return math.exp(-RATE) * (1.0 * (gain > 0) if digital else gain.clip(0))


def option_limit(sigma=0.2, strike=100.0, milstein=True, digital=False):
    d2 = (math.log(SPOT / strike) + RATE - sigma**2 / 2) / sigma
    cash = math.exp(-RATE) * ndtr(d2)
    return cash if digital else SPOT * ndtr(d2 + sigma) - strike * cash


def resistance(z, level, sigma, decay):
    """∫ 1/a over [0, 1] by the midpoint rule, where log a is a sine series of 2^level terms."""
    cells, terms = 4 * 2**level, np.arange(1.0, z.shape[1] + 1)
    modes = np.sin(np.outer(terms, np.linspace(0.5, cells - 0.5, cells)) * (np.pi / cells))
    return np.exp((z * (-sigma * terms**-decay)) @ modes).mean(axis=1)


def resistance_limit(sigma, decay):
    terms = np.arange(1.0, 4001)
    weights, rest = terms ** (-2 * decay), zeta(2 * decay, len(terms) + 1) / 2

    def mean_at(x):
        return math.exp(sigma**2 / 2 * (np.sin(np.pi * x * terms) ** 2 @ weights + rest))

    return 2 * quad(mean_at, 0, 0.5, epsabs=1e-8, limit=200)[0]


def stalling(z, level, stall):
    """Its bias is h - 2^stall h²/3, which is the same at the levels `stall` - 1 and `stall`."""
    h = 0.5**level
    noise = 0.2 * h * z[:, -1] - (0.2 * h) ** 2 / 2 if level else 0.0
    return np.exp(0.3 * z[:, 0] + noise) + h * (1 - h * 2**stall / 3)


def stalling_limit(stall):
    return math.exp(0.3**2 / 2)


def bias_of(level, shape, size, rate, turn):
    """A bias that falls like 2^(-rate × level) in the end, and misbehaves about level `turn`."""
    h = 2.0 ** (-rate * level)
    ratio = 2.0 ** (-rate * (level - turn))
    if shape == "crosses":
        return size * h * (1 - ratio)
    if shape == "stalls":
        return size * h * (1 - ratio / (1 + 2.0**rate))
    if shape == "rests":  # the same at three levels in a row
        return size * 2.0 ** (-rate * (level - min(max(level - turn, 0), 2)))
    if shape == "alternates":
        return size * h * (-1) ** level
    if shape == "swings":
        return size * h * math.cos(level + turn)
    if shape == "slows":
        return size * h * (1 + ratio)
    return size * h


def made_up(z, level, shape, size, rate, turn, noise, beta, jump):
    """A smooth function, plus a bias, a noise of mean 0, and a jump that gets rarer by level."""
    wobble = noise * 2.0 ** (-beta * level / 2) * z[:, -1] * (1 + 0.5 * z[:, 0]) * (level > 0)
    rare = jump * (z[:, 0] + z[:, -1] * (level > 0) > ndtri(1 - 0.2 * 0.5**level) * 2**0.5)
    return np.exp(0.4 * z[:, 0]) + bias_of(level, shape, size, rate, turn) + wobble + rare


def made_up_limit(**params):
    return math.exp(0.4**2 / 2)


def case(function, tolerance, levels=12, **params):
    d = level_and_one if function in (stalling, made_up) else power_of_two
    model = {"type": "python", "function": function, "params": params, "levels": levels, "d": d}
    limit = globals()[f"{function.__name__}_limit"](**params)
    name = ", ".join([function.__name__, *(f"{key}={value}" for key, value in params.items())])
    return Case(name, model, float(limit), tolerance)


def five():
    return [
        case(option, 1e-2, sigma=0.2, strike=100, milstein=True),
        case(option, 5e-2, sigma=0.4, strike=120, milstein=False),
        case(resistance, 3e-4, sigma=1.0, decay=2),
        case(resistance, 1e-3, sigma=0.6, decay=1.5),
        case(stalling, 5e-3, stall=3),
    ]


SHAPES = ("plain", "crosses", "stalls", "rests", "alternates", "swings", "slows")


def draw(rng):
    """A problem whose tolerance is at least three times the bias of its last three levels."""

    def between(low, high):
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")

    if rng.random() < 0.25:
        digital = bool(rng.random() < 0.7)
        params = {"sigma": between(0.15, 0.5), "strike": between(80, 140), "digital": digital}
        tolerance = between(4e-3, 2e-2) if digital else between(0.08, 0.4)
        return case(option, tolerance, milstein=bool(rng.random() < 0.5), **params)
    bias = {
        "shape": str(rng.choice(SHAPES)),
        "size": between(0.03, 1) * float(rng.choice([-1, 1])),
        "rate": between(0.5, 2),
        "turn": int(rng.integers(2, 6)),
    }
    jump = between(0.2, 2) if rng.random() < 0.3 else 0.0
    left = max(abs(bias_of(level, **bias)) + 0.2 * jump * 0.5**level for level in (10, 11, 12))
    tolerance = float(f"{max(between(2e-3, 3e-2), 3 * left):.3g}")
    noise = {"noise": between(0.02, 0.4), "beta": between(1, 2 * bias["rate"]), "jump": jump}
    return case(made_up, tolerance, **bias, **noise)
