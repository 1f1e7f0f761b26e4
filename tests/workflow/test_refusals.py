"""Wrong input is named, with its place and its cure."""

import contextlib
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep import WorkflowError
from sweep.workflow.builtin import FOLDER
from sweep.workflow.load import load
from sweep.workflow.text import decode, parse

PAPER = (FOLDER / "paper.toml").read_text()


def refusal(tmp_path, text):
    path = tmp_path / "study.toml"
    path.write_text(text)
    with pytest.raises(WorkflowError) as caught:
        load(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sigma = 0.4", "sigam = 0.4", ["model.asian.sigam = 0.4", "did you mean sigma?"]),
        ("repetitions", "repetitons", ["did you mean repetitions?"]),
        ('"2^7..2^16"', "1000", ["n = 1000", "512 and 1024"]),
        ('"2^7..2^16"', '"2^9..2^7"', ["backwards"]),
        ("kappa = 1", "nu = 1", ["model.heston.nu", "did you mean kappa?"]),
        ("xi = 0.2", "sigma = 0.2", ["model.heston.sigma", "did you mean xi?"]),
        ("sigma = 0.4", "sigma = 0,4", ["model.asian.sigma", "decimal comma", "0.4"]),
        ("sigma = 0.4", 'sigma = "0,4"', ["model.asian.sigma", "decimal comma"]),
        ("sigma = 0.4", "sigma = nan", ["model.asian.sigma = nan", "finite"]),
        ("sigma = 0.4", "sigma = -0.4", ["at least 0"]),
        ("sigma = 0.4", "", ["model.asian.sigma", "missing"]),
        ("sigma = 0.4", "sigma = 0.4\nSigma = 0.3", ["second time"]),
        ("sigma = 0.4", "sigma = 0.4\nsigma = 0.3", ["line 14", "once"]),
        ("0.3]\nrho = 0.5", "0.3]\nrho = [[1, 0.5], [0.4, 1]]", ["rho", "not symmetric"]),
        ("0.3]\nrho = 0.5", "0.3]\nrho = [[0.9, 0.5], [0.5, 1]]", ["rho", "diagonal"]),
        ("0.3]\nrho = 0.5", "0.3]\nrho = [[1,0.9,0.9],[0.9,1,0],[0.9,0,1]]", ["semidefinite"]),
        ("[0.3, 0.1]", "[0.3, 0.1, 0.2]", ["model.basket.sigma", "length 3", "length 2"]),
        ("[0.7, 0.3]", "[0, 0]", ["model.basket.weights", "all 0"]),
        ("[80, 100, 120]", "[90,5, 100,5]", ["line 16", "decimal comma"]),
        ("[80, 100, 120]", "[1,000]", ["model.asian.K", "square brackets"]),
        ("[80, 100, 120]", "80, 100", ["model.asian.K", "square brackets"]),
        ("[model.asian]", "[model.vol0.4]", ['[model."vol0.4"]']),
        ('"black_scholes"', '"C:\\Users"', ["single quotes"]),
        ("[80, 100, 120]", "[]", ["model.asian.K", "empty list"]),
        ("d = 80", "fixings = [0.5, 0.2]", ["fixings", "must rise"]),
        ("d = 80", "fixings = [0.5, 2]", ["fixings", "later than T"]),
        ("d = 80", "d = 80\nseed = 1", ["model.asian.seed", "top of the file"]),
        ('"black_scholes"', '"black_sholes"', ['did you mean "black_scholes"']),
        ('"qmc"', '"qcm"', ["unknown method"]),
        ("[reference]", "[method.QMC]\n[reference]", ["built-in"]),
        ("[reference]", "[method.mine]\ndf = 3\n[reference]", ["student_t"]),
        ('"2^7..2^16"', '"2^31"', ["limit", "2^30"]),
        ("d = 80", "d = 4097", ["limit", "4,096"]),
        ("[5, 15, 30]", "2049", ["nominal dimension of 4098"]),
        ("repetitions = 100", "repetitions = 100001", ["limit", "100,000"]),
        ("d = 80", f"d = 80\nvary = {{ r = {[*range(999)]}, q = {[*range(999)]} }}", ["limit of"]),
        ("seed = 0", "#" * 2**20, ["1 MB"]),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_faults(tmp_path, old, new, words):
    assert old in PAPER
    message = refusal(tmp_path, PAPER.replace(old, new))
    assert all(word in message for word in words), message


def test_every_fault_is_reported_at_once(tmp_path):
    text = PAPER.replace("kappa", "nu").replace("0.4", "0,4").replace('"2^7..2^16"', "1000")
    message = refusal(tmp_path, text)
    assert all(word in message for word in ("kappa?", "decimal comma", "512 and 1024"))


@pytest.mark.parametrize(
    ("text", "word"),
    [("seed: 0\nmodel:\n  asian:\n    K: 100\n", "YAML"), ('{"seed": 0}', "JSON"), ("", "none")],
)
def test_other_kinds_of_file(tmp_path, text, word):
    assert word in refusal(tmp_path, text)


def test_a_lattice_ends_where_its_vector_does():
    with pytest.raises(WorkflowError, match=r"ends at n = 2\^20"):
        load("quick", ["method.l.points=lattice", "methods=l", "n=2^21"])


def test_an_unknown_name_lists_the_built_in_ones():
    with pytest.raises(WorkflowError, match=r"no such file.*paper, .*quick"):
        load("papper")


SCRAPS = st.sampled_from([*"[]{}=.,\"'#\n\0%^-0é", "nan", "1e999", "true", "..", "vary", "model"])
VALUES = st.recursive(
    st.one_of(st.floats(), st.integers(), st.booleans(), st.text(max_size=8), st.dates(), SCRAPS),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["r", "K", "rho", "type", "n"]), inner, max_size=3)
    ),
    max_leaves=5,
)
KEYS = ["vary", "fixings", "substeps", "q", "payoff", "reduce", "method", "share_points", "df"]


@settings(max_examples=500)
@given(st.lists(st.tuples(st.integers(0, len(PAPER)), st.integers(0, 12), SCRAPS), max_size=5))
def test_no_text_ends_in_a_traceback(edits):
    text = PAPER
    for place, cut, scrap in edits:
        text = text[:place] + scrap + text[place + cut :]
    with contextlib.suppress(WorkflowError):
        assert load(parse(decode(text.encode()), "study.toml")).estimates > 0


@settings(max_examples=500)
@given(st.data())
def test_no_value_ends_in_a_traceback(data):
    study = tomllib.loads(PAPER)
    table = data.draw(st.sampled_from([study, study["reference"], *study["model"].values()]))
    for key in data.draw(st.lists(st.sampled_from([*table, *KEYS]), min_size=1, max_size=2)):
        table[key] = data.draw(VALUES)
    with contextlib.suppress(WorkflowError):
        assert load(study).estimates > 0
