"""Genz's four smooth families of test integrands on the cube, drawn at random, with their means."""

import itertools
import math

import numpy as np
from scipy.special import erf

from tests.integrands import Draw


def oscillatory(a, w):
    mean = math.cos(2 * math.pi * w[0] + a.sum() / 2) * np.prod(np.sinc(a / (2 * math.pi)))
    return lambda u: np.cos(2 * math.pi * w[0] + u @ a), mean


def product_peak(a, w):
    mean = np.prod(a * (np.arctan(a * (1 - w)) + np.arctan(a * w)) / a**2)
    return lambda u: 1 / (1 + (a * (u - w)) ** 2).prod(axis=1), mean


def corner_peak(a, w):
    corners = np.array(list(itertools.product([0, 1], repeat=a.size)))
    terms = (-1) ** corners.sum(axis=1) / (1 + corners @ a)
    mean = math.fsum(terms) / (math.factorial(a.size) * a.prod())
    return lambda u: (1 + u @ a) ** -(a.size + 1.0), mean


def gaussian(a, w):
    mean = np.prod(math.sqrt(math.pi) / (2 * a) * (erf(a * (1 - w)) + erf(a * w)))
    return lambda u: np.exp(-((a * (u - w)) ** 2).sum(axis=1)), mean


# With the sum of the coefficients, which sets how hard each is.
FAMILIES = {oscillatory: 9.0, product_peak: 7.25, corner_peak: 1.85, gaussian: 7.03}


def draw_genz(rng, family=None, d=None):
    """Its peak is 1. Unless they are given, the family is any, and d is from 2 to 8."""
    family = family or list(FAMILIES)[rng.integers(len(FAMILIES))]
    d = d or int(rng.integers(2, 9))
    a = rng.uniform(0.1, 1, d)
    function, mean = family(a * FAMILIES[family] / a.sum(), rng.random(d))
    return Draw(family.__name__, function, d, float(mean), bounded=True)


def size_of(found):
    """What a tolerance is a part of. A wave's mean may be 0, so a fifth of its height serves."""
    return 0.2 if found.name == "oscillatory" else found.mean
