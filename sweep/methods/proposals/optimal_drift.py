"""A normal proposal at the mode."""

from typing import Self

import numpy as np

from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.proposal import Proposal


class OptimalDrift(Proposal):
    """The paper's ODIS: a standard normal moved to the mode of |f| φ."""

    name = "odis"
    weighted = True

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.drift import modes  # SciPy's optimisers are slow to import

        found = modes(integrand)
        return cls(found[:, 0], np.eye(integrand.dimension), modes=found)

    def warning(self) -> str | None:
        if self.modes.shape[1] < 2:
            return None
        return (
            "the integrand has several modes and the drift serves one, so the estimates may agree "
            "on too small a mean (best allows for this)"
        )
