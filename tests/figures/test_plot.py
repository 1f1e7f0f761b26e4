import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text

from sweep.base.errors import WorkflowError
from sweep.figures import canvas
from sweep.figures.plot import plot
from sweep.figures.styles import styles_of
from sweep.store.dataset import open_results
from tests.report.stores import ASIAN, GROWTH, Law, make_store, study, usual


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
        (lambda ds: plot(ds, "a", x="K"), 'x="n" or x="d"'),
        (lambda ds: plot(ds, "a", 4, n=64), 'give x="d"'),
        (lambda ds: plot(ds, "a", 4, x="d"), 'give x="n"'),
        (lambda ds: plot(ds, "a", x="d", n=100), "no such n.*16, 32"),
        (lambda ds: plot(ds, "a", 4, width=85), "give inches"),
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


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    """A model with no strike, whose RMSE is d / n."""
    models = {"g": GROWTH | {"d": [2, 3, 8], "label": r"$e^{A\|x\|^2}$"}}
    tables = {"own": {"points": "halton", "label": r"Halton $\alpha$", "rate": -1.5}}
    workflow = study(models, methods=["own"], method=tables, n=[10, 100, 1000])
    path = tmp_path_factory.mktemp("wide") / "s.zarr"
    return open_results(make_store(path, workflow, lambda cell: Law(scale=cell.d)).path)


@pytest.mark.parametrize(("keywords", "n"), [({}, 1000), ({"n": 100}, 100)])
def test_plot_against_the_dimension(wide, keywords, n):
    figure = plot(wide, x="d", **keywords)
    d, rmse = line_of(figure.axes[0], "own").get_data()
    assert d.tolist() == [2, 3, 8] and rmse == pytest.approx(d / n)
    assert figure.get_suptitle().endswith(f"n = {n:,}")


def test_a_papers_figure_has_labels_a_guide_at_the_rate_and_no_strike(wide):
    figure = plot(wide, d=3)
    texts = {text.get_text(): text for text in figure.findobj(Text)}
    assert texts[r"$e^{A\|x\|^2}$, d = 3"].get_parse_math()
    assert texts[r"Halton $\alpha$"].get_parse_math()
    assert "$n^{-3/2}$" in texts
    assert figure.axes[0].get_xticks().tolist() == [10, 100, 1000]
    assert not any("K" in text for text in texts)


def test_a_figure_fits_a_column(wide, ds):
    assert plot(wide, d=3).get_figwidth() <= 3.5
    stacked = plot(ds, "a", 4, width=3.3)
    assert stacked.get_figwidth() == 3.3 and stacked.axes[0].get_gridspec().ncols == 1


def test_a_pdf_embeds_truetype_fonts_and_no_image(wide):
    file, before = io.BytesIO(), matplotlib.rcParams["pdf.fonttype"]
    plot(wide, d=3).savefig(file, format="pdf")
    pdf = file.getvalue()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf
    assert matplotlib.rcParams["pdf.fonttype"] == before


def test_bad_mathtext_is_drawn_as_typed_with_a_warning(tmp_path):
    workflow = study(method={"mc": {"label": r"$\oops{$ and $x$"}})
    with pytest.warns(UserWarning, match="not valid mathtext"):
        figure = plot(open_results(make_store(tmp_path / "s.zarr", workflow).path))
    assert figure.legends[0].get_texts()[0].get_text() == r"\$\oops{\$ and $x$"
    assert figure._repr_png_()
