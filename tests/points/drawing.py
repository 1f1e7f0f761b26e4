import itertools

import numpy as np

from sweep.points import POINT_SETS, randomised
from sweep.points.normals import stream_key
from sweep.points.sobol import direction_numbers


def draw(name, dimension, n, seed=0, **settings):
    """Coordinates by points."""
    block = np.empty((dimension, n))
    randomised(POINT_SETS[name], settings, stream_key(seed), dimension, n).fill(0, block)
    return block


def other_net(dimension, columns=30, rows=52):
    """Matrices in which every row is used: Sobol's from the sixth on, times a triangular matrix."""
    rng, sobol = np.random.default_rng(0), direction_numbers(dimension + 5)[5:, :columns]
    digits = (sobol[:, None] >> np.arange(51, -1, -1, np.uint64)[:, None] & np.uint64(1)).astype(
        int
    )
    lower = np.tril(rng.integers(2, size=(dimension, rows, 52)), -1) + np.eye(rows, 52, dtype=int)
    places = np.array([2**k for k in range(rows - 1, -1, -1)], object)
    return [(places @ matrix.astype(object)).tolist() for matrix in lower @ digits % 2]


def lattice_error(n, vector, product, order=None):
    """The squared shift-averaged worst-case error, summed over every set of coordinates."""
    x = np.outer(vector, np.arange(n)) % n / n
    terms, total = np.array(product[: len(vector)])[:, None] * (x * x - x + 1 / 6), 0.0
    for size in range(1, len(vector) + 1):
        weight = 1 if order is None else [*order, *[0] * size][size - 1]
        for chosen in itertools.combinations(terms, size):
            total += weight * np.prod(chosen, axis=0).mean()
    return total
