"""Job scripts as text."""

import shlex
import sys

import pytest

from sweep.cluster.cluster_file import read_cluster_file
from sweep.cluster.job_script import make_job
from tests.studies import write

JOB = {"jobs": 2, "cores": 4, "memory": "8 GB"}
HOUR = {"walltime": "01:00:00", "queue": "short"}


@pytest.mark.parametrize(
    ("kind", "keys", "lines"),
    [
        ("slurm", HOUR, ["#SBATCH -p short", "#SBATCH --cpus-per-task=4", "#SBATCH -t 01:00:00"]),
        ("pbs", HOUR, ["#PBS -q short", "#PBS -l select=1:ncpus=4", "#PBS -l walltime=01:00:00"]),
        ("sge", HOUR, ["#$ -q short", "#$ -l h_rt=01:00:00"]),
        ("lsf", HOUR | {"walltime": "01:00"}, ["#BSUB -q short", "#BSUB -n 4", "#BSUB -W 01:00"]),
        ("htcondor", {"disk": "1 GB"}, ["RequestCpus = MY.DaskWorkerCores", "Cores = 4", "Queue"]),
    ],
)
def test_job_scripts(cli, tmp_path, kind, keys, lines):
    file = write(tmp_path / "c.toml", {"type": kind} | JOB | keys)
    result = cli("plan", "quick", "--set=n=128", "--store", tmp_path / "a", "--cluster", file)
    common = [
        "VECLIB_MAXIMUM_THREADS=1",
        "tls://",
        "--tls-key",
        "--nthreads 1",
        "--nworkers 4",
        "--dashboard-address 127.0.0.1:0",
    ]
    assert all(line in result.out for line in [*lines, *common, "on 8 workers"]), result
    assert "NUMBA_CACHE_DIR" not in result.out  # or each job would compile into its own TMPDIR
    assert kind == "htcondor" or "--lifetime 3300s" in result.out
    assert [path.name for path in tmp_path.iterdir()] == ["c.toml"]


@pytest.mark.parametrize("kind", ["slurm", "pbs", "sge", "lsf"])
def test_paths_with_spaces_and_accents_stay_whole(tmp_path, kind):
    folder = tmp_path / "mes données"
    keys = {"type": kind, "log_directory": str(folder), "local_directory": str(folder)}
    file = read_cluster_file(str(write(tmp_path / "c.toml", JOB | keys)))
    script = make_job(file, "tls://127.0.0.1:1", "job", folder).job_script()
    words = shlex.split(script.strip().splitlines()[-1])
    assert words[0] == sys.executable and {str(folder), str(folder / "key.pem")} <= set(words)
    assert f'"{folder}/' in script.partition("export")[0]
