"""Importance sampling: draw z = drift + basis y, and weigh by φ(z) over the density of z."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from sweep.base.arrays import Array
from sweep.integrands.chain import Chain
from sweep.integrands.integrand import Integrand


@dataclass(frozen=True)
class Proposal:
    """No importance sampling, and the base of every kind.

    A log weight is -drift·(basis y) - |drift|²/2, which is folded into the estimator's matrix,
    plus whatever `draw` adds.
    """

    drift: Array
    basis: Array
    modes: Array = field(default_factory=lambda: np.zeros((0, 0)), kw_only=True)  # as columns

    weighted: ClassVar[bool] = False

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        return cls(np.zeros(integrand.dimension), np.eye(integrand.dimension))

    def draw(self, normals: Array) -> tuple[Array, Array | None]:
        """y, which is `normals` itself if it is Gaussian, and the rest of the log weight."""
        return normals, None

    def warning(self) -> str | None:
        return None


class OptimalDrift(Proposal):
    """The paper's ODIS: a standard normal moved to the mode of |f| φ."""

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


class _Reshaped(OptimalDrift):
    """A Gaussian whose covariance is not the identity."""

    @cached_property
    def _excess(self) -> tuple[Array, float]:
        gram = self.basis.T @ self.basis
        return gram - np.eye(len(gram)), float(np.linalg.slogdet(self.basis)[1])

    def draw(self, normals: Array) -> tuple[Array, Array]:
        excess, log_volume = self._excess
        return normals, log_volume - np.einsum("ij,ij->j", excess @ normals, normals) / 2


class Spanning(_Reshaped):
    """The mean and covariance of an equal mixture of normals at all the modes. Only `best` asks."""

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        found = OptimalDrift.fit(integrand, chain).modes
        centre = found.mean(axis=1)
        axes, sizes, _ = np.linalg.svd(found - centre[:, None], full_matrices=False)
        stretch = np.sqrt(1 + sizes**2 / found.shape[1]) - 1
        return cls(centre, np.eye(centre.size) + axes * stretch @ axes.T, modes=found)

    def warning(self) -> None:
        return None


class Laplace(_Reshaped):
    """A Gaussian at the mode, with the inverse Hessian there as its covariance.

    It suits a peaked integrand such as a likelihood. An option's payoff does not decay,
    so a proposal under half as wide in variance as the normal gives it infinite variance.
    """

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


@dataclass(frozen=True)
class StudentT(Proposal):
    """A product of Student-t densities over the rotated coordinates, centred at the mode.

    Its tails tame any growth slower than exp(|x|²/2), but its weights degrade with dimension.
    """

    df: float

    weighted = True

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        centred = OptimalDrift.fit(integrand, chain)
        return cls(centred.drift, centred.basis, chain.df or 3.0)

    def _log_ratio(self, y: Array) -> Array:
        df = self.df
        scale = math.lgamma(df / 2) - math.lgamma((df + 1) / 2) + math.log(df / 2) / 2
        return scale + (df + 1) / 2 * np.log1p(y * y / df) - y * y / 2

    def draw(self, normals: Array) -> tuple[Array, Array]:
        from scipy.special import ndtr, stdtrit

        y = np.copysign(stdtrit(self.df, ndtr(-np.abs(normals))), normals)
        y = np.clip(y, -1e6, 1e6)  # the weight out there is 0 in any case
        return y, self._log_ratio(y).sum(axis=0)

    def warning(self) -> str | None:
        y, step = np.linspace(-12, 12, 481, retstep=True)
        each = np.exp(self._log_ratio(y) - y * y / 2).sum() * step / math.sqrt(2 * math.pi)
        exponent = self.drift.size * math.log10(each)
        if exponent < 1:
            return None
        return (
            f"Student-t weights have a second moment of 10^{exponent:.1f} in dimension "
            f"{self.drift.size}; raise df, or use odis"
        )


SPANNING = "spanning"
PROPOSALS: dict[str, type[Proposal]] = {
    "none": Proposal,
    "odis": OptimalDrift,
    "laplace": Laplace,
    "student_t": StudentT,
    SPANNING: Spanning,
}
PUBLIC_PROPOSALS = [name for name in PROPOSALS if name != SPANNING]
