"""Finding every region that holds a part of the mean, and saying how sure that is."""

from dataclasses import dataclass

import numpy as np

from sweep.base.arrays import Array
from sweep.methods.adaptive import probes
from sweep.methods.adaptive.gaussian import Gaussian, standard
from sweep.methods.adaptive.modes import Modes
from sweep.methods.adaptive.target import Draws, Target

_ENOUGH_HITS, _FEWEST_HITS = 300, 30
_MOST_WALKS = 3


@dataclass(frozen=True)
class Survey:
    components: list[Gaussian]
    flat: bool  # plain points see the whole of the mean
    visited: Array  # points where the target is high, which a proposal must not neglect
    doubt: str | None
    unbounded: bool = False


def survey(target: Target, draws: Draws) -> Survey:
    """Gaussians at the modes of the target, from probes at every scale and ascents from them.

    The first ascents start anywhere. Later ones start at the probes that stand highest above the
    Gaussians found so far. A peak that no probe feels cannot be found. So the probes that met
    each known peak are counted: if they are few the search goes on, and if they stay few it
    doubts that it has found them all. It takes from 2^14 values of a flat function to 2^21.
    """
    search = _Search(target, draws)
    search.run()
    modes, dimension = search.modes, target.dimension
    components = modes.significant() or [standard(dimension)]
    visited = [*modes.visited, *modes.stuck, *(mode.centre for mode in modes.found)]
    dropped = {id(mode.centre) for mode in modes.found} - {id(c.centre) for c in components}
    points = np.reshape([point for point in visited if id(point) not in dropped], (-1, dimension))
    return Survey(
        components, modes.flat and len(components) == 1, points.T, search.doubt(), modes.unbounded
    )


class _Search:
    def __init__(self, target: Target, draws: Draws) -> None:
        self.target, self.draws, self.modes = target, draws, Modes(target, draws)
        self.ascents = int(np.clip(1024 // target.dimension, 2, 32))
        self.bar = 0.0  # the greatest surprise that has led to nothing new
        self.probed = self.mirrored = self.walks = 0

    def run(self) -> None:
        modes, dimension = self.modes, self.target.dimension
        size = 2 ** int(np.clip(19 - np.log2(dimension), 10, 14))
        fewest, most = (int(2 ** np.clip(dimension / 4, 1, 5)), 128) if dimension <= 64 else (8, 32)
        for done in range(most):
            like = [mode.centre for mode in modes.found] if done % 4 else []
            z, heights = self._seen(probes.scattered(self.draws, dimension, size, like))
            self.probed += size
            if done == 0:
                self._begin(z, heights)
            hits = self._follow_up(z, heights)
            modes.hits[: hits.size] += hits
            while self.mirrored < min(len(modes.found), 8):
                self._follow_up(*self._seen(probes.images(modes.found[self.mirrored].centre)))
                self.mirrored += 1
            if modes.unbounded or (modes.flat and not modes.found):
                return
            enough = done + 1 >= fewest * min(len(modes.found), 2)  # one rival bodes others
            if enough and modes.found and not self._barely(_ENOUGH_HITS):
                return

    def _seen(self, z: Array) -> tuple[Array, Array]:
        seen = np.isfinite(heights := self.target.height(z))
        return (z, heights) if seen.all() else (z[:, seen], heights[seen])

    def _begin(self, z: Array, heights: Array) -> None:
        """Ascend from the highest probes and from some at random, and look along lines."""
        count = max(2, self.ascents // 4) if self.modes.flat else self.ascents
        starts = [z[:, np.argsort(-heights)[: count // 4 + 1]], z[:, : count - 1]]
        if self.target.boundary and not self.modes.flat:
            inside = probes.past_boundary(self.target.boundary, self.draws, len(z))
            starts.append(self._seen(inside)[0][:, : 4 * self.ascents])
        self.modes.ascend(np.hstack(starts))
        self._follow_up(z, heights)
        self._follow_up(*self._seen(probes.on_lines(len(z))))

    def _follow_up(self, z: Array, heights: Array) -> Array:
        """Ascend from the most surprising probes while that finds more; return their hits."""
        modes, untried, surprise, hits = (
            self.modes,
            np.ones(heights.size, bool),
            heights,
            heights[:0],
        )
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

    def _barely(self, hits: int) -> bool:
        """A boundary leads to an event's regions, whether or not probes meet them."""
        return not (self.target.boundary and self.walks) and self.modes.met_fewer_than(hits)

    def doubt(self) -> str | None:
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
        if self._barely(_FEWEST_HITS):
            return (
                f"so few of the {self.probed:,} points searched met one of the function's peaks "
                f"that others may have been missed; {cure}"
            )
        return None
