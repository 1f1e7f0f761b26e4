"""Fitting a mixture to the target by its own weighted draws."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from sweep.base.arrays import Array
from sweep.methods.adaptive.gaussian import LARGEST_FULL, Gaussian
from sweep.methods.adaptive.mixture import DEFAULT_SPLIT, Mixture
from sweep.methods.adaptive.target import Draws, Target, effective_size, log_sum, squares

_MOST_COMPONENTS = 12  # past which none is added


@dataclass(frozen=True)
class Sample:
    """Draws that stand for the target, once weighted."""

    z: Array
    heights: Array
    log_weights: Array

    @classmethod
    def of(cls, target: Target, mixture: Mixture, normals: Array) -> "Sample":
        heights = target.height(z := mixture.place(normals))
        return cls(z, heights, heights - mixture.height(z))

    @property
    def log_mean(self) -> float:
        return float(log_sum(self.log_weights)) - np.log(self.heights.size)

    @property
    def efficiency(self) -> float:
        return effective_size(self.log_weights) / self.heights.size


def pilot_size(dimension: int) -> int:
    return 4096 if dimension <= 8 or dimension > LARGEST_FULL else 8192


def fit(
    target: Target, components: list[Gaussian], draws: Draws, rounds: int, defensive: float
) -> Mixture:
    """The mixture that expectation-maximisation reaches from these components.

    Each round draws from the mixture so far, and weighs all draws as if they came from the
    average of all the mixtures. Where large weights remain, as along a curved ridge, a component
    is added. The part `defensive` of the points is shared out whatever the draws say.
    """
    masses = np.array([component.log_mass for component in components])
    shares = np.exp(masses - log_sum(masses)) + 0.5 / masses.size
    mixture = Mixture.of(components, np.outer(shares, DEFAULT_SPLIT))
    size = pilot_size(target.dimension)
    past: list[Mixture] = []
    z, heights = np.zeros((target.dimension, 0)), np.zeros(0)
    for done in range(rounds):
        fresh = Sample.of(target, mixture, draws.even(target.dimension + 1, size))
        past = [*past[-3:], mixture]
        z = np.hstack([z[:, -3 * size :], fresh.z])
        heights = np.hstack([heights[-3 * size :], fresh.heights])
        densities = np.array([earlier.height(z) for earlier in past])
        if not (seen := np.isfinite(heights)).any():
            break
        pool = Sample(z[:, seen], heights[seen], (heights - log_sum(densities))[seen])
        settled = fresh.log_weights.max() - fresh.log_mean < np.log(4 + 4 * done)
        if not settled or (done == 0 and fresh.efficiency < 0.55):
            if done >= 2 and len(mixture.components) < _MOST_COMPONENTS:
                mixture = _with_another(mixture, pool)
            for _ in range(1 if done < 2 else 2):
                mixture = _updated(mixture, pool)
        mixture = _reshared(mixture, pool, defensive)
        if settled and (done or fresh.efficiency >= 0.55):
            break
    return mixture


def _memberships(mixture: Mixture, z: Array) -> Array:
    """The log of each component's part of the target at each point: by masses, not by shares."""
    masses = np.array([[component.log_mass] for component in mixture.components])
    split = mixture.shares / mixture.shares.sum(axis=1)[:, None]
    each = log_sum((mixture.log_terms(z) + (masses + np.log(split))[:, :, None]).swapaxes(0, 1))
    return each - log_sum(each)


def _updated(mixture: Mixture, pool: Sample) -> Mixture:
    parts = _memberships(mixture, pool.z) + pool.log_weights
    masses = log_sum(parts.T)
    moved = [
        replace(_matched(component, pool.z, part), log_mass=mass)
        for component, part, mass in zip(mixture.components, parts, masses, strict=True)
    ]
    shares = np.exp(masses - log_sum(masses)) + 0.1 / masses.size
    split = mixture.shares / mixture.shares.sum(axis=1)[:, None]
    return Mixture.of(moved, shares[:, None] * split)


def _matched(component: Gaussian, z: Array, log_weights: Array) -> Gaussian:
    """The component with the weighted draws' mean and covariance, where they differ from its own
    by more than chance: for a covariance, by more than the Marchenko-Pastur law allows."""
    dimension = len(z)
    counted = np.flatnonzero(log_weights > log_weights.max() - 15)
    fewest = min(20 + 4 * dimension, 400)
    if counted.size < 2 * fewest:
        counted = np.argsort(-log_weights)[: 2 * fewest]
    weights = _tempered(log_weights[counted], min(fewest, counted.size / 2))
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
    return component.reshaped(shift, np.sqrt(np.clip(variances, 0.05, 20)), turn)


def _tempered(log_weights: Array, size: float) -> Array:
    """The weights to the largest power up to 1 that leaves this effective size, summing to 1."""
    logs = log_weights - log_weights.max()
    if effective_size(logs) < size:
        logs = np.maximum(logs, -1e6)
        logs *= brentq(lambda power: effective_size(power * logs) - size, 0, 1, xtol=1e-9)
    return np.exp(logs - log_sum(logs))


def _with_another(mixture: Mixture, pool: Sample) -> Mixture:
    """A copy of the nearest component, among the draws that add most to the variance."""
    burden = pool.log_weights + pool.heights - mixture.height(pool.z)
    worst = pool.z[:, [burden.argmax()]]
    parent = mixture.components[int(_memberships(mixture, worst).argmax())]
    near = np.argsort(-burden)[:64]
    y, lead = parent.whiten(pool.z[:, near]), parent.whiten(worst)[:, 0]
    alike = lead @ y > 0.3 * np.sqrt(lead @ lead * squares(y))
    centre = pool.z[:, near[alike | (near == near[0])]].mean(axis=1)
    added = replace(parent, centre=centre, log_mass=parent.log_mass - 2)
    shares = np.vstack([mixture.shares, 0.1 * DEFAULT_SPLIT])
    return Mixture.of([*mixture.components, added], shares)


def _reshared(mixture: Mixture, pool: Sample, defensive: float) -> Mixture:
    """With the shares that make the second moment of the weights least, but for a fixed part."""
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
