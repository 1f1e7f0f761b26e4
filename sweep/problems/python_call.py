"""Calling a user's function: holding it to its contract, and reporting to the meter."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from sweep.base.arrays import Array, mask_fault
from sweep.base.faults import Fault
from sweep.core.meter import FailedPoint, Meter, open_meter
from sweep.user_code.code import UserCode
from sweep.user_code.isolation import TimedOut, call_apart, load_apart

_INSIDE = (1e-300, 1 - 2.0**-53)


class BadResult(ValueError):
    """A user's function returned something other than a real number for each point."""


@dataclass(frozen=True)
class Call:
    """A user's function, with its keywords, as a function of columns.

    Attributes
    ----------
    role : the key that names it, such as "function"
    to_cube : whether it is handed Φ(x), which is never 0 or 1, in place of x
    parameters : its model's, of which it heeds `vectorized`, `costly` and `timeout`
    counted : whether its points count as evaluations. Of a model's functions only the one that
        sees every point is counted.
    """

    role: str
    code: UserCode
    keywords: dict[str, Any]
    parameters: dict[str, Any]
    to_cube: bool = False
    counted: bool = True

    @property
    def vectorized(self) -> bool:
        """Whether it takes an (n, d) array, or else one point of shape (d,)."""
        return self.parameters.get("vectorized") is not False

    @property
    def is_pointwise(self) -> bool:
        """Whether each call has one point, as it has for a costly function even if vectorized.

        A failure then loses no other point, and no rounding inside the function can depend on how
        the work was cut.
        """
        given = self.parameters
        return bool(given.get("costly") or given.get("timeout") or not self.vectorized)

    def load(self) -> None:
        """Import the function where it will be called, without calling it."""
        if self._is_apart(meter := open_meter()):
            load_apart(self.code, meter.apart or "")
        else:
            self.code.load()

    def _is_apart(self, meter: Meter) -> bool:
        return bool(meter.apart or self.parameters.get("timeout"))

    def __call__(self, x: Array) -> Array:
        """The values at the columns of x, of shape (d, n). The function cannot change x."""
        meter = open_meter()
        as_it_is = not (self.to_cube or self.is_pointwise or meter.recall or x.flags.writeable)
        if as_it_is and x.flags.f_contiguous:
            with contextlib.suppress(Exception):  # it may want to write to its argument
                return self._evaluated(x.T, meter)
        points = (np.clip(ndtr(x), *_INSIDE) if self.to_cube else x).T
        if meter.recall:
            return meter.recall(self, np.ascontiguousarray(points))
        if not self.is_pointwise:
            return self._salvaged(points, meter)[0]
        rows = []
        for i in range(len(points)):
            row, failed = self._salvaged(points[i : i + 1], meter)
            rows.append(row)
            if failed and meter.forgiving:
                rows.append(self.blank(len(points) - i - 1))
                break
        return np.concatenate(rows, axis=-1) if rows else self.blank(0)

    def _salvaged(self, points: Array, meter: Meter) -> tuple[Array, bool]:
        """The values at the rows of `points`, and whether one of them failed.

        Under a forgiving meter, a call that raises is halved until the first point at fault is
        found. That point and those after it get NaN.
        """
        try:
            values = self._evaluated(np.array(points, order="C"), meter)
        except BadResult:
            raise
        except Exception as error:
            if len(points) == 1:
                passing = not isinstance(error, TimedOut)
                meter.note(FailedPoint(points[0].tolist(), Fault.of(error), passing))
            if not meter.forgiving:
                raise
            if len(points) == 1:
                return self.blank(1), True
            half = len(points) // 2
            first, failed = self._salvaged(points[:half], meter)
            if failed:
                return np.concatenate([first, self.blank(len(points) - half)], axis=-1), True
            second, failed = self._salvaged(points[half:], meter)
            return np.concatenate([first, second], axis=-1), failed
        return values, meter.forgiving and self._note_first_unsound(points, values, meter)

    def _note_first_unsound(self, points: Array, values: Array, meter: Meter) -> bool:
        """Whether a value is NaN. An infinity is noted too, though its weight may yet be 0."""
        if np.isfinite(values).all():
            return False
        is_nan = bool(np.isnan(values).any())
        worst = np.isnan(values) if is_nan else values == np.inf
        worst = worst if worst.any() else values == -np.inf
        column = int(np.atleast_2d(worst).any(axis=0).argmax())
        fault = Fault(f"NotFinite: {self.code.reference} gave NaN or infinity")
        meter.note(FailedPoint(points[column].tolist(), fault, passing=False), is_certain=is_nan)
        return is_nan

    def _evaluated(self, points: Array, meter: Meter) -> Array:
        """One call, on an (n, d) array that the function may keep."""
        meter.evaluations += self.counted * len(points)
        argument = points if self.vectorized else points[0]
        try:
            if self._is_apart(meter):
                timeout = self.parameters.get("timeout")
                result = call_apart(self.code, argument, self.keywords, timeout, meter.apart or "")
            else:
                result = self.code.load()(argument, **self.keywords)
        except SystemExit as stop:
            raise RuntimeError(f"{self.code.reference} called exit({stop.code!r})") from stop
        return self._checked(result, argument.shape, len(points))

    def _checked(self, result: Any, given: tuple[int, ...], n: int) -> Array:
        """The result as n floats. For one point it may be a bare number, as SciPy's often are."""
        if fault := mask_fault(result):
            raise BadResult(f"{self.code.reference} returned {fault}")
        values = np.asarray(result)
        fits = values.shape == (n,) or (n == 1 and values.shape == ())
        if fits and values.dtype.kind in "biuf":
            return values.astype(float).reshape(n)
        wanted = f"real numbers of shape ({n},)" if self.vectorized else "one real number"
        cure = "; if it takes one point at a time, set vectorized = false"
        raise BadResult(
            f"{self.code.reference} returned {values.dtype} of shape {values.shape} for points of "
            f"shape {given}; it must return {wanted}"
            + (cure if self.vectorized and values.shape in ((), given[1:]) else "")
        )

    def blank(self, n: int) -> Array:
        """NaN in place of the values at n points."""
        return np.full(n, np.nan)


def stand_in(call: Call, points: Array) -> Array:
    """A smooth function to take the place of a user's that must not be called.

    It serves to load the compiled kernels, and to count the points that a preparation would ask
    for.
    """
    values = call.blank(len(points))
    values[...] = np.exp(0.3 * points @ (1 / np.arange(1, points.shape[1] + 1)))
    return values - 0.7 if call.role == "boundary" else values  # a boundary must change sign


def loading_stand_in(call: Call, points: Array) -> Array:
    """The stand-in's values, after the real function has been imported."""
    call.load()
    return stand_in(call, points)
