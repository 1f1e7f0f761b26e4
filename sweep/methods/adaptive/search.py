"""Finding every region that holds a part of the mean, and saying how sure that is.

A *probe* is a point at which the target is evaluated in the hope of meeting a peak. The components
found so far *foretell* a height at each probe, and its *surprise* measures how far the target
stands above that. Ascents start from the most surprising probes.

This is one of two searches for modes; `sweep.methods.drift` says why there is another.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from sweep.base.arrays import Array
from sweep.core.integrand import Function
from sweep.methods.adaptive.peaks import FARTHEST, Component, climb, clusters, laplace, walk
from sweep.methods.target import Pilot, Target, effective_size, log_sum, squares

# If a known peak was met by k random probes, then one that is a hundred times as hard to meet was
# missed with a chance of exp(-k / 100). The search aims at the first count, and doubts below the
# second.
_ENOUGH_HITS, _FEWEST_HITS = 300, 30
_MOST_MODES = 48  # each adds to the cost of every point of the mixture
_MOST_WALKS = 3  # each takes 250,000 values
_LARGEST_BY_AXIS = 64  # past this dimension, probes for each axis would cost too much

# The next four are differences of heights, which are logs.
_NEGLIGIBLE = 30.0  # a mode whose mass is so far below the greatest is lost in rounding
_OUT_OF_SIGHT = np.log(30)  # where |f| is this many times its mean, plain points are too few
_NEAR_OVERFLOW = 700.0  # exp overflows at 709, and loses digits below -708
_FAINTEST = 1e-7  # the least excess over the components that is not taken for rounding

# Fractions of the way from a new top to a known one. They crowd at the start, where the valley
# beside a narrow peak would be.
_PATH = np.append(np.geomspace(1e-3, 0.1, 12), np.linspace(0.15, 1, 18))


@dataclass(frozen=True)
class Survey:
    """What a search has found."""

    components: list[Component]
    flat: bool  # plain points see the whole of the mean
    visited: Array  # (d, points): where the target is high, which a proposal must not neglect
    doubt: str | None  # why a part of the mean may have been missed
    unbounded: bool = False  # the target rises for as far as it can be followed


def survey(target: Target, pilot: Pilot) -> Survey:
    """A component at each mode of the target, from probes at every scale and ascents from them.

    A peak that no probe feels cannot be found. So the probes that met each known peak are counted:
    if they are few the search goes on, and if they stay few it doubts that it has found them all.
    It takes from 2^14 values of a flat function to 2^21.
    """
    search = _Search(target, pilot)
    search.run()
    modes, dimension = search.modes, target.dimension
    components = modes.significant() or [Component.standard(dimension)]
    centres = [mode.centre for mode in modes.found if mode.log_mass >= modes.least_log_mass]
    visited = np.reshape([*modes.visited, *modes.stuck, *centres], (-1, dimension)).T
    flat = modes.flat and len(components) == 1
    return Survey(components, flat, visited, search.doubt(), modes.unbounded)


class _Search:
    """Rounds of probes, and the rule for when to stop."""

    def __init__(self, target: Target, pilot: Pilot) -> None:
        self.target, self.pilot, self.modes = target, pilot, _Modes(target, pilot)
        self.ascents = int(np.clip(1024 // target.dimension, 2, 32))  # a step costs each 2d values
        self.bar = 0.0  # the greatest surprise that has led to nothing new
        self.probed = 0  # random probes so far
        self.mirrored = 0  # modes whose images have been probed
        self.walks = 0

    def run(self) -> None:
        """Probe until every mode has been met often, or the rounds run out."""
        modes, dimension = self.modes, self.target.dimension
        size = 2 ** int(np.clip(19 - np.log2(dimension), 10, 14))  # about 4 MB of points a round
        # A peak is harder to meet in more dimensions, but past 64 no number of rounds would do.
        fewest, most = (int(2 ** np.clip(dimension / 4, 1, 5)), 128) if dimension <= 64 else (8, 32)
        for done in range(most):
            # Three rounds in four look about as far out as the known modes lie.
            like = [mode.centre for mode in modes.found] if done % 4 else []
            z, heights = self._seen(_scattered(self.pilot, dimension, size, like))
            self.probed += size
            if done == 0:
                self._begin(z, heights)
            hits = self._follow_up(z, heights)
            modes.hits[: hits.size] += hits
            while self.mirrored < min(len(modes.found), 8):
                self._follow_up(*self._seen(_images(modes.found[self.mirrored].centre)))
                self.mirrored += 1
            if modes.unbounded or (modes.flat and not modes.found):
                return
            # A function with two modes is likely to have more, so it gets twice the rounds.
            enough = done + 1 >= fewest * min(len(modes.found), 2)
            if enough and modes.found and not self._met_fewer_than(_ENOUGH_HITS):
                return

    def _seen(self, z: Array) -> tuple[Array, Array]:
        """The probes at which the target is not 0, and their heights."""
        heights = self.target.height(z)
        seen = np.isfinite(heights)
        return (z, heights) if seen.all() else (z[:, seen], heights[seen])

    def _begin(self, z: Array, heights: Array) -> None:
        """Ascend from the highest of the first probes and from some at random; then probe lines."""
        count = max(2, self.ascents // 4) if self.modes.flat else self.ascents
        starts = [z[:, np.argsort(-heights)[: count // 4 + 1]], z[:, : count - 1]]
        if self.target.boundary and not self.modes.flat:
            inside = _past_boundary(self.target.boundary, self.pilot, len(z))
            starts.append(self._seen(inside)[0][:, : 4 * self.ascents])
        self.modes.ascend(np.hstack(starts))
        self._follow_up(z, heights)
        self._follow_up(*self._seen(_on_lines(len(z))))

    def _follow_up(self, z: Array, heights: Array) -> Array:
        """Ascend from the most surprising probes, for as long as that finds new modes.

        Returns the number of these probes that met each mode.
        """
        modes, untried = self.modes, np.ones(heights.size, bool)
        surprise = hits = np.zeros(0)
        while not modes.unbounded and (heights.size or modes.stuck):
            if heights.size:
                surprise, hits = modes.surprise(z, heights, self.bar)
            odd = np.flatnonzero(surprise > 0)
            picks = odd[untried[odd] & (surprise[odd] > self.bar)]
            picks = picks[np.argsort(-surprise[picks])[: self.ascents // 4 + 1]]
            before, untried[picks] = len(modes.found), False
            modes.ascend(np.hstack([z[:, picks], modes.uncovered(z[:, picks])]))
            if len(modes.found) == before and modes.stuck and self.walks < _MOST_WALKS:
                modes.walk_from_cliffs(z[:, odd])
                self.walks += 1
            if len(modes.found) == before:
                self.bar = surprise[picks].max(initial=self.bar) if modes.known else 0.0
                break
            self.bar = 0.0
        return hits

    def _met_fewer_than(self, hits: int) -> bool:
        """Whether some mode was met by fewer probes than this.

        Fewer are asked of a mode that holds little of the mean, and none of the regions of an
        event, since its boundary leads to them whether or not probes meet them.
        """
        if self.target.boundary and self.walks:
            return False
        masses = np.array([mode.log_mass for mode in self.modes.known])
        shares = np.exp(masses - log_sum(masses))[: self.modes.hits.size]
        return bool(((self.modes.hits < hits * np.sqrt(shares)) & (shares > 1e-4)).any())

    def doubt(self) -> str | None:
        """Why the search may have missed a part of the mean, and what the user can do."""
        cure = "centre and scale the function's variables on where it is large"
        if not self.target.in_logs:
            cure = f"give a likelihood as `log_likelihood`, an event by its `boundary`, or {cure}"
        if self.modes.unbounded:
            return (
                "the function outgrows the normal density as far as it can be followed, so its "
                "mean may be infinite; check how it grows"
            )
        if not self.modes.known:
            return (
                f"the function was 0 at all {self.probed:,} points searched, which a narrow peak "
                f"or a rare event could escape; {cure}"
            )
        if self._met_fewer_than(_FEWEST_HITS):
            return (
                f"so few of the {self.probed:,} points searched met one of the function's peaks "
                f"that others may have been missed; {cure}"
            )
        return None


class _Modes:
    """The peaks and regions that have been found so far, each as a component.

    The target is `flat` if plain points give a fair estimate of its mass. The standard normal then
    stands for all that they see, and only what is out of their sight counts as a mode.
    """

    def __init__(self, target: Target, pilot: Pilot) -> None:
        self.target, self.pilot = target, pilot
        logs = target.log_size(pilot.even(target.dimension, 1024))
        self.flat = effective_size(logs) > 50  # so that their mean is good to about a seventh
        self.plain = Component.standard(target.dimension, float(log_sum(logs)) - np.log(logs.size))
        self.found: list[Component] = []
        self.hits = np.zeros(0)  # for each of those, how many random probes have met it
        self.stuck: list[Array] = []  # where ascents have ended at a cliff
        self.visited: list[Array] = []  # high points that have no component of their own
        self.unbounded = False

    @property
    def known(self) -> list[Component]:
        return [*self.found, self.plain] if self.flat else self.found

    @property
    def least_log_mass(self) -> float:
        """The log mass below which a mode does not matter."""
        return max((mode.log_mass for mode in self.known), default=-np.inf) - _NEGLIGIBLE

    def significant(self) -> list[Component]:
        return [mode for mode in self.known if mode.log_mass >= self.least_log_mass]

    def _foretold(self, z: Array) -> Array:
        """The height of the sum of the known components, at each point."""
        return log_sum(np.array([mode.height(z) for mode in self.known]))

    def surprise(self, z: Array, heights: Array, bar: float) -> tuple[Array, Array]:
        """Each probe's surprise, and for each found mode, the number of probes that met it.

        The surprise is the excess of the target over the components, as a fraction of how far those
        have fallen from their top: far from a peak, a slightly wrong width makes a large excess.
        A probe has met a mode if its surprise would have passed the `bar` without that mode.
        """
        if not self.known:
            return 1 / (1 + heights.max() - heights), np.zeros(0)
        each = np.array([mode.height(z) for mode in self.known])
        foretold = log_sum(each)
        # The 10 keeps the probes near a top from outranking all the others.
        fall = 10 + np.maximum(max(mode.top for mode in self.known) - foretold, 0)
        margin = _OUT_OF_SIGHT if self.flat else _FAINTEST + 1e-10 * np.abs(heights)
        if not self.target.in_logs:  # the last few digits before underflow mean little
            margin = margin + (heights + squares(z) / 2 < -_NEAR_OVERFLOW)
        met = each[: self.hits.size] - foretold > np.log(np.minimum(margin + bar * fall, 0.5))
        return (heights - foretold - margin) / fall, met.sum(axis=1)

    def uncovered(self, z: Array) -> Array:
        """The peaks that ascents from z find once the known components are subtracted.

        A narrow peak shows in the last digits of a wide one well before it stands above it. An end
        is returned if at least half of the target there is unexplained.
        """

        def remainder(z: Array) -> Array:
            heights = self.target.height(z)
            excess = heights - self._foretold(z)
            return np.where(excess > _FAINTEST / 10, heights + np.log(-np.expm1(-excess)), -np.inf)

        if self.flat or not self.found or not z.size:
            return z[:, :0]
        ends, tops = climb(remainder, z)
        return ends[:, tops > self.target.height(ends) - np.log(2)]

    def ascend(self, starts: Array, may_retry: bool = True) -> None:
        """Climb from each column, and keep the tops that are new and may hold some of the mean."""
        ends, tops = climb(self.target.height, starts)
        for i in np.argsort(-tops)[: np.isfinite(tops).sum()]:
            end, top, square = ends[:, i], tops[i], ends[:, i] @ ends[:, i]
            log_size = top + square / 2
            # An ascent that overflow stops past |z| = 20 would have gone on.
            overflows = not self.target.in_logs and log_size > _NEAR_OVERFLOW and square > 400
            in_sight = self.flat and log_size < self.plain.log_mass + _OUT_OF_SIGHT
            too_low = top + end.size < self.least_log_mass  # even with widths of e
            if square >= FARTHEST**2 or (overflows and top > self.least_log_mass):
                self.unbounded = True
            elif not (in_sight or too_low or self._is_known(end, top)):
                self._add(end, top, may_retry)

    def _is_known(self, end: Array, top: float) -> bool:
        """Whether the components foretell this top, or a line with no valley joins it to one."""
        if self.found and top < self._foretold(end[:, None])[0] + _OUT_OF_SIGHT:
            return True
        nearest = sorted(self.found, key=lambda mode: squares(mode.whiten(end[:, None]))[0])
        paths = (end[:, None] + np.outer(mode.centre - end, _PATH) for mode in nearest[:4])
        return any(self.target.height(path).min() > top - 0.1 for path in paths)

    def _add(self, end: Array, top: float, may_retry: bool) -> None:
        """Fit a component where an ascent ended; or, if none fits, note that it is stuck."""
        if len(self.found) >= _MOST_MODES:
            self.visited.append(end)
            return
        mode = laplace(self.target.height, end)
        if mode:
            # The fit may have moved to within a standard deviation of a known mode.
            if all(squares(other.whiten(mode.centre[:, None]))[0] > 1 for other in self.found):
                self._keep(mode)
            return
        if may_retry:
            # Where f all but underflows it rises in flat steps, so look nearby for a higher one.
            radii = np.geomspace(1e-4, 0.1, 128)
            near = end[:, None] + self.pilot.independent(end.size, radii.size) * radii
            heights = self.target.height(near)
            if heights.max() > top + 3:
                self.ascend(near[:, [heights.argmax()]], may_retry=False)
                return
        self.stuck.append(end)

    def _keep(self, mode: Component) -> None:
        self.found.append(mode)
        self.hits = np.append(self.hits, 0)

    def walk_from_cliffs(self, others: Array) -> None:
        """Find components for the regions where ascents are stuck, and for those of the points
        `others`, by random walks. Walkers that end where the target is foretold are left out."""
        count = 1024 if self.target.dimension <= 128 else 256
        starts = np.column_stack([*self.stuck, others[:, : count * 3 // 4]])
        self.stuck = []
        walkers = walk(self.target, starts[:, np.arange(count) % starts.shape[1]], self.pilot)
        self.visited += list(walkers.T)
        if self.known:
            is_new = self.target.height(walkers) > self._foretold(walkers) + _OUT_OF_SIGHT
            walkers = walkers[:, is_new]
        if walkers.shape[1] >= 8:  # fewer do not make a cluster
            for region in clusters(self.target, walkers):
                self._keep(region)


def _scattered(pilot: Pilot, dimension: int, count: int, like: list[Array]) -> Array:
    """Random probes: normals times scales that are spread evenly in their logs.

    The scales run from 0.1 to 4, or from well inside to just beyond the points `like`.
    """
    z, low, high = pilot.independent(dimension + 1, count), 0.1, 4.0
    if like:
        scales = np.sqrt(np.mean(np.square(like), axis=1))
        low, high = max(0.1, 0.4 * scales.min()), max(1.0, 1.3 * scales.max())
    return z[1:] * (low * (high / low) ** ndtr(z[0]))


def _on_lines(dimension: int) -> Array:
    """Probes along the diagonal and the axes, where people tend to put a model's peaks."""
    lines = [np.outer(np.ones(dimension), np.linspace(-6, 6, 481))]
    if dimension <= _LARGEST_BY_AXIS:
        lines.append(np.kron(np.eye(dimension), np.linspace(-12, 12, 49)).astype(float))
    return np.hstack(lines)


def _images(mode: Array) -> Array:
    """Probes where a model that cannot tell a sign or a label would have its other modes: on the
    line through the origin, with one sign changed, and with the coordinates reversed or rolled."""
    points = [np.outer(mode, np.linspace(-3, 3, 241))]
    if mode.size <= _LARGEST_BY_AXIS:
        points.append(mode[:, None] * (1 - 2 * np.eye(mode.size)))
        points.append(np.column_stack([mode[::-1], *(np.roll(mode, k) for k in range(mode.size))]))
    return np.hstack(points)


def _past_boundary(boundary: Function, pilot: Pilot, dimension: int) -> Array:
    """Probes where the event {boundary ≥ 0} comes nearest to the origin, however rare it is.

    They climb a smoothed indicator, whose top may lie just outside, so copies go a little further.
    """
    near = pilot.even(dimension, int(np.clip(4096 // dimension, 8, 128)))
    width = 0.05 * float(np.nanstd(boundary(near))) or 1.0
    ends = climb(lambda z: log_ndtr(boundary(z) / width) - squares(z) / 2, 2 * near)[0]
    return np.hstack([ends, 1.02 * ends, 1.2 * ends])
