"""The recursion again, on other panels with more nodes, to judge its bound by."""

from unittest import mock

import numpy as np

from sweep.finance.recursion import walk
from sweep.finance.recursion.trade import solve
from sweep.finance.solutions import trade_of


def finer_over_bound(option):
    """The largest change in the price or a Greek, over its bound; None if there is no recursion."""
    trade = trade_of(option)
    if trade is None or (found := solve(trade)) is None:
        return None
    with mock.patch.object(walk, "_PANEL", 3.1), mock.patch.object(walk, "REACH", 14.0):
        finer = solve(trade, (23, 23))
    return finer and float((np.abs(finer.values - found.values) / (found.errors + 1e-300)).max())
