"""The law of a Gaussian random walk between barriers, carried forward on Gauss–Legendre panels.

After each step the density is analytic on either side of a barrier, so panels that end on the
barriers make the quadrature converge faster than any power. A date's panels are all equally wide,
and the widths of two dates differ by a power of two. So the matrix of a step is banded and repeats
one block, and only that block is computed.

Derivatives with respect to the steps' means and variances are carried along. Every array of masses
has the masses themselves in its first row, and then a row for each derivative.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from sweep.base.arrays import Array
from sweep.base.deadline import check_deadline

# What lies further out than so many standard deviations is dropped. Its probability is 2e-33, so
# prices down to 1e-20 of the spot keep most of their digits.
REACH = 12.0
# The widest panel, in standard deviations of the shorter step beside its date. With 16 nodes it
# integrates the product of two such steps' densities to about 1e-13.
_PANEL = 4.0
# Limits on the work, in pairs of panels. They allow 4,096 even dates, which take a few seconds, or
# a step that is a 10,000th of the whole; and they keep a step under 100 MB.
_MOST_PAIRS, _MOST_PAIRS_IN_A_BLOCK, _MOST_PANELS_COPIED = 3e7, 4000, 1e5


class Panels(NamedTuple):
    """The intervals from i × width to (i + 1) × width, for i from `first` up to `end`."""

    width: float
    first: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.first

    def nodes(self, order: int) -> Array:
        return ((np.arange(self.first, self.end)[:, None] + _rule(order)[0]) * self.width).ravel()

    def weights(self, order: int) -> Array:
        return np.broadcast_to(_rule(order)[1] * self.width, (self.size, order)).ravel()


class Masses(NamedTuple):
    """Where the walk may be after so many steps."""

    steps: int
    positions: Array  # (nodes,)
    masses: Array  # (1 + derivatives, nodes)
    stopped: bool = False


class _Date(NamedTuple):
    reached: Panels
    inside: Panels  # those of them that lie between the barriers


@dataclass(frozen=True)
class Walk:
    """A walk that meets its barriers after every step but the last.

    One barrier is at 0, and the other may be infinite. A path that is beyond a barrier is `killed`,
    or `stopped` where it stands, or `held`, which puts it back at 0.
    """

    start: float
    means: Array  # (1 + derivatives, steps)
    variances: Array  # likewise
    low: float
    high: float
    beyond: Literal["killed", "stopped", "held"]

    @cached_property
    def spreads(self) -> Array:
        return np.sqrt(self.variances[0])

    def is_affordable(self) -> bool:
        """Whether every step has some noise, and none so little that the panels are too many."""
        if not self.spreads.min() > 1e-9 * (1 + abs(self.start) + np.abs(self.means[0]).sum()):
            return False
        pairs, source = 0.0, Panels(math.inf, 0, 1)
        for (target, inside), spread in zip(self._dates, self.spreads.tolist(), strict=False):
            if not _is_dense(source, target, spread):
                coarse, band = max(source.width, target.width), _band(source, target, spread)
                computed = band * coarse / target.width
                copied = band * (target.size * target.width / coarse + 1)
                pairs += band * target.size
            else:
                computed = copied = max(source.size, 1) * target.size
                pairs += 10 * computed  # an exponential costs more than a product
            if computed > _MOST_PAIRS_IN_A_BLOCK or copied > _MOST_PANELS_COPIED:
                return False
            source = inside
        return pairs <= _MOST_PAIRS

    def law(self, order: int) -> Iterator[Masses]:
        """The paths that were stopped at each date, and then those that take the last step.

        `order` is the number of nodes in a panel.
        """
        rows, block = len(self.means), lru_cache(maxsize=4)(_block)
        # Beside its density the law may have an atom: at the start, and then where paths are held.
        atom: Masses | None = Masses(0, np.array([self.start]), np.eye(rows, 1))
        source, masses = Panels(1.0, 0, 0), np.zeros((rows, 0))
        slopes = np.stack([self.means[1:].T, self.variances[1:].T], axis=2)
        for i, (target, inside) in enumerate(self._dates):
            check_deadline()
            step = float(self.means[0, i]), float(self.spreads[i])
            if not source.size or not target.size:
                moved = np.zeros((rows, target.size * order))
            elif _is_dense(source, target, step[1]):
                kernel = _kernel(source.nodes(order), target, order, *step)
                moved = _apply(masses, kernel, slopes[i])
            else:
                blocked = block(source.width, target.width, order, *step)
                moved = _convolve(masses, source, target, blocked, slopes[i])
            if atom:
                kernel = _kernel(atom.positions, target, order, *step)
                moved += _apply(atom.masses, kernel, slopes[i])
            kept = slice((inside.first - target.first) * order, (inside.end - target.first) * order)
            source, masses, atom = inside, moved[:, kept], None
            if inside.size < target.size:
                outside = np.concatenate([moved[:, : kept.start], moved[:, kept.stop :]], axis=1)
                if self.beyond == "held":
                    atom = Masses(i + 1, np.zeros(1), outside.sum(axis=1, keepdims=True))
                else:
                    yield Masses(i + 1, np.delete(target.nodes(order), kept), outside, stopped=True)
        yield Masses(len(self._dates), source.nodes(order), masses)
        if atom:
            yield atom

    @cached_property
    def _dates(self) -> list[_Date]:
        """The panels after each step but the last.

        They cover what is in reach both of the start and of the date before. A payoff may grow
        like exp(x), whose mean comes from one variance further up, so they cover that too.
        """
        means, spreads = self.means[0].tolist(), self.spreads.tolist()
        widest, dates = (_PANEL * np.minimum(self.spreads[:-1], self.spreads[1:])).tolist(), []
        base = max(widest, default=1.0)
        if math.isfinite(corridor := self.high - self.low):
            base = corridor / math.ceil(corridor / base)
        bottom = top = centre = tilted = self.start
        variance = 0.0
        for mean, spread, most in zip(means, spreads, widest, strict=False):
            variance += spread**2
            centre, tilted = centre + mean, tilted + mean + spread**2
            near, far = REACH * spread, REACH * math.sqrt(variance)
            bottom = max(bottom + mean - near, centre - far)
            top = min(top + mean + spread**2 + near, tilted + far)
            if self.beyond == "killed":
                bottom, top = max(bottom, self.low), min(top, self.high)
            width = base / 2 ** max(0, math.ceil(math.log2(base / most) - 1e-9))
            first = math.floor(bottom / width + 1e-9)
            end = max(first, math.ceil(top / width - 1e-9))
            low = round(min(max(self.low / width, first), end))
            high = round(min(max(self.high / width, first), end))
            dates.append(_Date(Panels(width, first, end), Panels(width, low, high)))
            if self.beyond == "held":
                bottom, top, centre, tilted = (
                    min(max(x, self.low), self.high) for x in (bottom, top, centre, tilted)
                )
            elif low == high:  # no path goes on
                break
            else:
                bottom, top = max(bottom, self.low), min(top, self.high)
        return dates


class _Block(NamedTuple):
    """The part of a step's matrix that leads into one panel of the coarser of its two dates."""

    kernel: Array  # (3, sources, targets)
    sources: int  # how many panels of the earlier date make one coarse panel
    targets: int  # and how many of the later date
    lag: int  # how many coarse panels further down the first source lies


