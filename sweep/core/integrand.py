"""The function whose mean is sought, as an affine map of standard normals and what follows it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sweep.base.arrays import Array
from sweep.core.outputs import Outputs
from sweep.core.paths import Identity, Matrix, Paths, Transform
from sweep.core.sums import Reduction

Function = Callable[[Array], Array]
Finish = Callable[[Array, float], Array]


class Form(ABC):
    """The nonlinear part of an integrand.

    Its argument x has a row for each argument and a column for each point, and may be overwritten.
    A subclass needs only `value`.
    """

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

    @property
    def reduction(self) -> Reduction | None:
        """How its values are summed, if not as plain means."""
        return None

    @property
    def named_outputs(self) -> Outputs | None:
        """The outputs that the rows of its `whole` belong to, if it is a user's function."""
        return None

    def whole(self, only: str | None = None) -> "Form":
        """The form to average, once a method has been fitted to this one.

        Its `value` may have several rows, of which this form's is only the one to be fitted to.
        With `only`, it is instead the form of that output alone, as one number for each point.
        """
        return self

    def state(self, x: Array) -> Array:
        """As much of the work as does not depend on K, so that several K can share it."""
        return x

    @abstractmethod
    def value(self, state: Array) -> Array:
        """A new array of one value for each point, from what `state` returned."""

    def outputs(self, state: Array) -> Array:
        """For an integrand with a `finish`, a new array with a column for each point.

        Its first row is `value`, which is the log l of a likelihood. Any further row is a function
        h whose mean under that likelihood is wanted.
        """
        return self.value(state)[None]

    def boundary(self, x: Array) -> Array | None:
        """For each point, a continuous φ that is positive where the function is not 0; or None.

        Where the function itself is flat, the searches for a drift and a rotation follow φ.
        """
        return None


class Applied(NamedTuple):
    """What a problem really did of the steps that are its own to do, in the words of `Chain`."""

    preintegration: str = "none"
    controls: bool = False
    side: str | None = None


@dataclass(frozen=True)
class Integrand:
    """The function f(z) = constant + form(affine(z)) of `dimension` standard normals z.

    Methods fold their drift and rotation into the affine map, so that a point costs about the same
    whatever the method. Importance weights multiply the form, and leave the constant alone.
    """

    affine: Matrix | Paths | Identity
    form: Form
    constant: float = 0.0
    applied: Applied | None = None  # None if the problem does not say
    shares_state: bool = False  # every other K has the same affine map and the same `form.state`
    jumps: bool = False  # the form is not continuous, so its gradient does not show what matters
    smooth: bool = False  # preintegration has left no kink or jump
    mild: bool = False  # it is all but a polynomial of low degree, so no mode need be sought
    in_logs: bool = False  # the form gives log f, as f itself may overflow
    peak: tuple[Array, Array] | None = None  # the optimal drift and the Hessian there, if known
    # With `in_logs`: the estimate, as a function of the means of exp(l - shift) and of each
    # h exp(l - shift), and of the shift. See `Form.outputs`.
    finish: Finish | None = None
    on_cube: Form | None = None  # f as a form of the uniform points Φ(z), if it is given so
    # As columns that `affine.arguments` takes: points near which a part of the mean may lie.
    regions: Array | None = None

    @property
    def dimension(self) -> int:
        return self.affine.dimension

    @property
    def brownian(self) -> Paths | None:
        """The affine map, if it is one of Brownian steps that needs no matrix."""
        return self.affine if isinstance(self.affine, Paths) else None

    # The attributes of `Matrix`. For `Paths` the matrix is formed when it is first asked for.

    @property
    def matrix(self) -> Array:
        return self.affine.as_matrix.matrix

    @property
    def offset(self) -> Array:
        return self.affine.as_matrix.offset

    @property
    def paths(self) -> Array:
        return self.affine.as_matrix.paths

    @property
    def drivers(self) -> int:
        return self.affine.as_matrix.drivers

    @property
    def shortcut(self) -> Transform | None:
        return self.affine.as_matrix.shortcut

    def arguments(self, z: Array) -> Array:
        """A new array of the form's arguments, for z of shape (dimension, points)."""
        return self.affine.as_matrix.arguments(z)

    def form_values(self, x: Array) -> Array:
        """The form at each column of its arguments x, which may be overwritten."""
        return self.form.value(self.form.state(x))

    def __call__(self, z: Array) -> Array:
        """f at each column of z, which has the shape (dimension, points)."""
        values = self.form_values(self.arguments(z))
        return self.constant + (np.exp(values) if self.in_logs else values)

    def settled(self) -> "Integrand":
        """The integrand; or its `known` value, if it is one of paths with no normal left."""
        if self.dimension or self.brownian is None:
            return self
        x = self.brownian.arguments(np.zeros((self.brownian.noise.dimension, 1)))
        return known(self.constant + float(self.form_values(x)[0]))


class _Unchanged(Form):
    def value(self, state: Array) -> Array:
        return state[0].copy()


def known(value: float) -> Integrand:
    """The integrand of no normals that is left when the whole mean has a closed form."""
    nothing = np.zeros((1, 0))
    return Integrand(Matrix(nothing, np.zeros(1), nothing), _Unchanged(), value, smooth=True)


def of_normals(form: Form, dimension: int) -> Integrand:
    """A form of the normals themselves. Constructions read them as one motion's equal steps."""
    return Integrand(Identity(dimension), form)


def orthonormal_basis(vectors: Array) -> Array:
    """An orthogonal matrix whose first k columns span the first k rows of `vectors`, for every k.

    It is Gram and Schmidt's, so each column points the way of its row. Rows of zeros are skipped.
    """
    q, r = np.linalg.qr(vectors[vectors.any(axis=1)].T, mode="complete")
    q[:, : min(r.shape)] *= np.where(np.diag(r) < 0, -1.0, 1.0)
    return q
