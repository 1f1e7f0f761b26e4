"""Integrands such as users write, drawn at random, with their true means.

`draw(rng)` gives one in one to three dimensions. Every mean is a closed form or a quadrature in one
variable. A draw says whether it is bounded, has a finite variance, or has no mean at all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import integrate, special, stats

import sweep
from sweep.base.deadline import OutOfTime
from sweep.base.faults import RemoteError
from sweep.integration import costly
from sweep.integration.sampler import Sampler
from sweep.integration.site import Site
from sweep.integration.tolerance import Tolerance
from sweep.methods.best import PLAIN, estimator_for
from sweep.workflow.load import load
from sweep.workflow.model_tables import problem_of


@dataclass(frozen=True)
class Draw:
    """`tail` is the power p for which P(|f| > y) falls as y^-p: the moments below the p-th exist.
    It is infinite for a logarithm or a lognormal. `mean` is None if there is none."""

    name: str
    function: Callable
    d: int
    mean: float | None
    tail: float = math.inf
    bounded: bool = False
    domain: str = "cube"

    @property
    def finite_variance(self):
        return self.tail > 2

    @property
    def diverges(self):
        return self.mean is None

    @property
    def model(self):
        """Its table in a workflow."""
        return {"type": "python", "function": self.function, "d": self.d, "domain": self.domain}


def _power(rng):
    """The strength of a singularity, where 1/2 ends the variance and 1 the mean. Half leave a
    finite variance, and a fifth diverge, half of those just barely."""
    kind = rng.choice(4, p=[0.5, 0.3, 0.1, 0.1])
    return [rng.uniform(0.05, 0.5), rng.uniform(0.5, 0.98), 1.0, rng.uniform(1, 1.5)][kind]


def _corner(rng, d):
    """A corner of the cube as text, and the function that gives each coordinate's gap from it."""
    upper = rng.random(d) < 0.5
    return "".join(map(str, upper.astype(int))), lambda u: np.where(upper, 1 - u[:, :d], u[:, :d])


def face_power(rng, d):
    """A product of powers, singular along one face of each coordinate."""
    where, gaps = _corner(rng, d)
    powers = np.append(_power(rng), rng.uniform(0, 0.45, d - 1))
    mean = float(np.prod(1 / (1 - powers))) if powers[0] < 1 else None
    name = f"powers {powers.round(3)} at the faces {where}"
    return Draw(name, lambda u: (gaps(u) ** -powers).prod(axis=1), d, mean, 1 / powers.max())


def both_faces(rng, d):
    """A beta density's kernel."""
    a, b = rng.permutation([_power(rng), rng.uniform(0, 0.5)])
    mean = float(special.beta(1 - a, 1 - b)) if max(a, b) < 1 else None
    name = f"u^-{a:.3f} (1 - u)^-{b:.3f}"
    return Draw(name, lambda u: u[:, 0] ** -a * (1 - u[:, 0]) ** -b, 1, mean, 1 / max(a, b))


def face_log(rng, d):
    """A power of a logarithm, alone or times a power."""
    (where, gaps), k = _corner(rng, 1), int(rng.integers(1, 4))
    a = _power(rng) * (rng.random() < 0.5)
    mean = math.factorial(k) / (1 - a) ** (k + 1) if a < 1 else None

    def function(u):
        gap = gaps(u)[:, 0]
        return (-np.log(gap)) ** k * gap**-a

    name = f"log^{k} times the power {a:.3f} at the face {where}"
    return Draw(name, function, 1, mean, 1 / a if a else math.inf)


def on_the_brink(rng, d):
    """1 / (u (1 - log u)^k), which has a mean only for k > 1."""
    (where, gaps), k = _corner(rng, 1), rng.choice([0.5, 1, 2, 4])

    def function(u):
        gap = gaps(u)[:, 0]
        return 1 / (gap * (1 - np.log(gap)) ** k)

    name = f"1 / (u log^{k}) at the face {where}"
    return Draw(name, function, 1, 1 / (k - 1) if k > 1 else None, 1.0)


def corner_power(rng, d):
    """A power of the distance from a corner, in the 1-norm or the maximum norm."""
    d = max(d, 2)
    (where, gaps), a, norm = _corner(rng, d), d * _power(rng), rng.choice([1, math.inf])
    mean = None
    if a < d and norm == 1:
        mean = _mean_of_sum(lambda s: s**-a, d, 1 / (d - a))
    elif a < d:
        mean = d / (d - a)
    name = f"power {a:.3f} of the {norm:g}-norm at the corner {where}"
    return Draw(name, lambda u: np.linalg.norm(gaps(u), norm, axis=1) ** -a, d, mean, d / a)


