"""Lognormal prices by quadrature. `fineness` multiplies the number of nodes.

One asset's average, extreme or survival is a Markov chain in one variable, whose law is carried
from date to date as masses on quadrature nodes. A basket on one date is a small product rule.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_REACH = 12  # standard deviations
_COMBINE = {
    "arithmetic": lambda z, count: np.logaddexp(z, np.log(count)),
    "max": lambda z, _: np.maximum(z, 0),
    "min": lambda z, _: np.minimum(z, 0),
}


def lognormal_price(trade, fineness):
    """None if it is out of reach."""
    one_asset = trade.weights.tolist() == [1]
    if trade.average == "geometric" and not trade.has_barrier and (one_asset or not trade.floating):
        mean = _geometric(trade)
    elif one_asset and (trade.average == "last" or not trade.has_barrier):
        mean = _one_asset(trade, fineness)
    else:
        mean = _one_date(trade, fineness)
    return None if mean is None else float(trade.discount * mean)


def _black(trade, receives, gives, spread):
    """The mean payoff given the two means, if the log of their ratio has this spread."""
    with np.errstate(divide="ignore"):
        centre = np.log(receives / np.maximum(gives, 0)) / spread
    sign = 1 if trade.payoff.endswith("call") else -1
    if trade.digital:
        return ndtr(sign * (centre - spread / 2))
    up, down = ndtr(sign * (centre + spread / 2)), ndtr(sign * (centre - spread / 2))
    return sign * (receives * up - gives * down)


def _geometric(trade):
    covariance = trade.covariance()
    means = trade.log_forwards().ravel() - np.diag(covariance) / 2
    powers = np.tile(trade.weights, len(trade.times)) / trade.count
    centre = powers @ means + np.log(trade.past).sum() / trade.count
    A = np.exp(centre + powers @ covariance @ powers / 2)
    gap = np.eye(len(powers))[-1] - powers if trade.floating else powers
    if (spread := np.sqrt(max(gap @ covariance @ gap, 0))) < 1e-7:
        return None
    if not trade.floating:
        return _black(trade, A, trade.K, spread)
    if trade.digital:
        return _black(trade, np.exp(means[-1] - centre + spread**2 / 2), trade.K, spread)
    return _black(trade, np.exp(trade.log_forwards()[-1, 0]), trade.K * A, spread)


def _one_date(trade, fineness):
    """The last asset's own noise by Black's formula, and the others by the trapezoid rule."""
    assets, is_plain = len(trade.spots), not (trade.floating or trade.has_barrier or trade.past)
    if not (is_plain and len(trade.times) == 1 and assets in (2, 3) and trade.weights.all()):
        return None
    variances = np.diag(trade.covariance())  # the last must smooth where most paths are
    order = np.argsort(trade.weights * trade.spots * np.exp(-variances / 2) * np.sqrt(variances))
    covariance, weights = trade.covariance()[np.ix_(order, order)], trade.weights[order]
    if np.linalg.eigvalsh(covariance)[0] < 1e-8 or weights[-1] < 0:
        return None
    root = np.linalg.cholesky(covariance)
    reach = 10 + np.abs(root).max()
    axis, step = np.linspace(-reach, reach, int(fineness * (8000, 400)[assets - 2]), retstep=True)
    z = np.reshape(np.meshgrid(*[axis] * (assets - 1)), (assets - 1, -1))
    shared = root[:, :-1]
    logs = (trade.log_forwards()[0, order] - (shared**2).sum(axis=1) / 2)[:, None] + shared @ z
    terms = weights[:, None] * np.exp(logs)
    values = _black(trade, terms[-1], trade.K - terms[:-1].sum(axis=0), root[-1, -1])
    return values @ np.prod(step * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), axis=0)


def _one_asset(trade, fineness):
    future = trade.times > 0
    _, first, counts = np.unique(trade.times[future], return_index=True, return_counts=True)
    variances = np.diff(np.diag(trade.covariance())[future][first], prepend=0)
    if not variances.size or variances.min() <= variances.sum() / 2000:
        return None
    spot, logs = trade.spots[0], trade.log_forwards()[future, 0][first]
    drifts = np.diff(logs, prepend=np.log(spot)) - variances / 2
    if trade.average == "last":
        return _survivors(trade, drifts, variances, fineness)
    known = [*trade.past, *[spot] * np.count_nonzero(~future)]
    fold = {"arithmetic": np.sum, "max": np.max, "min": np.min}[trade.average]
    none = np.inf if trade.average == "min" else 0.0
    chain = _floating if trade.floating else _fixed
    return chain(trade, fold([*known, none]), drifts, variances, counts, fineness)


def _fixed(trade, known, drifts, variances, counts, fineness):
    """Backwards from the last date: the sum or extreme of the later fixings over today's."""
    combine, spot, adds = _COMBINE[trade.average], trade.spots[0], trade.average == "arithmetic"
    law = _Law(np.log(counts[-1]) if adds else 0.0, variances, fineness)
    for k in range(len(counts) - 1, 0, -1):
        law.add(drifts[k], variances[k], [] if adds else [1])
        law.points = combine(law.points, counts[k - 1])
    kinks = [trade.count * trade.K - known] if adds else [trade.K, known]
    law.add(drifts[0], variances[0], np.array(kinks) / spot)
    future = spot * np.exp(law.points)
    extreme = np.maximum if trade.average == "max" else np.minimum
    A = (known + future) / trade.count if adds else extreme(known, future)
    return law.masses @ trade.pays(A, trade.K)


