"""A user's estimator: `f(integrand, n, rng)` returns one repetition's estimate."""

import math

import numpy as np

from sweep.base.arrays import Array
from sweep.base.clock import cpu_time, wall_time
from sweep.core.estimator import Estimator
from sweep.core.meter import Meter
from sweep.methods.own.integrand import seen_by_user


class OwnRepetition:
    """One repetition that the user's function averages, in place of the engine.

    It has the attributes of a `Repetition` of one estimator, but no sums, so it cannot be cut.
    """

    def __init__(self, estimator: Estimator, key: int) -> None:
        self.estimator, self.key = estimator, key
        self.errors: dict[int, Exception] = {}
        self.seconds, self.evaluations = np.zeros(1), [0]

    def means(self, n: int) -> Array:
        clock = wall_time if self.estimator.form.is_users else cpu_time
        started, estimate = clock(), math.nan
        with Meter() as meter, np.errstate(all="ignore"):
            try:
                estimate = math.nan if self.errors else self._estimate(n)
            except Exception as error:
                self.errors[0] = error
        self.seconds[0] = clock() - started
        self.evaluations[0] += meter.evaluations
        return np.array([estimate])

    def _estimate(self, n: int) -> float:
        """Several outputs are each estimated with the same random numbers."""
        estimator, origin = self.estimator, np.zeros((self.estimator.dimension, 1))
        if not estimator.dimension:
            return float(estimator(origin)[0])
        if estimator.finish:
            means = [self._mean(n, output) for output in range(len(estimator.at(origin)))]
            estimate = np.asarray(estimator.finish(np.array(means), estimator.shift)).item()
        else:
            estimate = self._mean(n, 0)
        if not math.isfinite(estimate):
            fault = f"gave NaN or infinity at n = {n}; it must return a finite number"
            raise estimator.chain.attachments["estimator"].fault(fault)
        return estimate

    def _mean(self, n: int, output: int) -> float:
        function = self.estimator.chain.attachments["estimator"]
        result = function(seen_by_user(self.estimator, output), n, np.random.default_rng(self.key))
        return float(function.array(result, "an estimate", ()))
