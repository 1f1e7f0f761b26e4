"""A user's proposal: `f(integrand, rng)` returns a map from uniform points to z and weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from sweep.base.arrays import Array
from sweep.methods.estimator import Estimator
from sweep.methods.own.function import OwnFunction
from sweep.methods.own.integrand import seen_by_user
from sweep.methods.transported import Transported

_CONTRACT = "a function from (n, dim) uniform points to (z, log_weight)"


def transported(estimator: Estimator, function: OwnFunction) -> Estimator:
    """The estimator of value(z) exp(log_weight)."""
    transform = function(seen_by_user(estimator), function.fitting_rng())
    if not callable(transform):
        raise function.fault(f"returned {type(transform).__name__}; it must return {_CONTRACT}")
    return Transported.around(estimator, transport=_Checked(function, transform), uniform=True)


@dataclass(frozen=True)
class _Checked:
    """The user's transformation, called on columns and held to its contract."""

    function: OwnFunction
    transform: Callable[[Array], Any]

    def __call__(self, uniforms: Array) -> tuple[Array, Array]:
        function, (dimension, n) = self.function, uniforms.shape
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

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.function, cloudpickle.dumps(self.transform))


def _restored(function: OwnFunction, transform: bytes) -> _Checked:
    """On another worker: what the transformation refers to is loaded first."""
    function.code.load()
    return _Checked(function, cloudpickle.loads(transform))
