import csv
import html
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib
import pytest

from sweep.analysis.labels import Label
from sweep.figures import canvas, gallery, selection
from sweep.report import page
from sweep.report.page import write_report
from sweep.store.reader import Store
from sweep.workflow.load import load
from tests.report.stores import ASIAN, GROWTH, LABELS, OUTLIER, Law, make_store, study, usual


def text_of(path):
    """What a reader sees."""
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", body)).split())


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def report(tmp_path, monkeypatch):
    """A report of a made-up store. Figures are built, but not saved: that is slow."""

    def unsaved(drawing):
        return gallery.Picture(
            drawing.name, Label(drawing.title), 7, dict.fromkeys(["png", "pdf", "svg"], b"")
        )

    def write(*arguments, **keywords):
        store = make_store(tmp_path / "study.zarr", *arguments, **keywords)
        return write_report(store, tmp_path / "report")

    monkeypatch.setattr(gallery, "_picture", unsaved)
    return write


def test_a_report_has_its_files_and_leaves_matplotlib_as_it_was(tmp_path):
    store = make_store(tmp_path / "study.zarr", study())
    with matplotlib.rc_context({"text.usetex": True, "figure.autolayout": True}):
        before = matplotlib.rcParams.copy()
        index = write_report(store, tmp_path / "a földer" / "report")
        assert dict.__eq__(matplotlib.rcParams, before)
    folder = index.parent
    figures = ["rmse-asian-d4", "time-asian-d4", "slopes", "error-reduction"]
    tables = ["verdicts", "slopes", "time-to-accuracy", "error-reduction", "prices"]
    files = {
        *(f"figures/{name}.{kind}" for name in figures for kind in ("pdf", "png")),
        *(f"tables/{name}.{kind}" for name in tables for kind in ("csv", "tex")),
        *("tables/rmse.csv", "workflow.toml"),
    }
    written = {str(p.relative_to(folder)) for p in folder.rglob("*.*")}
    assert written == files | {"index.html", ".sweep-report"}
    links = re.findall(r'(?:href|src)="(?!#|data:)([^"]*)"', index.read_text(encoding="utf-8"))
    assert set(links) == files
    assert b"/Type3" not in (folder / "figures/slopes.pdf").read_bytes()


def test_tables_keep_full_precision_and_give_reasons(report):
    index = report(study())
    mc, qmc = rows_of(index.parent / "tables/slopes.csv")
    assert [float(mc["slope"]), float(qmc["slope"])] == pytest.approx([-0.5, -1], abs=1e-10)
    assert (qmc["covered"], qmc["reason"]) == ("0", "a kink is left in")
    assert "a kink is left in" in text_of(index)
    last = rows_of(index.parent / "tables/rmse.csv")[-1]
    assert float(last["rmse"]) == pytest.approx(1 / 1024, rel=1e-10)
    assert float(last["rmse_low"]) < float(last["rmse"]) < float(last["rmse_high"])


@pytest.mark.parametrize(
    ("workflow", "keywords", "said"),
    [
        (study(), {"law": lambda cell: None}, "No error has been measured yet"),
        (study(), {"reference": False}, "the reference is missing for the one problem"),
        (
            study(),
            {"law": lambda cell: Law() if cell.method == "qmc" else None, "reduced": False},
            "56 of 112 estimates are stored (50%)",
        ),
        (study(repetitions=1), {}, "One repetition gives no interval"),
        (study(n=64), {}, "A slope needs at least two values of n"),
        (study(), {"law": lambda cell: Law(scale=0)}, "qmc is exact to rounding"),
        (study(methods=["qmc"]), {}, "no method with random points"),
        (study(methods=["mc"]), {}, "nothing to compare with mc"),
    ],
    ids=["empty", "unpriced", "half", "one rep", "one n", "exact", "no mc", "only mc"],
)
@pytest.mark.filterwarnings("error")
def test_a_thin_store_gets_a_page_that_says_so(report, workflow, keywords, said):
    text = text_of(report(workflow, **keywords))
    assert said in text
    assert not re.search(r"\b(nan|inf)\b", text)


def test_failures_come_with_their_tracebacks(report):
    index = report(study(), lambda c: Law(failure="Oops: <x>") if c.method == "qmc" else usual(c))
    text = text_of(index)
    assert "qmc failed on the one problem" in text
    assert "Traceback (most recent call last): in <module> Oops: <x>" in text
    assert rows_of(index.parent / "tables/failures.csv")[0]["error"] == "Oops: <x>"


def test_warnings_name_noisy_references_and_damage(report, tmp_path):
    reference = {"value": 10.0, "se": 1e-3, "method": "qmc", "n": 64, "estimates": [10.0, 10.0]}
    folder = report(study(), reference=reference).parent
    (tmp_path / "study.zarr/estimate/0.0.0.0.0.0").write_bytes(b"not a chunk at all")
    text = text_of(write_report(Store(tmp_path / "study.zarr"), folder))
    assert "the fit leaves out n = 2^9, 2^10" in text
    assert "a damaged chunk was left out" in text
    assert "10.0000" in text  # the price, to the second digit of its standard error


