"""Print sweep/kernels/coefficients.py: Chebyshev fits made in 60-digit arithmetic.

pip install mpmath && python tools/fit_coefficients.py > sweep/kernels/coefficients.py
"""

from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60
QUANTILE_REACH = 6.25
MILLS_PIVOT = 5.0


def log_series(square: mp.mpf) -> mp.mpf:
    s = mp.sqrt(square)
    return 2 * mp.atanh(s) / s


def quantile_ratio(centred: mp.mpf) -> mp.mpf:
    y = mp.sqrt(-mp.expm1(-(centred + QUANTILE_REACH / 2)))
    return mp.sqrt(2) * mp.erfinv(y) / y


def scaled_tail(t: mp.mpf) -> mp.mpf:
    x = MILLS_PIVOT * (1 + t) / (1 - t)
    return (x + MILLS_PIVOT) * mp.ncdf(-x) * mp.exp(x * x / 2)


def show(name: str, meaning: str, f: Callable, low: float, high: float, terms: int) -> None:
    coefficients, error = mp.chebyfit(f, [low, high], terms, error=True)
    print(f"\n# {meaning}; error {mp.nstr(error, 1)}\n{name} = (")
    print("".join(f"    {float(c)!r},\n" for c in reversed(coefficients)) + ")")


if __name__ == "__main__":
    print('"""Polynomial coefficients, constant term first, from tools/fit_coefficients.py."""')
    print(f"\nQUANTILE_REACH = {QUANTILE_REACH}\nMILLS_PIVOT = {MILLS_PIVOT}")
    half = QUANTILE_REACH / 2
    show("EXP", "exp(r) for |r| <= log(2)/2", mp.exp, -0.3466, 0.3466, 12)
    show("LOG", "2 atanh(s)/s in s^2, for |s| <= 0.1716", log_series, 1e-40, 0.02945, 8)
    meaning = "ndtri(u)/y in w - REACH/2, where y = 2u - 1 and w = -log(1 - y^2)"
    show("QUANTILE", meaning, quantile_ratio, -half + 1e-15, half, 24)
    meaning = "(x + PIVOT) ndtr(-x) exp(x^2/2) in (x - PIVOT)/(x + PIVOT), for 0 <= x <= 40"
    show("MILLS", meaning, scaled_tail, -1, 0.78, 22)
