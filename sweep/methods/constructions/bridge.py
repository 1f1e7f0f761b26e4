"""The Brownian bridge."""

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand, orthonormal_basis
from sweep.methods.constructions.base import Construction
from sweep.methods.proposals import Proposal


class Bridge(Construction):
    """The last date first, then the middle of each gap, breadth first."""

    name = "bridge"
    of_paths_alone = True

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        by_date = integrand.paths.reshape(-1, integrand.drivers, integrand.dimension)
        order, gaps = [len(by_date) - 1], [(-1, len(by_date) - 1)]
        for left, right in gaps:
            if right - left > 1:
                order.append(middle := (left + right) // 2)
                gaps += [(left, middle), (middle, right)]
        return orthonormal_basis(by_date[order].reshape(-1, integrand.dimension))
