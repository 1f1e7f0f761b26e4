"""A defensive mixture of normal densities, and its fit to the target by its own weighted draws.

Each component appears at five widths, and each such pair is a *term* of the mixture. The wider
terms defend against tails that are heavier than the component's.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from sweep.base.arrays import Array
from sweep.methods.adaptive.peaks import LARGEST_FULL, Component
from sweep.methods.target import Pilot, Target, effective_size, log_sum, squares, tempered

# How a component's points are split among its widths, before anything is known of the tails.
DEFAULT_SPLIT = np.array([0.5, 0.2, 0.1, 0.1, 0.1])

_MOST_COMPONENTS = 12  # past which a fit adds none, as each adds to the cost of every point
# That split alone may cost an exactly normal target half of its efficiency, so a first fit that
# reaches this has no shape to mend.
_GOOD_EFFICIENCY = 0.55


def _widths_of(scales: Array) -> Array:
    """(5, d): a component's standard deviations, and four ever wider rows.

    The last is wider than the standard normal, so that a bounded f has bounded weighted values. No
    direction grows much beyond that, and the steps shrink as 1/√d: a density that is wider by more
    in each of many directions no longer overlaps the narrower one, and its points are wasted.
    """
    step = 1 + min(1.25, 2 / np.sqrt(scales.size))  # in variance
    factors = np.array([1, step, step**2, 4 * step**2, np.inf])[:, None]
    limits = np.maximum(scales**2, 1) * step ** np.array([0, 0.5, 0.75, 1, 1.5])[:, None]
    return np.sqrt(np.minimum(scales**2 * factors, limits))


@dataclass(frozen=True)
class Mixture:
    """The density q = Σ shares[k, j] × (component k at its j-th width).

    A point's first coordinate picks the term. The shares are multiples of a power of 1/2, so each
    term gets a fixed number of Sobol' points, which are a net of their own in the other
    coordinates. Every point is weighted by φ/q, with the whole of q (Owen and Zhou, 2000).
    """

    components: tuple[Component, ...]
    shares: Array  # (components, 5), summing to 1

    @classmethod
    def of(cls, components: list[Component], shares: Array) -> "Mixture":
        """The mixture with these shares, scaled and rounded, and none of them rounded to 0."""
        if not np.isfinite(shares).all():  # the target has overflowed; any shares are unbiased
            shares = np.tile(DEFAULT_SPLIT, (len(components), 1))
        units = max(256, 1 << (8 * shares.size - 1).bit_length())  # 8 or more for an average term
        counts = np.maximum(1, np.floor(units * shares / shares.sum()))
        while counts.sum() != units:
            counts.flat[counts.argmax()] += max(units - counts.sum(), -(counts.max() // 2))
        return cls(tuple(components), counts / units)

    @property
    def splits(self) -> Array:
        """(components, 5): how each component's share is split among its widths."""
        return self.shares / self.shares.sum(axis=1)[:, None]

    @cached_property
    def _widths(self) -> list[Array]:
        return [_widths_of(component.scales) for component in self.components]

    @cached_property
    def _thresholds(self) -> Array:
        """The values of the first normal at which one term gives way to the next."""
        return np.asarray(ndtri(self.shares.cumsum()[:-1]))

    def place(self, normals: Array) -> Array:
        """Draws of shape (d, points), from standard normals of shape (d + 1, points)."""
        which, width = np.divmod(np.searchsorted(self._thresholds, normals[0]), DEFAULT_SPLIT.size)
        z = np.empty_like(normals[1:])
        for k, component in enumerate(self.components):
            mine = np.flatnonzero(which == k)
            y = _assigned_to_axes(component, normals[1:].take(mine, axis=1))
            z[:, mine] = component.from_axes(y * self._widths[k].T.take(width[mine], axis=1))
        return z

    def log_terms(self, z: Array) -> Array:
        """(components, 5, points): the log density of each term, without its share."""
        terms = np.empty((*self.shares.shape, z.shape[1]))
        for term, component, widths in zip(terms, self.components, self._widths, strict=True):
            term[:] = (-0.5 / widths**2) @ component.along_axes(z) ** 2
            term -= np.log(widths).sum(axis=1)[:, None]
        return terms

    def height(self, z: Array) -> Array:
        """log q at each point, on the scale of a target's height."""
        terms = self.log_terms(z) + np.log(self.shares)[:, :, None]
        return log_sum(terms.reshape(self.shares.size, -1))

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """The draws z that `place` gives, and their log weights log φ(z) - log q(z)."""
        z = self.place(normals)
        return z, -squares(z) / 2 - self.height(z)


