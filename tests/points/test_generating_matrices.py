import tomllib

import numpy as np
import pytest

import sweep
from sweep import WorkflowError
from sweep.points import randomised
from sweep.report.workflow_files import workflow_files
from sweep.store.reader import Store
from sweep.workflow.load import load
from tests.cases import ASIAN, assert_agree, mean_and_se, problem
from tests.points.drawing import other_net


def dnet(rows=32, size=2**10, keyword="dnet", columns=10):
    """As the files are published, the header's third number is that of the points."""
    lines = [" ".join(map(str, matrix)) for matrix in other_net(4, columns, rows)]
    header = f"# {keyword}\n2 # base\n4 # dimensions \n{size} # points\n{rows} # bits\n# columns:\n"
    return header + "\n".join(lines) + "\n"


def study(path, n=256, d=3, **keys):
    method = {"generating_matrices": path, **keys}
    model = {"a": ASIAN | {"d": d, "K": 100}}
    small = {"n": n, "repetitions": 4, "reference": {"method": "qmc", "n": 128}}
    return small | {"methods": ["m"], "method": {"m": method}, "model": model}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "net.txt").write_text(dnet())
    return tmp_path / "net.txt"


def points(chain, key=0, **changes):
    block, settings = np.empty((4, 1024)), chain.settings_of("points") | changes
    randomised(chain.step("points"), settings, key, 4, 1024).fill(0, block)
    return block


@pytest.mark.parametrize(("rows", "size"), [(30, 1024), (32, 10), (53, 1024), (64, 10)])
def test_the_points_are_those_that_the_format_defines(path, rows, size):
    path.write_text(dnet(rows, size, keyword="dnetup" if rows == 30 else "dnet"))
    expected = np.zeros((4, 1024), object)
    for bit, columns in enumerate(np.array(other_net(4, 10, rows), object).T):
        expected ^= np.outer(columns, (np.arange(1024) >> bit & 1).astype(object))
    found = points(load(study(path)).methods["m"], randomize=False)
    assert abs(found - (expected / 2**rows).astype(float)).max() <= 2**-52


def test_the_linear_scramble_acts_on_the_rows_beyond_the_thirtieth(path):
    path.write_text("2\n4\n10\n40\n" + f"{2**39} {' '.join(str(2**k) for k in range(9))}\n" * 4)
    assert all(len(set(row)) == 1024 for row in points(load(study(path)).methods["m"]))


@pytest.mark.parametrize("scramble", ["sobol", "sobol_owen", "sobol_shift"])
@pytest.mark.parametrize("keys", [{}, {"interlacing": 2}, {"importance": "odis", "tent": True}])
def test_unbiased(path, scramble, keys):
    chain = load(study(path, d=2, points=scramble, **keys)).methods["m"]
    option = problem(ASIAN | {"d": 2, "K": 100})
    assert_agree(mean_and_se(option, chain, 64, 48), mean_and_se(option, "cqmc_is"))


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (dnet().replace("2 # base", "3"), {}, "in base 3; give one in base 2"),
        (dnet().replace("4 # dim", "5 #"), {}, "announces 5 matrices and has 4"),
        (dnet().rstrip().rpartition(" ")[0], {}, "line 10: has 9 columns"),
        (dnet().replace("32 # bits", "31"), {}, "has over 31 bits"),
        (dnet().replace("32 # bits", "53"), {}, "every point would lie below 1/2"),
        (dnet(keyword="lattice"), {}, "give this one as generating_vector"),
        ("", {}, "has no header"),
        (dnet(), {"n": 2048}, r"at most 2\^10 points"),
        (dnet(), {"n": 100}, "not a power of two"),
        (dnet(), {"d": 5}, "with these generating_matrices, have 4 coordinates"),
        (dnet(), {"points": "lattice"}, 'applies only with points = "sobol"'),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(path, text, changes, message):
    path.write_text(text)
    with pytest.raises(WorkflowError, match=message):
        load(study(path, **changes))


def test_a_store_knows_the_net_by_its_numbers_and_reruns_without_the_file(path, run_sweep):
    store = run_sweep(study(path))
    run_sweep(study(path.rename(path.with_name("moved.txt")), n=[256, 512], d=4), store)
    path.write_text(dnet(rows=33))
    with pytest.raises(WorkflowError, match="generating_matrices was"):
        run_sweep(study(path), store)
    recorded = tomllib.loads([*workflow_files(Store(store).manifest).values()][-1])
    first, again = sweep.open_results(store), sweep.open_results(run_sweep(recorded))
    assert (again.estimate == first.estimate.sel(d=[4])).all()
    assert "generating_matrices=dnet#" in again.chain.item()
    del recorded["method"]["m"]["known_generators"]
    with pytest.raises(WorkflowError, match="give the net's file again"):
        load(recorded)
