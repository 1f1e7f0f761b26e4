import shutil
import subprocess

import pytest

from sweep.analysis.tables import records, select
from sweep.base.errors import WorkflowError
from sweep.report.slope_table import slope_table
from tests.report.stores import GROWTH, OUTLIER, Law, make_store, study

LABELS = {"mc": {"label": r"Student $t_\nu$, 5%"}, "qmc": {"label": r"$\oops{$"}}


def law(cell):
    laws = {2: Law(), 3: Law(bias=1), 4: Law(scale=0), 5: Law(errors=OUTLIER)}
    return laws[cell.d]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    workflow = study({"g": GROWTH | {"d": [2, 3, 4, 5]}}, method=LABELS, repetitions=32)
    return make_store(tmp_path_factory.mktemp("latex") / "s.zarr", workflow, law)


def table(store, name="slopes", **filters):
    return slope_table(store, name, records(store, name, select(store, filters)))


def test_problems_go_down_and_methods_across_with_their_limits_marked(store):
    rows = [line.split(" & ") for line in table(store).splitlines() if " & " in line]
    assert rows[0][1:] == [r"Student $t_\nu$,{} 5\%", r"\$\textbackslash{}oops\{\$ \\"]
    assert [row[1] for row in rows[1:]] == [
        r"$-1.00 \pm 0.01$",
        r"$\mbox{--}\rlap{$^\ddagger$}$",
        "exact",
        r"$-1.00 \pm 0.01\rlap{$^\dagger$}$",
    ]
    assert "heavy tails" in table(store) and "heavy tails" not in table(store, d=["2"])


def test_other_tables_are_refused(store):
    with pytest.raises(WorkflowError, match="prints slopes, not rmse"):
        table(store, "rmse")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_sets_it_in_a_paper_of_two_columns(store, tmp_path):
    preamble = (
        r"\documentclass[twocolumn]{article}\usepackage[T1]{fontenc}\usepackage{lmodern,booktabs}"
    )
    (tmp_path / "a.tex").write_text(rf"{preamble}\begin{{document}}{table(store)}\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "a.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
