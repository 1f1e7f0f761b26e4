from sweep.analysis.results import Results
from sweep.figures.selection import Selection
from sweep.figures.slopes import slopes
from tests.report.stores import GROWTH, Law, make_store, study


def chart(store):
    (drawing,) = slopes(Selection(Results.read(store)))
    return drawing.figure, [text.get_text() for text in drawing.figure.legends[0].get_texts()]


def test_an_interval_cut_at_the_edge_is_marked(tmp_path):
    workflow = study({"g": GROWTH}, methods=["qmc"], repetitions=2, n="2^4..2^6")
    assert "interval cut at the edge" not in chart(make_store(tmp_path / "a.zarr", workflow))[1]

    apart = Law(bias=0.02, errors=(1, -1))  # the two repetitions fall at unlike rates
    figure, legend = chart(make_store(tmp_path / "b.zarr", workflow, lambda cell: apart))
    (axes,) = figure.axes
    marks = [line.get_xdata()[0] for line in axes.lines if line.get_label() == "_interval cut"]
    assert marks == list(axes.get_xlim()) and "interval cut at the edge" in legend


def test_a_slope_from_a_suspect_reference_is_not_drawn(tmp_path):
    workflow = study({"g": GROWTH | {"d": [2, 3]}}, methods=["qmc"])
    figure, _ = chart(make_store(tmp_path / "a.zarr", workflow, lambda c: Law(bias=c.d - 2)))
    (axes,) = figure.axes
    names = [text.get_text() for text in axes.get_yticklabels()]
    assert names == ["g, d = 2", "g, d = 3 (suspect reference)"]
    assert len(axes.collections[0].get_segments()) == 1