def _band(source: Panels, target: Panels, spread: float) -> float:
    """At most how many of the earlier date's panels a block holds."""
    return (2 * REACH * spread + spread**2 + 3 * max(source.width, target.width)) / source.width


def _is_dense(source: Panels, target: Panels, spread: float) -> bool:
    """Whether the whole matrix is smaller than its block, as in a narrow corridor."""
    if source.width == math.inf:
        return True
    targets = max(source.width / target.width, 1.0)
    return source.size * target.size < _band(source, target, spread) * targets


def _block(source: float, target: float, order: int, mean: float, spread: float) -> _Block:
    """For a step between panels of these two widths."""
    coarse = max(source, target)
    sources, targets = round(coarse / source), round(coarse / target)
    lag = math.ceil((mean + spread**2 + REACH * spread) / coarse)
    lead = math.floor((mean - REACH * spread) / coarse)
    band = Panels(source, -lag * sources, (1 - lead) * sources)
    kernel = _kernel(band.nodes(order), Panels(target, 0, targets), order, mean, spread)
    return _Block(kernel, sources, targets, lag)


def _convolve(masses: Array, source: Panels, target: Panels, block: _Block, slopes: Array) -> Array:
    """The masses after a step, by applying its block at every coarse panel of the target."""
    order, band = masses.shape[1] // source.size, block.kernel.shape[1]
    first, end = target.first // block.targets, -(-target.end // block.targets)
    stride = block.sources * order
    padded = np.zeros((len(masses), (end - first - 1) * stride + band))
    shift = source.first * order - (first - block.lag) * stride
    left, right = max(shift, 0), min(shift + masses.shape[1], padded.shape[1])
    if left < right:
        padded[:, left:right] = masses[:, left - shift : right - shift]
    # Overlapping windows. `sliding_window_view` would take as long as the rest of a small step.
    strides = padded.strides[0], stride * padded.itemsize, padded.itemsize
    windows: Array = np.ndarray((len(masses), end - first, band), float, padded, 0, strides)
    skipped = (target.first - first * block.targets) * order
    return _apply(windows.copy(), block.kernel, slopes)[:, skipped : skipped + target.size * order]


def _apply(masses: Array, kernel: Array, slopes: Array) -> Array:
    """The product rule. `slopes` (derivatives, 2) are those of the step's mean and variance."""
    moved = (masses.reshape(-1, kernel.shape[1]) @ kernel[0]).reshape(len(masses), -1)
    moved[1:] += slopes @ (masses[0] @ kernel[1:]).reshape(2, -1)
    return moved


def _kernel(sources: Array, target: Panels, order: int, mean: float, spread: float) -> Array:
    """(3, sources, targets): the mass that a step carries from each position to each node, and
    its derivatives with respect to the step's mean and variance."""
    z = (target.nodes(order) - (sources + mean)[:, None]) / spread
    square, kernel = z * z, np.empty((3, *z.shape))
    kernel[0] = np.exp(-0.5 * square) * (target.weights(order) / (spread * math.sqrt(2 * math.pi)))
    kernel[1] = kernel[0] * z / spread
    kernel[2] = kernel[0] * (square - 1) / (2 * spread**2)
    return kernel


@cache
def _rule(order: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss–Legendre quadrature on the unit interval."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
