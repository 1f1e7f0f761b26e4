"""Ordinary trades drawn at random, and whether the Greeks of one pass are right."""

import numpy as np
import pandas as pd

import sweep

TOLERANCES = {"price": 5e-3, "delta": 1e-3, "gamma": 2e-4, "vega": 5e-2}
SHARES = {"european": 0.35, "asian": 0.35, "barrier": 0.1, "lookback": 0.1, "spread": 0.1}


def trade(kind, rng):
    table = {
        "type": "black_scholes",
        "S0": 100.0,
        "K": rng.uniform(80, 120),
        "r": rng.uniform(0, 0.06),
        "sigma": rng.uniform(0.1, 0.45),
        "T": rng.uniform(0.25, 2),
        "d": int(rng.choice([4, 12, 26, 52])),
        "payoff": str(rng.choice(["call", "put"])),
    }
    if kind == "european":
        table["d"] = 1
    elif kind == "barrier":
        side, level = ("lower", -1) if table["payoff"] == "call" else ("upper", 1)
        table |= {"average": "last", side: 100 + level * rng.uniform(10, 30)}
    elif kind == "lookback":
        table["average"] = "max" if table["payoff"] == "call" else "min"
    elif kind == "spread":
        table |= {"type": "basket", "S0": [100.0, rng.uniform(85, 105)], "weights": [1, -1], "d": 1}
        table |= {"sigma": rng.uniform(0.15, 0.4, 2).tolist(), "rho": rng.uniform(0, 0.8)}
        table["K"] = rng.uniform(1, 15)
    return table


def book(count, seed, shares=SHARES):
    """The models' tables, by names that begin with their kind."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(list(shares), count, p=list(shares.values()))
    return {f"{kind}{i}": trade(kind, rng) for i, kind in enumerate(kinds)}


def together(models, tolerances=TOLERANCES, seed=0, **keywords):
    workflow = {"seed": seed, "model": models}
    return sweep.price(workflow, tolerances, outputs=list(tolerances), **keywords)


def apart(models, tolerances=TOLERANCES, **keywords):
    """A result for each output, which was asked for alone."""
    return {
        output: together(models, {output: tolerance}, **keywords)
        for output, tolerance in tolerances.items()
    }


def misses(models, seed):
    """For each output, each trade's error in one pass, as a share of its interval's half-width.

    The truth is the output alone, from other points and to a far tighter tolerance. Its own
    half-width is added in squares. Each trade has a seed of its own, as like trades would miss
    together on the same points. A row that has not converged gives NaN.
    """
    tight = {output: tolerance / 100 for output, tolerance in TOLERANCES.items()}
    shares = []
    for i, (name, table) in enumerate(models.items()):
        own = together({name: table}, seed=seed + 2 * i)
        truth = pd.concat(apart({name: table}, tight, seed=seed + 2 * i + 1).values())
        truth = truth.reset_index()
        half = np.hypot(own.high - own.price, truth.high - truth.price)
        shares.append((abs(own.price - truth.price) / half).where(own.converged))
    return dict(zip(TOLERANCES, np.transpose(shares), strict=True))
