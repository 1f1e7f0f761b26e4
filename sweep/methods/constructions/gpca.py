"""Principal component analysis of the gradient."""

from typing import Any, ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.base.values import Invalid, Key, integer
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.methods.constructions.base import Construction, eigenvectors
from sweep.methods.derivatives import boundary_of, gradients, weighted
from sweep.methods.proposals import Proposal
from sweep.points.normals import pilot_normals

_PILOT_POINTS = 256


def _rank(value: Any) -> int | str:
    if str(value).strip().lower() == "auto":
        return "auto"
    try:
        return int(integer(1, 10**6)(value))
    except Invalid:
        raise Invalid('must be a positive whole number, or "auto"') from None


class GradientComponents(Construction):
    """Gradient PCA: the eigenvectors of E ∇f ∇fᵀ, for f as it stands after the proposal.

    Where f jumps or is flat at every pilot point, the boundary's gradient stands in for its own.
    """

    name = "gpca"
    keys: ClassVar[dict[str, Key]] = {
        "rank": Key(_rank, 'how many leading directions to rotate, or "auto"', None)
    }

    @classmethod
    def fit(cls, integrand: Integrand, proposal: Proposal, chain: Chain) -> Array:
        y = pilot_normals(integrand.dimension, _PILOT_POINTS)
        z = proposal.drift[:, None] + proposal.basis @ y
        slopes = np.zeros_like(y)
        if not integrand.jumps:
            found = gradients(integrand, integrand.form_values, z)
            slopes = weighted(*found, proposal.basis, y, z, integrand.in_logs)
        if not slopes.any() and (boundary := boundary_of(integrand)):
            slopes = proposal.basis.T @ gradients(integrand, boundary, z)[1]
        if not slopes.any():
            return np.eye(integrand.dimension)
        # A trace of the paths' covariance orders the directions that the pilot cannot see.
        return eigenvectors(_gram(slopes.T) + 1e-12 * _gram(integrand.paths))


def _gram(rows: Array) -> Array:
    scaled = rows / (np.abs(rows).max() or 1.0)
    gram = scaled.T @ scaled
    return gram / (np.trace(gram) or 1.0)
