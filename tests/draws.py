"""Contracts drawn at random, awkward ones included. Each depends on a seed and its number."""

from datetime import date, timedelta
from typing import Any

import numpy as np
from scipy.special import ndtri

from tests.plain_contracts.simulation import levels
from tests.plain_contracts.trade import Trade

Table = dict[str, Any]
Random = np.random.Generator
_TODAY = date(2027, 3, 15)


def asian(seed: int, number: int) -> Table:
    """A fixed-strike Asian option on one asset, a basket or Heston's Euler steps."""
    rng = np.random.default_rng([seed, number, 0])
    table = _market(rng, dates=[1, 2, 2, 3, 4, 6, 12, 24, 52], extreme=True)
    if rng.random() < 0.15:
        table["average"] = "geometric"
    return table | {"K": _strike(table, rng, reach=4.5)}


def trade(seed: int, number: int) -> Table:
    """Any contract or Greek, seasoned or not, with curves and dates, under any dynamics."""
    rng = np.random.default_rng([seed, number, 1])
    table = _market(rng, dates=[1, 2, 3, 4, 6, 8, 12, 20], extreme=False)
    kind, assets = table["type"], np.size(table["S0"])
    table["average"] = _pick(rng, arithmetic=4, geometric=1.5, last=2, max=1.25, min=1.25)
    if kind == "basket" and rng.random() < 0.5:
        table["weights"][-1] *= -1
    if kind == "heston":
        table["scheme"] = _pick(rng, euler=1, qe=2, continuous=2)
    for key in ("r", "q", "sigma"):
        if key in table and rng.random() < 0.25:
            table[key] = _curves(table[key], table["T"], rng)
    if rng.random() < 0.35:
        times = _times(table, rng)
        repeats = list(rng.choice([0, *times], rng.integers(1, 3)))
        table["fixings"] = sorted(float(time) for time in times + repeats)
    if rng.random() < 0.3:
        table["past_fixings"] = _past(table, rng)
    if rng.random() < 0.25 and table["average"] != "last":
        table["floating"] = True
    if rng.random() < 0.3:
        table |= _barriers(table, rng)
    if rng.random() < 0.45:
        table["output"] = str(
            rng.choice(["delta", "gamma", "vega", "rho"][: 2 if kind == "heston" else 4])
        )
        table |= {"asset": int(rng.integers(assets)) + 1} if kind == "basket" else {}
    if rng.random() < 0.15:
        table |= _dated(table)
    if table.get("floating"):
        return table | {"K": 1 if rng.random() < 0.5 else _round(rng.uniform(0.8, 1.25))}
    return table | {"K": _strike(table, rng, reach=3)}


def on_one_path(seed: int, number: int) -> Table:
    """A barrier or a lookback on one lognormal asset, from a day to decades long.

    Fixings crowd together or near today, levels lie on the spot or far in the tails, and the drift
    may be many times the noise.
    """
    rng = np.random.default_rng([seed, number, 2])
    T, sigma, spot = _spread(rng, 0.003, 30), _spread(rng, 0.01, 1.2), rng.choice([1.1, 100, 4500])
    table: Table = {"type": "black_scholes", "S0": float(spot), "T": T, "sigma": sigma}
    table |= {"r": _round(rng.uniform(-0.01, 0.1)), "q": _round(rng.uniform(0, 0.07))}
    table["d"] = int(rng.choice([2, 2, 3, 4, 6, 12, 26, 52]))
    table["payoff"] = _pick(rng, call=3, put=3, digital_call=2, digital_put=2)
    table["output"] = _pick(rng, price=2, delta=1, gamma=1, vega=1, rho=1)
    table["average"] = _pick(rng, last=2, max=1, min=1)
    for key in ("r", "q", "sigma"):
        if rng.random() < 0.3:
            table[key] = _curves(table[key], T, rng)
    if rng.random() < 0.5:
        gaps = np.exp(rng.uniform(-rng.choice([1, 4, 9]), 0, table.pop("d")))
        times = list(np.cumsum(gaps) / gaps.sum() * T * rng.choice([0.999, 0.8]))
        table["fixings"] = sorted(map(float, [*times, *rng.choice([0, *times], rng.integers(3))]))

    def level(side: float, centre: float = spot) -> float:
        deviations = rng.choice([0, 0.02, 1, 1, 1, 1, 4]) * rng.uniform(-0.3, 2) * side
        return float(f"{centre * np.exp(deviations * min(sigma * T**0.5, 1.5)):.7g}")

    table["K"], lookback = level(rng.choice([-1, 1])), table["average"] != "last"
    outwards = 1 if table["average"] == "max" else -1
    if lookback and rng.random() < 0.4:
        table["past_fixings"] = [level(rng.choice([-1, 1])) for _ in range(rng.integers(1, 4))]
    if lookback and rng.random() < 0.3:
        table["include_spot"] = True
    if lookback and rng.random() < 0.4:
        return table | {"floating": True, "K": level(-outwards, centre=1)}
    if lookback and rng.random() < 0.75:
        return table
    sides = [outwards] if lookback else [[-1], [1], [-1, 1]][rng.integers(3)]
    barriers = {"lower" if side < 0 else "upper": level(side) for side in sides}
    if barriers.get("lower", 0) >= barriers.get("upper", np.inf):
        del barriers["upper"]
    return table | barriers | {"knock": _pick(rng, **{"out": 1, "in": 1})}


