"""True values to judge intervals by, kept on disk since they cost more than the prices.

Quadrature, written apart from the package, serves wherever it is sharp enough. Otherwise the truth
is a long run of `price` on a seed of its own. That shares any bias of the estimator, so it must in
turn agree with the plain simulation, at the plain simulation's accuracy.
"""

import contextlib
import functools
import hashlib
import io
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from sweep.finance import solutions
from sweep.integration.quotes import quotes
from sweep.workflow.load import load
from tests import plain_contracts
from tests.plain_contracts import Value

ROOT = Path(__file__).parent.parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache")).expanduser() / "rqmc-sweep" / "truths"
_OWN_SEED = 2**40
_MATHEMATICS = ("kernels", "points", "core", "methods", "finance", "problems", "integration")


class Truth(NamedTuple):
    value: float
    error: float  # a standard error
    source: str


def quote(table: dict[str, Any], tolerance: float, seed: int, seconds: float) -> dict[str, Any]:
    """One record of `price`."""
    with contextlib.redirect_stderr(io.StringIO()):
        workflow = load({"seed": seed, "model": {"m": table}}, sweeping=False)
        (record,) = quotes(workflow, tolerance, seconds)
    return record


def simulated_quote(*arguments: Any) -> dict[str, Any]:
    """The same by simulation, though the recursion could give it."""
    with mock.patch.object(solutions, "trade_of", return_value=None):
        return quote(*arguments)


class Truths:
    def __init__(self, folder: Path = CACHE) -> None:
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def plain(self, table: dict[str, Any]) -> Value:
        return Value(
            *self._kept(["plain", table], lambda: plain_contracts.by_simulation(table, 2**11))
        )

    def quadrature(self, table: dict[str, Any]) -> Value | None:
        found = self._kept(["quadrature", table], lambda: plain_contracts.by_quadrature(table))
        return found and Value(*found)

    def sharper_than(self, table: dict[str, Any], half_width: float, seconds: float) -> Truth:
        """With a half-width of a quarter of that or less, if `seconds` are enough."""
        exact = self.quadrature(table)
        if exact and (
            8 * exact.error <= half_width or exact.error <= 1e-7 * abs(exact.value) + 1e-12
        ):
            return Truth(*exact, "quadrature")
        if half_width == 0:
            return Truth(*exact, "quadrature") if exact else Truth(*self.plain(table), "plain")
        tolerance = 2.0 ** math.floor(math.log2(half_width / 4))

        def long_run() -> tuple[float, float]:
            record = simulated_quote(table, tolerance, _OWN_SEED, seconds)
            return record["price"], (record["high"] - record["low"]) / 4

        key = [
            "long run",
            table,
            tolerance,
            seconds,
            _digest(*(f"sweep/{m}" for m in _MATHEMATICS)),
        ]
        value, error = self._kept(key, long_run)
        return (
            Truth(*exact, "quadrature")
            if exact and exact.error < error
            else Truth(value, error, "long run")
        )

    def _kept(self, key: list[Any], compute: Callable[[], Any]) -> Any:
        text = json.dumps([*key, _digest("tests/plain_contracts")], sort_keys=True)
        path = self.folder / f"{hashlib.sha256(text.encode()).hexdigest()[:24]}.json"
        try:
            return json.loads(path.read_text())
        except (FileNotFoundError, ValueError):
            path.write_text(json.dumps(value := compute()))
            return value


@functools.cache
def _digest(*folders: str) -> str:
    files = sorted(file for folder in folders for file in (ROOT / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
