import pytest

from sweep.analysis.results import Results
from sweep.report import findings
from tests.report.stores import ASIAN, Law, make_store, study, usual


@pytest.fixture
def results(tmp_path):
    return lambda *arguments: Results.read(make_store(tmp_path / "study.zarr", *arguments))


def test_the_finding_says_where_a_method_is_slower(results):
    def law(cell):
        slow = cell.model == "b" or cell.d == 8 or (cell.d, cell.K) == (4, 90)
        return Law(slope=-0.7) if slow and cell.method == "cqmc" else usual(cell)

    models = {"a": ASIAN | {"K": [90, 100], "d": [2, 4, 8]}, "b": ASIAN}
    found = results(study(models, methods=["mc", "cqmc"]), law)
    assert [sentence.striptags() for sentence in findings.rates(found)] == [
        "mc meets the rate n−1/2 on all 7 problems. Its slope is −0.50.",
        "cqmc meets the rate n−1 on 3 of 7 problems and is slower on 4 "
        "(a at d = 8; a at d = 4, K = 90; b). Its slopes run from −1.00 to −0.70.",
    ]
    caveats = " ".join(findings.caveats(found))
    assert "this range of n, 2⁴ to 2¹⁰, and refutes no asymptotic theorem" in caveats
    assert "promises the rate for 4 of the 4 slower cells" in caveats
    assert findings.progress(found) is None
