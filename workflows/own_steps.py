"""Steps of a user's own: a rotation, a proposal, a point set and an estimator."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import ndtri

import sweep

Array = NDArray[np.float64]


def along_the_gradient(integrand: sweep.Integrand, rng: Generator) -> Array:
    """A construction: an orthogonal matrix whose first column is the mean gradient."""
    slope = integrand.gradient(rng.standard_normal((128, integrand.dim))).mean(axis=0)
    return np.linalg.qr(slope[:, None], mode="complete")[0]


def centre_of_mass(
    integrand: sweep.Integrand, rng: Generator, scale: float
) -> Callable[[Array], tuple[Array, Array]]:
    """A proposal: a normal at the centre of mass of |f| φ, with the standard deviation `scale`
    in the first coordinate."""
    pilot = rng.standard_normal((4096, integrand.dim))
    mass = np.abs(integrand.value(pilot))
    centre, scales = np.zeros(integrand.dim), np.ones(integrand.dim)
    centre[0], scales[0] = mass @ pilot[:, 0] / mass.sum(), scale

    def transform(u: Array) -> tuple[Array, Array]:
        y = ndtri(u)
        z = centre + scales * y
        return z, (y * y - z * z).sum(axis=1) / 2 + np.log(scale)

    return transform


def kronecker(n: int, dim: int, rng: Generator) -> Array:
    """Points: multiples of the square roots of the first primes, shifted at random, modulo 1."""
    primes = [p for p in range(2, 12 * dim + 2) if all(p % q for q in range(2, int(p**0.5) + 1))]
    return (np.arange(n)[:, None] * np.sqrt(primes[:dim]) + rng.random(dim)) % 1


def antithetic(integrand: sweep.Integrand, n: int, rng: Generator) -> float:
    """An estimator: n evaluations, in pairs z and -z."""
    z = rng.standard_normal((max(n // 2, 1), integrand.dim))
    return float(np.mean(integrand.value(z) + integrand.value(-z)) / 2)
