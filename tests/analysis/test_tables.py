import pytest

from sweep.analysis.tables import COLUMNS, records, select
from sweep.base.errors import WorkflowError
from tests.report.stores import ASIAN, Law, make_store, study

GRID = {"t": {"importance": "student_t", "vary": {"df": [3, 5]}}, "t2": {}}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """The same estimates, reduced and not."""
    folder = tmp_path_factory.mktemp("tables")
    workflow = study({"a": ASIAN | {"K": [90, 100]}}, methods=["rqmc", "t", "t2"], method=GRID)
    return [
        make_store(folder / f"{r}.zarr", workflow, lambda c: Law(bias=c.K == 90), reduced=r)
        for r in (True, False)
    ]


@pytest.mark.parametrize("table", ["slopes", "rmse", "prices"])
def test_a_query_is_the_same_whether_or_not_the_store_is_reduced(stores, table):
    stored, refitted = (list(records(store, table, select(store))) for store in stores)
    assert stored == refitted and tuple(stored[0]) == COLUMNS[table]


@pytest.mark.parametrize("table", ["slopes", "prices"])
def test_queries_say_which_reference_is_suspect(stores, table):
    for store in stores:
        rows = records(store, table, select(store, {"method": ["t2"]}))
        assert [(row["K"], row["reference_suspect"]) for row in rows] == [(90, 1), (100, 0)]


@pytest.mark.parametrize(
    ("typed", "methods"),
    [("t", ["t[df=3]", "t[df=5]"]), ("t[df=5]", ["t[df=5]"]), ("RQMC", ["rqmc"])],
)
def test_a_methods_name_selects_its_grid(stores, typed, methods):
    cells = select(stores[0], {"method": [typed], "K": ["90"]}).cells
    assert [cell.method for cell in cells] == methods


def test_an_unknown_method_is_refused_with_those_there_are(stores):
    with pytest.raises(WorkflowError, match=r"it has rqmc, t\[df=3\]"):
        select(stores[0], {"method": ["t[df"]})
