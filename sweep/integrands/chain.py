"""A method, as the choices that make it. Models and stores both speak of these."""

from dataclasses import asdict, dataclass
from typing import Any

# Raise it with any change that alters estimates beyond rounding. Stores then refuse to mix them.
ALGORITHM_VERSION = 1


@dataclass(frozen=True)
class Chain:
    """Transformations of an integrand that keep its mean, and the points that average it."""

    points: str = "sobol"
    construction: str = "gpca"
    preintegration: str = "none"
    importance: str = "none"
    df: float | None = None
    controls: bool = False  # subtract what has a known mean; only `best` asks for it
    rank: int | str | None = None

    def record(self) -> dict[str, Any]:
        return {k: v for k, v in asdict(self).items() if k != "rank" or v is not None}

    def __str__(self) -> str:
        importance = f"{self.importance}({self.df:g})" if self.df else self.importance
        steps = [self.preintegration, "controls" if self.controls else "none", importance]
        return "+".join(s for s in [*steps, self.construction, self.points] if s != "none")


# `best` is no one chain: each problem offers its own.
BUILT_IN: dict[str, Chain | None] = {
    "mc": Chain(points="random", construction="cholesky"),
    "qmc": Chain(),
    "cqmc": Chain(preintegration="first"),
    "cqmc_is": Chain(preintegration="first", importance="odis"),
    "best": None,
}
