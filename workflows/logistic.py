"""A logistic regression's likelihood. Its mean under the prior is the marginal likelihood."""

import functools

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@functools.cache
def signed_design(observations: int, d: int) -> Array:
    """Synthetic data: each row is an observation's covariates times its label, +1 or -1."""
    random = np.random.RandomState(0)  # its stream is the same in every release of NumPy
    design = random.standard_normal((observations, d))
    design[:, 0] = 1.0
    chance = 1 / (1 + np.exp(-design @ random.standard_normal(d)))
    return design * np.where(random.uniform(size=observations) < chance, 1.0, -1.0)[:, None]


def likelihood(z: Array, observations: int, prior_scale: float) -> Array:
    """Each row of z, times `prior_scale`, is a draw of the coefficients from their prior."""
    margins = prior_scale * z @ signed_design(observations, z.shape[1]).T
    return np.exp(-np.logaddexp(0.0, -margins).sum(axis=1))
