"""A function of standard normals, split into an affine map and what follows it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sweep.base.arrays import Array

Function = Callable[[Array], Array]
Finish = Callable[[Array, float], float]


class Form(ABC):
    """The nonlinear part. Its argument x has a column for each point, and may be overwritten."""

    # Whether it calls a user's function. Each value is then counted, and none is computed in vain.
    is_users: ClassVar[bool] = False

    @property
    def is_pointwise(self) -> bool:
        """Whether it takes its points one at a time, so that a call may be cut anywhere."""
        return False

    @property
    def most_points(self) -> int | None:
        """A power of two that limits the points of one call, where each has very many outputs."""
        return None

    def state(self, x: Array) -> Array:
        """As much of the work as does not depend on the strike."""
        return x

    @abstractmethod
    def value(self, state: Array) -> Array:
        """A new array of one value for each point."""

    def outputs(self, state: Array) -> Array:
        """For an integrand with a `finish`, a new array of rows: l = `value`, then each h."""
        return self.value(state)[None]

    def boundary(self, x: Array) -> Array | None:
        """A smooth φ that is positive where the payoff is, if there is one."""
        return None


@dataclass(frozen=True)
class Integrand:
    """f(z) = constant + form(matrix z + offset).

    Methods fold their drift and rotation into the matrix, so that a point costs one product
    whatever the method. Importance weights multiply the form and leave the constant alone.
    """

    matrix: Array
    offset: Array
    form: Form
    # The Brownian values that z builds, `drivers` rows to a date: what constructions reorder.
    paths: Array
    drivers: int = 1
    constant: float = 0.0
    shortcut: Callable[[Array, Array], None] | None = None  # writes matrix z + offset, sooner
    strike_free: bool = False  # other strikes have the same matrix, offset and state
    jumps: bool = False
    smooth: bool = False  # preintegration has left no kink or jump
    in_logs: bool = False  # the form gives log f, as f itself may overflow
    peak: tuple[Array, Array] | None = None  # the optimal drift and the Hessian there, if known
    # With `in_logs`: the estimate, from the means of exp(l - shift) and of each h exp(l - shift),
    # and the shift.
    finish: Finish | None = None
    on_cube: Form | None = None  # f as a form of the uniform points Φ(z), if it is given so
    regions: Array | None = None  # as columns: points near which a part of the mean may lie

    @property
    def dimension(self) -> int:
        return self.matrix.shape[1]

    def arguments(self, z: Array) -> Array:
        return self.matrix @ z + self.offset[:, None]

    def form_values(self, x: Array) -> Array:
        return self.form.value(self.form.state(x))

    def __call__(self, z: Array) -> Array:
        values = self.form_values(self.arguments(z))
        return self.constant + (np.exp(values) if self.in_logs else values)


class _Unchanged(Form):
    def value(self, state: Array) -> Array:
        return state[0].copy()


def known(value: float) -> Integrand:
    """What is left when everything has been integrated in closed form."""
    nothing = np.zeros((1, 0))
    return Integrand(nothing, np.zeros(1), _Unchanged(), nothing, constant=value, smooth=True)


def copy_normals(z: Array, out: Array) -> None:
    out[:] = z


def brownian_paths(steps: Array, loadings: Array) -> Array:
    """The matrix from normals to `loadings` times Brownian motions, both ordered date by date."""
    return np.kron(np.tri(steps.size) * np.sqrt(steps), loadings).astype(float, copy=False)


def of_normals(form: Form, dimension: int) -> Integrand:
    """A form of the normals themselves. Constructions read them as one motion's equal steps."""
    paths = brownian_paths(np.ones(dimension), np.ones((1, 1)))
    return Integrand(np.eye(dimension), np.zeros(dimension), form, paths, shortcut=copy_normals)


def orthonormal_basis(vectors: Array) -> Array:
    """An orthogonal matrix whose first k columns span the first k rows of `vectors`."""
    q, r = np.linalg.qr(vectors[vectors.any(axis=1)].T, mode="complete")
    q[:, : min(r.shape)] *= np.where(np.diag(r) < 0, -1.0, 1.0)
    return q
