"""Calling a user's step, and holding what it returns to its contract."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.base.arrays import Array, mask_fault
from sweep.base.values import Invalid
from sweep.points.normals import stream_key
from sweep.user_code.code import UserCode

ARGUMENTS = {
    "points": ("n", "dim", "rng"),
    "preintegration": ("integrand", "rng"),
    "construction": ("integrand", "rng"),
    "importance": ("integrand", "rng"),
    "estimator": ("integrand", "n", "rng"),
}
# A lattice's functions are called as steps are, but make only its vectors.
_VECTOR_ARGUMENTS = {
    "generating_vector": ("n", "dim"),
    "weights": ("j",),
    "weights.product": ("j",),
    "weights.order": ("order",),
}


class BadStep(ValueError):
    """A user's step broke its contract."""


@dataclass(frozen=True, repr=False)
class OwnFunction:
    """A function of the user's, with the `params` that it takes."""

    kind: str
    code: UserCode
    keywords: dict[str, Any]
    seed: int

    def __repr__(self) -> str:
        return f"OwnFunction({self.code.digest}, {self.keywords})"

    def __call__(self, *arguments: Any) -> Any:
        return self.guarded(self.code.bare(), *arguments, **self.keywords)

    def guarded(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        """The function's result. A call of exit() is a fault, and does not end the worker."""
        try:
            return self.code.caller()(function, *arguments, **keywords)
        except SystemExit as stop:
            raise self.fault(f"called exit({stop.code!r})") from stop

    def fitting_rng(self) -> np.random.Generator:
        """Random numbers for what is done once for a cell: the seed's, and no repetition's."""
        return np.random.default_rng(stream_key(self.seed, "fit", self.kind))

    def fault(self, text: str) -> BadStep:
        return BadStep(f'{self.kind} = "{self.code.reference}" {text}')

    def array(self, result: Any, what: str, shape: tuple[int, ...]) -> Array:
        """The result as floats, if it is real numbers of this shape."""
        if fault := mask_fault(result):
            raise self.fault(f"returned, for {what}, {fault}")
        try:
            values = np.asarray(result)
        except ValueError:  # ragged
            values = np.asarray(None)
        if values.dtype.kind not in "biuf":
            got = values.dtype if isinstance(result, np.ndarray) else type(result).__name__
            raise self.fault(f"returned {got} for {what}; it must be real numbers of shape {shape}")
        if values.shape != shape:
            raise self.fault(f"returned {what} of shape {values.shape}; the shape must be {shape}")
        return values.astype(float, copy=False)


def is_engine(thing: Any) -> bool:
    """Whether it is a subclass of SciPy's QMCEngine, which it cannot be before that is imported."""
    qmc = sys.modules.get("scipy.stats.qmc")
    return qmc is not None and isinstance(thing, type) and issubclass(thing, qmc.QMCEngine)


def keywords_for(kind: str, function: Callable[..., Any], params: dict[str, Any]) -> dict[str, Any]:
    """Those of the `params` that the function takes. Raises Invalid if it cannot be called so."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled
        return params
    if (engine := is_engine(function)) and kind != "points":
        raise Invalid("is a QMCEngine; give it as `points`")
    arguments = ("d",) if engine else (ARGUMENTS | _VECTOR_ARGUMENTS)[kind]
    taken = signature.parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in taken.values())
    given = {*list(taken)[: len(arguments)], *(("rng", "seed") if engine else ())}
    keywords = {k: v for k, v in params.items() if k not in given and (takes_any or k in taken)}
    try:
        (signature.bind_partial if engine else signature.bind)(*arguments, **keywords)
    except TypeError as error:
        call = f"f({', '.join(arguments)}, **params)"
        raise Invalid(f"cannot be called as {call}: {error}; mend it, or `params`") from None
    return keywords
