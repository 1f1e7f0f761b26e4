"""`best` against `cqmc_is` on the paper's models: CPU time a point, after preparation."""

from benchmarks.timing import at_most, heading, paper_estimator, side_by_side
from sweep.core.repetition import Repetition
from sweep.workflow.load import load

POINTS = 2**16


def compare(label: str, d: int) -> None:
    ours, papers = (paper_estimator(label, d, method) for method in ("best", "cqmc_is"))
    best, other = side_by_side(
        lambda: Repetition([ours], 7).means(POINTS),
        lambda: Repetition([papers], 7).means(POINTS),
        rounds=15,
    )
    measure = f"{label}, d={d}: {best / POINTS * 1e9:.0f} ns against {other / POINTS * 1e9:.0f}"
    at_most(measure, best / other, 2.5 if label == "heston" else 1.5)


if __name__ == "__main__":
    heading(__doc__)
    for label, model in load("paper").models.items():
        for d in model.d:
            compare(label, d)
