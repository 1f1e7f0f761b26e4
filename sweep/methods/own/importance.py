"""A user's proposal: `f(integrand, rng)` returns a map from uniform points to z and weights."""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import numpy as np

from sweep.base.arrays import Array
from sweep.core.estimator import Estimator
from sweep.methods.own.function import OwnFunction
from sweep.methods.own.integrand import seen_by_user
from sweep.methods.transported import Transported
from sweep.user_code.pickling import dumps

_CONTRACT = "a function from (n, dim) uniform points to (z, log_weight)"


def transported(estimator: Estimator, function: OwnFunction) -> Estimator:
    """The estimator of value(z) exp(log_weight)."""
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
