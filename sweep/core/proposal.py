"""What a proposal is."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Step
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand


@dataclass(frozen=True)
class Bias:
    """A bound on an error that no number of points would remove, and a sentence on its cause."""

    bound: float = 0.0
    cause: str = ""


NO_BIAS = Bias()


@dataclass(frozen=True)
class Proposal(Step):
    """No importance sampling.

    It is also the base of every proposal: draw z = drift + basis y, and weigh by φ(z) over the
    density of z. The log weight is -drift·(basis y) - |drift|²/2, which is folded into the
    estimator's matrix, plus whatever `draw` adds.
    """

    drift: Array
    basis: Array
    modes: Array = field(default_factory=lambda: np.zeros((0, 0)), kw_only=True)  # as columns
    doubt: str | None = field(default=None, kw_only=True)  # why an interval cannot be trusted
    bias: Bias = field(default=NO_BIAS, kw_only=True)  # that fitting it brought to light
    # If it was fitted to each of a function's outputs: by name, the doubt and the bias of each.
    of_outputs: dict[str, tuple[str | None, Bias]] = field(default_factory=dict, kw_only=True)

    name = "none"
    weighted: ClassVar[bool] = False

    @classmethod
    def fit(cls, integrand: Integrand, chain: Chain) -> Self:
        """The proposal for this integrand. Its keys are in `chain.settings_of("importance")`."""
        return cls(np.zeros(integrand.dimension), np.eye(integrand.dimension))

    def rotated(self, rotation: Array) -> Self:
        """The same proposal, with the construction's rotation applied to y."""
        return replace(self, basis=self.basis @ rotation)

    def draw(self, normals: Array) -> tuple[Array, Array | None]:
        """y, which is `normals` itself if it is Gaussian, and the rest of the log weight."""
        return normals, None

    def warning(self) -> str | None:
        return None


class Gaussian(Proposal):
    """The normal distribution with mean `drift` and covariance basis basisᵀ."""

    weighted = True

    @cached_property
    def _excess(self) -> tuple[Array, float]:
        gram = self.basis.T @ self.basis
        return gram - np.eye(len(gram)), float(np.linalg.slogdet(self.basis)[1])

    def draw(self, normals: Array) -> tuple[Array, Array]:
        excess, log_volume = self._excess
        return normals, log_volume - np.einsum("ij,ij->j", excess @ normals, normals) / 2


class Transport(Proposal):
    """A proposal that is no affine map of y, such as a mixture.

    Constructions see `drift` and `basis` as its Gaussian likeness, and `rotated` hands it their
    answer. The estimator uses `transport` alone.
    """

    weighted = True

    @property
    def extra_coordinates(self) -> int:
        """How many coordinates a point needs beyond the integrand's."""
        return 0

    @property
    def remote(self) -> float:
        """Where a coordinate of z is larger than this, a value of NaN or infinity counts as 0.

        A proposal that makes it finite must bound in its `bias` what is lost so.
        """
        return math.inf

    def transport(self, points: Array) -> tuple[Array, Array]:
        """z and the whole log weight, for points given as columns, which it must not change.

        For m evaluations at each of p points, z has m runs of p columns, and a point's weighted
        values are summed. A log weight of minus infinity skips its column.
        """
        raise NotImplementedError
