"""`sweep.integrate` and `sweep.price`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from sweep.base.errors import IncompleteSweep
from sweep.integration.quotes import Quotes
from sweep.workflow.load import load
from sweep.workflow.sources import Names, Source

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

_Bounds: TypeAlias = float | str | Sequence[float | str]


def integrate(
    workflow: Source,
    tolerance: _Bounds | Mapping[str, _Bounds],
    max_seconds: float = 60,
    *,
    workers: int | None = None,
    client: Client | None = None,
    store: str | os.PathLike[str] | None = None,
    id: str | None = None,
    keep: Names | None = None,
    outputs: Names | None = None,
) -> pd.DataFrame:
    """Estimate the mean of every (model, K, d) of a workflow to a tolerance.

    Parameters
    ----------
    workflow : str, path, dict or DataFrame
        A built-in name, the path of a TOML file, or a dict with the same keys. Or a table with one
        model to a row, as a DataFrame or the path of a .csv, .tsv or .xlsx file.
    tolerance : float, str, list or dict
        The largest half-width of the 95% interval from `low` to `high`. A number is absolute, and
        a text such as "0.1%" is relative to the value. A list of one of each is met when either
        is. A dict gives each output its own, as in ``{"price": "0.1%", "gamma": 1e-4}``.
    max_seconds : float, default 60
        The time by the clock for each row, its preparation included. If it runs out first, the row
        has the best result so far.
    workers : int, optional
        Start so many worker processes on this machine.
    client : distributed.Client, optional
        Use this cluster, and leave it running. With neither `workers` nor `client`, all is done in
        this process. The numbers are the same everywhere, unless `max_seconds` cuts a row short.
    store : str or path, optional
        A folder that keeps what has been computed, so that the same call resumes, and one with a
        tighter tolerance goes on from there.
    id : str, optional
        The table's column that names the models. By default it is `id` or `model`, or else a
        DataFrame's named index, or else the rows are numbered from 1.
    keep : list of str, optional
        The table's columns that are not keys, to be carried into the result.
    outputs : list of str, optional
        What to compute of each option, such as ``["price", "delta"]``, with a row for each.

    Returns
    -------
    pandas.DataFrame
        With the columns `model`, `K`, `d`, `estimate`, `se`, `low`, `high`, `n`, `repetitions`,
        `converged`, `chain`, `warnings` and `evaluations`. `converged` is False unless the interval
        is narrow enough and has passed its checks, and `warnings` then says why and what to try. A
        table's row that is at fault, or fails, gets NaN and its cause there.

    Raises
    ------
    WorkflowError
        For bad input, other than in a table's row.
    IncompleteSweep
        If an integrand fails that is not a table's row, once all the others are done. This and
        KeyboardInterrupt carry the finished rows as a DataFrame, in their attribute `rows`.

    See Also
    --------
    price : The same, with the column `estimate` named `price`.
    run : How the error of several methods falls with the number of points.

    Examples
    --------
    >>> model = {"type": "python", "function": "pde.py:flux", "d": 20, "costly": True}
    >>> sweep.integrate({"model": {"flux": model}}, "0.1%", 3600, workers=8, store="flux")
    """
    checked = load(workflow, sweeping=False, id=id, keep=keep, outputs=outputs)
    return _computed(Quotes(checked, tolerance, max_seconds, "estimate"), workers, client, store)


def price(
    workflow: Source,
    tolerance: _Bounds | Mapping[str, _Bounds],
    max_seconds: float = 60,
    *,
    workers: int | None = None,
    client: Client | None = None,
    store: str | os.PathLike[str] | None = None,
    id: str | None = None,
    keep: Names | None = None,
    outputs: Names | None = None,
) -> pd.DataFrame:
    """Price every (model, K, d) of a workflow, or every row of a table, to a tolerance.

    This is `integrate`, with the column `estimate` named `price`.

    Parameters
    ----------
    workflow : str, path, dict or DataFrame
        A built-in name, a TOML file, a dict with the same keys, or a table with a trade in each
        row.
    tolerance : float, str, list or dict
        The largest half-width of the 95% interval: 0.01, "0.1%", a list of both, or a dict by
        output such as ``{"price": "0.1%", "gamma": 1e-4}``.
    max_seconds : float, default 60
        For each row. If it runs out first, the row has the best result so far.
    workers, client : optional
        So many processes on this machine, or a `distributed.Client`. By default, this process.
    store : str or path, optional
        A folder that keeps what has been computed, so that the same call resumes.
    id, keep : optional
        The table's column that names the trades, and those to be carried into the result.
    outputs : list of str, optional
        What to compute of each option, such as ``["price", "delta"]``, with a row for each.

    Returns
    -------
    pandas.DataFrame
        Check `converged`: where it is False, `warnings` says why and what to try.

    Raises
    ------
    WorkflowError, IncompleteSweep
        As `integrate` does.

    Examples
    --------
    >>> sweep.price("quick", tolerance=1e-4)
    >>> sweep.price("trades.csv", {"price": "0.1%", "delta": 1e-3}, outputs=["price", "delta"])
    """
    checked = load(workflow, sweeping=False, id=id, keep=keep, outputs=outputs)
    return _computed(Quotes(checked, tolerance, max_seconds, "price"), workers, client, store)


def _computed(quotes: Quotes, workers: Any, client: Any, store: Any) -> pd.DataFrame:
    import pandas as pd  # the command line does without it

    def frame() -> pd.DataFrame:
        return pd.DataFrame(quotes.records(), columns=list(quotes.columns))

    launch, room = None, None
    if workers is not None or client is not None:
        from sweep.runner.run import site_of  # Dask is slow to import

        launch, room = site_of(client, workers)
    try:
        quotes.compute(store, launch, room)
    except (KeyboardInterrupt, IncompleteSweep) as stop:
        rows = vars(stop)["rows"] = frame()
        if isinstance(stop, KeyboardInterrupt) and len(rows):
            stop.add_note(
                f"The {len(rows):,} finished rows are in this exception's attribute `rows`; in a "
                "notebook or at the prompt, that is sys.last_value.rows."
            )
        raise
    return frame()
