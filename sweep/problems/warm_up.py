"""Loading every kernel before any work is timed."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from sweep.base.system import file_lock
from sweep.core.chain import Chain
from sweep.core.repetition import Repetition
from sweep.kernels.compile import cache_folder
from sweep.kernels.linear import second_moments
from sweep.kernels.remainder import exercise_gains
from sweep.methods.compose import compose
from sweep.points import warm_up_points
from sweep.problems import MODEL_TYPES

COMPILING = "The kernels will be compiled first, which is done once for each machine."
_MARKET = {"S0": 1.0, "r": 0.0, "T": 1.0, "sigma": 0.2}
_VARIANCE = {"V0": 0.1, "theta": 0.1, "kappa": 1.0, "xi": 0.2, "rho": 0.0}
_PLAIN, _ACTIVE = Chain("random", "cholesky"), Chain("sobol", "cholesky", "active", controls=True)
_CQMC_IS = Chain(preintegration="first", importance="odis")
_LOW_RANK = Chain(preintegration="active", controls=True, rank=1, widening=1.2)
# Between them they call every kernel of an option.
_Samples = list[tuple[str, dict[str, object], list[Chain]]]
_PAPERS: _Samples = [(name, {}, [_PLAIN, _CQMC_IS]) for name in ("black_scholes", "heston")]
_OTHERS: _Samples = [
    ("black_scholes", {}, [_ACTIVE, _LOW_RANK]),
    ("heston", {}, [_ACTIVE]),
    ("heston", {"scheme": "qe"}, [_PLAIN]),
    ("heston", {"upper": 2.0}, [_ACTIVE]),
    ("heston", {"average": "max"}, [_ACTIVE]),
]


def is_compiled(papers_only: bool = False) -> bool:
    return (folder := cache_folder()) is not None and (folder / _mark(papers_only)).exists()


@functools.cache
def warm_up(papers_only: bool = False) -> None:
    """With a cold cache, one process of a machine compiles while the others wait for it.

    The paper's methods on the paper's options need only a third of the kernels.
    """
    if not papers_only:
        warm_up(True)
    with contextlib.nullcontext() if is_compiled(papers_only) else _compiling(papers_only):
        for name, terms, chains in _PAPERS if papers_only else _OTHERS:
            kind = MODEL_TYPES[name]
            defaults = {name: key.default for name, key in kind.KEYS.items()}
            problem = kind(defaults | _MARKET | _VARIANCE | terms, 1.0, 3)
            for chain in chains:
                Repetition([compose(problem, chain)], key=0).means(1)
        if not papers_only:
            warm_up_points()
            second_moments(np.ones((1, 1, 1)), np.ones(1), np.ones((2, 1)))
            exercise_gains(np.ones((1, 1)), np.ones((1, 1)), np.ones(1), 1.0, np.zeros(1), False)


def _mark(papers_only: bool) -> str:
    return "papers" if papers_only else "complete"


@contextlib.contextmanager
def _compiling(papers_only: bool) -> Iterator[None]:
    """The lock only saves work, so a file system that has no locks does without."""
    with contextlib.ExitStack() as stack:
        folder = cache_folder()
        with contextlib.suppress(OSError):
            if folder:
                folder.mkdir(exist_ok=True)
                stack.enter_context(file_lock(folder / "lock"))
        if is_compiled(papers_only):
            stack.close()
        yield
        with contextlib.suppress(OSError):
            if folder:
                (folder / _mark(papers_only)).touch()