def test_a_ragged_store_gives_every_workflow_that_made_it(report):
    first = study()
    second = study({"other": ASIAN | {"K": 90, "d": 2}}, methods=["cqmc"], n=[32, 4096])
    report(first)
    folder = report(second).parent
    assert [load(folder / f"workflow-{i}.toml") for i in (1, 2)] == [load(first), load(second)]
    assert not (folder / "workflow.toml").exists()
    assert len(rows_of(folder / "tables/rmse.csv")) == 7 + 7 + 2


def test_a_large_study_says_what_it_left_out(report, monkeypatch):
    for name in ("MOST_FIGURES", "MOST_STRIKES", "MOST_METHODS"):
        monkeypatch.setattr(selection, name, 2)
    monkeypatch.setitem(page.MOST, "rows", 10)
    grid = ASIAN | {"K": [90, 100, 110], "vary": {"sigma": [i / 100 for i in range(10, 30)]}}
    index = report(study({"grid": grid, "lone": ASIAN}, methods=["mc", "qmc", "cqmc"]))
    text = text_of(index)
    for said in ["2 of 21 pairs", "at most 2 strikes", "leave out cqmc", "first 10 of 183 rows"]:
        assert said in text
    assert (index.parent / "figures/rmse-lone-d4.pdf").exists()
    assert len(rows_of(index.parent / "tables/slopes.csv")) == 183


def labelled_study():
    models, methods = dict.fromkeys(LABELS, ASIAN), {label: {} for label in LABELS}
    return study(models, methods=["mc", *LABELS], method=methods)


def test_labels_stay_text_and_steer_no_path(report, tmp_path):
    index = report(labelled_study())
    assert "<b>a&" not in index.read_text(encoding="utf-8")
    assert all(f"{label}, d = 4" in text_of(index) for label in LABELS)
    assert {path.name for path in tmp_path.iterdir()} == {"study.zarr", "report"}
    assert len(list(index.parent.glob("figures/rmse-*.png"))) == len(LABELS)
    models = [row["model"] for row in rows_of(index.parent / "tables/prices.csv")]
    assert models == [f"'{label}" if label == "=1+1" else label for label in LABELS]
    assert (
        list(tomllib.loads((index.parent / "workflow.toml").read_text("utf-8"))["model"]) == LABELS
    )


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX and poppler"
)
def test_latex_sets_labels_as_typed(report):
    tables = report(labelled_study()).parent / "tables"
    inputs = "".join(rf"\input{{{path.name}}}" for path in tables.glob("*.tex"))
    preamble = (
        r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,booktabs,longtable}"
    )
    Path(tables, "all.tex").write_text(rf"{preamble}\begin{{document}}{inputs}\end{{document}}")
    for command in (["pdflatex", "-halt-on-error", "all.tex"], ["pdftotext", "all.pdf"]):
        subprocess.run(command, cwd=tables, check=True, stdin=subprocess.DEVNULL)
    typeset = Path(tables, "all.txt").read_text(encoding="utf-8")
    assert [label for label in LABELS if label not in typeset] == []


def test_the_page_says_what_cannot_be_trusted(report):
    def law(cell):
        return Law(bias=1) if cell.d == 3 else Law(errors=OUTLIER)

    index = report(study({"g": GROWTH | {"d": [2, 3]}}, repetitions=32), law)
    text = text_of(index)
    assert "The reference is suspect on 1 of 2 problems (g at d = 3)" in text
    assert "On 1 of 2 problems its errors have heavy tails" in text
    assert not re.search("K ?= ?0", text.partition("Workflow and versions")[0])
    rows = rows_of(index.parent / "tables/slopes.csv")
    assert list(rows[0])[-4:] == ["reason", "heavy_tails", "median_slope", "reference_suspect"]
    assert [row["reference_suspect"] for row in rows] == ["0", "0", "1", "1"]
    assert [row["d"] for row in rows_of(index.parent / "tables/error-reduction.csv")] == ["2"]


def test_labels_reach_the_page_and_latex_but_not_the_csv(report):
    tables = {"mc": {"label": r"<i>Student</i> $t_\nu$"}, "qmc": {"label": r"$\oops{$"}}
    index = report(study({"g": GROWTH | {"label": "$x<y$"}}, method=tables))
    source, text = index.read_text(encoding="utf-8"), text_of(index)
    assert r'aria-label="t_\nu"' in source and 'aria-label="x&lt;y"' in source
    assert "<i>Student</i>" in text and r"The formula $\oops{$ is not valid mathtext" in text
    assert r"$t_\nu$" in (index.parent / "tables/slopes.tex").read_text(encoding="utf-8")
    assert [row["method"] for row in rows_of(index.parent / "tables/slopes.csv")] == ["mc", "qmc"]


