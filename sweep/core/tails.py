"""How much of an estimator's mean lies beyond all the values that it has been seen to take."""

import math

import numpy as np
from scipy.special import logsumexp

from sweep.base.deadline import check_deadline
from sweep.core.estimator import Estimator
from sweep.points.normals import pilot_normals

# Each part of the probe stretches so many leading coordinates by so much.
_PARTS = ((2, 3.0), (4, 2.2), (8, 1.7), (24, 1.3))


class Tails:
    """The estimator at points from a mixture of much wider normals, with their weights.

    The spread of an estimator's own values says nothing of a region that none of them came from.
    These points go there. They see nothing that lies far out in the later coordinates alone.
    """

    def __init__(self, estimator: Estimator, points: int) -> None:
        y = pilot_normals(estimator.dimension, points)
        scales = np.ones((len(_PARTS), min(_PARTS[-1][0], len(y))))
        for row, (count, scale) in zip(scales, _PARTS, strict=True):
            row[:count] = scale
        lead = y[: scales.shape[1]]
        lead *= np.repeat(scales.T, points // len(_PARTS), axis=1)
        ratios = (1 - scales**-2) / 2 @ lead**2 - np.log(scales).sum(axis=1, keepdims=True)
        self.weights = np.exp(math.log(len(_PARTS) / points) - logsumexp(ratios, axis=0))
        parts = []
        for start in range(0, points, estimator.block_points):
            check_deadline()
            parts.append(estimator.at(y[:, start : start + estimator.block_points]))
        self.values = np.nan_to_num(np.concatenate(parts), posinf=0.0, neginf=0.0)

    def beyond(self, least: float, most: float) -> float:
        """|E (g - most)⁺ - E (least - g)⁺|: what a mean of values between the two must miss."""
        return abs(float(self.weights @ (self.values - np.clip(self.values, least, most))))
