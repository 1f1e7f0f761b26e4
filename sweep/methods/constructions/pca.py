"""Principal component analysis of the paths."""

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.methods.constructions.base import Construction, eigenvectors
from sweep.methods.proposals import Proposal


class PrincipalComponents(Construction):
    """The principal components of the paths."""

    name = "pca"
    of_paths_alone = True

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        return eigenvectors(integrand.paths.T @ integrand.paths)
