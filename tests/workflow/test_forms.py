"""A workflow means the same however it was saved or spelt."""

import numpy as np
import pytest

from sweep.workflow.builtin import FOLDER
from sweep.workflow.load import load
from tests.cases import ASIAN, HESTON

TEXT = """# Größe
n = "2^7..2^16"
repetitions = 100
methods = ["mc", "cqmc_is"]

[model."Größe"]
type = "black_scholes"
S0 = 100
sigma = 0.4
r = 0.1
T = 1
K = [80, 100, 120]
d = 16
"""


@pytest.fixture
def read(tmp_path):
    def loaded(data, *settings):
        path = tmp_path / "my stüdy.toml"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return load(path, settings)

    return loaded


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    assert read(TEXT.replace("\n", line_end).encode(encoding)) == read(TEXT)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("sigma", "SIGMA"),
        ("S0", "s0"),
        ("[model.", "[Model."),
        ("sigma", '" sigma "'),
        ("black_scholes", " Black-Scholes "),
        ("cqmc_is", "CQMC+IS"),
        ("0.4", '"0.4"'),
        ("0.4", '"40%"'),
        ("0.4", "40%"),
        ("0.4", ".4"),
        ("d = 16", 'd = "16"'),
        ("d = 16", "d = 16.0"),
        ("2^7..2^16", "2**7 .. 2**16"),
        ("2^7..2^16", "128..65536"),
        ('"2^7..2^16"', '["2^8..2^16", 128, "2^9"]'),
        ("[80, 100, 120]", '[120, "80", 100, 100.0]'),
        ('"black_scholes"', "\u201cblack_scholes\u201d"),
        ('[model."Größe"]', "[model.Größe]"),
    ],
)
def test_spellings(read, old, new):
    assert old in TEXT and read(TEXT.replace(old, new)) == read(TEXT)


@pytest.mark.parametrize(
    ("setting", "old", "new"),
    [
        ("n=2^7..2^12", "2^16", "2^12"),
        ("model.Größe.K=[90,110]", "[80, 100, 120]", "[90, 110]"),
        ("MODEL.Größe.Sigma=20%", "0.4", "0.2"),
        ("methods=[mc,best]", "cqmc_is", "best"),
        ("reduce.allowance=0.2", "[model", "[reduce]\nallowance = 0.2\n[model"),
    ],
)
def test_set(read, setting, old, new):
    assert read(TEXT, setting) == read(TEXT.replace(old, new)) != read(TEXT)


def test_set_narrows_a_varied_key():
    assert list(load("growth", ["model.growth.a=0.1"]).models) == ["growth[A=0.1]"]


def test_defaults():
    workflow = load({"model": {"m": ASIAN}})
    assert (workflow.seed, workflow.repetitions, workflow.share_points) == (0, 100, True)
    assert workflow.n == tuple(2**k for k in range(7, 17))
    assert list(workflow.methods) == ["mc", "qmc", "cqmc", "cqmc_is"]
    assert workflow.record()["reference"] == {"method": "best", "n": 2**19, "repetitions": 8}


def test_numpy_values_serve_in_a_dict():
    table = ASIAN | {"K": np.array([100.0]), "d": np.int64(4), "sigma": np.float64(0.4)}
    assert load({"model": {"m": table}}) == load({"model": {"m": ASIAN}})


def test_vary_makes_a_model_for_each_combination():
    models = load({"model": {"h": HESTON | {"vary": {"rho": [-0.5, 0.5], "xi": [0.2, 1]}}}}).models
    assert list(models) == [f"h[rho={rho},xi={xi}]" for rho in (-0.5, 0.5) for xi in (0.2, 1)]
    assert models["h[rho=-0.5,xi=1]"].parameters["xi"] == 1


def test_a_huge_volatility_is_a_warning(read):
    (warning,) = read(TEXT.replace("0.4", "40")).warnings
    assert "sigma = 40" in warning and '"40%"' in warning


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_built_in_workflows_load_and_their_records_are_workflows(path, monkeypatch):
    monkeypatch.chdir(FOLDER)
    workflow = load(path.stem)
    assert not workflow.warnings and load(workflow.record()) == workflow


def test_the_papers_study_has_its_size():
    assert load("paper").estimates == 72_000 and len(list(load("paper").problems())) == 18


def test_a_label_is_shown_but_no_estimate_depends_on_it():
    table = ASIAN | {"vary": {"r": [0.1]}}
    labelled, plain = (load({"model": {"m": table | own}}) for own in ({"Label": "$A_T$"}, {}))
    model = labelled.models["m[r=0.1]"]
    assert model.label == "$A_T$ [r=0.1]" and load(labelled.record()) == labelled
    assert model.identity == plain.models["m[r=0.1]"].identity
