"""From an integrand to a mixture that covers its mean, and the checks of that mixture."""

from dataclasses import dataclass, replace

import numpy as np

from sweep.base.arrays import Array
from sweep.core.integrand import Integrand
from sweep.core.proposal import NO_BIAS, Bias
from sweep.methods.adaptive.mixture import Draws, Mixture, draws_per_round, fit
from sweep.methods.adaptive.peaks import Component
from sweep.methods.adaptive.reach import Reach, reach
from sweep.methods.adaptive.search import Survey, survey
from sweep.methods.derivatives import boundary_of
from sweep.methods.target import Pilot, Target, effective_size, log_sum, squares

# Where weighted values are over 1,000 times the mean, a first sample has too few points for a sound
# interval. Where they are over 10,000 times, it is likely to have none.
_SELDOM, _HEAVIEST = np.log(1000), np.log(1e4)
_LEAST_EFFICIENCY = 2e-3  # below it, a check's thousands of draws are worth about twenty


@dataclass(frozen=True)
class Cover:
    """A mixture that covers an integrand's mean, and what was learnt in fitting it.

    Attributes
    ----------
    flat : whether plain points see the whole of the mean
    doubt : why an interval from the mixture cannot be trusted, if it cannot
    unseen : the fractions of the mean that lie where two simpler proposals seldom go: the standard
        normal, and that normal moved to the chief mode
    bias : a bound on what is out of reach of any points
    unbounded : whether the integrand outgrows the normal density
    has_wall : whether the integrand is NaN or infinite where a widened normal may come
    """

    mixture: Mixture
    flat: bool
    doubt: str | None
    unseen: tuple[float, float]
    bias: Bias = NO_BIAS
    unbounded: bool = False
    has_wall: bool = False

    @property
    def safe(self) -> tuple[bool, bool]:
        """For each of those two proposals, whether it sees all but a negligible part."""
        plain, moved = (part < (1e-4 if self.flat else 1e-6) for part in self.unseen)
        return plain, moved


def joint_cover(covers: list[Cover]) -> Cover:
    """One mixture for several outputs of a function, with each one's doubt and bias left aside.

    Those that plain points would not serve have half of the points, or all if there are no others.
    An output that is in doubt has no say.
    """
    sound = [own for own in covers if not own.doubt]
    hard = [own for own in sound if not own.safe[0]]
    easy = [own for own in sound if own.safe[0]]
    groups = [group for group in (hard, easy) if group] or [covers[:1]]
    components = [c for group in groups for own in group for c in own.mixture.components]
    shares = np.vstack([own.mixture.shares / len(group) for group in groups for own in group])
    unbounded = any(own.unbounded for own in sound)
    mixture = Mixture.of(components, shares)
    return Cover(mixture, not hard, None, (float(bool(hard)), 1.0), unbounded=unbounded)


def cover(integrand: Integrand, name: str, defensive: float) -> Cover:
    """Search the integrand, and fit a mixture to it.

    The `name` fixes the pilot points. `defensive` is the fraction of the mixture's points that is
    kept for its wide terms whatever the pilot says.
    """
    pilot, boundary = Pilot(name), boundary_of(integrand)
    target = Target(
        integrand.dimension,
        lambda z: _log_values(integrand, z),
        (lambda z: boundary(_arguments(integrand, z))) if boundary else None,
        integrand.in_logs,
    )
    found, draws = _fitted(target, survey(target, pilot), pilot, defensive)
    on_cube, reach_pilot = integrand.on_cube is not None, Pilot(f"{name} reach")
    lost = reach(target, draws, reach_pilot, on_cube)
    if not integrand.finish:
        return _allowing_for(found, lost, float(np.exp(draws.log_mean)))
    if found.doubt or len(_outputs(integrand, draws.z[:, :1])) == 1:
        return _allowing_for(found, lost, 1.0)
    # What has been covered is the denominator of a posterior mean. If its draws serve the numerator
    # less than a tenth as well, that lies in the posterior's tails, and needs components there.
    numerator = Target(target.dimension, lambda z: _log_products(integrand, z), in_logs=True)
    products = Draws.at(draws.z, numerator, found.mixture)
    if effective_size(products.log_weights) <= 0.1 * effective_size(draws.log_weights):
        nearby = _survey_about(numerator, found.mixture, pilot)
        more, products = _fitted(numerator, nearby, pilot, defensive)
        components = [*found.mixture.components, *more.mixture.components]
        both = Mixture.of(components, np.vstack([found.mixture.shares, more.mixture.shares]))
        found = Cover(both, False, more.doubt, (1.0, 1.0))
    lost += reach(numerator, products, reach_pilot, on_cube)  # a ratio's relative errors add
    return _allowing_for(found, lost, float(np.exp(products.log_mean - draws.log_mean)))


def _arguments(integrand: Integrand, z: Array) -> Array:
    """The form's arguments at the points z, by the integrand's shortcut if it has one."""
    if integrand.shortcut is None:
        return integrand.arguments(z)
    x = np.empty((len(integrand.matrix), z.shape[1]))
    integrand.shortcut(np.ascontiguousarray(z), x)
    return x


