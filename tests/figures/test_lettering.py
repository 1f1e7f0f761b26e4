import itertools

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from sweep.analysis.results import Results
from sweep.figures import canvas, gains, slopes
from sweep.figures.lettering import lettering
from sweep.figures.plot import plot
from sweep.figures.selection import Selection
from sweep.store.dataset import open_results
from tests.report.stores import ASIAN, LABELS, make_store, study

LONG = "W" * 60 + " and more " * 14
MATH = {"mc": {"label": r"Monte Carlo, $\hat\mu_n = \frac{1}{n}\sum_i f(x_i)$ for \$1"}}


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    labels = [*LABELS, LONG]
    models = {LONG: ASIAN | {"K": [90, 100, 110]}} | dict.fromkeys(LABELS, ASIAN)
    workflow = study(models, methods=["mc", *labels], method={label: {} for label in labels} | MATH)
    return Results.read(make_store(tmp_path_factory.mktemp("labels") / "s.zarr", workflow))


@pytest.mark.parametrize(
    "draw",
    [
        lambda results: plot(open_results(results.store.path), LONG),
        lambda results: next(slopes.slopes(Selection(results))).figure,
        lambda results: next(gains.gains(Selection(results))).figure,
    ],
    ids=["curves", "slopes", "gains"],
)
@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")  # old matplotlib earns some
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


def test_a_long_name_is_broken_at_its_joints():
    text = lettering("genz[params.family=product_peak], d = 6", 7.5, 1.5)["text"]
    assert text == "genz[params.family=\nproduct_peak], d = 6"
