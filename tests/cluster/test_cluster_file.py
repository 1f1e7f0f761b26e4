"""Cluster files, and job scripts as text."""

import shlex
import signal
import sys

import pytest

from sweep import WorkflowError
from sweep.cluster.batch import BATCH_SYSTEMS
from sweep.cluster.cluster_file import read_cluster_file
from sweep.cluster.job_script import make_job
from tests.studies import write

TEXT = '# Größe\ntype = "slurm"\njobs = 2\ncores = 4\nmemory = "8 GB"\nwalltime = "01:00:00"\n'
JOB = {"jobs": 2, "cores": 4, "memory": "8 GB"}
HOUR = {"walltime": "01:00:00", "queue": "short"}


@pytest.fixture
def read(tmp_path):
    def loaded(data):
        (tmp_path / "c.toml").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_cluster_file(str(tmp_path / "c.toml"))

    return loaded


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
def test_job_scripts(cli, tmp_path, small_store, kind, keys, lines):
    file = write(tmp_path / "c.toml", {"type": kind} | JOB | keys)
    result = cli("plan", "quick", "--set=n=128", "--store", tmp_path / "a", "--cluster", file)
    common = [
        "tls://",
        "--tls-key",
        "--nthreads 1",
        "--nworkers 4",
        "--dashboard-address 127.0.0.1:0",
    ]
    assert all(line in result.out for line in [*lines, *common, "on 8 workers"]), result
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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_spellings(read, encoding):
    text = TEXT.replace("cores = 4", 'Cores = "4"').replace("slurm", " SLURM").replace("\n", "\r\n")
    assert read(text.encode(encoding)) == read(TEXT)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("walltime", "waltime", "did you mean walltime"),
        ("jobs = 2", 'partition = "a"', "did you mean queue"),
        ("slurm", "slurn", 'did you mean "slurm"'),
        ("cores = 4", "", "cores: is missing"),
        ('"8 GB"', "8", "its unit"),
        ("01:00:00", "an hour", "not a walltime"),
        ("jobs = 2", "jobs = 0", "jobs = 0"),
        ("jobs = 2", "security = false", "uses TLS"),
    ],
)
def test_faults(read, old, new, words):
    with pytest.raises(WorkflowError, match=words):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("typed", "kind", "seconds"),
    [("30", "slurm", 1800), ("30", "pbs", 30), ("1:30", "lsf", 5400), ("1-2", "slurm", 93600)],
)
def test_each_system_has_its_own_short_walltimes(typed, kind, seconds):
    assert BATCH_SYSTEMS[kind].walltime_seconds(typed) == seconds


@pytest.mark.parametrize("name", ["slurm", "pbs"])
def test_the_examples_load_and_leave_ctrl_c_alone(name):
    before = signal.getsignal(signal.SIGINT)
    assert read_cluster_file(name).threads == 64 and signal.getsignal(signal.SIGINT) is before