def _market(rng: Random, dates: list[int], extreme: bool) -> Table:
    kind = _pick(rng, black_scholes=4.5, basket=3.5, heston=2)
    T = _spread(rng, 0.1, 30 if extreme and kind != "heston" else 8)
    table: Table = {"type": kind, "S0": 100, "r": _round(rng.uniform(-0.01, 0.1)), "T": T}
    table |= {"q": _round(rng.uniform(0, 0.05))} if rng.random() < 0.5 else {}
    table["d"] = int(rng.choice(dates if kind == "black_scholes" else dates[:-2]))
    table["payoff"] = _pick(rng, call=3.5, put=3, digital_call=2, digital_put=1.5)
    table |= {"include_spot": True} if rng.random() < 0.15 else {}
    most = 1.2 if extreme else 0.7
    if kind == "black_scholes":
        table["sigma"] = _spread(rng, 0.05, most)
    elif kind == "basket":
        assets = int(rng.choice([2, 2, 3, 4]))
        table["S0"] = [_spread(rng, 50, 150) for _ in range(assets)]
        table["sigma"] = [_spread(rng, 0.08, most) for _ in range(assets)]
        table["weights"] = [_round(weight + 0.01) for weight in rng.dirichlet([2] * assets)]
        table["rho"] = _correlation(assets, rng)
    else:
        table |= {"V0": _spread(rng, 0.01, 0.3), "theta": _spread(rng, 0.01, 0.3)}
        table |= {"kappa": _spread(rng, 0.3, 4), "xi": _spread(rng, 0.1, 1)}
        table |= {"rho": _round(rng.uniform(-0.95, 0.5))}
        stable = int(table["kappa"] * T / table["d"]) + 1
        table["substeps"] = min(max(stable, int(rng.integers(1, 4))), 16)
    if rng.random() < 0.2 and "substeps" not in table:
        table["fixings"] = _times(table, rng)
    return table


def _times(table: Table, rng: Random) -> list[float]:
    """Uneven times, of which the last may come before the payment. They replace `d`."""
    gaps = rng.uniform(0.2, 1, table.pop("d", None) or len(table["fixings"]))
    end = table["T"] * rng.choice([0.999, 0.8])
    return [float(f"{time:.5g}") for time in np.cumsum(gaps) / gaps.sum() * end]


def _correlation(assets: int, rng: Random) -> Any:
    if rng.random() < 0.5:
        return _round(rng.uniform(-0.95 / (assets - 1), 0.95))
    loadings = rng.standard_normal((assets, 2))
    covariance = loadings @ loadings.T + 0.3 * np.eye(assets)
    return np.round(covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)), 3).tolist()


def _curves(value: Any, T: float, rng: Random) -> Any:
    if isinstance(value, list):
        return [_curves(own, T, rng) if rng.random() < 0.6 else own for own in value]
    until = np.cumsum(rng.uniform(0.1, 0.5, rng.integers(2, 4))) * T
    return {
        "until": [*map(_round, until)],
        "values": [_round(value * rng.uniform(0.6, 1.4)) for _ in until],
    }


def _past(table: Table, rng: Random) -> list[float]:
    spots, weights = np.atleast_1d(table["S0"]), np.array(table.get("weights", [1]))
    moved = spots * np.exp(0.12 * rng.standard_normal((rng.integers(1, 7), spots.size)))
    past = np.prod(moved**weights, axis=1) if table["average"] == "geometric" else moved @ weights
    return [*map(_round, past)]


def _barriers(table: Table, rng: Random) -> Table:
    """Levels that between 3% and 70% of paths reach."""
    keys = {"knock": "in"} if rng.random() < 0.35 else {}
    sides = _pick(rng, lower=2, upper=2, lower_upper=1).split("_")
    for side in sides:
        extreme = {"average": "min" if side == "lower" else "max", "past_fixings": []}
        future = [time for time in table.get("fixings", []) if time > 0]
        sample = _sample(table | extreme | {"include_spot": False, "fixings": future})
        share = rng.uniform(0.03, 0.7 / len(sides) ** 1.5)
        keys[side] = _round(np.quantile(sample, share if side == "lower" else 1 - share))
    return keys


def _strike(table: Table, rng: Random, reach: float) -> float:
    """Up to `reach` rough standard deviations from the median of A, on either side."""
    sample = _sample(table)
    positive = sample.min() > 0
    low, middle, high = np.quantile(np.log(sample) if positive else sample, [0.05, 0.5, 0.95])
    z = rng.uniform(-reach, reach) if rng.random() < 0.4 else rng.standard_normal()
    level = middle + z * max(high - low, 0.02) / (2 * ndtri(0.95))
    return _round(np.exp(level) if positive else level)


def _sample(table: Table) -> Any:
    """Draws of A, for which Euler's steps will do."""
    return levels(Trade.of(table | {"scheme": "euler"}), np.random.default_rng(0), 512)


def _dated(table: Table) -> Table:
    def day(years: float) -> str:
        return str(_TODAY + timedelta(int(np.ceil(365 * years))))

    fixings = {"fixings": [*map(day, table["fixings"])]} if "fixings" in table else {}
    return {"today": str(_TODAY), "T": day(table["T"]), **fixings}


def _pick(rng: Random, **odds: float) -> str:
    return str(rng.choice(list(odds), p=np.array([*odds.values()]) / sum(odds.values())))


def _spread(rng: Random, low: float, high: float) -> float:
    return _round(np.exp(rng.uniform(np.log(low), np.log(high))))


def _round(value: float) -> float:
    return float(f"{value:.4g}")
