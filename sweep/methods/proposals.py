"""The proposals for importance sampling, by the names that chains use.

`sweep.core.proposal` says what a proposal is. The searches for modes are imported only when one is
fitted, since they bring in SciPy's optimisers, which are slow to import.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Registry, Settings
from sweep.base.values import Key, number
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.proposal import Gaussian, Proposal, Transport

if TYPE_CHECKING:
    from sweep.methods.adaptive.cover import Cover

__all__ = ["PROPOSALS", "Gaussian", "OptimalDrift", "Proposal", "Transport"]


class OptimalDrift(Proposal):
    """The paper's ODIS: a standard normal moved to the mode of |f| φ."""

    name = "odis"
    weighted = True

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.drift import modes

        found = modes(integrand)
        return cls(found[:, 0], np.eye(integrand.dimension), modes=found)

    def warning(self) -> str | None:
        if self.modes.shape[1] < 2:
            return None
        return (
            "the integrand has several modes and the drift serves one, so the estimates may agree "
            "on too small a mean (best allows for this)"
        )


class Laplace(Gaussian, OptimalDrift):
    """A Gaussian at the mode, with the inverse Hessian there as its covariance.

    It suits a peaked integrand such as a likelihood. If the integrand does not decay, as an
    option's payoff does not, a proposal with under half the normal's variance gives it infinite
    variance.
    """

    name = "laplace"

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.drift import curvature

        centred = OptimalDrift.fit(integrand, chain)
        bends, axes = np.linalg.eigh(curvature(integrand, centred.drift))
        bends = np.where(bends > 1e-6, bends, 1.0)  # an axis with no maximum is left as it is
        return cls(centred.drift, axes / np.sqrt(bends) @ axes.T, modes=centred.modes)

    def warning(self) -> str | None:
        if np.linalg.eigvalsh(self.basis.T @ self.basis)[0] > 0.5:
            return super().warning()
        return (
            "the Laplace proposal has under half the normal's variance in some direction; unless "
            "the integrand decays there, the estimates have infinite variance (odis is safe)"
        )


@dataclass(frozen=True)
class StudentT(Proposal):
    """A product of Student-t densities over the rotated coordinates, centred at the mode.

    Its tails tame any growth slower than exp(|x|²/2), but its weights degrade with dimension.
    """

    df: float

    name = "student_t"
    keys: ClassVar[dict[str, Key]] = {
        "df": Key(number(0.5, 1e6), "Student's degrees of freedom, 3 unless given", None)
    }
    weighted = True

    @classmethod
    def complete(cls, settings: Settings, folder: Path) -> None:
        settings["df"] = settings["df"] or 3.0

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        centred = OptimalDrift.fit(integrand, chain)
        return cls(centred.drift, centred.basis, chain.df or 3.0)

    def _log_ratio(self, y: Array) -> Array:
        """The log of the normal density over Student's, at each entry of y."""
        df = self.df
        scale = math.lgamma(df / 2) - math.lgamma((df + 1) / 2) + math.log(df / 2) / 2
        return scale + (df + 1) / 2 * np.log1p(y * y / df) - y * y / 2

    def draw(self, normals: Array) -> tuple[Array, Array]:
        from scipy.special import ndtr, stdtrit

        y = np.copysign(stdtrit(self.df, ndtr(-np.abs(normals))), normals)
        y = np.clip(y, -1e6, 1e6)  # the weight out there is 0 in any case
        return y, self._log_ratio(y).sum(axis=0)

    def warning(self) -> str | None:
        """A warning if the second moment of the weights, a product over coordinates, passes 10."""
        y, step = np.linspace(-12, 12, 481, retstep=True)
        each = np.exp(self._log_ratio(y) - y * y / 2).sum() * step / math.sqrt(2 * math.pi)
        exponent = self.drift.size * math.log10(each)
        if exponent < 1:
            return None
        return (
            f"Student-t weights have a second moment of 10^{exponent:.1f} in dimension "
            f"{self.drift.size}; raise df, or use odis"
        )