def _floating(trade, known, drifts, variances, counts, fineness):
    """Forwards: the sum or extreme so far over the price, which is the numeraire unless digital."""
    combine, adds = _COMBINE[trade.average], trade.average == "arithmetic"
    begun = 0 < known < np.inf
    start = np.log(known / trade.spots[0]) if begun else np.log(counts[0]) if adds else 0.0
    law, tie = _Law(start, variances, fineness), 1 / trade.K if trade.K else 0
    for k in range(0 if begun else 1, len(counts)):
        last = [trade.count * tie - counts[k] if adds else tie] * (k == len(counts) - 1)
        law.add(
            -drifts[k] - variances[k] * (not trade.digital), variances[k], last + [1] * (not adds)
        )
        law.points = combine(law.points, counts[k])
    ratio = np.exp(law.points) / (trade.count if adds else 1)
    numeraire = 1 if trade.digital else np.exp(trade.log_forwards()[-1, 0])
    return numeraire * law.masses @ trade.pays(1.0, trade.K * ratio)


def _survivors(trade, drifts, variances, fineness):
    def mean(drifts, variances, lower, upper):
        law = _Law(np.log(trade.spots[0]), variances, fineness)
        for drift, variance in zip(drifts, variances, strict=True):
            law.add(drift, variance, [lower, upper, trade.K])
            S = np.exp(law.points)
            law.masses *= (lower < S) & (upper > S)
            if not law.masses.any():
                return 0.0
        return law.masses @ trade.pays(S, trade.K * S if trade.floating else trade.K)

    plain = mean([drifts.sum()], np.array([variances.sum()]), 0, np.inf)
    out = mean(drifts, variances, trade.lower, trade.upper) if trade.has_barrier else plain
    return plain - out if trade.knocks_in else out


class _Law:
    """Masses on points."""

    def __init__(self, start, variances, fineness):
        self.points, self.masses = np.array([start]), np.ones(1)
        self.spacing = min(np.sqrt(variances.min()) / 2, 0.3) / fineness

    def add(self, mean, variance, kinks):
        """Add a normal, and place nodes for an integrand with kinks at the logs of `kinks`."""
        tilted = self.masses * np.exp(self.points - self.points.max())
        matters = (self.masses > 1e-32) | (tilted > 1e-32 * tilted.sum())
        points, merged = np.unique(self.points[matters], return_inverse=True)
        masses, spread = np.bincount(merged, self.masses[matters]), np.sqrt(variance)
        low, high = (
            points[0] + mean - _REACH * spread,
            points[-1] + mean + _REACH * spread + variance,
        )
        nodes, weights = self._rule(low, high, [np.log(k) for k in kinks if 0 < k < np.inf])
        gaps = np.subtract.outer(nodes - mean, points) / spread
        density = np.exp(np.maximum(-(gaps**2) / 2, -600)) @ masses / np.sqrt(2 * np.pi * variance)
        self.points, self.masses = nodes, weights * density

    def _rule(self, low, high, kinks):
        """The trapezoid rule, or Gauss-Legendre panels between the kinks."""
        edges = [low, *sorted(k for k in set(kinks) if low < k < high), high]
        if len(edges) == 2:
            return np.arange(low, high, self.spacing), self.spacing
        panels = [
            np.linspace(a, b, 2 + int((b - a) / self.spacing / 6))[1:] for a, b in pairwise(edges)
        ]
        edges = np.concatenate([[low], *panels])
        halves = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
