"""One contract priced on many seeds, and how often its intervals held the truth."""

import json
import math
import statistics
import time
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np

from sweep.core.chain import Chain
from sweep.integration import sampler
from sweep.methods.best import estimator_for
from tests.cases import estimates, problem
from tests.truths import ROOT, Truth, Truths, simulated_quote

HARD = json.loads((ROOT / "data/hard-prices.json").read_text())
MOST_SECONDS = 5.0
PLAIN_PCA = Chain(points="sobol", construction="pca")
_ROUNDING = 1e-12


class _PreparedOnce:
    """`best` does not depend on the seed, so it is prepared once, and charged to every price."""

    estimator, seconds = None, 0.0

    def __call__(self, *given: Any) -> Any:
        if self.estimator is None:
            started = time.process_time()
            self.estimator = estimator_for(*given)
            self.seconds = time.process_time() - started
        return self.estimator


@dataclass
class Count:
    name: str
    table: dict[str, Any]
    tolerance: float
    truth: Truth | None = None
    records: list[dict[str, Any]] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # crashes, and values that are plainly wrong

    @property
    def converged(self) -> list[dict[str, Any]]:
        return [record for record in self.records if record["converged"]]

    @property
    def declined(self) -> int:
        return len(self.records) - len(self.converged)

    @property
    def half_width(self) -> float:
        return statistics.median(map(_half, self.converged or self.records))

    @property
    def misses(self) -> list[float]:
        """The errors beyond their intervals, in half-widths, allowing for the truth's own."""
        if self.truth is None:
            return []
        value, allowed = self.truth.value, 2 * self.truth.error + _ROUNDING * abs(self.truth.value)
        allowed *= 2.5 if self.truth.source == "plain" else 1  # one draw judges every seed
        errors = [
            (r["price"] - value) / (math.hypot(_half(r), allowed) or 1e-300) for r in self.converged
        ]
        return [error for error in errors if abs(error) > 1]

    def price(self, seeds: range) -> None:
        with mock.patch.object(sampler, "estimator_for", prepared := _PreparedOnce()):
            for seed in seeds:
                started, saved = time.process_time(), prepared.seconds
                try:
                    record = simulated_quote(self.table, self.tolerance, seed, MOST_SECONDS - saved)
                except Exception as error:
                    self.faults.append(f"seed {seed} raised {type(error).__name__}: {error}")
                    return
                self.records.append(record)
                self.seconds.append(time.process_time() - started + saved)

    def concerns(self) -> list[str]:
        found, misses = list(self.faults), self.misses
        if len(misses) >= max(4, len(self.records) / 10) or any(abs(miss) > 3 for miss in misses):
            worst = max(misses, key=abs)
            found.append(
                f"misses {len(misses)} of {len(self.converged)}, by up to {worst:.3g} half-widths"
            )
        if self.declined:
            reason = next(r.get("warnings", "") for r in self.records if not r["converged"])
            found.append(f"declines {self.declined} of {len(self.records)}: {reason}")
        if self.seconds and statistics.mean(self.seconds) > 1:
            found.append(f"is slow: {statistics.mean(self.seconds):.1f} s a price")
        return found


def _half(record: dict[str, Any]) -> float:
    return (record["high"] - record["low"]) / 2


def count_hard(case: dict[str, Any], seeds: range) -> Count:
    count = Count(
        case["id"], case["model"], case["ask"], Truth(case["value"], case["error"] / 2, "data")
    )
    count.price(seeds)
    return count


def count_drawn(name: str, table: dict[str, Any], seeds: range, truths: Truths) -> Count:
    """Where a kink or a time step is left in, the tolerance is 3e-3 of the value, and else 2e-4.

    It is never tighter than a plain simulation's own half-width, or a tenth of that.
    """
    plain, exact = truths.plain(table), truths.quadrature(table)
    rough = table.keys() & {"lower", "upper", "xi"} or table.get("average") in ("max", "min")
    relative, share = (3e-3, 1.0) if rough else (2e-4, 0.1)
    count = Count(
        name, table, float(f"{max(relative * abs(plain.value), share * 2 * plain.error):.2g}")
    )
    count.price(seeds)
    if not count.converged:
        return count
    try:
        half_width = count.half_width if count.converged[0]["n"] else 0.0
        count.truth = truths.sharper_than(table, half_width, MOST_SECONDS)
    except Exception as error:
        count.faults.append(f"the long run raised {type(error).__name__}: {error}")
        return count
    for source, check in (("plain simulation", plain), ("quadrature", exact)):
        if check and abs(count.truth.value - check.value) > 6 * math.hypot(
            count.truth.error, check.error
        ):
            count.faults.append(f"{source} disagrees: {check.value:.8g} ± {check.error:.2g}")
    return count


def rmse(
    table: dict[str, Any], method: Any, truth: float, sizes: list[int], repetitions: int
) -> Any:
    """At each of the sizes."""
    return np.sqrt(
        np.mean((estimates(problem(table), method, sizes, repetitions) - truth) ** 2, axis=1)
    )


def rmse_ratio(count: Count) -> float:
    """The RMSE of `best` over that of Sobol' points with PCA, at n = 2^12 with 100 repetitions."""
    assert count.truth
    floor = count.truth.error + _ROUNDING * abs(count.truth.value) + 1e-300
    best, plain = (
        rmse(count.table, m, count.truth.value, [2**12], 100)[0] for m in ("best", PLAIN_PCA)
    )
    return float(best / max(plain, floor))
