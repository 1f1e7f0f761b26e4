"""A built-in step rewritten as a user's function: its RMSE, and the sweep's CPU time against a bare
loop over the same function. The sweep's time is that of its tasks, without the cluster's start."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import sweep
from benchmarks.timing import heading, row, side_by_side
from sweep.methods.best import BEST_VERSION
from sweep.plan.bundles import Gap, bundled
from sweep.plan.preparation import prepare
from sweep.plan.simulation import simulate
from sweep.workflow.load import load

D, SIZES, REPETITIONS = 16, [2**k for k in range(7, 15)], 24
SLOPES = 0.6 / np.arange(1, D + 1)
EXACT = float(np.exp(SLOPES @ SLOPES / 2))


def f(z):
    return np.exp(z @ SLOPES)


def sobol(n, dim, rng):
    return qmc.Sobol(dim, seed=rng).random(n)


def uniform(n, dim, rng):
    return rng.random((n, dim))


def monte_carlo(integrand, n, rng):
    return integrand.value(rng.standard_normal((n, integrand.dim))).mean()


def half_drift(integrand, rng):
    def transform(u):
        z = ndtri(u) + SLOPES / 2
        return z, SLOPES @ SLOPES / 8 - z @ SLOPES / 2

    return transform


def gradient_pca(integrand, rng):
    slopes = integrand.gradient(rng.standard_normal((256, integrand.dim)))
    return np.linalg.eigh(slopes.T @ slopes)[1][:, ::-1]


def swept(method, repetitions=REPETITIONS, sizes=SIZES):
    """The RMSE at the largest n, from the tasks that a worker would run."""
    model = {"type": "python", "function": f, "d": D, "exact": EXACT}
    study = {"n": sizes, "repetitions": repetitions, "methods": ["m"], "model": {"f": model}}
    workflow = load(study | {"method": {"m": {"construction": "none"} | method}})
    missing = np.ones((len(sizes), repetitions), bool)
    gaps = [
        Gap(cell, workflow.methods["m"], workflow.n, missing, BEST_VERSION)
        for cell in workflow.cells()
    ]
    (bundle,) = bundled(workflow, gaps)
    (estimates,) = simulate(prepare(bundle), bundle.batches[0]).estimates.values()
    return np.sqrt(np.mean((estimates[-1] - EXACT) ** 2))


def generators():
    return map(np.random.default_rng, range(REPETITIONS))


def loop_over_points(points):
    return [[f(ndtri(points(n, D, rng))).mean() for n in SIZES] for rng in generators()]


def loop_over_estimator():
    class Bare:
        dim, value = D, staticmethod(f)

    return [[monte_carlo(Bare, n, rng) for n in SIZES] for rng in generators()]


def loop_over_importance():
    """As in the sweep, the smaller n are prefixes of the largest."""
    transform = half_drift(None, None)
    for rng in generators():
        z, log_weight = transform(sobol(SIZES[-1], D, rng))
        np.cumsum(f(z) * np.exp(log_weight))


def loop_over_construction():
    rotation = gradient_pca(sweep.Integrand(f, D), np.random.default_rng(0))
    for rng in generators():
        np.cumsum(f(ndtri(sobol(SIZES[-1], D, rng)) @ rotation.T))


CASES = {
    "points, Sobol'": ({"points": sobol}, lambda: loop_over_points(sobol), {}),
    "points, random": (
        {"points": uniform},
        lambda: loop_over_points(uniform),
        {"points": "random"},
    ),
    "construction": (
        {"construction": gradient_pca},
        loop_over_construction,
        {"construction": "gpca"},
    ),
    "importance": ({"importance": half_drift}, loop_over_importance, None),
    "estimator": ({"estimator": monte_carlo}, loop_over_estimator, {"points": "random"}),
}

if __name__ == "__main__":
    heading(__doc__)
    for name, (own, loop, built_in) in CASES.items():
        ours, bare = side_by_side(lambda own=own: swept(own), loop, rounds=5)
        row(
            f"{name}: {ours:.2f} s against {bare:.2f}",
            f"{ours / bare:.2f} times",
            "under 1.2",
            ours < 1.2 * bare,
        )
        if built_in is not None:
            ratio = swept(own, 2000, [1024]) / swept(built_in, 2000, [1024])
            row("  its RMSE over the built-in step's, from 2000 each", f"{ratio:.2f} times")
