"""The modes that a search has found so far."""

import numpy as np

from sweep.base.arrays import Array
from sweep.methods.adaptive.climb import FARTHEST, climb
from sweep.methods.adaptive.gaussian import Gaussian, laplace, standard
from sweep.methods.adaptive.target import Draws, Target, effective_size, log_sum, squares
from sweep.methods.adaptive.walk import clusters, walk

_MOST_MODES = 48
_NEGLIGIBLE = 30.0  # in logs, below the greatest mass
_OUT_OF_SIGHT = np.log(30)  # |f| over its mean, past which plain points are too few
_NEAR_OVERFLOW = 700.0
_PATH = np.append(np.geomspace(1e-3, 0.1, 12), np.linspace(0.15, 1, 18))
_FAINTEST = 1e-7  # the least relative excess over the Gaussians that is not taken for rounding


class Modes:
    """A Gaussian for each peak or region, and how many random probes have met it.

    Where plain points give a fair estimate the target is `flat`. The normal density then stands
    for all that they see, and only what is out of their sight counts as a mode.
    """

    def __init__(self, target: Target, draws: Draws) -> None:
        self.target, self.draws = target, draws
        pilot = target.log_size(draws.even(target.dimension, 1024))
        self.flat = effective_size(pilot) > 50
        self.plain = standard(target.dimension, float(log_sum(pilot)) - np.log(pilot.size))
        self.found: list[Gaussian] = []
        self.hits = np.zeros(0)
        self.stuck: list[Array] = []  # where ascents have ended at a cliff
        self.visited: list[Array] = []  # high points that have no Gaussian of their own
        self.unbounded = False

    @property
    def known(self) -> list[Gaussian]:
        return self.found + [self.plain] * self.flat

    def significant(self) -> list[Gaussian]:
        return [mode for mode in self.known if mode.log_mass >= self._floor]

    @property
    def _floor(self) -> float:
        return max((mode.log_mass for mode in self.known), default=-np.inf) - _NEGLIGIBLE

    def _foretold(self, z: Array) -> Array:
        return log_sum(np.array([mode.height(z) for mode in self.known]))

    def surprise(self, z: Array, heights: Array, bar: float) -> tuple[Array, Array]:
        """The part of the Gaussians' fall that the target does not share, at each column; and for
        each mode, the number of columns that would have passed the bar if it were not known."""
        if not self.known:
            return 1 / (1 + heights.max() - heights), np.zeros(0)
        each = np.array([mode.height(z) for mode in self.known])
        foretold = log_sum(each)
        fall = 10 + np.maximum(max(mode.top for mode in self.known) - foretold, 0)
        margin = _OUT_OF_SIGHT if self.flat else _FAINTEST + 1e-10 * np.abs(heights)
        if not self.target.in_logs:  # the last few digits before underflow mean little
            margin = margin + (heights + squares(z) / 2 < -_NEAR_OVERFLOW)
        felt = each[: self.hits.size] - foretold > np.log(np.minimum(margin + bar * fall, 0.5))
        return (heights - foretold - margin) / fall, felt.sum(axis=1)

    def uncovered(self, z: Array) -> Array:
        """Where ascents of the target less its Gaussians end, if they find a peak of their own.

        A narrow peak shows in the last digits of a wide one well before it stands above it.
        """

        def remainder(z: Array) -> Array:
            excess = (heights := self.target.height(z)) - self._foretold(z)
            return np.where(excess > _FAINTEST / 10, heights + np.log(-np.expm1(-excess)), -np.inf)

        if self.flat or not self.found or not z.size:
            return z[:, :0]
        ends, tops = climb(remainder, z)
        return ends[:, tops > self.target.height(ends) - np.log(2)]

    def met_fewer_than(self, hits: int) -> bool:
        """Whether a mode was met so seldom. Less is asked of one that holds little."""
        masses = np.array([mode.log_mass for mode in self.known])
        shares = np.exp(masses - log_sum(masses))[: self.hits.size]
        return bool(((self.hits < hits * np.sqrt(shares)) & (shares > 1e-4)).any())

    def ascend(self, starts: Array, again: bool = True) -> None:
        """Climb from each column, and keep the tops that are new."""
        ends, tops = climb(self.target.height, starts)
        for i in np.argsort(-tops)[: np.isfinite(tops).sum()]:
            end, top, far = ends[:, i], tops[i], ends[:, i] @ ends[:, i]
            overflows = not self.target.in_logs and top + far / 2 > _NEAR_OVERFLOW and far > 400
            in_sight = self.flat and top + far / 2 < self.plain.log_mass + _OUT_OF_SIGHT
            if far >= FARTHEST**2 or (overflows and top > self._floor):
                self.unbounded = True
            elif not (in_sight or top + end.size < self._floor or self._is_known(end, top)):
                self._add(end, top, again)

    def _is_known(self, end: Array, top: float) -> bool:
        """Whether the Gaussians foretell this top, or a straight line with no valley joins one."""
        if self.found and top < self._foretold(end[:, None])[0] + _OUT_OF_SIGHT:
            return True
        nearest = sorted(self.found, key=lambda mode: squares(mode.whiten(end[:, None]))[0])
        paths = (end[:, None] + np.outer(mode.centre - end, _PATH) for mode in nearest[:4])
        return any(self.target.height(path).min() > top - 0.1 for path in paths)

    def _add(self, end: Array, top: float, again: bool) -> None:
        if len(self.found) >= _MOST_MODES:
            self.visited.append(end)
        elif mode := laplace(self.target.height, end):
            if all(squares(other.whiten(mode.centre[:, None]))[0] > 1 for other in self.found):
                self._keep(mode)
        elif again and (higher := self._dislodged(end, top)) is not None:
            self.ascend(higher, again=False)
        else:
            self.stuck.append(end)

    def _dislodged(self, end: Array, top: float) -> Array | None:
        """A much higher point nearby. Where f all but underflows, it rises in flat steps."""
        near = end[:, None] + self.draws.independent(end.size, 128) * np.geomspace(1e-4, 0.1, 128)
        heights = self.target.height(near)
        return near[:, [heights.argmax()]] if heights.max() > top + 3 else None

    def _keep(self, mode: Gaussian) -> None:
        self.found.append(mode)
        self.hits = np.append(self.hits, 0)

    def walk_from_cliffs(self, others: Array) -> None:
        """Cover the regions where ascents are stuck, and those of the `others`, by random walks."""
        count = 1024 if self.target.dimension <= 128 else 256
        stuck, self.stuck = np.column_stack(self.stuck), []
        starts = np.hstack([stuck, others[:, : count * 3 // 4]])
        walkers = walk(self.target, starts[:, np.arange(count) % starts.shape[1]], self.draws)
        self.visited += list(walkers.T)
        if self.known:
            walkers = walkers[
                :, self.target.height(walkers) > self._foretold(walkers) + _OUT_OF_SIGHT
            ]
        if walkers.shape[1] >= 8:
            for region in clusters(self.target, walkers):
                self._keep(region)
