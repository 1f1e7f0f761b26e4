"""The moments that go with each estimate of a level, as the ledger keeps them.

A cell's entry of the kind "moments" has an item for each n and repetition. Nothing is summed until
it is read, so the order in which estimates arrived, or were merged, changes no bit.
"""

import numpy as np

from sweep.base.arrays import Array, Mask
from sweep.store.ledger import Ledger
from sweep.workflow.study import Cell, Model

# Means over a repetition's points, as in `problems.python_sums.Moments`; and `size`, which is the
# estimate, or for a field its root mean square.
NAMES = ("square", "cube", "fourth", "fine", "fine_square", "coarse", "coarse_square", "size")


def put_moments(ledger: Ledger, cell: Cell, n: int, repetition: int, values: list[float]) -> None:
    ledger.extend("moments", cell, {f"{n}:{repetition}": values})


def moments_of(ledger: Ledger, cell: Cell, sizes: list[int], repetitions: int) -> dict[str, Array]:
    """Each moment, n by repetition, with NaN where the ledger has none."""
    table = np.full((len(NAMES), len(sizes), repetitions), np.nan)
    rows = {n: row for row, n in enumerate(sizes)}
    for key, values in (ledger.get("moments", cell) or {}).items():
        n, repetition = map(int, key.split(":"))
        if n in rows and repetition < repetitions:
            table[:, rows[n], repetition] = values
    return dict(zip(NAMES, table, strict=True))


def lacks_moments(
    ledger: Ledger, cell: Cell, model: Model, sizes: list[int], repetitions: int
) -> Mask:
    """N by repetition, where an estimate would have moments and the ledger has none.

    Only a level has them, and not that of a likelihood.
    """
    if model.level is None or model.parameters.get("log_likelihood"):
        return np.zeros((len(sizes), repetitions), dtype=bool)
    return np.isnan(moments_of(ledger, cell, sizes, repetitions)["size"])
