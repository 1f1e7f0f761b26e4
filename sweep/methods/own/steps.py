"""A user's points, direction, construction and proposal, each held to its contract.

- Points are `f(n, dim, rng)`, which returns an (n, dim) array, or one of SciPy's engines.
- A direction to integrate out is `f(integrand, rng)`, which returns a vector.
- A construction is `f(integrand, rng)`, which returns an orthogonal matrix.
- A proposal is `f(integrand, rng)`, which returns a map from uniform points to z and log weights.

A user's points are rows, as in SciPy, and this package's are columns.
"""

import hashlib
import inspect
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Settings
from sweep.core.chain import OWN, Chain
from sweep.core.estimator import Dense, Estimator
from sweep.core.integrand import Integrand
from sweep.core.paths import unit
from sweep.core.proposal import Gaussian, Proposal
from sweep.methods.own.function import OwnFunction, is_engine
from sweep.methods.own.integrand import Integrand as UsersIntegrand
from sweep.methods.own.integrand import seen_by_user
from sweep.methods.preintegration import Directed
from sweep.methods.transported import Transported
from sweep.points.base import EDGE, PointSet
from sweep.user_code.pickling import dumps

_TOLERANCE = 1e-8  # a matrix further from orthogonal would bias the estimates visibly
_CONTRACT = "a function from (n, dim) uniform points to (z, log_weight)"


class OwnPoints(PointSet):
    """The user's (n, dim) array, made afresh for each n, with 0 and 1 moved just inside."""

    name = OWN
    public = False
    any_n = True
    has_plain_form = True  # the user says that the function ignores `rng`, and a trial checks it

    def __init__(
        self, key: int, dimension: int, function: OwnFunction, n: int, randomize: bool = True
    ) -> None:
        self.points = np.empty((n, 0))
        if dimension:
            drawn = _draw(function, n, dimension, np.random.default_rng(key))
            self.points = function.array(drawn, "points", (n, dimension))
            low, high = self.points.min(), self.points.max()
            if np.isnan(low):
                raise function.fault(f"returned NaN among {n} points; they must lie in [0, 1]")
            if low < 0 or high > 1:
                span = f"from {low:.6g} to {high:.6g}"
                raise function.fault(
                    f"returned points outside the cube, {span}; they must lie in [0, 1]"
                )

    def fill(self, start: int, block: Array) -> None:
        block[:] = self.points[start : start + block.shape[1]].T
        block.clip(EDGE, 1 - EDGE, out=block)

    @classmethod
    def is_sequence(cls, settings: Settings) -> bool:
        return False


def _draw(function: OwnFunction, n: int, dimension: int, rng: np.random.Generator) -> Any:
    """What the user's function returns; or n points of their engine, which is seeded by `rng`."""
    if not is_engine(engine := function.code.load()):
        return function(n, dimension, rng)
    taken = inspect.signature(engine).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in taken.values())
    if "rng" not in taken and "seed" not in taken and not takes_any:
        raise function.fault("cannot be seeded; let its __init__ take `rng` or `seed`")
    seeding = {"rng" if "rng" in taken else "seed": rng}
    return function.guarded(lambda: engine(dimension, **seeding, **function.keywords).random(n))


class OwnDirection(Directed):
    """Preintegration along the vector that the user's function returns, whatever its length."""

    name = OWN
    public = False

    @classmethod
    def direction(cls, integrand: Integrand, chain: Chain) -> Array:
        function = chain.attachments["preintegration"]
        seen = UsersIntegrand(lambda z: integrand(z.T), integrand.dimension)
        vector = function.array(function(seen, function.fitting_rng()), "a direction", (seen.dim,))
        direction = unit(vector) if np.isfinite(vector).all() else None
        if direction is None:
            raise function.fault("returned a direction of zeros, or with NaN or infinity in it")
        return direction


