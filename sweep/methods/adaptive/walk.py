"""Where the mass lies behind a cliff, which stops an ascent but not a random walk."""

import numpy as np
from scipy.cluster.vq import kmeans, vq

from sweep.base.arrays import Array
from sweep.methods.adaptive.gaussian import Gaussian
from sweep.methods.adaptive.target import Draws, Target, squares

_STEPS, _MOST_CLUSTERS = 240, 64


def walk(target: Target, starts: Array, draws: Draws) -> Array:
    """Where Metropolis chains end, one from each column, less those stranded far below the rest.

    A proposal is √(1 - β²) z + β ξ, which keeps the normal density and so does not slow down
    with the dimension. Each chain tunes its own β.
    """
    z, logs, beta = starts.copy(), target.log_size(starts), np.full(starts.shape[1], 0.1)
    for step in range(_STEPS):
        noise = draws.independent(len(z) + 2, z.shape[1])
        proposed = np.sqrt(1 - beta**2) * z + beta * noise[2:]
        theirs = target.log_size(proposed)
        taken = theirs - logs > -squares(noise[:2]) / 2  # which is the log of a uniform
        z[:, taken], logs[taken] = proposed[:, taken], theirs[taken]
        beta = np.minimum(beta * np.where(taken, 1.3, 0.9), 1.0)
        if step % 60 == 59:
            heights = logs - squares(z) / 2
            kept = np.flatnonzero(heights >= heights.max() - 20 - 4 * np.sqrt(len(z)))
            again = np.resize(kept, logs.size)
            z, logs, beta = z[:, again], logs[again], beta[again]
    return z[:, : kept.size]


def clusters(target: Target, z: Array) -> list[Gaussian]:
    """Round Gaussians about the k-means of the columns, with k chosen by penalised likelihood."""
    dimension, count = z.shape
    seeds, distances = [0], squares(z - z[:, :1])
    while len(seeds) < min(2 * _MOST_CLUSTERS, count // 8):
        seeds.append(int(distances.argmax()))
        distances = np.minimum(distances, squares(z - z[:, seeds[-1], None]))
    best, chosen = np.inf, np.zeros(count, int)
    for k in sorted({1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96} & set(range(len(seeds) + 1))):
        # SciPy would read a first guess of one number as the number of clusters.
        means = z.mean(axis=1)[None] if k == 1 else kmeans(z.T, z.T[seeds[:k]], thresh=1e-3)[0]
        labels, gaps = vq(z.T, means)
        sizes = np.bincount(labels)
        misfit = count * dimension / 2 * np.log((gaps**2).mean()) - np.log(sizes[labels]).sum()
        # The second charge stops a flat sheet from being cut into ever smaller patches.
        if (score := misfit + k * dimension / 4 * np.log(count) + 0.4 * count * np.log(k)) < best:
            best, chosen = score, labels
    return [_round(target, z[:, chosen == label], z) for label in np.unique(chosen)]


def _round(target: Target, members: Array, everyone: Array) -> Gaussian:
    """Its mass is a first guess: the mean of the log weights that its members would have."""
    variance = (members if members.shape[1] > 4 else everyone).var(axis=1).mean()
    scale = 1.0 if 0.5 < variance < 1.3 else np.sqrt(max(variance, 1e-16))
    shape = Gaussian(members.mean(axis=1), np.full(len(members), scale))
    log_mass = float((target.height(members) - shape.height(members)).mean())
    return Gaussian(shape.centre, shape.scales, None, log_mass)
