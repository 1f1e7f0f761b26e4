import csv
import io
import json
import subprocess
import sys

import pytest

import sweep
from sweep.store.chunks import ChunkedArray
from sweep.workflow.load import load
from tests.cases import ASIAN
from tests.report.stores import LABELS
from tests.studies import SMALL, write

COMMANDS = ["run", "plan", "status", "reduce", "query", "report", "merge", "price", "example"]


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(cli, command):
    result = cli(command, "--help")
    assert result.code == 0 and f"example:\n  sweep {command} " in result.out


def test_help_imports_no_library():
    command = [sys.executable, "-X", "importtime", "-m", "sweep", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "argparse" in imports and "numpy" not in imports and "dask" not in imports


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run nothing.toml", "no such file"),
        ("run quick --set n=1000", "512 and 1024"),
        ("run quick --set n", "KEY=VALUE"),
        ("run quick --set model.asain.K=1", "did you mean asian"),
        ("run slurm", "--cluster"),
        ("run quick --workers 0", "--workers 0"),
        ("run quick --dashboard x:y", "HOST:PORT"),
        ("run quick --workers 1 --cluster slurm", "not allowed with"),
        ("query nothing.zarr", "no store"),
        ("reduce nothing.zarr --allowance -1", "--allowance"),
        ("price quick --tolerance 0", "tolerance"),
        ("example papper", "paper"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    result = cli(*arguments.split())
    assert result.code == 2 and words in result.err and not list(tmp_path.iterdir())


def test_an_example_is_the_workflow(cli, tmp_path):
    (tmp_path / "mine.toml").write_text(cli("example", "paper").out)
    assert load(tmp_path / "mine.toml") == load("paper") and "quick" in cli("example").out


def test_plan_counts_what_is_done(cli, small_store, tmp_path):
    workflow = write(tmp_path / "a.toml", SMALL | {"repetitions": 20})
    out = cli("plan", workflow, "--store", small_store).out
    assert "1,500: 900 done, 600 to compute" in out and "CPU time" in out and "MB a worker" in out


def test_reduce_keeps_its_settings_through_a_rerun(cli, run_sweep, small_copy):
    assert cli("reduce", small_copy, "--fit-from", "2^7", "--allowance", "5").code == 0
    cell = sweep.open_results(run_sweep(SMALL, small_copy)).sel(model="heston", K=50, d=4)
    assert (cell.verdict == "meets").all() and (cell.fitted == (cell.n >= 128)).all()


def test_a_fit_from_past_every_n_is_refused(cli, small_copy):
    assert "the largest n is 512" in cli("reduce", small_copy, "--fit-from", "2^10").err


def test_price_says_when_it_ran_out_of_time(cli):
    flags = "--tolerance=1e-8", "--max-seconds=0.2", "--format=json"
    result = cli("price", "quick", "--set=model.asian.d=1", *flags)
    assert result.code == 1 and [row["converged"] for row in strict(result.out)] == [
        True,
        True,
        False,
    ]


class TestQuery:
    def test_filters_on_every_axis_at_full_precision(self, cli, small_store):
        flags = "--model=asian", "--K=110", "--d=4", "--method=CQMC+IS", "--n=2^6"
        labels = {"model": "asian", "K": 110, "d": 4, "method_name": "cqmc_is", "n": 64}
        expected = sweep.open_results(small_store).estimate.sel(labels).values.tolist()
        as_json, as_csv = (
            cli("query", small_store, "estimates", *flags, "--format", f).out
            for f in ("json", "csv")
        )
        assert [row["estimate"] for row in strict(as_json)] == expected
        assert [float(row["estimate"]) for row in csv.DictReader(io.StringIO(as_csv))] == expected

    @pytest.mark.parametrize(
        ("table", "rows"), [("slopes", 15), ("rmse", 75), ("estimates", 900), ("prices", 5)]
    )
    def test_tables_hold_the_sweeps_cells_only(self, cli, small_store, table, rows):
        assert len(strict(cli("query", small_store, "--format=json", table).out)) == rows

    def test_what_is_unknown_is_null(self, cli, run_sweep):
        out = cli("query", run_sweep(SMALL | {"n": 64}), "--format=json").out
        assert {row["slope"] for row in strict(out)} == {None}

    def test_an_unknown_value_lists_the_known_ones(self, cli, small_store):
        result = cli("query", small_store, "--K", "100")
        assert result.code == 2 and "50, 90, 110" in result.err

    def test_reads_only_what_it_needs(self, cli, small_store, monkeypatch):
        reads, read = [], ChunkedArray.read
        monkeypatch.setattr(ChunkedArray, "read", lambda *a: reads.append(a) or read(*a))
        cli("query", small_store, "estimates", "--model=heston", "--method=mc")
        assert len(reads) == 1

    @pytest.mark.slow
    def test_is_quiet_when_piped_into_head(self, long_store):
        command = [sys.executable, "-m", "sweep", "query", long_store, "estimates"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as query:
            assert query.stdout.readline().startswith(b"model")
            query.stdout.close()
            assert (query.stderr.read(), query.wait()) == (b"", 0)

    def test_labels_stay_text(self, cli, run_sweep, tmp_path):
        study = SMALL | {"methods": ["mc"], "model": dict.fromkeys(LABELS, ASIAN)}
        store = run_sweep(study, tmp_path / "mes données" / "é.zarr")
        assert [line.split()[0] for line in cli("query", store).out.splitlines()[1:]] == LABELS
        assert [row["model"] for row in strict(cli("query", store, "--format=json").out)] == LABELS
        rows = csv.DictReader(io.StringIO(cli("query", store, "--format=csv").out))
        assert [row["model"] for row in rows] == [x.replace("=", "'=") for x in LABELS]
        assert [path.name for path in tmp_path.glob("**/*x")] == []