def rotated(estimator: Estimator, function: OwnFunction) -> Estimator:
    """The estimator of value(z Qᵀ), with Q folded into its matrix where that is possible."""
    rotation, proposal = _rotation(estimator, function), estimator.proposal
    is_affine = proposal is None or type(proposal).draw in (Proposal.draw, Gaussian.draw)
    if not isinstance(estimator, Dense) or estimator.uniform or not is_affine:
        return Transported.around(estimator, transport=partial(_rotate, rotation))
    matrix = np.column_stack([estimator.matrix[:, 0], estimator.matrix[:, 1:] @ rotation])
    proposal = proposal and proposal.rotated(rotation)
    return replace(estimator, matrix=matrix, proposal=proposal, shortcut=None, shares_state=False)


def _rotation(estimator: Estimator, function: OwnFunction) -> Array:
    """The user's (d, d) matrix, once it is known to be orthogonal."""
    result = function(seen_by_user(estimator), function.fitting_rng())
    rotation = function.array(result, "a matrix", (estimator.dimension,) * 2)
    if not np.isfinite(rotation).all():
        raise function.fault("returned a matrix with NaN or infinity; it must be orthogonal")
    if (gap := np.abs(rotation.T @ rotation - np.eye(len(rotation))).max()) > _TOLERANCE:
        raise function.fault(
            f"returned a matrix Q that is not orthogonal: QᵀQ is off the identity by {gap:.2g}, "
            "which would change the mean; numpy.linalg.qr makes one that is"
        )
    return np.array(rotation)


def _rotate(rotation: Array, normals: Array) -> tuple[Array, Array]:
    """A rotation as a transport: the rotated points, and log weights of 0."""
    return rotation @ normals, np.zeros(normals.shape[1])


def transported(estimator: Estimator, function: OwnFunction) -> Estimator:
    """The estimator of value(z) exp(log_weight), with both from the user's transformation."""
    transform = function(seen_by_user(estimator), rng := function.fitting_rng())
    if not callable(transform):
        raise function.fault(f"returned {type(transform).__name__}; it must return {_CONTRACT}")
    return Transported.around(estimator, transport=_Checked(function, transform, rng), uniform=True)


@dataclass(frozen=True)
class _Checked:
    """The user's transformation, called on columns and held to its contract."""

    function: OwnFunction
    transform: Callable[[Array], Any]
    rng: np.random.Generator
    lock: threading.Lock = field(default_factory=threading.Lock)

    def __call__(self, uniforms: Array) -> tuple[Array, Array]:
        function, (dimension, n) = self.function, uniforms.shape
        with self.lock:
            self._reseed(uniforms)
            result = function.guarded(self.transform, uniforms.copy().T)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise function.fault(
                f"gave {type(result).__name__}, not a pair; it must return {_CONTRACT}"
            )
        z = function.array(result[0], "z", (n, dimension))
        log_weights = np.array(function.array(result[1], "log_weight", (n,)))
        if not log_weights.max() < np.inf:
            raise function.fault(
                "gave a log_weight of NaN or infinity; for a weight of 0, give -inf"
            )
        if not np.isfinite(z).all() and not np.isfinite(z[log_weights > -np.inf]).all():
            raise function.fault(
                "gave a z of NaN or infinity; to skip a point, give it a log_weight of -inf"
            )
        return z.T, log_weights

    def _reseed(self, uniforms: Array) -> None:
        """The transformation may go on drawing from the generator, say to pick a component. Seeded
        by the points, its draws are new in each repetition and the same on every worker."""
        ends = uniforms[:, 0].tobytes() + uniforms[:, -1].tobytes()
        state = {"state": int.from_bytes(hashlib.blake2b(ends, digest_size=16).digest()), "inc": 1}
        rest = {"bit_generator": "PCG64", "has_uint32": 0, "uinteger": 0}
        self.rng.bit_generator.state = {"state": state, **rest}

    def __reduce__(self) -> tuple[Any, ...]:
        pickled = self.function.guarded(dumps, (self.transform, self.rng))
        return _restored, (self.function, pickled)


def _restored(function: OwnFunction, pickled: bytes) -> _Checked:
    """On another worker, where what the transformation refers to must be loaded first."""
    return _Checked(function, *function.guarded(cloudpickle.loads, pickled))
