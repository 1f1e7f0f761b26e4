"""From an integrand to a mixture that covers its mean, and the checks of that mixture."""

from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.core.integrand import Integrand
from sweep.core.proposal import NO_BIAS, Bias
from sweep.methods.adaptive.fit import Sample, fit, pilot_size
from sweep.methods.adaptive.gaussian import Gaussian
from sweep.methods.adaptive.mixture import Mixture
from sweep.methods.adaptive.reach import Reach, reach
from sweep.methods.adaptive.search import Survey, survey
from sweep.methods.adaptive.target import Draws, Target, effective_size, log_sum, squares
from sweep.methods.derivatives import boundary_of

_LEAST_EFFICIENCY = 2e-3
_SELDOM = np.log(1000)
_HEAVIEST = np.log(1e4)  # the largest weight, over the mean, that a known point may have


@dataclass(frozen=True)
class Cover:
    mixture: Mixture
    flat: bool  # plain points see the whole of the mean
    doubt: str | None
    # The parts of the mean that lie where the normal, and the normal moved to the chief mode,
    # give weights over 1000 times the mean; or 1, if their points seldom meet one of the modes.
    unseen: tuple[float, float]
    bias: Bias = NO_BIAS
    unbounded: bool = False
    has_wall: bool = False


def cover(integrand: Integrand, name: str, defensive: float) -> Cover:
    """The mixture for this integrand. The name fixes its pilot points."""
    draws, boundary = Draws(name), boundary_of(integrand)
    target = Target(
        integrand.dimension,
        lambda z: _log_values(integrand, z),
        (lambda z: boundary(_arguments(integrand, z))) if boundary else None,
        integrand.in_logs,
    )
    on_cube, probes = integrand.on_cube is not None, Draws(f"{name} reach")
    found, sample = _fitted(target, survey(target, draws), draws, defensive)
    lost = reach(target, sample, probes, on_cube)
    if not integrand.finish:
        return _allowing_for(found, lost, float(np.exp(sample.log_mean)))
    if found.doubt or len(_outputs(integrand, sample.z[:, :1])) == 1:
        return _allowing_for(found, lost, 1.0)
    factors = Target(target.dimension, lambda z: _log_products(integrand, z), None, True)
    heights = factors.height(sample.z)
    products = Sample(sample.z, heights, heights - found.mixture.height(sample.z))
    if effective_size(products.log_weights) <= 0.1 * effective_size(sample.log_weights):
        # A posterior mean that comes from the posterior's tails needs components there too.
        more, products = _fitted(factors, _about(factors, found.mixture, draws), draws, defensive)
        components = [*found.mixture.components, *more.mixture.components]
        both = Mixture.of(components, np.vstack([found.mixture.shares, more.mixture.shares]))
        found = Cover(both, False, more.doubt, (1.0, 1.0))
    # The relative errors of a ratio's two parts add.
    lost += reach(factors, products, probes, on_cube)
    return _allowing_for(found, lost, float(np.exp(products.log_mean - sample.log_mean)))


def _allowing_for(found: Cover, lost: Reach, size: float) -> Cover:
    """The cover, with what is out of reach as its bias. `size` is what `lost.share` is a share of:
    the mean of |f|, the posterior mean of |h|, or 1 for a log evidence."""
    if lost.share == 0 or found.unbounded:
        return replace(found, has_wall=lost.has_wall)
    if lost.share < 1:
        cause = f"up to {lost.share * size:.2g} of the mean lies {lost.place}; {lost.cure}"
        return replace(found, has_wall=lost.has_wall, bias=Bias(lost.share * size, cause))
    cause = (
        f"the mean may be infinite or far from this, since much of it lies {lost.place}; if it is "
        f"finite, {lost.cure}"
    )
    return replace(found, doubt=cause, bias=Bias(size, cause))


def _log_values(integrand: Integrand, z: Array) -> Array:
    values = integrand.form_values(_arguments(integrand, z))
    return values if integrand.in_logs else np.log(np.abs(values))


def _arguments(integrand: Integrand, z: Array) -> Array:
    if integrand.shortcut is None:
        return integrand.arguments(z)
    x = np.empty((len(integrand.matrix), z.shape[1]))
    integrand.shortcut(np.ascontiguousarray(z), x)
    return x


def _outputs(integrand: Integrand, z: Array) -> Array:
    return integrand.form.outputs(integrand.form.state(_arguments(integrand, z)))


def _log_products(integrand: Integrand, z: Array) -> Array:
    """log |h| exp l."""
    outputs = _outputs(integrand, z)
    return outputs[0] + np.log(np.abs(outputs[1:])).sum(axis=0)


def _about(target: Target, mixture: Mixture, draws: Draws) -> Survey:
    """Surveys in the coordinates in which each of the chief components is the normal."""
    chief = [mixture.components[k] for k in np.argsort(-mixture.shares.sum(axis=1))[:4]]
    surveys = [survey(_whitened(target, parent), draws) for parent in chief]
    sure = [(p, s) for p, s in zip(chief, surveys, strict=True) if not s.doubt]
    components = [
        replace(parent.reshaped(c.centre, c.scales, c.axes), log_mass=c.log_mass)
        for parent, found in sure or [(chief[0], surveys[0])]
        for c in found.components
    ]
    return Survey(
        components, False, np.zeros((target.dimension, 0)), None if sure else surveys[0].doubt
    )


def _whitened(target: Target, parent: Gaussian) -> Target:
    volume = np.log(parent.scales).sum()
    return replace(
        target, log_f=lambda y: target.height(parent.unwhiten(y)) + squares(y) / 2 + volume
    )


def _fitted(target: Target, found: Survey, draws: Draws, defensive: float) -> tuple[Cover, Sample]:
    mixture = fit(target, found.components, draws, 3 if found.flat else 8, defensive)
    count = pilot_size(target.dimension) * (1 if found.flat else 2)
    sample = Sample.of(target, mixture, draws.even(target.dimension + 1, count))
    chief = max(found.components, key=lambda component: component.log_mass).centre
    unseen = _unseen(found, sample, np.zeros_like(chief)), _unseen(found, sample, chief)
    doubt = found.doubt or _heavy_weights(target, mixture, sample, found.visited)
    return Cover(mixture, found.flat, doubt, unseen, unbounded=found.unbounded), sample


def _unseen(found: Survey, sample: Sample, drift: Array) -> float:
    """A small mode counts too: an estimator that is exact on the rest has no spread to cover it."""
    if len(found.components) > 1:
        for mode in found.components:
            volume = np.log(np.minimum(mode.scales, 1)).sum()
            if volume - np.square(mode.centre - drift).sum() / 2 < -_SELDOM:
                return 1.0
    log_weights = sample.heights + squares(sample.z - drift[:, None]) / 2
    beyond = log_weights > sample.log_mean + _SELDOM
    return float(np.exp(sample.log_weights[beyond] - log_sum(sample.log_weights)).sum())


def _heavy_weights(target: Target, mixture: Mixture, sample: Sample, visited: Array) -> str | None:
    """Why the weights cannot be trusted: those of fresh draws, or at points that the search met."""
    heights = target.height(visited)
    matters = heights > sample.log_mean - 10 - target.dimension
    largest = (heights - mixture.height(visited))[matters].max(initial=-np.inf)
    if sample.efficiency >= _LEAST_EFFICIENCY and largest < sample.log_mean + _HEAVIEST:
        return None
    return (
        "no mixture of normal densities was found that follows the function, so a few points carry "
        "the mean and the variance may be infinite; if it has a singularity, a funnel or very "
        "many peaks, change its variables to remove them"
    )
