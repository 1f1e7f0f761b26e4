"""Reading cluster files."""

import signal

import pytest

from sweep import WorkflowError
from sweep.cluster.cluster_file import read_cluster_file

TEXT = '# Größe\ntype = "slurm"\njobs = 2\ncores = 4\nmemory = "8 GB"\nwalltime = "01:00:00"\n'


@pytest.fixture
def read(tmp_path):
    def loaded(data):
        (tmp_path / "c.toml").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_cluster_file(str(tmp_path / "c.toml"))

    return loaded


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


@pytest.mark.parametrize("name", ["slurm", "pbs", "sge"])
def test_the_examples_load_and_leave_ctrl_c_alone(name):
    before = signal.getsignal(signal.SIGINT)
    assert read_cluster_file(name).threads == 64 and signal.getsignal(signal.SIGINT) is before