def corner_log(rng, d):
    """The logarithm of the distance from a corner."""
    d = max(d, 2)
    where, gaps = _corner(rng, d)
    mean = _mean_of_sum(lambda s: -math.log(s), d, 1 / d**2)
    return Draw(f"log at the corner {where}", lambda u: -np.log(gaps(u).sum(axis=1)), d, mean)


def _mean_of_sum(g, d, near):
    """E g(S) for the sum S of d uniforms, given `near`, the integral of g(s) s^(d-1) up to 1."""

    def weighted(s):
        terms = ((-1) ** k * math.comb(d, k) * (s - k) ** (d - 1) for k in range(int(s) + 1))
        return g(s) * sum(terms)

    far = sum(integrate.quad(weighted, k, k + 1)[0] for k in range(1, d))
    return (near + far) / math.factorial(d - 1)


def rounded_corner(rng, d):
    """A power of 1 - cos, which rounds to 1/0 within 3e-9 of the face."""
    a = _power(rng) / 2
    mean = 2**-a * special.beta(0.5 - a, 0.5) / math.pi if a < 0.5 else None
    name = f"(1 - cos pi u)^-{a:.3f}"
    return Draw(name, lambda u: (1 - np.cos(np.pi * u[:, 0])) ** -a, 1, mean, 0.5 / a)


def inner_power(rng, d):
    """A power that is singular inside the cube."""
    a, c = _power(rng), rng.uniform(0.05, 0.95)
    mean = (c ** (1 - a) + (1 - c) ** (1 - a)) / (1 - a) if a < 1 else None
    return Draw(f"|u - {c:.3f}|^-{a:.3f}", lambda u: np.abs(u[:, 0] - c) ** -a, 1, mean, 1 / a)


def quantile(rng, d):
    """A heavy-tailed quantile function, of a uniform or of Φ(z)."""
    p, shape = 1 / _power(rng), rng.uniform(0.4, 2.5)
    name, law, mean, tail = [
        (f"Pareto {p:.3f}", stats.pareto(p), lambda: p / (p - 1), p),
        (f"Student {p:.3f}", stats.t(p, loc=1), lambda: 1.0, p),
        (f"Frechet {p:.3f}", stats.invweibull(p), lambda: math.gamma(1 - 1 / p), p),
        (f"log-logistic {p:.3f}", stats.fisk(p), lambda: 1 / np.sinc(1 / p), p),
        (f"lognormal {shape:.3f}", stats.lognorm(shape), lambda: math.exp(shape**2 / 2), math.inf),
        (
            f"Weibull 1/{shape:.3f}",
            stats.weibull_min(1 / shape),
            lambda: math.gamma(1 + shape),
            math.inf,
        ),
    ][rng.integers(6)]
    found = Draw(name, lambda u: law.ppf(u[:, 0]), 1, mean() if tail > 1 else None, tail)
    if rng.random() < 0.75:
        return found
    of_normals = {"function": lambda z: law.ppf(special.ndtr(z[:, 0])), "domain": "normal"}
    return replace(found, name=f"{name} of Phi(z)", **of_normals)


def jump(rng, d):
    """An exponential that is cut off outside a box, or the indicator of a simplex or a ball."""
    kind, size = rng.integers(3), rng.uniform(0.2, 0.95)
    if kind == 0:
        ends, rates = rng.uniform(0.1, 0.9, d), rng.uniform(0.3, 3, d)
        mean = float(np.prod(np.expm1(rates * ends) / rates))
        function = lambda u: np.exp(u[:, :d] @ rates) * (u[:, :d] < ends).all(axis=1)  # noqa: E731
    elif kind == 1:
        mean, (_, gaps) = size**d / math.factorial(d), _corner(rng, d)
        function = lambda u: gaps(u).sum(axis=1) < size  # noqa: E731
    else:
        mean = (math.pi * size**2 / 4) ** (d / 2) / math.gamma(d / 2 + 1)
        function = lambda u: np.linalg.norm(u[:, :d] - 0.5, axis=1) < size / 2  # noqa: E731
    return Draw(
        f"{['box', 'simplex', 'ball'][kind]} of mean {mean:.3g}", function, d, mean, bounded=True
    )