def _assigned_to_axes(component: Component, y: Array) -> Array:
    """Standard normals for the component's axes, made from y so as to suit Sobol' points.

    If a few axes differ in width from the rest, by over a fifth, they get the first rows of y,
    which are the most even. Otherwise y is rotated so that each of its rows mostly moves the same
    row of z.
    """
    if component.axes is None:
        return y
    logs = np.log(component.scales)
    oddness = np.abs(logs - logs[np.abs(logs).argsort()[len(y) // 2]])
    if 0 < (oddness > 0.2).sum() <= len(y) // 2:
        return y[np.argsort(np.argsort(-oddness, kind="stable"))]
    return component.axes.T @ y


@dataclass(frozen=True)
class Draws:
    """Points from a mixture, with the weights that make them stand for the target."""

    z: Array  # (d, points)
    heights: Array  # the target's, at each point
    log_weights: Array  # those heights less the mixture's

    @classmethod
    def at(cls, z: Array, target: Target, mixture: Mixture) -> "Draws":
        """For points z that were drawn from this mixture."""
        heights = target.height(z)
        return cls(z, heights, heights - mixture.height(z))

    @classmethod
    def fresh(cls, target: Target, mixture: Mixture, pilot: Pilot, count: int) -> "Draws":
        return cls.at(mixture.place(pilot.even(target.dimension + 1, count)), target, mixture)

    @property
    def log_mean(self) -> float:
        """The log of their estimate of E |f|."""
        return float(log_sum(self.log_weights)) - np.log(self.heights.size)

    @property
    def efficiency(self) -> float:
        """Their effective size over their number, which is 1 for a perfect fit."""
        return effective_size(self.log_weights) / self.heights.size


def draws_per_round(dimension: int) -> int:
    """More where a large covariance matrix has to be fitted in full."""
    return 4096 if dimension <= 8 or dimension > LARGEST_FULL else 8192


def fit(
    target: Target, components: list[Component], pilot: Pilot, rounds: int, defensive: float
) -> Mixture:
    """The mixture that expectation-maximisation reaches from these components.

    Each round draws from the mixture so far. It pools the draws of the last four rounds, weighted
    as if all came from the average of those four mixtures. Where large weights remain, as along a
    curved ridge, a component is added. The fraction `defensive` of the points is shared out
    whatever the draws say.
    """
    masses = np.array([component.log_mass for component in components])
    shares = np.exp(masses - log_sum(masses)) + 0.5 / masses.size  # the masses are rough as yet
    mixture = Mixture.of(components, np.outer(shares, DEFAULT_SPLIT))
    size = draws_per_round(target.dimension)
    past: list[Mixture] = []
    z, heights = np.zeros((target.dimension, 0)), np.zeros(0)
    for done in range(rounds):
        fresh = Draws.fresh(target, mixture, pilot, size)
        past = [*past[-3:], mixture]
        z = np.hstack([z[:, -3 * size :], fresh.z])
        heights = np.hstack([heights[-3 * size :], fresh.heights])
        densities = np.array([earlier.height(z) for earlier in past])
        seen = np.isfinite(heights)
        if not seen.any():
            break
        pool = Draws(z[:, seen], heights[seen], (heights - log_sum(densities))[seen])
        # No weight may be over 4 times the mean, and that limit is eased with each round.
        is_even = fresh.log_weights.max() - fresh.log_mean < np.log(4 + 4 * done)
        is_good = is_even and (done > 0 or fresh.efficiency >= _GOOD_EFFICIENCY)
        if not is_good:
            if done >= 2 and len(mixture.components) < _MOST_COMPONENTS:
                mixture = _with_another(mixture, pool)
            for _ in range(1 if done < 2 else 2):
                mixture = _updated(mixture, pool)
        mixture = _reshared(mixture, pool, defensive)
        if is_good:
            break
    return mixture


def _memberships(mixture: Mixture, z: Array) -> Array:
    """(components, points): the log of the part of the target that each component accounts for.

    That goes by their masses. Their shares would do less well, being partly defensive.
    """
    masses = np.array([[component.log_mass] for component in mixture.components])
    terms = mixture.log_terms(z) + (masses + np.log(mixture.splits))[:, :, None]
    each = log_sum(terms.swapaxes(0, 1))
    return each - log_sum(each)


def _updated(mixture: Mixture, pool: Draws) -> Mixture:
    """One step of expectation-maximisation, which leaves every component some points."""
    parts = _memberships(mixture, pool.z) + pool.log_weights
    masses = log_sum(parts.T)
    moved = [
        replace(_matched(component, pool.z, part), log_mass=mass)
        for component, part, mass in zip(mixture.components, parts, masses, strict=True)
    ]
    shares = np.exp(masses - log_sum(masses)) + 0.1 / masses.size
    return Mixture.of(moved, shares[:, None] * mixture.splits)


def _matched(component: Component, z: Array, log_weights: Array) -> Component:
    """The component, moved to the mean and covariance of the weighted points z.

    In many dimensions most of the difference is chance, and following it would spoil the fit. So
    the shift is shrunk by James and Stein's factor, and the variances that lie within the range
    that the Marchenko-Pastur law allows for noise are all made equal.
    """
    dimension = len(z)
    counted = np.flatnonzero(log_weights > log_weights.max() - 15)  # the others add nothing
    fewest = min(20 + 4 * dimension, 400)  # the effective size that a covariance needs
    if counted.size < 2 * fewest:
        counted = np.argsort(-log_weights)[: 2 * fewest]
    weights = tempered(log_weights[counted], min(fewest, counted.size / 2))
    y, size = component.whiten(z[:, counted]), 1 / float(weights @ weights)
    shift = y @ weights
    y = (y - shift[:, None]) * np.sqrt(weights)
    shift *= max(0.0, 1 - dimension / size / max(float(shift @ shift), 1e-300))
    if dimension > LARGEST_FULL:
        variances, turn, noise = squares(y.T), None, 4 / np.sqrt(size)
    else:
        (variances, turn), noise = np.linalg.eigh(y @ y.T), 1.2 * np.sqrt(dimension / size)
    level = float(np.median(variances))
    usual = (variances > level * max(0, 1 - noise) ** 2) & (variances < level * (1 + noise) ** 2)
    variances[usual] = variances[usual].mean() if usual.any() else 1.0
    # The draws say little of a variance that is over 20 times larger or smaller than their own.
    return component.reshaped(shift, np.sqrt(np.clip(variances, 0.05, 20)), turn)


def _with_another(mixture: Mixture, pool: Draws) -> Mixture:
    """The mixture with a new, light component where the draws add most to the variance.

    It has the shape of the component that the worst draw belongs to. Its centre is the mean of
    those among the 64 worst that lie on the same side of that parent.
    """
    burden = pool.log_weights + pool.heights - mixture.height(pool.z)
    worst = pool.z[:, [burden.argmax()]]
    parent = mixture.components[int(_memberships(mixture, worst).argmax())]
    near = np.argsort(-burden)[:64]
    y, lead = parent.whiten(pool.z[:, near]), parent.whiten(worst)[:, 0]
    alike = lead @ y > 0.3 * np.sqrt(lead @ lead * squares(y))  # within 73 degrees
    centre = pool.z[:, near[alike | (near == near[0])]].mean(axis=1)
    added = replace(parent, centre=centre, log_mass=parent.log_mass - 2)
    shares = np.vstack([mixture.shares, 0.1 * DEFAULT_SPLIT])
    return Mixture.of([*mixture.components, added], shares)


def _reshared(mixture: Mixture, pool: Draws, defensive: float) -> Mixture:
    """The mixture with the shares that make the second moment of its weights least.

    Each iteration multiplies a term's share by the rate at which more of it would lower that
    moment. The fraction `defensive` is exempt: it keeps the default split, and a fifth of it goes
    to all components alike.
    """
    terms = mixture.log_terms(pool.z).reshape(mixture.shares.size, -1)
    top = terms.max(axis=0)
    terms, burden = np.exp(terms - top), pool.log_weights + pool.heights - top
    burden, free = np.exp(burden - burden.max()), mixture.shares.ravel()
    for _ in range(30):
        of_each = free.reshape(mixture.shares.shape).sum(axis=1)
        fixed = np.outer(of_each + 0.25 / of_each.size, DEFAULT_SPLIT).ravel() / 1.25
        shares = (1 - defensive) * free + defensive * fixed
        free = free * (terms @ (burden / (shares @ terms) ** 2))
        free /= free.sum()
    return Mixture.of(list(mixture.components), shares.reshape(mixture.shares.shape))
