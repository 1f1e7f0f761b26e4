"""The fast component-by-component construction of lattices (Nuyens and Cools, 2006).

In the unanchored Sobolev space with weights γ_u, the squared worst-case error of the lattice with
vector z, averaged over its random shift, is

    (1/n) Σ_k Σ_u γ_u Π_{j in u} B(frac(k z_j / n)),    where B(x) = x² - x + 1/6.

Each component is chosen in turn to make that least. The part that depends on the new component z is
its *score*, Σ_k B(frac(k z / n)) q(k), where q comes from the components before. With both k and z
in the order of the powers of a generator, the scores of all z are a circular correlation, which the
FFT finds in O(n log n). The weights are γ_u = Γ_|u| Π_{j in u} γ_j, with Γ = 1 for product weights.
"""

import functools
import math

import numpy as np

from sweep.base.arrays import Array, Integers
from sweep.base.values import Invalid

MAX_POINTS = 2**22  # POD weights keep some tens of arrays of n / 2 numbers, which is then 1 GB

# Scores this close, relative to Σ |q| max B, are tied. Rounding moves a score by under 2^-52.
_TIED = 2.0**-48
_MOST_TIED = 64  # sound weights leave a few candidates, and this bounds the time for any others
_NEGLIGIBLE = 1e-24  # an order that adds less than this share to q cannot move a rounded score


def refusal(n: int) -> str | None:
    """Why no vector can be built for n points and what to do instead, or None if one can."""
    if n > MAX_POINTS:
        return f'"cbc" ends at n = 2^{MAX_POINTS.bit_length() - 1}; lower n, or give a vector'
    if _is_allowed(n):
        return None
    below = next(m for m in range(n, 0, -1) if _is_allowed(m))
    above = next(m for m in range(n, 2 * n) if _is_allowed(m))
    return f'"cbc" needs a prime or a power of two; the nearest are {below} and {above}'


def _is_allowed(n: int) -> bool:
    return n & (n - 1) == 0 or _prime_factors(n) == {n}


@functools.lru_cache(maxsize=256)
def build(
    n: int,
    product: tuple[float, ...],
    order: tuple[float, ...] | None = None,
    begun: tuple[int, ...] = (),
) -> tuple[int, ...]:
    """Return a vector for n points, with a component for each of the `product` weights γ_j.

    `order` has Γ_1, Γ_2, ... of POD weights, and any order beyond its end has no weight. The vector
    starts with the components in `begun`. Of tied candidates the smallest wins, on any machine.
    """
    if n <= 4:  # every candidate is 1 or its mirror image
        return (1,) * len(product)
    cycles = _Cycles(n)
    sums = _ProductSums(cycles.size) if order is None else _OrderSums(cycles.size, product, order)
    vector = []
    with np.errstate(over="ignore", invalid="ignore"):
        for j, weight in enumerate(product):
            power = cycles.power_of(begun[j]) if j < len(begun) else cycles.best_power(sums.q)
            vector.append(int(cycles.candidates[power]))
            sums.include(weight * cycles.bernoulli(power))
    return tuple(vector)


