"""Smooth functions on the cube, and how often the interval for their slope can be believed."""

import numpy as np

from sweep.analysis.fit import fit, log_slope
from sweep.points.normals import stream_key

# Each with its mean.
FUNCTIONS = {
    "sin 2x": (lambda x, y, z: np.sin(2 * x), (1 - np.cos(2)) / 2),
    "x exp x": (lambda x, y, z: x * np.exp(x), 1.0),
    "log(1 + x)": (lambda x, y, z: np.log1p(x), 2 * np.log(2) - 1),
    "1 / (1 + 9x²)": (lambda x, y, z: 1 / (1 + 9 * x * x), np.arctan(3) / 3),
    "x³ + sin y": (lambda x, y, z: x * x * x + np.sin(y), 1.25 - np.cos(1)),
    "cos(x + y)": (lambda x, y, z: np.cos(x + y), 2 * np.cos(1) - np.cos(2) - 1),
    "x² y²": (lambda x, y, z: (x * y) ** 2, 1 / 9),
    "exp(x + y + z)": (lambda x, y, z: np.exp(x + y + z), (np.e - 1) ** 3),
    "(1 + x + y + z)^-4": (lambda x, y, z: 1 / np.square(np.square(1 + x + y + z)), 1 / 24),
}


def errors(points, n, repetitions, seed):
    """By function, n by repetition."""
    block, found = np.empty((3, n[-1])), np.empty((len(FUNCTIONS), len(n), repetitions))
    for repetition in range(repetitions):
        points(stream_key(seed, repetition), 3).fill(0, block)
        for own, (function, mean) in zip(found, FUNCTIONS.values(), strict=True):
            own[:, repetition] = np.add.reduceat(function(*block) - mean, [0, *n[:-1]]).cumsum() / n
    return dict(zip(FUNCTIONS, found, strict=True))


def true_slope(n, owen_errors):
    """Both scrambles have the same variance, and under Owen's many repetitions fix it."""
    return log_slope(n, np.sqrt((owen_errors**2).mean(axis=1)))


def studies(n, errors, mean, slope):
    """For each 32 repetitions, whether the interval covers, and whether heavy_tails is set."""
    curves = [fit(n, mean + part, mean, 0.0) for part in np.hsplit(errors, errors.shape[1] // 32)]
    return np.array([(c.slope_low <= slope <= c.slope_high, c.heavy_tails) for c in curves]).T
