"""The recursion on plain numbers, against identities that hold for any number of dates."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import comb, ndtr

from sweep.base.deadline import OutOfTime, until
from sweep.finance.recursion.trade import Trade, solve


def trade(times, sigma=0.3, r=0.03, spot=100.0, strike=100.0, sign=1.0, **terms):
    t = np.arange(1, times + 1) / times if isinstance(times, int) else np.array(times)
    curves = map(tuple, (t, r * t, sigma**2 * t, 2 * sigma * t))
    return Trade(*curves, spot, t[-1], math.exp(-r * t[-1]), strike, sign, **terms)


def assert_holds(found, truth, relative=1e-9):
    """The price is within its bound of the truth, and the bound is narrow."""
    assert abs(found.values[0] - truth) <= found.errors[0] + 1e-14 * truth
    assert found.errors[0] <= relative * truth


@pytest.mark.parametrize("dates", [1, 2, 13, 250])
def test_the_chance_of_staying_above_the_start_is_sparre_andersens(dates):
    driftless = trade(dates, r=0.3**2 / 2, strike=0.0, digital=True)
    truth = driftless.discount * comb(2 * dates, dates, exact=True) / 4**dates
    assert_holds(solve(replace(driftless, lower=100.0)), truth)
    assert_holds(solve(replace(driftless, upper=100.0, knocks_in=True)), driftless.discount - truth)
    assert_holds(solve(replace(driftless, average="min", strike=100.0)), truth)
    ends_on_top = replace(driftless, average="max", floating=True, spot_counts=True)
    assert_holds(solve(replace(ends_on_top, strike=1.0)), truth)


@pytest.mark.parametrize(
    ("dates", "sigma", "r"), [(40, 0.3, 0.03), (7, 4.0, 0.0), (25, 0.002, 0.1)]
)
def test_the_mean_of_the_largest_price_is_spitzers(dates, sigma, r):
    t = np.arange(1, dates + 1) / dates
    z = (r - sigma**2 / 2) * np.sqrt(t) / sigma
    terms, means = ndtr(-z) + np.exp(r * t) * ndtr(z + sigma * np.sqrt(t)), [1.0]
    for k in range(1, dates + 1):
        means.append(terms[:k] @ means[::-1] / k)
    largest = trade(dates, sigma, r, strike=0.0, average="max", spot_counts=True)
    found, truth = solve(largest), 100 * math.exp(-r) * means[-1]
    assert_holds(found, truth)
    assert found.values[1:3] == pytest.approx([truth / 100, 0], abs=1e-9)
    if sigma > 0.01:
        assert_holds(solve(replace(largest, floating=True, strike=1.0, sign=-1.0)), truth - 100)


@pytest.mark.parametrize("first", [1e-8, 0.5, 0.9999])
@pytest.mark.parametrize(("strike", "lower"), [(103, 99.999), (1500, 80)])
def test_two_dates_against_one_integral(first, strike, lower):
    """One of them very near to today or to the other, and a price far in the tail."""

    def call(z):
        spot = 100 * math.exp(-0.015 * first + 0.3 * math.sqrt(first) * z)
        spread = 0.3 * math.sqrt(1 - first)
        d = (math.log(spot / strike) + 0.03 * (1 - first)) / spread + spread / 2
        paid = spot * math.exp(0.03 * (1 - first)) * ndtr(d) - strike * ndtr(d - spread)
        return paid * math.exp(-0.03 - z * z / 2) / math.sqrt(2 * math.pi)

    edge = max((math.log(lower / 100) + 0.015 * first) / (0.3 * math.sqrt(first)), -14)
    edges = np.linspace(edge, 14, 300)
    truth = sum(quad(call, *pair, epsabs=0)[0] for pair in pairwise(edges))
    found = solve(trade([first, 1.0], strike=strike, lower=lower))
    assert found.values[0] == pytest.approx(truth, rel=1e-10, abs=0)
    assert found.errors[0] < 1e-7 * truth


def test_a_remote_knock_in_keeps_its_digits():
    """A put that is struck on the barrier is knocked in whenever it pays."""
    truth = math.exp(-0.03) * ndtr((math.log(0.08) + 0.015) / 0.3)
    remote = trade(12, strike=8.0, sign=-1.0, digital=True, lower=8.0, knocks_in=True)
    assert truth < 1e-16
    assert_holds(solve(remote), truth, 1e-7)


@pytest.mark.parametrize("barriers", [{"upper": 125.0}, {"lower": 99.9, "upper": 100.1}])
@pytest.mark.parametrize("average", ["last", "max"])
def test_in_and_out_make_the_whole(barriers, average):
    plain = trade([0.1, 0.11, 0.5, 0.9, 1.0], strike=95.0, average=average)
    if average == "max":
        barriers = {"upper": barriers["upper"]}
    whole = solve(plain if average == "max" else replace(plain, lower=1e-9))
    out, into = (solve(replace(plain, knocks_in=knocks, **barriers)) for knocks in (False, True))
    bound = whole.errors + out.errors + into.errors
    assert (np.abs(out.values + into.values - whole.values) <= bound).all()
    assert bound.max() < 1e-7


@pytest.mark.parametrize(
    "terms",
    [
        {"strike": 100.0},
        {"strike": 100.0, "sign": -1.0},
        {"strike": 90.0, "past": (100.0,)},
        {"strike": 90.0, "past": (100.0,), "upper": 130.0},
        {"strike": 1.0, "past": (100.0,), "floating": True, "sign": -1.0},
        {"strike": 110.0, "past": (100.0,), "average": "min", "sign": -1.0},
    ],
)
def test_at_a_kink_delta_and_gamma_are_the_means_of_both_sides(terms):
    at = trade(6, **{"average": "max", "spot_counts": True} | terms)
    slopes, bends = [], []
    for step in (-0.02, 0.02):
        moves = step * np.arange(1, 8)
        prices = [solve(replace(at, spot=100 + move)).values[0] for move in moves]
        *_, half_bend, slope, _ = np.polyfit(moves, prices, 4)
        slopes.append(slope), bends.append(2 * half_bend)
    assert at.is_at_a_kink and abs(slopes[0] - slopes[1]) > 0.05
    assert solve(at).values[1:3] == pytest.approx([np.mean(slopes), np.mean(bends)], abs=1e-6)


@pytest.mark.parametrize(
    "beyond",
    [
        trade(4, sigma=0.0, lower=90.0),
        replace(trade(3, lower=90.0), variances=(0.03, 0.03, 0.06)),
        trade([0.5, 0.5 + 1e-11, 1.0], lower=90.0),
        trade(4, sigma=30.0, average="max"),
        trade(4, average="max", lower=90.0),
        trade(4, average="min", floating=True, strike=1.0, lower=90.0),
    ],
)
def test_what_it_cannot_bound_is_declined(beyond):
    assert solve(beyond) is None


def test_it_stops_when_time_runs_out():
    with pytest.raises(OutOfTime), until(0.0):
        solve(trade(4096, lower=90.0))