class _Cycles:
    """The points k in an order in which multiplying by a candidate z only rotates them.

    B is symmetric, so k and n - k count as one, and so do z and n - z. For a prime n, the k are the
    powers of a primitive root, in one cycle. For n = 2^m, the k with a given power of two as factor
    make a cycle of their own, of the powers of 5. The k that no z moves (0, n/4 and n/2) add the
    same to every score and are left out. Arrays over k have the cycles end to end, longest first.
    """

    def __init__(self, n: int) -> None:
        if n & (n - 1):
            powers, moduli = _powers(_primitive_root(n), n, (n - 1) // 2), [n]
            cycles = [powers]
        else:
            powers, moduli = _powers(5, n, n // 4), [n >> t for t in range(n.bit_length() - 3)]
            cycles = [powers[: modulus // 4] % modulus for modulus in moduli]
        self.candidates = np.minimum(powers, n - powers)  # by their power of the generator
        fractions = [np.minimum(k, m - k) / m for k, m in zip(cycles, moduli, strict=True)]
        self._values = [x * (x - 1) + 1 / 6 for x in fractions]
        self._spectra = [np.fft.rfft(values) for values in self._values]
        self._ends = np.cumsum([len(values) for values in self._values])
        self.size = int(self._ends[-1])

    def power_of(self, z: int) -> int:
        return int(np.flatnonzero(self.candidates == z)[0])

    def bernoulli(self, power: int) -> Array:
        """B(frac(k z / n)) at every k, for the candidate z with this power."""
        return np.concatenate([np.roll(values, -power) for values in self._values])

    def scores(self, q: Array) -> Array:
        """The score of every candidate, by its power. A shorter cycle's part repeats."""
        scores = np.zeros(1)
        parts = zip(np.split(q, self._ends[:-1]), self._spectra, strict=True)
        for part, spectrum in reversed(list(parts)):
            correlation = np.fft.irfft(spectrum * np.fft.rfft(part).conj(), len(part))
            scores = (correlation.reshape(-1, len(scores)) + scores).ravel()
        return scores

    def best_power(self, q: Array) -> int:
        """The power of the smallest candidate among those that tie for the least score.

        Ties are the rule: at the second component, z and its inverse always have one score. The
        FFT rounds differently from one machine to the next, so it only draws up a shortlist. That
        is scored again by single products and an exact sum, which are the same everywhere.
        """
        margin = _TIED * float(np.abs(q).sum()) / 6
        if not margin < 1e280:
            raise Invalid("the weights are too large to compute with; let them fall faster")
        if margin == 0:
            return 0
        scores = self.scores(q)
        shortlist = np.flatnonzero(scores <= scores.min() + 2 * margin)
        shortlist = shortlist[np.argsort(self.candidates[shortlist])][:_MOST_TIED]
        if len(shortlist) == 1:
            return int(shortlist[0])
        exact = np.array([math.fsum(q * self.bernoulli(power)) for power in shortlist.tolist()])
        return int(shortlist[np.argmax(exact <= exact.min() + margin)])


class _ProductSums:
    """q(k) = Π_j (1 + γ_j B_j(k)) - 1 over the components so far.

    The 1 adds the same to every score, and leaving it out keeps digits where weights are small.
    """

    def __init__(self, size: int) -> None:
        self.q = np.zeros(size)

    def include(self, term: Array) -> None:
        """Take in a new component's γ_j B_j(k)."""
        self.q += term * (1 + self.q)


class _OrderSums:
    """q(k) = Σ_{l ≥ 1} Γ_{l+1} e_l(k), where e_l sums the products of any l of the γ_j B_j(k)."""

    def __init__(self, size: int, product: tuple[float, ...], order: tuple[float, ...]) -> None:
        self._order = order[: max(orders_that_count(product, order), 1)]
        self._sums = [np.ones(size)]  # e_0, e_1, ...
        self.q = np.zeros(size)

    def include(self, term: Array) -> None:
        """Take in a new component's γ_j B_j(k)."""
        if len(self._sums) < len(self._order):
            self._sums.append(np.zeros_like(term))
        self.q = np.zeros_like(term)
        for size in range(len(self._sums) - 1, 0, -1):
            self._sums[size] += term * self._sums[size - 1]
            self.q += self._order[size] * self._sums[size]


def orders_that_count(product: tuple[float, ...], order: tuple[float, ...]) -> int:
    """The highest order that can move any component's score. It is often far below the dimension.

    B is largest at 0, where it is 1/6, so e_l of the γ_j / 6 bounds e_l(k) at every k.
    """
    weights, highest = np.array(order[1:]), 0
    bounds = np.zeros(len(order))
    bounds[0] = 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        for weight in product[:-1]:
            bounds[1:] += weight / 6 * bounds[:-1]
            terms = weights * bounds[1:]
            counting = np.flatnonzero(~(terms <= _NEGLIGIBLE * terms.sum()) | np.isinf(terms))
            highest = max(highest, int(counting[-1]) + 2 if len(counting) else 0)
    return highest


def _powers(generator: int, n: int, count: int) -> Integers:
    """The first `count` powers of the generator modulo n, starting from 1."""
    powers = np.ones(1, np.int64)
    while len(powers) < count:
        powers = np.concatenate([powers, powers * pow(generator, len(powers), n) % n])
    return powers[:count]


def _primitive_root(prime: int) -> int:
    exponents = [(prime - 1) // factor for factor in _prime_factors(prime - 1)]
    return next(g for g in range(2, prime) if all(pow(g, e, prime) != 1 for e in exponents))


def _prime_factors(n: int) -> set[int]:
    factors = set()
    for factor in range(2, math.isqrt(n) + 1):
        while n % factor == 0:
            factors.add(factor)
            n //= factor
    return factors | ({n} if n > 1 else set())
