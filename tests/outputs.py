"""Random fields and statistics with known answers, and whether `integrate` covers them."""

import numpy as np
from scipy.special import ndtr, ndtri

import sweep

STATISTICS = ("quantile", "cvar", "variance", "ratio", "sobol")


def _direction(rng, d):
    weights = rng.normal(size=d) / np.arange(1, d + 1) ** rng.uniform(0, 2)
    return weights / np.linalg.norm(weights)


def draw_statistic(rng, kind):
    """A model's table, its true value, and a tolerance. Most are of a lognormal loss."""
    d, sigma = int(rng.choice([1, 2, 4, 8])), rng.uniform(0.1, 1.0)
    w, p = sigma * _direction(rng, d), rng.choice([0.5, 0.9, 0.95, 0.99, 0.999])
    model = {"type": "python", "d": d, "function": lambda z: np.exp(z @ w)}
    if kind == "quantile":
        model["statistic"], truth = lambda x: np.quantile(x, p), np.exp(sigma * ndtri(p))
    elif kind == "cvar":
        model["statistic"] = lambda x: x[x >= np.quantile(x, p)].mean()
        truth = np.exp(sigma**2 / 2) * ndtr(sigma - ndtri(p)) / (1 - p)
    elif kind == "variance":
        ddof = int(rng.integers(2))
        model["statistic"], truth = (
            lambda x: x.var(ddof=ddof),
            np.expm1(sigma**2) * np.exp(sigma**2),
        )
    elif kind == "ratio":
        v = rng.uniform(0.1, 1.0) * _direction(rng, d)
        model["function"] = lambda z: np.exp(z @ np.column_stack([w, v]))
        model |= {"outputs": ["a", "b"], "statistic": lambda x: x[:, 0].mean() / x[:, 1].mean()}
        truth = np.exp((w @ w - v @ v) / 2)
    else:  # the first index of Sobol's g-function, by picking and freezing
        a = rng.uniform(0, 5, size=d + 1)
        parts = 1 / (3 * (1 + a) ** 2)
        model |= {"d": 2 * d + 1, "domain": "cube", "outputs": ["f", "frozen"]}
        model["function"] = lambda u: _pair(u, a)
        model["statistic"] = lambda x: np.cov(x.T, ddof=0)[0, 1] / x[:, 0].var()
        truth = parts[0] / (np.prod(1 + parts) - 1)
    return model, truth, truth * 10 ** rng.uniform(-2, -0.7)


def _pair(u, a):
    points = u[:, : len(a)], np.column_stack([u[:, 0], u[:, len(a) :]])
    return np.column_stack([((np.abs(4 * x - 2) + a) / (1 + a)).prod(axis=1) for x in points])


def draw_field(rng):
    """A model's table, its mean field, its norm, and a tolerance.

    The field is lognormal, or the indicator of a level set, and varies in from 1 to 8 directions.
    """
    d, size = int(rng.choice([1, 2, 4, 8])), int(rng.choice([2, 10, 50]))
    x, j = (np.arange(size) + 0.5) / size, np.arange(1, d + 1)[:, None]
    modes = rng.uniform(0.2, 1.0) * np.sin(np.pi * j * x) / j ** rng.uniform(0.5, 2)
    variance, level = (modes**2).sum(axis=0), rng.uniform(0, 0.3)
    function, truth = (lambda z: np.exp(z @ modes)), np.exp(variance / 2)
    if rng.random() < 0.3:
        function, truth = (lambda z: z @ modes > level), ndtr(-level / np.sqrt(variance))
    masses = 10 ** rng.uniform(-3, 3) * rng.uniform(0.1, 1, size)
    norms = {
        "rms": lambda u: np.sqrt(np.mean(u**2)),
        "max": lambda u: np.abs(u).max(),
        "mass": lambda u: np.sqrt(u**2 @ masses),
    }
    norm = norms[name := str(rng.choice(list(norms)))]
    model = {"type": "python", "d": d, "function": function, "outputs": {"u": size}}
    model["norm"] = norm if name == "mass" else name
    return model, truth, norm, norm(truth) * 10 ** rng.uniform(-2, -1)


def outcome(kind, seed, costly):
    """For one random case: whether it converged, whether it covered, and its evaluations."""
    rng = np.random.default_rng([seed, costly, *kind.encode()])
    if kind == "field":
        model, truth, norm, tolerance = draw_field(rng)
    else:
        model, truth, tolerance = draw_statistic(rng, kind)
    tolerance *= 3 if costly and kind != "field" else 1
    workflow = {"seed": seed, "model": {"m": model | {"costly": costly}}}
    row = sweep.integrate(workflow, tolerance, max_seconds=600).iloc[0]
    error = norm(row.field - truth) if kind == "field" else abs(row.estimate - truth)
    return bool(row.converged), bool(error <= row.high - row.estimate), int(row.evaluations)
