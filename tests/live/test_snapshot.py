import html

import pytest

from sweep.live import snapshot
from tests.report.stores import ASIAN, LABELS, Law, make_store, study, usual


def test_labels_and_failures_stay_text(tmp_path):
    def law(cell):
        return Law(failure="Oops: <b>no</b>") if cell[::3] == ("_x", "qmc") else usual(cell)

    store = make_store(tmp_path / "s.zarr", study(dict.fromkeys(LABELS, ASIAN)), law)
    page = snapshot.page(store.path).decode()
    assert "<b>a&" not in page
    assert "<b>no" not in page
    for said in [*LABELS, "Oops: <b>no</b>", "56 failed", "Traceback"]:
        assert said in html.unescape(page)


@pytest.mark.parametrize(
    ("workflow", "keywords", "said", "charts"),
    [
        (study(), {"reference": False}, "No reference yet", 1),
        (study(), {"law": lambda cell: None}, "Showing 0 of 1 problem", 0),
        (study(), {"law": lambda cell: Law(scale=0)}, "Exact: mc, qmc", 0),
        (study(n=64, repetitions=1), {}, "2 of 2 estimates", 1),
        (study({"a": ASIAN | {"K": list(range(30))}}), {}, "Showing 24 of 30 problems", 24),
    ],
)
@pytest.mark.filterwarnings("error")
def test_thin_and_large_stores(tmp_path, workflow, keywords, said, charts):
    page = snapshot.page(make_store(tmp_path / "s.zarr", workflow, **keywords).path).decode()
    assert said in page
    assert page.count('role="img"') == charts
    assert "nan" not in page
