"""Loading every kernel before any work is timed."""

import contextlib
import fcntl
import functools
from collections.abc import Iterator

import numpy as np

from sweep.integrands.chain import BUILT_IN, Chain
from sweep.kernels.compile import cache_folder
from sweep.kernels.remainder import far_remainders
from sweep.methods.compose import compose
from sweep.methods.repetition import Repetition
from sweep.points import warm_up_points
from sweep.problems import MODEL_TYPES

COMPILING = "The kernels will be compiled first, which is done once for each machine."
_MARKET = {"S0": 1.0, "r": 0.0, "T": 1.0, "sigma": 0.2}
_VARIANCE = {"V0": 0.1, "theta": 0.1, "kappa": 1.0, "xi": 0.2, "rho": 0.0}


def is_compiled() -> bool:
    return (folder := cache_folder()) is not None and (folder / "complete").exists()


@functools.cache
def warm_up() -> None:
    """With a cold cache, one process of a machine compiles while the others wait for it."""
    with contextlib.nullcontext() if is_compiled() else _compiling():
        for name in ("black_scholes", "heston"):
            kind = MODEL_TYPES[name]
            defaults = {name: key.default for name, key in kind.KEYS.items()}
            problem = kind(defaults | _MARKET | _VARIANCE, 1.0, 2)
            for chain in (BUILT_IN["mc"], BUILT_IN["cqmc_is"], problem.candidates()[0]):
                Repetition([compose(problem, chain or Chain())], key=0).means(1)
        warm_up_points()
        far_remainders(np.ones((1, 2)), np.ones((1, 2)), np.zeros(1), 1.0, False)


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """The lock only saves work, so a file system that has no locks does without."""
    with contextlib.ExitStack() as stack:
        folder = cache_folder()
        with contextlib.suppress(OSError):
            if folder:
                folder.mkdir(exist_ok=True)
                lock = stack.enter_context((folder / "lock").open("w"))
                fcntl.flock(lock, fcntl.LOCK_EX)
        if is_compiled():
            stack.close()
        yield
        with contextlib.suppress(OSError):
            if folder:
                (folder / "complete").touch()
