"""Steps as a user would write them, and their estimates without a cluster."""

import numpy as np
from scipy.special import ndtri

from sweep.methods.compose import compose
from sweep.methods.own import repetition_of
from sweep.points.normals import stream_key
from sweep.workflow.load import load
from sweep.workflow.model_tables import problem_of


def uniform(n, dim, rng):
    return rng.random((n, dim))


def random_rotation(integrand, rng):
    return np.linalg.qr(rng.standard_normal((integrand.dim, integrand.dim)))[0]


def shifted(integrand, rng, shift=0.3):
    def transform(u):
        z = ndtri(u) + shift
        return z, (shift * shift / 2 - shift * z).sum(axis=1)

    return transform


def mixture(integrand, rng):
    """Of normals at ±1/2 in the first coordinate, chosen by further draws from `rng`."""

    def transform(u):
        z = ndtri(u)
        z[:, 0] += rng.choice([-0.5, 0.5], len(u))
        return z, 1 / 8 - np.log(np.cosh(z[:, 0] / 2))

    return transform


def antithetic(integrand, n, rng):
    z = rng.standard_normal((n // 2, integrand.dim))
    return np.mean(integrand.value(z) + integrand.value(-z)) / 2


def study(table, method, **top):
    return {"methods": ["m"], "method": {"m": method}, "model": {"a": table}, **top}


def estimator_of(table, method, **top):
    workflow = load(study(table, method, **top))
    model = workflow.models["a"]
    return compose(problem_of(model, model.K[0], model.d[0]), workflow.methods["m"])


def estimates(table, method, sizes=(256,), repetitions=48):
    """n by repetition."""
    estimator = estimator_of(table, method, n=list(sizes))
    runs = [repetition_of([estimator], stream_key(i)) for i in range(repetitions)]
    return np.array([[run.means(n)[0] for run in runs] for n in sizes])


def mean_and_se(table, method):
    values = estimates(table, method)[0]
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size)