def rare_event(rng, d):
    """A half-space, a slab's outside or a ball's outside of normals, or a small box at a corner."""
    kind, level = rng.integers(4), rng.uniform(2, 5)
    direction = rng.standard_normal(d)
    direction /= np.linalg.norm(direction)
    (_, gaps), chance = _corner(rng, d), float(special.ndtr(-level))
    name, function, mean = [
        ("half-space", lambda z: z[:, :d] @ direction > level, chance),
        ("two half-spaces", lambda z: np.abs(z[:, :d] @ direction) > level, 2 * chance),
        ("shell", lambda z: np.linalg.norm(z[:, :d], axis=1) > level, stats.chi.sf(level, d)),
        ("corner box", lambda u: gaps(u).max(axis=1) < chance ** (1 / d), chance),
    ][kind]
    domain = "cube" if name == "corner box" else "normal"
    return Draw(f"{name} of chance {mean:.2g}", function, d, mean, bounded=True, domain=domain)


FAMILIES = {
    face_power: 3,
    both_faces: 1,
    face_log: 2,
    on_the_brink: 0.5,
    corner_power: 3,
    corner_log: 0.5,
    rounded_corner: 1,
    inner_power: 1,
    quantile: 4,
    jump: 2,
    rare_event: 2,
}


def draw(rng):
    """An integrand of any family. One that leaves some of its d coordinates unused may be
    multiplied by a gentle function of the last, and one on the cube may have a constant added."""
    d, odds = int(rng.integers(1, 4)), np.array(list(FAMILIES.values()))
    found = list(FAMILIES)[rng.choice(odds.size, p=odds / odds.sum())](rng, d)
    plain, scale = found.function, 10 ** rng.uniform(-2, 1)
    if found.d < d and found.domain == "cube" and rng.random() < 0.5:
        name = f"{found.name}, times 1/2 + u"
        return replace(found, name=name, function=lambda u: plain(u) * (0.5 + u[:, -1]), d=d)
    if not found.bounded and rng.random() < 0.25:
        name, mean = f"1 + {scale:.3g} {found.name}", found.mean and 1 + scale * found.mean
        found = replace(found, name=name, function=lambda u: 1 + scale * plain(u), mean=mean)
    return replace(found, d=max(d, found.d))


def tolerance_for(found, rng):
    """From 0.03% to 3% of the mean; for a bounded one, which jumps, from 0.3%."""
    return abs(found.mean or 1.0) * 10 ** rng.uniform(-2.5 if found.bounded else -3.5, -1.5)


@dataclass(frozen=True)
class Outcome:
    """`miss` is the distance from the truth, in half-widths. `cause` says why it declined."""

    draw: Draw
    converged: bool
    miss: float
    cause: str


def outcome(seed, number, max_seconds):
    """What `price` makes of one draw. An integrand that fails counts as one that declines."""
    rng = np.random.default_rng([seed, number])
    found = draw(rng)
    tolerance = tolerance_for(found, rng)
    workflow = {"seed": int(rng.integers(2**31)), "model": {"m": found.model}}
    try:
        row = sweep.price(workflow, tolerance, max_seconds).iloc[0]
    except sweep.IncompleteSweep as failure:
        return Outcome(found, False, math.nan, str(failure))
    miss = math.inf if found.diverges else abs(row.price - found.mean) / (row.high - row.price)
    return Outcome(found, bool(row.converged), miss, row.warnings)


def bounded_draw(rng):
    """One with a jump, or a rare event."""
    while not (found := draw(rng)).bounded:
        pass
    return found


class _Budget(Site):
    """Time runs out after so many evaluations, so that a count is the same on any machine."""

    def __init__(self, most):
        super().__init__()
        self.left = most

    def count(self, evaluations):
        self.left -= evaluations

    def reached(self, interval):
        if self.left < 0:
            raise OutOfTime


def costly_row(found, tolerance, rng, most=2**16):
    """What the rule for `costly` makes of a draw, on about `most` evaluations at most.

    The function is handed many points at a time, as a count could not wait for one call a point.
    """
    model = load({"model": {"m": found.model}}, sweeping=False).models["m"]
    problem, sampler = problem_of(model, 0.0, found.d), Sampler(model, "m", _Budget(most))
    estimator = estimator_for(problem, PLAIN)
    seed = int(rng.integers(2**31))
    try:
        with np.errstate(all="ignore"):
            quote = costly.to_tolerance(
                problem, estimator, seed, Tolerance(tolerance), math.inf, sampler
            )
    except RemoteError:
        return {"converged": False, "miss": 0.0, "evaluations": 0}
    miss = math.inf if found.diverges else abs(quote.price - found.mean) / quote.half
    return {"converged": not quote.doubt, "miss": miss, "evaluations": quote.n * quote.repetitions}
