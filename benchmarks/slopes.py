"""How often a slope's 95% interval covers, or heavy_tails is set, at 32 repetitions.

The functions are smooth, in one to three dimensions. Each has 200 studies for each range of n.
"""

import numpy as np

from benchmarks.timing import heading, row
from sweep.points.sobol import OwenSobol, Sobol
from tests.analysis import smooth

N = 2 ** np.arange(3, 15)
RANGES = [(3, 7), (4, 10), (6, 12), (7, 14), (10, 14)]
STUDIES = 200


def main() -> None:
    errors = {
        name: smooth.errors(points, N, 32 * STUDIES, f"benchmark {name}")
        for name, points in {"sobol": Sobol, "sobol_owen": OwenSobol}.items()
    }
    for name, own in errors.items():
        shares = []
        for function, (_, mean) in smooth.FUNCTIONS.items():
            for low, high in RANGES:
                kept = (2**low <= N) & (2**high >= N)
                slope = smooth.true_slope(N[kept], errors["sobol_owen"][function][kept])
                covers, heavy = smooth.studies(N[kept], own[function][kept], mean, slope)
                shares.append([covers.mean(), (covers | heavy).mean(), heavy.mean()])
        covered, honest, flagged = np.transpose(shares)
        row(f"{name}: covers", f"{covered.mean():.1%}, least {covered.min():.1%}")
        figure = f"{honest.mean():.1%}, least {honest.min():.1%}"
        row(f"{name}: covers or heavy_tails", figure, "90%", honest.min() >= 0.9)
        figure = f"{flagged.mean():.1%}, most {flagged.max():.1%}"
        target = "10% at most" if name == "sobol_owen" else ""
        row(f"{name}: heavy_tails", figure, target, flagged.max() <= 0.1)


if __name__ == "__main__":
    heading(__doc__)
    main()
