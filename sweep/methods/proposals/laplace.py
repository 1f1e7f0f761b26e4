"""The Laplace approximation as a proposal."""

from typing import Self

import numpy as np

from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.proposal import Gaussian
from sweep.methods.proposals.optimal_drift import OptimalDrift


class Laplace(Gaussian, OptimalDrift):
    """A Gaussian at the mode, with the inverse Hessian there as its covariance.

    It suits a peaked integrand such as a likelihood. An option's payoff does not decay,
    so a proposal under half as wide in variance as the normal gives it infinite variance.
    """

    name = "laplace"

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.drift import curvature

        centred = OptimalDrift.fit(integrand, chain)
        bends, axes = np.linalg.eigh(curvature(integrand, centred.drift))
        bends = np.where(bends > 1e-6, bends, 1.0)  # no maximum along this axis: leave it alone
        return cls(centred.drift, axes / np.sqrt(bends) @ axes.T, modes=centred.modes)

    def warning(self) -> str | None:
        if np.linalg.eigvalsh(self._excess[0])[0] > -0.5:
            return super().warning()
        return (
            "the Laplace proposal has under half the normal's variance in some direction; unless "
            "the integrand decays there, the estimates have infinite variance (odis is safe)"
        )
