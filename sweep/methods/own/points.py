"""A user's points: `f(n, dim, rng)`, or one of SciPy's engines."""

import inspect
from typing import Any

import numpy as np

from sweep.base.arrays import Array
from sweep.base.steps import Settings
from sweep.core.chain import OWN
from sweep.methods.own.function import OwnFunction, is_engine
from sweep.points.base import EDGE, PointSet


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
    if not is_engine(engine := function.code.load()):
        return function(n, dimension, rng)
    taken = inspect.signature(engine).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in taken.values())
    if "rng" not in taken and "seed" not in taken and not takes_any:
        raise function.fault("cannot be seeded; let its __init__ take `rng` or `seed`")
    seeding = {"rng" if "rng" in taken else "seed": rng}
    return function.guarded(lambda: engine(dimension, **seeding, **function.keywords).random(n))
