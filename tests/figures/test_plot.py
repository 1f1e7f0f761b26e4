import itertools
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from sweep.analysis.results import Results
from sweep.base.errors import WorkflowError
from sweep.figures import canvas, gains, slopes
from sweep.figures.plot import plot
from sweep.figures.selection import Selection
from sweep.figures.styles import styles_of
from sweep.store.dataset import open_results
from tests.report.stores import ASIAN, LABELS, Law, make_store, study, usual

LONG = "W" * 60 + " and more " * 14


def law(cell):
    if cell.K == 110 and cell.method != "mc":
        return Law(failure="Oops") if cell.method == "_x" else Law(scale=0)
    return usual(cell)


@pytest.fixture(scope="module")
def ds(tmp_path_factory):
    models = {"a": ASIAN | {"K": [90, 110], "d": [2, 4]}, "$b$": ASIAN | {"d": 8}}
    methods = {"methods": ["mc", "_x", "$x_1$"], "method": {"_x": {}, "$x_1$": {}}}
    workflow = study(models, reduce={"fit_from": 64}, **methods)
    return open_results(make_store(tmp_path_factory.mktemp("plot") / "s.zarr", workflow, law).path)


def line_of(axes, method):
    return next(line for line in axes.lines if line.get_label() == method)


def test_plot_has_a_panel_for_each_of_the_models_own_strikes(ds):
    first, second = plot(ds, model="a", d=4).axes
    assert first.get_title() == "K = 90"
    assert second.get_title() == "K = 110\nno data: _x\nexact: $x_1$"
    n, rmse = line_of(first, "mc").get_data()
    assert rmse == pytest.approx(n**-0.5)
    band = first.collections[0].get_paths()[0].vertices
    assert band[:, 1].max() > rmse.max()


def test_plot_has_guides_and_marks_what_was_not_fitted(ds):
    (axes,) = plot(ds, model="$b$").axes
    guides = [line.get_data() for line in axes.lines if line.get_color() == canvas.GREY]
    assert [np.polyfit(*np.log(guide), 1)[0] for guide in guides] == pytest.approx([-0.5, -1])
    hollow = [line for line in axes.lines if line.get_markerfacecolor() == "white"]
    assert [list(line.get_xdata()) for line in hollow] == [[16, 32]] * 3


@pytest.mark.parametrize(
    "select",
    [
        lambda ds: ds.sel(model="a", d=2, K=90, method_name="_x"),
        lambda ds: ds.sel(d=8, method_name=["_x"]),
        lambda ds: ds.sel(model=["$b$"], n=64, rep=0),
        lambda ds: ds[["rmse"]].sel(model="$b$", n=slice(32, 256)),
    ],
)
def test_a_method_keeps_its_style_in_any_selection(ds, select):
    (axes,) = plot(select(ds)).axes
    style, line = styles_of(["mc", "_x"])["_x"], line_of(axes, "_x")
    assert (line.get_color(), line.get_marker()) == (style.colour, style.marker)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda ds: plot(ds), r"say which model.*a and \$b\$"),
        (lambda ds: plot(ds, "c"), r"no such model.*a and \$b\$"),
        (lambda ds: plot(ds, "a"), "say which d.*2 and 4"),
        (lambda ds: plot(ds, "a", 8), "no such d.*2 and 4"),
        (lambda ds: plot(ds.sel(model="a", d=8)), "no cell in this selection"),
        (lambda ds: plot(ds.sel(model="a", drop=True)), "without drop=True"),
        (lambda ds: plot(ds.rmse), "needs a dataset"),
    ],
)
def test_plot_says_what_there_is_to_choose_from(ds, call, said):
    with pytest.raises(WorkflowError, match=said):
        call(ds)


def test_plot_points_to_reduce_where_there_is_no_rmse_yet(tmp_path):
    store = make_store(tmp_path / "s.zarr", study(), reduced=False)
    with pytest.raises(WorkflowError, match="sweep reduce"):
        plot(open_results(store.path))


def test_a_figure_shows_in_a_notebook(ds):
    assert plot(ds, "$b$")._repr_png_().startswith(b"\x89PNG")


def test_drawing_needs_no_pyplot():
    code = "import sys, sweep.report.page, sweep.figures.plot; print(*sys.modules)"
    assert "matplotlib.pyplot" not in subprocess.check_output(
        [sys.executable, "-c", code], text=True
    )


def test_methods_differ_without_their_colours():
    styles = styles_of(map(str, range(30))).values()
    assert len({(style.marker, style.dashes) for style in styles}) == len(styles)


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    labels = [*LABELS, LONG]
    models = {LONG: ASIAN | {"K": [90, 100, 110]}} | dict.fromkeys(LABELS, ASIAN)
    workflow = study(models, methods=["mc", *labels], method={label: {} for label in labels})
    return Results.read(make_store(tmp_path_factory.mktemp("labels") / "s.zarr", workflow, law))


@pytest.mark.parametrize(
    "draw",
    [
        lambda results: plot(open_results(results.store.path), LONG),
        lambda results: next(slopes.slopes(Selection(results))).figure,
        lambda results: next(gains.gains(Selection(results))).figure,
    ],
    ids=["curves", "slopes", "gains"],
)
@pytest.mark.filterwarnings("error")
def test_labels_are_drawn_as_typed_and_no_text_is_clipped_or_overlaps(labelled, draw, monkeypatch):
    drawn, draw_text = [], Text.draw
    monkeypatch.setattr(Text, "draw", lambda text, on: (drawn.append(text), draw_text(text, on)))
    figure = draw(labelled)
    canvas.settle(figure, 200)
    FigureCanvasAgg(figure).draw()
    texts = [text for text in drawn if text.get_visible() and text.get_text()]
    literal = {text.get_text().replace("\n", "") for text in texts if not text.get_parse_math()}
    assert literal >= set(LABELS)
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts]
    assert [s for s, box in boxes if figure.bbox.count_contains(box.corners()) < 4] == []
    pairs = itertools.combinations(boxes, 2)
    assert [(s, t) for (s, one), (t, other) in pairs if one.overlaps(other)] == []
