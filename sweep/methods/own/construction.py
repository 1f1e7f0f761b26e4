"""A user's coordinates: `f(integrand, rng)` returns an orthogonal matrix, or one direction."""

from dataclasses import replace
from functools import partial

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import OWN, Chain
from sweep.core.estimator import Dense, Estimator
from sweep.core.integrand import Integrand
from sweep.core.paths import unit
from sweep.methods.own.function import OwnFunction
from sweep.methods.own.integrand import Integrand as UsersIntegrand
from sweep.methods.own.integrand import seen_by_user
from sweep.methods.preintegration import Directed
from sweep.methods.proposals import Gaussian, Proposal
from sweep.methods.transported import Transported

_TOLERANCE = 1e-8  # a matrix further from orthogonal would bias the estimates visibly


class OwnDirection(Directed):
    """Preintegration along the vector that the user's function returns, whatever its length."""

    name = OWN
    public = False

    @classmethod
    def direction(cls, integrand: Integrand, chain: Chain) -> Array:
        function = chain.attachments["preintegration"]
        seen = UsersIntegrand(lambda z: integrand(z.T), integrand.dimension)
        vector = function.array(function(seen, function.fitting_rng()), "a direction", (seen.dim,))
        direction = unit(vector) if np.isfinite(vector).all() else None
        if direction is None:
            raise function.fault("returned a direction of zeros, or with NaN or infinity in it")
        return direction


def rotated(estimator: Estimator, function: OwnFunction) -> Estimator:
    """The estimator of value(z Qᵀ), with Q folded into its matrix where that is possible."""
    rotation, proposal = _rotation(estimator, function), estimator.proposal
    is_affine = proposal is None or type(proposal).draw in (Proposal.draw, Gaussian.draw)
    if not isinstance(estimator, Dense) or estimator.uniform or not is_affine:
        return Transported.around(estimator, transport=partial(_rotate, rotation))
    matrix = np.column_stack([estimator.matrix[:, 0], estimator.matrix[:, 1:] @ rotation])
    proposal = proposal and proposal.rotated(rotation)
    return replace(estimator, matrix=matrix, proposal=proposal, shortcut=None, shares_state=False)


def _rotation(estimator: Estimator, function: OwnFunction) -> Array:
    result = function(seen_by_user(estimator), function.fitting_rng())
    rotation = function.array(result, "a matrix", (estimator.dimension,) * 2)
    if not np.isfinite(rotation).all():
        raise function.fault("returned a matrix with NaN or infinity; it must be orthogonal")
    if (gap := np.abs(rotation.T @ rotation - np.eye(len(rotation))).max()) > _TOLERANCE:
        raise function.fault(
            f"returned a matrix Q that is not orthogonal: QᵀQ is off the identity by {gap:.2g}, "
            "which would change the mean; numpy.linalg.qr makes one that is"
        )
    return np.array(rotation)


def _rotate(rotation: Array, normals: Array) -> tuple[Array, Array]:
    return rotation @ normals, np.zeros(normals.shape[1])
