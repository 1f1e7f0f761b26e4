"""How long a user's function takes, from a few calls by the clock."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.base.clock import wall_time
from sweep.core.chain import Chain
from sweep.core.meter import Meter
from sweep.core.problem import Problem
from sweep.kernels.special import normal_quantiles
from sweep.points.normals import stream_key
from sweep.points.pseudorandom import Pseudorandom
from sweep.problems.python_call import loading_stand_in
from sweep.user_code.isolation import Crashed, TimedOut

BLOCK = 1024  # the most points that the engine passes in one call
# Calls are cut only if a whole block would take longer than this. Short of it, they are the same on
# every machine, and so are the last bits of a function whose rounding depends on their size.
_LONGEST_BLOCK_SECONDS = 2.0
_CALL_SECONDS = 0.125  # of a call that is cut: short enough to share out a small study


@dataclass(frozen=True)
class Speed:
    """A call of k points takes about `call_seconds` + k × `point_seconds`.

    `works_apart` is whether the function runs in a process of its own as it does in a worker.
    `is_guess` says that the function failed while it was being timed.
    """

    call_seconds: float = 0.0
    point_seconds: float = 0.0
    works_apart: bool = True
    is_guess: bool = False

    @property
    def is_slow(self) -> bool:
        """Whether a point takes long enough to pay for a process of its own and for keeping."""
        return self.call_seconds + self.point_seconds > 1e-3

    @property
    def call_points(self) -> int:
        """The most points to pass in one call: a power of two, and enough to pay for the call."""
        if BLOCK * self.point_seconds <= _LONGEST_BLOCK_SECONDS:
            return BLOCK
        fitting = max(_CALL_SECONDS, 4 * self.call_seconds) / self.point_seconds
        return min(1 << max(int(fitting), 1).bit_length() - 1, BLOCK)

    def seconds(self, points: float, ranges: float = 1) -> float:
        """The time for so many points, which come in so many separate ranges."""
        calls = max(points / self.call_points, min(ranges, points))
        return calls * self.call_seconds + points * self.point_seconds


class Stopwatch:
    """Times calls of a problem's function, on random points that nothing else uses."""

    def __init__(self, problem: Problem) -> None:
        self.form, self._dimension = problem.integrand(Chain(construction="none")).form, problem.d
        self.spent, self.longest, self.points = 0.0, 0.0, 0

    def time(self, size: int) -> float:
        """Waking another process takes milliseconds on a busy machine, and is not counted."""
        block = np.empty((self._dimension, size))
        Pseudorandom(stream_key("speed"), self._dimension).fill(self.points, block)
        normal_quantiles(block)
        started, meter = wall_time(), Meter()
        try:
            with np.errstate(all="ignore"), meter:
                self.form.outputs(block)
        finally:
            seconds = wall_time() - started
            self.spent, self.points = self.spent + seconds, self.points + size
            self.longest = max(self.longest, seconds)
        return max(seconds - meter.in_transit, 1e-9)

    def speed(self, allowance: float = math.inf, patience: float = 60.0) -> Speed:
        """The speed, from as few points as show it. No call starts that would pass the `allowance`.

        The first call may import or compile, so it is not believed unless it took `patience`
        seconds. Calls then grow until their points cost more than the call itself does.
        """
        with Meter(recall=loading_stand_in):
            self.form.outputs(np.zeros((self._dimension, 1)))
        seconds = self.time(1)
        if seconds < min(patience, allowance / 2.5):
            seconds = self.time(1)
        if seconds < 0.1:  # a busy machine may have held up so short a call
            seconds = min(seconds, self.time(1), self.time(1))
        size, call = 1, 0.0
        while not self.form.is_pointwise and seconds * BLOCK / size > _LONGEST_BLOCK_SECONDS:
            growth = 2 if seconds > 0.25 else 4
            if size == BLOCK or seconds > patience or self.spent + 2 * growth * seconds > allowance:
                break
            before, size = seconds, min(size * growth, BLOCK)
            seconds = self.time(size)
            call = min(max(growth * before - seconds, 0.0) / (growth - 1), seconds)
            if call < seconds / 2:
                break
        return Speed(call, (seconds - call) / size)

    def refined(self, speed: Speed, points: int) -> Speed:
        """The speed of a quick function, after two more calls that bring its `points` to so many.

        `speed` leaves it open whether a millisecond went on the call, on its one point or on a busy
        machine, and a user is warned on the strength of it. The total is fixed so that the count of
        evaluations does not follow the clock.
        """
        size = (points - self.points) // 2
        if self.form.is_pointwise or size < 4 or speed.seconds(size) > _CALL_SECONDS:
            return speed
        try:
            seconds = min(self.time(size), self.time(size))
        except (Crashed, TimedOut):
            raise
        except Exception:  # the repetitions will report it
            return speed
        one = speed.seconds(1)
        each = min(max(seconds - one, 0.0) / (size - 1), one)
        return Speed(one - each, each)


def measure(
    problem: Problem, run: str | None, allowance: float = math.inf, points: int = 0
) -> tuple[Speed, int]:
    """A task: the function's speed, and the evaluations that it took to find.

    For a `run` on a cluster it is tried in a process of its own, where a crash or a call that never
    ends does no harm. A function that fails is left for the repetitions to report. A quick one is
    timed at so many `points` in all.
    """
    watch, speed = Stopwatch(problem), Speed()
    for apart in dict.fromkeys([run, None]):
        try:
            with Meter(apart=apart):
                speed = watch.refined(watch.speed(allowance), points)
                return replace(speed, works_apart=bool(apart)), watch.points
        except (Crashed, TimedOut):
            return Speed(max(watch.spent / max(watch.points, 1), 0.01), is_guess=True), watch.points
        except Exception:
            speed = Speed(0.0, watch.spent / max(watch.points, 1), is_guess=True)
    return speed, watch.points
