"""One normal proposal that reaches every region in which a part of the mean lies."""

from typing import Self

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.proposal import Gaussian

_NEGLIGIBLE = 25.0  # in logs: a mode this far below the highest is left to the tails
_NEGLECTED = 3.0  # in logs: a weighted value this far above the modes' is met too seldom


class Regions(Gaussian):
    """The mean and covariance of a mixture of normals at all the modes of |f| φ.

    The climbs start from the integrand's own `regions` too. One of those may be a mere shoulder of
    another mode; it counts as a mode if the proposal would else neglect it. A mode counts by the
    fourth root of its height, so that a minor one is met often. With one, it is the optimal drift.
    """

    name = "regions"
    public = False

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.drift import Landscape, modes  # SciPy's optimisers are slow to import

        found, landscape = modes(integrand, roughly=True), Landscape(integrand, roughly=True)
        for start in () if integrand.regions is None else integrand.regions.T:
            if np.linalg.norm(found - start[:, None], axis=0).min() > 1:
                top = landscape.ascend(start)
                if np.linalg.norm(found - top[:, None], axis=0).min() > 1:
                    found = np.column_stack([found, top])
        proposal = cls._spanning(found, landscape.heights(found))
        if integrand.regions is None:
            return proposal
        usual = proposal._weighted(proposal.modes, landscape.heights(proposal.modes)).max()
        weighted = proposal._weighted(integrand.regions, landscape.heights(integrand.regions))
        if not (neglected := weighted > usual + _NEGLECTED).any():
            return proposal
        found = np.column_stack([found, integrand.regions[:, neglected]])
        return cls._spanning(found, landscape.heights(found))

    @classmethod
    def _spanning(cls, found: Array, heights: Array) -> Self:
        heights = np.nan_to_num(heights, neginf=-1e300)
        kept = heights >= heights.max() - _NEGLIGIBLE
        found, shares = found[:, kept], np.exp((heights[kept] - heights.max()) / 4)
        shares /= shares.sum()
        centre = found @ shares
        axes, sizes, _ = np.linalg.svd((found - centre[:, None]) * np.sqrt(shares), False)
        stretch = np.sqrt(1 + sizes**2) - 1
        return cls(centre, np.eye(centre.size) + axes * stretch @ axes.T, modes=found)

    def _weighted(self, z: Array, heights: Array) -> Array:
        """log |f| φ over this proposal's density, up to a constant."""
        y = np.linalg.solve(self.basis, z - self.drift[:, None])
        return heights + (y * y).sum(axis=0) / 2
