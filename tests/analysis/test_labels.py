import pytest

from sweep.analysis.labels import Label, Labels
from sweep.analysis.reduce import tell
from sweep.workflow.load import load
from sweep.workflow.study import Cell
from tests.report.stores import ASIAN, GROWTH, LABELS, study


@pytest.mark.parametrize("name", [*LABELS, "$", r"\$a\$", "$$"])
def test_a_name_is_never_a_formula(name):
    assert Label.literal(name).parts() == [(name, False)]


def test_formulas_stand_between_dollar_signs():
    assert Label(r"a $t_3$ for \$1").parts() == [("a ", False), ("t_3", True), (" for $1", False)]


def test_lone_dollar_signs_in_two_labels_make_no_formula():
    tables = {"mc": {"label": "$1"}, "qmc": {"label": "$2"}}
    labels = Labels.of([load(study(method=tables)).record()])
    assert Label(f"{labels.method('mc')}, {labels.method('qmc')}").parts() == [("$1, $2", False)]


def test_only_a_model_with_no_strike_shows_none():
    labels = Labels.of([load(study({"g": GROWTH, "a": ASIAN | {"K": 0}})).record()])
    assert [labels.problem(Cell(name, 0.0, 2)) for name in "ga"] == ["g, d = 2", "a, d = 2, K = 0"]


def test_a_floating_strike_shows_its_multiplier_only_where_that_says_something():
    def record(**strikes):
        return load(study({k: ASIAN | {"floating": True, "K": K} for k, K in strikes.items()}))

    labels = Labels.of([record(a=1, b=1.1).record(), record(b=1).record()])
    assert [labels.problem(Cell(name, 1.0, 2)) for name in "ab"] == ["a, d = 2", "b, d = 2, K = 1"]


def test_a_message_gives_no_strike_where_there_is_none(capsys):
    cells = [Cell("g", 0.0, 2, "mc"), Cell("a", 90.0, 2)]
    tell({"first": cells[:1], "second": cells[1:]})
    said = "Warning: g, d=2, mc: first\nWarning: a, K=90, d=2, reference: second\n"
    assert capsys.readouterr().err == said
