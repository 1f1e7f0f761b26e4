"""Sums of Gaussian peaks, drawn at random, whose means are known."""

import numpy as np
from scipy.special import logsumexp


def log_peaks(z, centres, widths, log_heights):
    terms = [
        height - ((z - centre) ** 2).sum(axis=1) / (2 * width**2)
        for centre, width, height in zip(centres, widths, log_heights, strict=True)
    ]
    return np.logaddexp.reduce(terms)


def peaks(z, centres, widths, log_heights):
    """It underflows to 0 some 39 widths from every centre."""
    return sum(
        np.exp(height - ((z - centre) ** 2).sum(axis=1) / (2 * width**2))
        for centre, width, height in zip(centres, widths, log_heights, strict=True)
    )


def log_masses(centres, widths, log_heights):
    """The log of each peak's mean under the standard normal."""
    centres, variances = np.asarray(centres), np.square(widths)
    volumes = centres.shape[1] / 2 * np.log(variances / (1 + variances))
    return log_heights + volumes - (centres**2).sum(axis=1) / (2 * (1 + variances))


def log_mean(**params):
    return float(logsumexp(log_masses(**params)))


def draw(rng, widest_ratio=1.5):
    """d from 2 to 25, and 2 to 4 peaks. Their centres are anywhere, or mirror the first. Their
    heights are within a factor of 10, or else their masses are, however far out or narrow."""
    d, count = int(rng.integers(2, 26)), int(rng.integers(2, 5))
    centres = rng.uniform(0.4, 1.1) * rng.standard_normal((count, d))
    if rng.random() < 0.25:
        centres[1] = -centres[0]
    widths = 0.08 * 4 ** rng.random() * widest_ratio ** rng.random(count)
    log_heights = -np.log(10) * rng.random(count)
    if rng.random() < 0.5:
        log_heights -= log_masses(centres, widths, 0.0)
    return d, {"centres": centres, "widths": widths, "log_heights": log_heights - log_heights.max()}


def even(d, width, *centres):
    """The keywords for peaks of height 1 on the diagonal."""
    ones = np.ones(len(centres))
    return {
        "centres": np.outer(centres, np.ones(d)),
        "widths": width * ones,
        "log_heights": 0 * ones,
    }


def table(d, params, in_logs=False):
    """A model's table, and its true value."""
    model, truth = {"type": "python", "d": d, "params": params}, log_mean(**params)
    if in_logs:
        return model | {"log_likelihood": log_peaks}, truth
    return model | {"function": peaks}, float(np.exp(truth))


def spread(z, centres, widths, log_heights):
    """The numerator of a posterior variance, which is 0 at the posterior's mode."""
    mode = centres[0][0] / (1 + widths[0] ** 2)
    return (z[:, 0] - mode) ** 2 * peaks(z, centres, widths, log_heights)


def _spread_case(d, width, centre):
    model, mass = table(d, even(d, width, centre))
    return model | {"function": spread}, mass * width**2 / (1 + width**2)


HARD = {
    "twin peaks": table(4, even(4, 0.1, 1.0, -1.0)),
    "a peak that underflows": table(20, even(20, 0.1, 1.0)),
    "a hole at the mode": _spread_case(5, 0.1, 0.8),
}


def draw_shoulder(rng):
    """A peak, and within six of its widths a narrower one that stands 1 to 50 times above it."""
    d, width = int(rng.choice([1, 2, 3, 5, 8, 16])), rng.uniform(0.1, 0.6)
    centre, direction = 0.8 * rng.standard_normal(d), rng.standard_normal(d)
    distance, narrowing = rng.uniform(0, 6), 0.05 ** (rng.random() * min(1, 2 / d))
    other = centre + distance * width * direction / np.linalg.norm(direction)
    return d, {
        "centres": np.array([centre, other]),
        "widths": width * np.array([1, narrowing]),
        "log_heights": np.array([0, rng.uniform(0, 4) - distance**2 / 2]),
    }


def narrow_gaussian(top=0.0):
    """A likelihood of width 0.03 in 24 dimensions, whose log is at most `top`: the tables for its
    log evidence and for the posterior mean of z₁², each with its true value."""
    params = even(24, 0.03, 0.0) | {"centres": np.linspace(1.5, -1, 24)[None]}
    model, log_evidence = table(24, params | {"log_heights": np.array([top])}, in_logs=True)
    moment = (1.5 / (1 + 0.03**2)) ** 2 + 0.03**2 / (1 + 0.03**2)
    return {
        "log evidence": (model, log_evidence),
        "second moment": (model | {"function": lambda z, **_: z[:, 0] ** 2}, moment),
    }