def test_a_model_with_many_dimensions_is_drawn_against_them(report):
    index = report(study({"g": GROWTH | {"d": [1, 2, 3, 4]}}, methods=["mc"], n=[100, 1000]))
    assert "Error against dimension g, n = 1,000" in text_of(index)


def test_a_new_figure_needs_only_its_line(report, monkeypatch):
    drawing = selection.Drawing("mine", "Of my own", None)
    monkeypatch.setattr(gallery, "FIGURES", dict.fromkeys(gallery.FIGURES, lambda shown: []))
    gallery.FIGURES["A heading"] = lambda shown: [drawing]
    index = report(study())
    assert "A heading Of my own" in text_of(index) and (index.parent / "figures/mine.pdf").exists()


def test_the_page_says_what_each_method_is(report, tmp_path):
    (tmp_path / "own.py").write_text("def mine(f, n, rng):\n    return 10.0\n")
    tables = {
        "folded": {"points": "lattice", "tent": True, "construction": "pca", "label": "Folded"},
        "own": {"estimator": f"{tmp_path}/own.py:mine"},
    }
    text = text_of(report(study(methods=["cqmc_is", "folded", "own", "best"], method=tables)))
    section = text.partition("A problem is")[2].partition("The root mean")[0]
    for said in [
        "cqmc_is Preintegration first: Along the first coordinate",
        "Importance sampling odis:",
        "Folded (folded in the files) Construction pca: The principal components",
        "Points lattice: A randomly shifted rank-1 lattice",
        "tent = true: Whether to apply the baker's transformation",
        "own.py:mine: The study’s own function",
        "It chose: gpca+sobol on 1 problem",
        "for a reference Construction gpca: Gradient PCA",
    ]:
        assert said in section


@pytest.mark.parametrize("beside", [{}, {"asian": ASIAN}])
def test_a_costly_model_is_not_said_to_be_rotated(report, beside):
    slow = {"type": "python", "function": "numpy:sum", "vectorized": False, "costly": True, "d": 2}
    workflow = study({"slow": slow} | beside, methods=["own"], method={"own": {"tent": True}})
    section = text_of(report(workflow)).partition("A problem is")[2].partition("The root mean")[0]
    assert ("gpca" in section) == ("A costly model is not rotated" in section) == bool(beside)
    assert ("Construction cholesky" in section) != bool(beside)


def test_a_method_is_credited_with_no_shift_or_median_that_it_lacks(report):
    cube = {"type": "python", "function": "numpy:sum", "vectorized": False, "domain": "cube"}
    rule = {"points": "lattice", "construction": "none", "randomize": False}
    tables = {"rule": rule, "one": {"combine": "median"}}
    text = text_of(report(study({"f": cube | {"d": 2}}, methods=[*tables], method=tables)))
    assert "lattice. Here the randomisation is left out." in text
    assert "median of its replicates" not in text


def test_reading_a_store_imports_no_model():
    """They take most of a second, which `status`, `query` and `report` would pay for nothing."""
    code = "import sys, sweep.cli.reading, sweep.report.page; exit('sweep.problems' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_second_figure_parses_no_formula_again(tmp_path, monkeypatch):
    """Parsing its ticks for each format would take a sixth of a report's time."""
    from matplotlib._mathtext import Parser

    def images():
        figure = canvas.sheet(3, 2)
        figure.add_subplot().set_xlabel("$x^{17}$")
        return gallery._images(figure, ["png", "pdf", "svg"]), len(parsed)

    parsed, parse = [], Parser.parse
    monkeypatch.setattr(Parser, "parse", lambda *given: parsed.append(given) or parse(*given))
    (first, before), (second, after) = images(), images()
    assert 0 < before == after and first["png"] == second["png"]


@pytest.mark.parametrize(
    ("models", "heading", "said"),
    [
        ({"a": ASIAN}, "Prices", "a 4 100 10.0"),
        ({"a": ASIAN, "b": ASIAN | {"output": "vega"}}, "Reference values", "b 4 100 vega 10.0"),
        ({"g": GROWTH | {"K": 3}}, "Reference values", "g 2 3 10.0"),
    ],
)
def test_only_a_price_is_listed_as_one(report, models, heading, said):
    source = report(study(models)).read_text(encoding="utf-8").partition('<section id="prices">')[2]
    assert f"<h2>{heading}</h2>" in source and (">price</th>" in source) == (heading == "Prices")
    assert said in " ".join(re.sub(r"<[^>]*>", " ", source).split())


def test_gains_have_intervals(report):
    index = report(study())
    (row,) = rows_of(index.parent / "tables/error-reduction.csv")
    for name in ("same_n", "same_time"):
        assert float(row[f"{name}_low"]) < float(row[name]) < float(row[f"{name}_high"])
    assert re.search(r"is 32 times that of qmc \(95% interval \d+ to \d+\)", text_of(index))
    assert re.search(r"32 \(\d+–\d+\)", text_of(index))