class Regions(Gaussian):
    """One normal density that reaches every region in which a part of the mean lies.

    It has the mean and covariance of a mixture of standard normals at all the modes of |f| φ. With
    one mode it is the optimal drift. Climbs also start from the `regions` that the integrand names.
    One of those may be a mere shoulder of a mode, and then counts only if it would be neglected.
    """

    name = "regions"
    public = False
    # In logs: a mode this far below the highest holds 1e-11 of the mean, and is left to the tails.
    negligible: ClassVar[float] = 25.0
    # In logs: a region whose weighted values are 20 times the modes' is met too seldom.
    neglected: ClassVar[float] = 3.0

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.drift import Landscape, modes

        found, landscape = modes(integrand, roughly=True), Landscape(integrand, roughly=True)
        if integrand.regions is None:
            return cls._spanning(found, landscape.heights(found))
        for start in integrand.regions.T:
            # A point within a standard deviation of a mode is served by it.
            if np.linalg.norm(found - start[:, None], axis=0).min() > 1:
                top = landscape.ascend(start)
                if np.linalg.norm(found - top[:, None], axis=0).min() > 1:
                    found = np.column_stack([found, top])
        first = cls._spanning(found, landscape.heights(found))
        usual = first._log_values(first.modes, landscape.heights(first.modes)).max()
        theirs = first._log_values(integrand.regions, landscape.heights(integrand.regions))
        is_neglected = theirs > usual + cls.neglected
        if not is_neglected.any():
            return first
        found = np.column_stack([found, integrand.regions[:, is_neglected]])
        return cls._spanning(found, landscape.heights(found))

    @classmethod
    def _spanning(cls, found: Array, heights: Array) -> Self:
        """The proposal for the modes in the columns of `found`, which have these heights.

        A mode counts by the fourth root of the target there, so that a minor one is met often.
        """
        heights = np.nan_to_num(heights, neginf=-1e300)
        kept = heights >= heights.max() - cls.negligible
        found, shares = found[:, kept], np.exp((heights[kept] - heights.max()) / 4)
        shares /= shares.sum()
        centre = found @ shares
        axes, sizes, _ = np.linalg.svd((found - centre[:, None]) * np.sqrt(shares), False)
        stretch = np.sqrt(1 + sizes**2) - 1
        return cls(centre, np.eye(centre.size) + axes * stretch @ axes.T, modes=found)

    def _log_values(self, z: Array, heights: Array) -> Array:
        """Up to a constant, the log of the weighted value at points z that have these heights."""
        y = np.linalg.solve(self.basis, z - self.drift[:, None])
        return heights + (y * y).sum(axis=0) / 2


@dataclass(frozen=True)
class AdaptiveMixture(Transport):
    """Normal densities at every mode of |f| φ that a search finds, each at five widths.

    The widest is wider than the standard normal, so a bounded f has bounded weighted values. A
    point costs one value of f, and d² operations for each mode up to 128 dimensions, d beyond. It
    fails if a peak is so narrow that no probe feels it. Several outputs are each searched.
    """

    cover: "Cover"

    name = "mixture"
    public = False
    # The fraction of the points that the pilot has no say in, which is the most efficiency that
    # this caution can cost.
    defensive: ClassVar[float] = 0.15

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        from sweep.methods.adaptive.cover import cover, joint_cover

        drift, basis = np.zeros(integrand.dimension), np.eye(integrand.dimension)
        outputs = integrand.form.named_outputs
        with np.errstate(all="ignore"):
            if outputs is None or not outputs.are_named:
                found = cover(integrand, cls.name, cls.defensive)
                return cls(drift, basis, found, doubt=found.doubt, bias=found.bias)
            alone = {k: replace(integrand, form=integrand.form.whole(k)) for k in outputs.sizes}
            covers = {k: cover(own, cls.name, cls.defensive) for k, own in alone.items()}
        of_outputs = {name: (own.doubt, own.bias) for name, own in covers.items()}
        return cls(drift, basis, joint_cover(list(covers.values())), of_outputs=of_outputs)

    def rotated(self, rotation: Array) -> Self:
        """The same mixture, since each component has a rotation of its own."""
        return self

    @property
    def extra_coordinates(self) -> int:
        return 1  # which picks the component and its width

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
    defensive = 0.8  # it only checks another estimator, so it can afford to be inefficient


PROPOSALS = Registry[Proposal]("importance", "the proposal")
PROPOSALS.add(Proposal)
PROPOSALS.add(OptimalDrift)
PROPOSALS.add(Laplace)
PROPOSALS.add(StudentT)
PROPOSALS.add(Regions)
PROPOSALS.add(AdaptiveMixture)
PROPOSALS.add(WideMixture)
