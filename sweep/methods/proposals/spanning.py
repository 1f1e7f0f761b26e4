"""One normal proposal that covers several modes."""

from typing import Self

import numpy as np

from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.proposal import Gaussian
from sweep.methods.proposals.optimal_drift import OptimalDrift


class Spanning(Gaussian):
    """The mean and covariance of an equal mixture of normals at all the modes."""

    name = "spanning"
    public = False

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        found = OptimalDrift.fit(integrand, chain).modes
        centre = found.mean(axis=1)
        axes, sizes, _ = np.linalg.svd(found - centre[:, None], full_matrices=False)
        stretch = np.sqrt(1 + sizes**2 / found.shape[1]) - 1
        return cls(centre, np.eye(centre.size) + axes * stretch @ axes.T, modes=found)
