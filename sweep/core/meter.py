"""Counting the evaluations of a user's function, and noting the point at which one failed.

A function is called from deep inside searches, quadratures and sums, none of which should have to
know of this. So whoever wants a count opens a meter, and each call reports to the open one.
"""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Self

from sweep.base.arrays import Array
from sweep.base.faults import Fault, RemoteError


@dataclass(frozen=True)
class FailedPoint:
    """A point at which a user's function gave no usable value.

    `point` is the argument that the function got, so that it can be tried by hand, and `index` is
    the point's number in its repetition. A failure is `passing` if it need not happen again, as an
    exception or a crash need not. NaN is taken to last, and so is a timeout, which is dear to
    retry.
    """

    point: list[float]
    fault: Fault
    passing: bool
    index: int = 0

    def described(self) -> Fault:
        """Its fault, with every digit of the whole point."""
        return replace(self.fault, error=f"{self.fault.error}, at the point {self.point}")


class PointError(RemoteError):
    """A repetition met a failed point. The mean of its other points would be biased."""

    def __init__(self, failed: FailedPoint) -> None:
        shown = ", ".join(map(repr, failed.point[:8])) + (", ..." if failed.point[8:] else "")
        super().__init__(
            replace(failed.fault, error=f"{failed.fault.error}, at the point [{shown}]")
        )
        self.args, self.failed = (failed,), failed

    def __str__(self) -> str:
        return str(self.fault)


# Gives a function's values without calling it, from its `Call` and an (n, d) array of points.
Recall = Callable[[Any, Array], Array]


@dataclass
class Meter:
    """Within `with Meter() as meter:`, what the user's functions were asked and where they failed.

    Under a `forgiving` meter, a function that raises is given the value NaN at that point and at
    those after it in the same call, so that the points before it are not lost.

    Two settings pass on to the meters that are opened inside this one. `apart` is the name of a run
    for which the functions are to be called in a process of their own. With `recall` they are not
    called at all, and their values come from that.
    """

    forgiving: bool = False
    apart: str | None = None
    recall: Recall | None = None
    evaluations: int = 0
    in_transit: float = 0.0  # seconds that calls took to reach another process and come back
    failures: list[FailedPoint] = field(default_factory=list)
    _certain: int = 0

    def note(self, failed: FailedPoint, is_certain: bool = True) -> None:
        """Add to `failures`, in which those that are certain to spoil a value come first."""
        self.failures.insert(self._certain if is_certain else len(self.failures), failed)
        self._certain += is_certain

    def __enter__(self) -> Self:
        self._outer = _open.get()
        if self._outer:
            self.apart = self.apart or self._outer.apart
            self.recall = self.recall or self._outer.recall
        self._token = _open.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _open.reset(self._token)
        if self._outer:
            self._outer.evaluations += self.evaluations
            self._outer.in_transit += self.in_transit


_open: ContextVar[Meter | None] = ContextVar("meter", default=None)


def open_meter() -> Meter:
    """The innermost meter that is open, or else one that nobody reads."""
    return _open.get() or Meter()
