"""Tables, Series and arrays count by their values, and what is ambiguous is refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sweep import WorkflowError
from sweep.workflow.load import load
from tests.cases import ASIAN, BASKET

NAMES = ["oil", "gas"]
RHO = [[1, 0.5], [0.5, 1]]
LISTS = {
    "array": np.array,
    "column": lambda values: np.array(values)[:, None],
    "Series": lambda values: pd.Series(values, index=range(5, 5 + len(values))),
    "Index": pd.Index,
    "nullable": lambda values: pd.array(values),
    "DataFrame column": lambda values: pd.DataFrame({0.9: values}),
    "DataFrame row": lambda values: pd.DataFrame([values]),
    "DataArray": lambda values: xr.DataArray(values, dims="x"),
}
NUMBERS = [np.array, xr.DataArray, lambda value: pd.Series([value], index=["x"])]


def record(model, **top):
    return load({"model": {"m": model}, **top}).record()


@pytest.mark.parametrize("form", LISTS.values(), ids=LISTS)
def test_every_list(form):
    lists = {key: BASKET[key] for key in ("S0", "sigma", "weights")} | {"q": [0.01, 0.02]}
    lists |= {"K": [90, 110], "fixings": [0.2, 0.5, 1], "past_fixings": [95, 99]}
    top, vary = {"n": [64, 256], "methods": ["mc", "best"]}, {"r": [0.01, 0.02], "T": [1, 2]}
    curve = {"until": [0.5, 1], "values": [0.2, 0.3]}

    def formed(table):
        return {key: form(values) for key, values in table.items()}

    given = record(BASKET | formed(lists) | {"vary": formed(vary)}, **formed(top))
    assert given == record(BASKET | lists | {"vary": vary}, **top)
    if form(curve["until"]).ndim == 1:
        assert record(ASIAN | {"sigma": formed(curve)}) == record(ASIAN | {"sigma": curve})


@pytest.mark.parametrize("form", NUMBERS)
def test_every_single_value(form):
    model = ASIAN | {"payoff": "put", "include_spot": True, "lower": 80}
    formed = {key: form(value) for key, value in model.items()}
    assert record(formed, seed=form(3), n=form(64)) == record(model, seed=3, n=64)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"rho": pd.DataFrame(RHO, NAMES, NAMES)}, {"rho": RHO}),
        ({"rho": xr.DataArray(RHO, coords={"a": NAMES, "b": NAMES})}, {"rho": RHO}),
        ({"sigma": pd.Series([0.3, 0.1], NAMES), "S0": pd.Series([100, 100], ["a", "b"])}, {}),
        (
            {"r": pd.DataFrame({"until": [0.5, 1], "values": [0.01, 0.02]})},
            {"r": {"until": [0.5, 1], "values": [0.01, 0.02]}},
        ),
        ({"vary": pd.DataFrame({"r": [0.01, 0.02]})}, {"vary": {"r": [0.01, 0.02]}}),
        (
            {"vary": {"sigma": pd.DataFrame([[0.1, 0.2], [0.3, 0.4]], columns=NAMES)}},
            {"vary": {"sigma": [[0.1, 0.2], [0.3, 0.4]]}},
        ),
        ({"vary": {"rho": [pd.DataFrame(RHO), 0.1]}}, {"vary": {"rho": [RHO, 0.1]}}),
    ],
)
def test_tables(given, meant):
    assert record(BASKET | given) == record(BASKET | meant)


def test_params(tmp_path):
    (tmp_path / "own.py").write_text("def f(z, **params):\n    return z[:, 0]\n")
    model = {"type": "python", "function": f"{tmp_path}/own.py:f", "d": 2}

    def with_keys(**keys):
        return record(model | keys, methods="mc")

    data = {"x": pd.DataFrame([[1.5, 2], [3, 4]], columns=[7, 8]), "y": pd.Series([1, 2], [5, 6])}
    assert with_keys(params=data) == with_keys(params={"x": [[1.5, 2], [3, 4]], "y": [1, 2]})
    assert with_keys(params=pd.Series({"a": 0.5})) == with_keys(params={"a": 0.5})
    varied = with_keys(vary={"params": {"a": pd.DataFrame({9: [1, 2]})}})
    assert varied == with_keys(vary={"params": {"a": [1, 2]}})


SPOTS = pd.Series([100, 90], NAMES)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sigma": pd.DataFrame([[0.1, 0.2], [0.3, 0.4]])}, "2 by 2 table.*one column"),
        ({"K": np.ones((3, 2))}, "3 by 2 table"),
        ({"vary": {"r": pd.DataFrame([[0.1, 0.2], [0.3, 0.4]])}}, "2 by 2 table"),
        ({"vary": pd.DataFrame({"r": [0.1, 0.2], "T": [1, 2]})}, "its rows, or all combinations"),
        ({"S0": SPOTS, "sigma": pd.Series([0.1, 0.3], NAMES[::-1])}, r"\[gas,oil\].*reindex"),
        ({"S0": SPOTS, "weights": pd.Series([1, 2], ["oil", "tin"])}, "reindex"),
        ({"S0": pd.Series([100, 90]).sort_values(), "q": pd.Series([0, 0.1])}, "reindex"),
        ({"S0": SPOTS, "rho": pd.DataFrame(RHO, NAMES[::-1], NAMES[::-1])}, "rho.*reindex"),
        ({"rho": pd.DataFrame(RHO, NAMES, NAMES[::-1])}, "reindex"),
        ({"S0": SPOTS, "vary": {"sigma": [pd.Series([0.1, 0.3], NAMES[::-1])]}}, "reindex"),
        ({"S0": SPOTS, "vary": {"sigma": pd.DataFrame(RHO, NAMES, ["a", "b"])}}, "transpose"),
        ({"sigma": pd.Series([0.1, 0.3], [0.5, 1.0])}, "labelled by times"),
        ({"r": pd.Series([0.1, 0.3], [0.5, 1.0])}, "a curve is"),
        ({"sigma": pd.Series([0.1, None])}, "finite"),
        ({"sigma": np.ma.array([0.1, 0.3], mask=[0, 1])}, "masked"),
        ({"T": np.timedelta64(365, "ns")}, "not a number"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(WorkflowError, match=words):
        record(BASKET | given)
