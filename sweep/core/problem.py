"""What a model type provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

from sweep.base.values import Key, Remark, integer, sorted_set
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand
from sweep.core.limit import Limit
from sweep.core.paths import PathIntegrand

Parameters = dict[str, Any]
MAX_DIMENSION = 4096

DATES = sorted_set(integer(1, MAX_DIMENSION))


@dataclass(frozen=True)
class Promise:
    """What theory says of a chain on a problem."""

    covered: bool
    reason: str
    finite_variance: bool = True


@dataclass(frozen=True)
class Problem(ABC):
    """One (model, K, d): a mean to estimate. A subclass is a model type."""

    parameters: Parameters
    K: float
    d: int
    attachments: dict[str, Any] = field(default_factory=dict, repr=False)

    KEYS: ClassVar[dict[str, Key]]
    HINTS: ClassVar[dict[str, str]] = {}  # for keys that belong to other notations

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        """Faults between keys. `given` lacks the keys that were themselves at fault."""
        return iter(())

    @classmethod
    def complete(cls, parameters: Parameters, folder: Path) -> dict[str, Any]:
        """Fill in, in place, what follows from valid keys; return what workers need besides."""
        return {}

    @property
    def dimension(self) -> int:
        """The number of normals before any is integrated out."""
        return self.d

    @property
    def one_mode(self) -> bool:
        """Whether the mean is known to come from one region, so that none need be sought."""
        return False

    @property
    def oldest_best(self) -> int:
        """The first version of `best` that can take this problem."""
        return 1

    def exact(self) -> float | None:
        """The mean, where a closed form gives it."""
        return None

    def unmet(self, points: int) -> float | None:
        """A bound on what is missed by so many of `best`'s points, if all gave the same value."""
        return None

    def bias(self, value: float) -> float:
        """A bound on what separates the integrand's mean, near this value, from the answer."""
        return 0.0

    def doubt(self) -> str | None:
        """Why the integrand's mean may not be the answer, and what to try."""
        return None

    def limit(self) -> Limit | None:
        """The mean, if no integrand has it, but only a limit of them."""
        return None

    def study_refusal(self) -> str | None:
        """Why no method's convergence can be studied on it, and what can be."""
        return None

    def at_the_money(self) -> Self | None:
        """The same problem at a strike that does not depend on its own, and can stand for all."""
        return None

    def path_integrand(self, chain: Chain) -> PathIntegrand | None:
        """What `integrand` returns, without dense matrices, if its normals make Brownian paths."""
        return None

    def refusal(self, chain: Chain) -> str | None:
        """Why this chain cannot be applied, and what can."""
        return None

    def caveat(self) -> str | None:
        """What a confidence interval for this mean leaves out."""
        return None

    @abstractmethod
    def integrand(self, chain: Chain) -> Integrand:
        """The integrand after the chain's preintegration and controls."""

    @abstractmethod
    def candidates(self) -> list[Chain]:
        """The chains that `best` chooses from, the likeliest first."""

    @abstractmethod
    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        """What is known of the variance, and of the rate if the points are Sobol' points."""
