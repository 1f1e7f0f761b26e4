"""Heston's model in continuous time, for a payoff on the last fixing or the geometric average."""

import numpy as np


def heston_price(trade, fineness):
    """By inverting E A^u along Re u = 1/2. None for any other contract or scheme."""
    is_plain = not (trade.floating or trade.has_barrier) and trade.K > 0 and trade.heston[3] > 0
    is_affine = trade.average in ("last", "geometric") or trade.count == 1
    if trade.scheme != "continuous" or not (is_affine and is_plain):
        return None
    ends = (2**k for k in range(4, 14))
    end = next((end for end in ends if abs(_moment(trade, 0.5 + 1j * end)) < 1e-15), None)
    if end is None:
        return None
    step = 0.085 / fineness
    u = 0.5 + 1j * np.arange(step / 2, end, step)
    terms = _moment(trade, u) * trade.K**-u / u * step / np.pi
    above, least = terms.sum().real, trade.K * (terms / (1 - u)).sum().real  # E min(A, K)
    forward = _moment(trade, 1 - 1e-15 + 0j).real
    means = {"call": forward - least, "put": trade.K - least}
    means |= {"digital_call": above, "digital_put": 1 - above}
    return float(trade.discount * means[trade.payoff])


def _moment(trade, u):
    """E A^u, by one solution of the Riccati equation for each fixing, backwards."""
    V0, theta, kappa, xi, rho = trade.heston
    dates = len(trade.times)
    powers, log = np.eye(dates)[-1], 0.0
    if trade.average == "geometric":
        powers, log = np.full(dates, 1 / trade.count), np.log(trade.past).sum() / trade.count
    log, D = u * (log + powers @ trade.log_forwards()[:, 0]), 0.0
    for power, dt in zip(
        np.cumsum(powers[::-1]), np.diff(trade.times, prepend=0)[::-1], strict=True
    ):
        w = u * power
        beta = kappa - rho * xi * w
        gamma = np.sqrt(beta**2 - xi**2 * w * (w - 1))
        stable = (beta - gamma) / xi**2
        damping = 1 + (stable - D) * xi**2 * (1 - np.exp(-gamma * dt)) / (2 * gamma)
        log = log + kappa * theta * (stable * dt - 2 / xi**2 * np.log(damping))
        D = stable + (D - stable) * np.exp(-gamma * dt) / damping
    return np.exp(log + D * V0)
