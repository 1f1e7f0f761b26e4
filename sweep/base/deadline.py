"""A time limit that long preparations look at now and then."""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar

from sweep.base.clock import wall_time

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(BaseException):
    """Not an Exception, so that code which forgives a failing integrand lets it through."""


@contextlib.contextmanager
def until(deadline: float) -> Iterator[None]:
    """Inside, `check_deadline` raises OutOfTime once `wall_time()` is past the deadline."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """Until the deadline, which may be infinitely far or past."""
    return _deadline.get() - wall_time()


def check_deadline() -> None:
    if wall_time() > _deadline.get():
        raise OutOfTime
