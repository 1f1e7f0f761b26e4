"""Paths from SciPy's scrambled Sobol' points, and their payoffs. Points are the last axis."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc


def sample_means(trades, n, repetitions, seed):
    """Trade by repetition. The trades differ in a parameter alone, and share their points."""
    paths = [(_Heston if trade.heston else _Lognormal)(trade) for trade in trades]
    rng, means = np.random.default_rng(seed), np.empty((len(trades), repetitions))
    for i in range(repetitions):
        uniform = qmc.Sobol(paths[0].dimension + 1, seed=rng).random(n).T + 2.0**-31
        z, shared = ndtri(np.ascontiguousarray(uniform)), None
        for j, (trade, path) in enumerate(zip(trades, paths, strict=True)):
            if shared is None or trade.output == "vega":
                shared = path(z)
            logs, weight = shared
            means[j, i] = trade.discount * np.mean(weight * paid(trade, logs + path.forwards))
    return means


def levels(trade, rng, n):
    """n independent draws of A."""
    path = _Heston(trade) if trade.heston else _Lognormal(trade, may_tilt=False)
    logs, _ = path(rng.standard_normal((path.dimension + 1, n)))
    return _fixings_and_level(trade, logs + path.forwards)[1]


def _fixings_and_level(trade, logs):
    prices = np.exp(logs)
    prices[trade.times == 0] = trade.spots[:, None]
    fixings = np.einsum("a,dap->dp", trade.weights, prices)
    if trade.average == "geometric":
        total = np.log(trade.past).sum() + trade.weights @ logs.sum(axis=0)
        A = np.exp(total / trade.count)
    else:
        every = np.vstack([np.outer(trade.past, np.ones(logs.shape[-1])), fixings])
        reduce = {"arithmetic": np.mean, "max": np.max, "min": np.min}.get(trade.average)
        A = reduce(every, axis=0) if reduce else fixings[-1]
    return fixings, A


def paid(trade, logs):
    """Undiscounted, from the log prices: date by asset by point."""
    fixings, A = _fixings_and_level(trade, logs)
    pays = trade.pays(fixings[-1], trade.K * A) if trade.floating else trade.pays(A, trade.K)
    watched = fixings[trade.times > 0]
    hit = ((watched <= trade.lower) | (watched >= trade.upper)).any(axis=0)
    return pays * (hit == trade.knocks_in)


class _Lognormal:
    """log(price / forward) by principal components, and each point's weight.

    At a large variance, half the points are drawn with one of the prices as numeraire, which
    bounds a weighted call.
    """

    def __init__(self, trade, may_tilt=True):
        self.forwards, self.covariance = trade.log_forwards()[..., None], trade.covariance()
        values, vectors = np.linalg.eigh(self.covariance)
        vectors *= np.sign(np.cos(np.arange(len(values))) @ vectors)  # alike for nearby trades
        self.root = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
        self.dimension = len(values)
        self.tilts = may_tilt and not trade.digital and self.covariance.max() > 1

    def __call__(self, z):
        logs, weight = self.root @ z[:-1] - np.diag(self.covariance)[:, None] / 2, 1.0
        if self.tilts:
            numeraire = (2 * self.dimension * ndtr(z[-1])).astype(int)
            logs += np.hstack([self.covariance, 0 * self.covariance])[:, numeraire]
            weight = 2 / (1 + np.exp(logs).mean(axis=0))
        return logs.reshape(*self.forwards.shape[:2], -1), weight


class _Heston:
    """log(price / forward), by Euler's steps with full truncation or by Andersen's."""

    def __init__(self, trade):
        self.trade, self.forwards = trade, trade.log_forwards()[..., None]
        self.gaps = np.diff(trade.times, prepend=0)
        self.dimension = 2 * trade.substeps * np.count_nonzero(self.gaps)

    def __call__(self, z):
        trade, normals = self.trade, iter(z)
        step = {"euler": _euler, "qe": _quadratic_exponential}[trade.scheme]
        V, x, logs = np.full(z.shape[1], float(trade.heston[0])), np.zeros(z.shape[1]), []
        for gap in self.gaps:
            for _ in range(trade.substeps if gap else 0):
                V, move = step(
                    V, gap / trade.substeps, next(normals), next(normals), *trade.heston[1:]
                )
                x = x + move
            logs.append(x)
        return np.array(logs)[:, None], 1.0


def _euler(V, dt, w, b, theta, kappa, xi, rho):
    positive = np.maximum(V, 0)
    root = np.sqrt(positive * dt)
    move = root * (rho * b + np.sqrt(1 - rho**2) * w) - positive * dt / 2
    return V + kappa * (theta - positive) * dt + xi * root * b, move


def _quadratic_exponential(V, dt, w, b, theta, kappa, xi, rho):
    """Andersen's QE step: a switch at ψ = 1.5, the trapezoid rule, a martingale correction."""
    decay = np.exp(-kappa * dt)
    mean = theta + (V - theta) * decay
    psi = xi**2 * (1 - decay) / kappa * (V * decay + theta * (1 - decay) / 2) / mean**2
    k2, k3 = dt / 2 * (kappa * rho / xi - 0.5) + rho / xi, dt / 2 * (1 - rho**2)
    A = k2 + k3 / 2
    with np.errstate(all="ignore"):
        b2 = 2 / psi - 1 + np.sqrt(2 / psi * (2 / psi - 1))
        a, p = mean / (1 + b2), (psi - 1) / (psi + 1)
        beta = (1 - p) / mean
        quadratic = (
            a * (np.sqrt(b2) + b) ** 2,
            A * b2 * a / (1 - 2 * A * a) - np.log1p(-2 * A * a) / 2,
        )
        tail = np.maximum(np.log((1 - p) / ndtr(-b)), 0) / beta
        exponential = tail, np.log(p + beta * (1 - p) / (beta - A))
    after, log_mean = np.where(psi <= 1.5, quadratic, exponential)
    return after, k2 * after - log_mean - k3 * V / 2 + np.sqrt(k3 * (V + after)) * w
