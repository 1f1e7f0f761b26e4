"""The construction that changes nothing."""

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.methods.constructions.base import Construction
from sweep.methods.proposals import Proposal


class Cholesky(Construction):
    """The coordinates as they are, step by step in time; also called `none`."""

    name = "cholesky"
    of_paths_alone = True

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        return np.eye(integrand.dimension)
