"""Defensive mixtures at all the modes, which only `best` asks for."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from sweep.base.arrays import Array
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.proposal import Transport

if TYPE_CHECKING:
    from sweep.methods.adaptive.cover import Cover


@dataclass(frozen=True)
class AdaptiveMixture(Transport):
    """Gaussians at every mode of |f| φ that a search finds, each at five widths.

    The widest is wider than the normal itself, so a bounded f has bounded weighted values. A
    point costs one value of f, and d² for each Gaussian up to 128 dimensions, d beyond. It fails
    if a peak is so narrow that no probe feels it.
    """

    cover: "Cover"

    name = "mixture"
    public = False
    defensive: ClassVar[float] = 0.15  # the part of the points that the pilot has no say in

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.adaptive.cover import cover  # SciPy's optimisers are slow to import

        with np.errstate(all="ignore"):
            found = cover(integrand, cls.name, cls.defensive)
        dimension = integrand.dimension
        return cls(
            np.zeros(dimension), np.eye(dimension), found, doubt=found.doubt, bias=found.bias
        )

    def rotated(self, rotation: Array) -> Self:
        """Each component has a rotation of its own."""
        return self

    @property
    def extra_coordinates(self) -> int:
        return 1

    @property
    def remote(self) -> float:
        """Plain points pass 4.9 standard deviations in one coordinate in a million, and a sound
        formula may round to 1/0 out there. One that outgrows the density overflows in earnest."""
        return math.inf if self.cover.unbounded else 4.9

    def transport(self, points: Array) -> tuple[Array, Array]:
        return self.cover.mixture.draw(points)

    def warning(self) -> str | None:
        return self.doubt


class WideMixture(AdaptiveMixture):
    """A mixture from a search of its own, with most of its points kept for the tails."""

    name = "wide_mixture"
    defensive = 0.8
