"""What a model type provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

from sweep.base.arrays import Array
from sweep.base.values import Key, Remark, integer, sorted_set
from sweep.core.chain import Chain
from sweep.core.estimator import Estimator, Promise
from sweep.core.integrand import Integrand
from sweep.core.limit import Limit

__all__ = ["DATES", "MAX_DIMENSION", "Parameters", "Problem", "Promise", "Solution"]

Parameters = dict[str, Any]
MAX_DIMENSION = 4096
CLOSED_FORM = "closed form"  # the method of an answer that is exact but for rounding

DATES = sorted_set(integer(1, MAX_DIMENSION))


@dataclass(frozen=True)
class Solution:
    """An answer that was found without sampling, a bound on its error, and the method's name."""

    value: float
    error: float
    method: str
    caveat: str | None = None  # as `Problem.caveat`

    @property
    def is_sharp(self) -> bool:
        """Whether it has six digits. Far in a tail it may not, and sampling may do better."""
        return self.error <= 1e-6 * abs(self.value)


class Company(ABC):
    """Several outputs of one model that share their work. `problems` has one for each."""

    problems: Sequence["Problem"]

    @abstractmethod
    def beside(self, estimator: Estimator, problem: "Problem") -> Estimator | None:
        """This problem's estimator that moves points as that one does, if it has one."""

    @abstractmethod
    def family(self, estimators: Sequence[Estimator]) -> list[Estimator]:
        """Estimators from `beside`, with the same values, but with one `state` for them all."""

    @abstractmethod
    def close(self) -> None:
        """Let go of all that was shared."""


@dataclass(frozen=True)
class Problem(ABC):
    """One mean to estimate: a model at one K and one d. A subclass is a model type.

    A type must name its `KEYS`, and give an `integrand`, some `candidates` and a `promise`. All
    the other methods have defaults that suit a function of which nothing more is known.

    `parameters` has the checked value of each key but K and d. `attachments` has what `complete`
    returned: things that the workers need and a store cannot hold, such as a user's code.
    """

    parameters: Parameters
    K: float
    d: int
    attachments: dict[str, Any] = field(default_factory=dict, repr=False)

    KEYS: ClassVar[dict[str, Key]]
    HINTS: ClassVar[dict[str, str]] = {}  # from a key of another notation to ours
    RECORDED: ClassVar[tuple[str, ...]] = ()  # what `parts` adds, which a stored workflow has

    # Reading a model's table.

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        """Faults between keys. `given` lacks the keys that were themselves at fault."""
        return iter(())

    @classmethod
    def complete(cls, parameters: Parameters, folder: Path) -> dict[str, Any]:
        """Fill in, in place, what follows from valid keys, and return the `attachments`."""
        return {}

    @classmethod
    def parts(cls, parameters: Parameters, attachments: dict[str, Any]) -> list[Parameters]:
        """The parameters of each model that a completed table stands for."""
        return [parameters]

    def refusal(self, chain: Chain) -> str | None:
        """Why this chain cannot be applied, and what can."""
        return None

    def study_refusal(self) -> str | None:
        """Why no method's convergence can be studied on it, and what can be."""
        return None

    # Making an estimator.

    @property
    def dimension(self) -> int:
        """The number of normals before any is integrated out."""
        return self.d

    @property
    def is_users(self) -> bool:
        """Whether its integrand calls a user's function, whose values are counted and kept."""
        return False

    @property
    def is_costly(self) -> bool:
        """Whether nothing may be evaluated but what the workflow asks for by name."""
        return False

    @property
    def takes_plain_points(self) -> bool:
        """Whether `best` is to take scrambled Sobol' points as they are, and search for nothing."""
        return self.is_costly

    @abstractmethod
    def integrand(self, chain: Chain) -> Integrand:
        """The integrand after the chain's preintegration and controls."""

    def representative(self) -> Self | None:
        """The same problem at a K that does not depend on its own, whose rotation suits every K."""
        return None

    @abstractmethod
    def candidates(self) -> list[Chain]:
        """The chains that `best` chooses from, the likeliest first."""

    def best(self) -> Estimator | None:
        """The estimator for `best`, if the type knows better than a search of its values would."""
        return None

    def second_opinion(self, estimator: Estimator) -> Estimator | None:
        """An estimator that would fail in other ways than the one from `best`, if it gave one."""
        return None

    @classmethod
    def company_of(
        cls, problems: Sequence["Problem"], allowed: Sequence[Callable[[float], float]]
    ) -> Company | None:
        """How these outputs of one model can share their work, if they can.

        `allowed` has a function for each, from its value to the error that it may have.
        """
        return None

    # Answers that no one integrand gives.

    def exact(self) -> float | Array | None:
        """The mean, where a closed form or the user gives it. That of a field is an array."""
        return None

    def solved(self) -> Solution | None:
        """The mean by a method that needs no points, which `integrate` tries before any other."""
        return None

    def limit(self) -> Limit | None:
        """The mean as a limit of integrands on ever finer grids, if no one integrand has it."""
        return None

    # What a sample of the integrand cannot show.

    @abstractmethod
    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        """What is known of the variance, and of the rate if the points are Sobol' points."""

    def unmet(self, points: int) -> float | None:
        """A bound on what is missed by so many of `best`'s points, if all gave the same value."""
        return None

    def bias(self, value: float) -> float:
        """A bound on what separates the integrand's mean, near this value, from the answer."""
        return 0.0

    def doubt(self) -> str | None:
        """Why the integrand's mean may not be the answer, and what to try. It is not converged."""
        return None

    def caveat(self, value: float = math.nan, tolerance: float = math.inf) -> str | None:
        """What a converged interval still leaves out, given its centre and the width asked for."""
        return None
