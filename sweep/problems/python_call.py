"""Calling a user's function: holding it to its contract, and reporting to the meter."""

import contextlib
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from sweep.base.arrays import Array, mask_fault
from sweep.base.faults import Fault
from sweep.core.meter import FailedPoint, Meter, open_meter
from sweep.core.outputs import NORMS, Norm, Outputs
from sweep.user_code.code import UserCode
from sweep.user_code.isolation import TimedOut, call_apart, calls_apart, load_apart

_INSIDE = (1e-300, 1 - 2.0**-53)

_MOST_AHEAD = 64  # points that another process is sent at once, whose results wait in memory


class BadResult(ValueError):
    """A user's function returned something other than the real numbers that it should."""


class OfValues(ValueError):
    """A user's `statistic` or `norm` raised, or returned something other than one number."""


@dataclass(frozen=True)
class Call:
    """A user's function, with its keywords, as a function of columns.

    Attributes
    ----------
    role : the key that names it, such as "function"
    to_cube : whether it is handed Φ(x), which is never 0 or 1, in place of x
    parameters : its model's, of which it heeds `vectorized`, `costly` and `timeout`; and if
        it is the `function`, also `outputs` and `coupled`
    counted : whether its points count as evaluations. Of a model's functions only the one that
        sees every point is counted.
    width : how many of a point's first coordinates it is handed, if not all
    only : an output, which is to be returned alone and as one number (`Outputs.as_number`)
    """

    role: str
    code: UserCode
    keywords: dict[str, Any]
    parameters: dict[str, Any]
    to_cube: bool = False
    counted: bool = True
    width: int | None = None
    only: str | None = None

    @property
    def outputs(self) -> Outputs:
        return Outputs.of(self.parameters if self.role == "function" else {})

    @property
    def is_coupled(self) -> bool:
        """Whether it returns the fine level's values and the coarse level's."""
        return self.role == "function" and bool(self.parameters.get("coupled"))

    @property
    def name(self) -> str:
        """What tells it from the other calls that a model makes at the same point."""
        level = self.keywords["level"] if self.parameters.get("levels") is not None else None
        return "".join(
            str(part) for part in (self.code.digest, level, self.only) if part is not None
        )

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
        """The values at the columns of x, of shape (d, n). The function cannot change x.

        They have the shape (n,), or with all of its `outputs` (total, n). A coupled function has
        the fine level's rows, and below them the coarse level's.
        """
        meter, x = open_meter(), x[: self.width]
        size = 1 if self.is_pointwise else self.outputs.most_points
        as_it_is = not (self.to_cube or size or meter.recall or x.flags.writeable)
        if as_it_is and x.flags.f_contiguous:
            with contextlib.suppress(Exception):  # it may want to write to its argument
                return self._evaluated(x.T, meter)
        points = (np.clip(ndtr(x), *_INSIDE) if self.to_cube else x).T
        if meter.recall:
            return meter.recall(self, np.ascontiguousarray(points))
        if size is None or 0 < len(points) <= size:
            return self._salvaged(points, meter)[0]
        parts, ahead, has_failed = [], deque[Any](), False
        for start in range(0, len(points), size):
            if not ahead and size == 1 and meter.apart and not self.parameters.get("timeout"):
                rest = np.array(points[start : start + _MOST_AHEAD], order="C")
                arguments = list(rest[:, None] if self.vectorized else rest)
                ahead.extend(calls_apart(self.code, arguments, self.keywords, meter.apart))
            part, failed = self._salvaged(points[start : start + size], meter, ahead)
            parts.append(part)
            has_failed |= failed and meter.forgiving
            if has_failed and not ahead:  # values that are paid for are kept
                parts.append(self.blank(len(points[start + size :])))
                break
        return np.concatenate(parts, axis=-1) if parts else self.blank(0)

    def _salvaged(
        self, points: Array, meter: Meter, ahead: deque[Any] | None = None
    ) -> tuple[Array, bool]:
        """The values at the rows of `points`, and whether one of them failed.

        Under a forgiving meter, a call that raises is halved until the first point at fault is
        found. That point and those after it get NaN. A simulator may return None, or too little,
        where it fails. So in a call of one point, a result of the wrong kind is that point's fault.
        """
        try:
            values = self._evaluated(np.array(points, order="C"), meter, ahead)
        except Exception as error:
            if isinstance(error, BadResult) and not self.is_pointwise:
                raise
            if len(points) == 1:
                passing = not isinstance(error, TimedOut | BadResult)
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

    def _evaluated(self, points: Array, meter: Meter, ahead: deque[Any] | None = None) -> Array:
        """One call, on an (n, d) array that the function may keep.

        If another process has made the call already, its result or exception is first in `ahead`.
        """
        meter.evaluations += self.counted * len(points)
        argument = points if self.vectorized else points[0]
        try:
            if ahead:
                if isinstance(result := ahead.popleft(), Exception):
                    raise result
            elif self._is_apart(meter):
                timeout, run = self.parameters.get("timeout"), meter.apart or ""
                result, in_transit = call_apart(self.code, argument, self.keywords, timeout, run)
                meter.in_transit += in_transit
            else:
                result = self.code.load()(argument, **self.keywords)
        except SystemExit as stop:
            raise RuntimeError(f"{self.code.reference} called exit({stop.code!r})") from stop
        return self._checked(result, argument.shape, len(points))

    def _checked(self, result: Any, given: tuple[int, ...], n: int) -> Array:
        """The result, for an argument of the `given` shape, as `__call__` returns it."""
        if not self.is_coupled:
            return self._of_one_level(result, given, n)
        if not isinstance(result, tuple | list) or len(result) != 2:
            got = type(result).__name__
            got += f" of shape {result.shape}" if hasattr(result, "shape") else ""
            cure = "with coupled = true it must return the pair (fine, coarse), as a tuple"
            raise BadResult(f"{self.code.reference} returned {got}; {cure}")
        fine = self._of_one_level(result[0], given, n, " as fine")
        if self.keywords["level"] == 0:
            return np.vstack([fine, np.zeros_like(fine)])
        return np.vstack([fine, self._of_one_level(result[1], given, n, " as coarse")])

    def _of_one_level(self, result: Any, given: tuple[int, ...], n: int, what: str = "") -> Array:
        outputs = self.outputs
        if not outputs.are_named:
            return self._numbers(result, given, n, None, what)[:, 0]
        if isinstance(result, Mapping) or hasattr(result, "columns"):  # or a DataFrame
            if missing := [name for name in outputs.sizes if name not in result]:
                raise BadResult(
                    f"{self.code.reference} returned{what} no {', '.join(missing[:8])}, only "
                    f"{', '.join(map(str, list(result)[:8])) or 'an empty dict'}; it must return "
                    "every name in `outputs`"
                )
            parts = [
                self._numbers(result[name], given, n, size, f" for {name}{what}")
                for name, size in outputs.sizes.items()
            ]
            values = np.hstack(parts).T if parts[1:] else parts[0].T
        else:
            values = self._numbers(result, given, n, outputs.total, what, is_whole=True).T
        return values if self.only is None else outputs.as_number(self.only, values)

    def _numbers(
        self,
        result: Any,
        given: tuple[int, ...],
        n: int,
        size: int | None,
        what: str,
        is_whole: bool = False,
    ) -> Array:
        """The result as an (n, size) array of floats. With no `size`, it must have no columns.

        For one point it need have no axis of points, as SciPy's results often do not.
        """
        if fault := mask_fault(result):
            raise BadResult(f"{self.code.reference} returned{what} {fault}")
        # A tuple of outputs would pass for rows of points wherever there are as many of each.
        by_output = is_whole and self.vectorized and isinstance(result, tuple)
        try:
            values = np.asarray(None if by_output else result)
        except ValueError:  # ragged
            values = np.asarray(None)
        each = [()] if size is None else [(size,), ()] if size == 1 else [(size,)]
        shapes = [(n, *shape) for shape in each] + (each if n == 1 else [])
        if values.shape in shapes and values.dtype.kind in "biuf":
            return values.astype(float, order="C", copy=False).reshape(n, size or 1)
        got = f"{values.dtype} of shape {values.shape}"
        if values.dtype == object and not values.shape:
            got = f"a {type(result).__name__}"
        wanted = f"real numbers of shape {shapes[0] if self.vectorized else each[0]}"
        wanted = wanted if self.vectorized or size else "one real number"
        cure = ""
        if is_whole:
            cure = ", with the columns in the order of `outputs`, or a dict by name"
        elif self.role == "function" and size is None and not what:
            cure = self._key_that_would_fit(result, values.shape)
        if self.vectorized and not cure and values.shape in (each[0], given[1:]):
            cure = "; if it takes one point at a time, set vectorized = false"
        raise BadResult(
            f"{self.code.reference} returned{what} {got} for points of shape {given}; it must "
            f"return {wanted}{cure}"
        )

    def _key_that_would_fit(self, result: Any, shape: tuple[int, ...]) -> str:
        if isinstance(result, tuple) and self.parameters.get("levels") is not None:
            return "; if it returns the pair (fine, coarse), set coupled = true"
        if isinstance(result, Mapping) or len(shape) > self.vectorized:
            return "; if it has several outputs, name them in `outputs`"
        return ""

    def blank(self, n: int) -> Array:
        """NaN in place of the values at n points."""
        is_whole = self.outputs.are_named and self.only is None
        rows = (self.outputs.total if is_whole else 1) * (1 + self.is_coupled)
        return np.full((rows, n) if is_whole or self.is_coupled else n, np.nan)