def _log_values(integrand: Integrand, z: Array) -> Array:
    """log |f| at each point; for a likelihood, its log."""
    values = integrand.form_values(_arguments(integrand, z))
    return values if integrand.in_logs else np.log(np.abs(values))


def _outputs(integrand: Integrand, z: Array) -> Array:
    """The rows of `Form.outputs`: the log-likelihood l, and then any function h."""
    return integrand.form.outputs(integrand.form.state(_arguments(integrand, z)))


def _log_products(integrand: Integrand, z: Array) -> Array:
    """log |h exp l| at each point, which is the log of a posterior mean's numerator."""
    outputs = _outputs(integrand, z)
    return outputs[0] + np.log(np.abs(outputs[1:])).sum(axis=0)


def _survey_about(target: Target, mixture: Mixture, pilot: Pilot) -> Survey:
    """A survey of the target near the four chief components of a mixture.

    Each is made in that component's whitened coordinates, so that its probes have the right scale.
    Those that end in doubt are left out, unless all do.
    """
    chief = [mixture.components[k] for k in np.argsort(-mixture.shares.sum(axis=1))[:4]]
    surveys = [(parent, survey(_whitened(target, parent), pilot)) for parent in chief]
    kept = [(parent, found) for parent, found in surveys if not found.doubt] or surveys[:1]
    components = [
        replace(parent.reshaped(child.centre, child.scales, child.axes), log_mass=child.log_mass)
        for parent, found in kept
        for child in found.components
    ]
    return Survey(components, False, np.zeros((target.dimension, 0)), kept[0][1].doubt)


def _whitened(target: Target, parent: Component) -> Target:
    """The same target, with the same mass, in the whitened coordinates of a component."""
    volume = np.log(parent.scales).sum()
    return replace(
        target, log_f=lambda y: target.height(parent.unwhiten(y)) + squares(y) / 2 + volume
    )


def _fitted(target: Target, found: Survey, pilot: Pilot, defensive: float) -> tuple[Cover, Draws]:
    """A cover from a survey, and the fresh draws that checked it. A flat target needs less care."""
    mixture = fit(target, found.components, pilot, 3 if found.flat else 8, defensive)
    count = draws_per_round(target.dimension) * (1 if found.flat else 2)
    draws = Draws.fresh(target, mixture, pilot, count)
    chief = max(found.components, key=lambda component: component.log_mass).centre
    unseen = _unseen(found, draws, np.zeros_like(chief)), _unseen(found, draws, chief)
    doubt = found.doubt or _heavy_weights(target, mixture, draws, found.visited)
    return Cover(mixture, found.flat, doubt, unseen, unbounded=found.unbounded), draws


def _unseen(found: Survey, draws: Draws, drift: Array) -> float:
    """The fraction of the mean that lies where a standard normal about `drift` seldom goes.

    It is 1 if that normal seldom meets one of several modes, however small the mode is: an
    estimator that is all but exact on the others would have no spread to cover it.
    """
    if len(found.components) > 1:
        for mode in found.components:
            volume = np.log(np.minimum(mode.scales, 1)).sum()
            if volume - np.square(mode.centre - drift).sum() / 2 < -_SELDOM:
                return 1.0
    log_weights = draws.heights + squares(draws.z - drift[:, None]) / 2
    beyond = log_weights > draws.log_mean + _SELDOM
    return float(np.exp(draws.log_weights[beyond] - log_sum(draws.log_weights)).sum())


def _heavy_weights(target: Target, mixture: Mixture, draws: Draws, visited: Array) -> str | None:
    """A doubt, if the fresh draws' weights are very uneven, or a visited point's is very large."""
    heights = target.height(visited)
    matters = heights > draws.log_mean - 10 - target.dimension  # a lower point holds no mass
    largest = (heights - mixture.height(visited))[matters].max(initial=-np.inf)
    if draws.efficiency >= _LEAST_EFFICIENCY and largest < draws.log_mean + _HEAVIEST:
        return None
    return (
        "no mixture of normal densities was found that follows the function, so a few points carry "
        "the mean and the variance may be infinite; if it has a singularity, a funnel or very "
        "many peaks, change its variables to remove them"
    )


def _allowing_for(found: Cover, lost: Reach, size: float) -> Cover:
    """The cover, with what is out of reach as its bias, and a doubt if that has no useful bound.

    `size` turns the share that is lost into an error: it is the mean of |f|, the posterior mean of
    |h|, or 1 for a log evidence.
    """
    found = replace(found, has_wall=lost.has_wall)
    if lost.share == 0 or found.unbounded:
        return found
    if lost.share < 1:
        cause = f"up to {lost.share * size:.2g} of the value lies {lost.place}; {lost.cure}"
        return replace(found, bias=Bias(lost.share * size, cause))
    cause = (
        f"the mean may be infinite or far from this, since much of it lies {lost.place}; if it is "
        f"finite, {lost.cure}"
    )
    # So wide an interval also stops the doubling at once, as more points would be wasted.
    return replace(found, doubt=cause, bias=Bias(size, cause))