def one_number(key: str, code: UserCode, argument: Array, keywords: dict[str, Any]) -> float:
    """The result of the user's `statistic` or `norm`, which may be NaN or infinity."""
    try:
        result = code.load()(argument, **keywords)
    except (Exception, SystemExit) as error:
        call = f"{key} = {code.reference}, called on an array of shape {argument.shape},"
        raise OfValues(f"{call} raised {type(error).__name__}: {error}") from error
    if fault := mask_fault(result):
        raise OfValues(f"{key} = {code.reference} returned {fault}")
    try:
        value = np.asarray(result)
    except ValueError:  # ragged
        value = np.asarray(None)
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise OfValues(
            f"{key} = {code.reference} returned {value.dtype} of shape {value.shape} for an array "
            f"of shape {argument.shape}; it must return one real number"
        )
    return float(value.item())


def norm_of(parameters: dict[str, Any], attachments: dict[str, Any]) -> Norm:
    """The norm of a model whose output is a field."""
    if "norm" not in attachments:
        return NORMS[parameters.get("norm") or "rms"]
    code = attachments["norm"]

    def of_one(field: Array) -> float:
        value = one_number("norm", code, field.copy(), {})
        if not 0 <= value < np.inf:
            raise OfValues(f"norm = {code.reference} returned {value}; a norm is finite and ≥ 0")
        return value

    return lambda fields: np.asarray(np.apply_along_axis(of_one, -1, fields))


def stand_in(call: Call, points: Array) -> Array:
    """A smooth function to take the place of a user's that must not be called.

    It serves to load the compiled kernels, and to count the points that a preparation would ask
    for.
    """
    values = call.blank(len(points))
    exponents = 0.3 * points @ (1 / np.arange(1, points.shape[1] + 1))
    values[...] = exponents if call.role == "log_likelihood" else np.exp(exponents)
    return values - 0.7 if call.role == "boundary" else values  # a boundary must change sign


def loading_stand_in(call: Call, points: Array) -> Array:
    """The stand-in's values, after the real function has been imported."""
    call.load()
    return stand_in(call, points)
