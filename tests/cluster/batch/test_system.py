"""What every batch system must do, against stand-ins for its commands."""

import tomllib

import pytest

from sweep import WorkflowError
from sweep.cluster.batch import BATCH_SYSTEMS
from tests.cluster.batch.sites import BANNER, job_script, stand_ins, submitted

# The commands that submit and cancel, what the first prints, and what the second must be given.
DIALOGUES = [
    ("slurm", "sbatch", "scancel", "4242", "4242"),
    ("slurm", "sbatch", "scancel", "Submitted batch job 4242", "4242"),
    ("slurm", "sbatch", "scancel", "4242;west", "--clusters=west 4242"),
    ("pbs", "qsub", "qdel", "4242.head-1", "4242.head-1"),
    ("sge", "qsub", "qdel", "4242", "4242"),
    ("lsf", "bsub", "bkill", "Job <4242> is submitted to queue <a>.", "4242"),
    ("htcondor", "condor_submit", "condor_rm", "1 job(s) submitted to cluster 4242.", "4242.0"),
]
NEEDED = {"htcondor": {"disk": "1 GB"}}


def test_every_system_has_a_dialogue():
    assert {kind for kind, *_ in DIALOGUES} == BATCH_SYSTEMS.keys()


@pytest.mark.parametrize(("kind", "submit", "cancel", "answer", "job"), DIALOGUES)
def test_the_right_job_is_cancelled_despite_a_banner(
    tmp_path, monkeypatch, kind, submit, cancel, answer, job
):
    commands = {submit: f"echo '{BANNER}\n{answer}\n{BANNER}'", cancel: ""}
    calls = stand_ins(tmp_path, monkeypatch, squeue="", qstat="", **commands)
    with submitted(tmp_path, kind, **NEEDED.get(kind, {})):
        assert len(calls(submit)) == 1 and not calls(cancel)
    assert calls(cancel) == [job]


@pytest.mark.parametrize(
    ("body", "words"),
    [("echo No such queue. >&2; exit 255", "No such queue"), (f"echo '{BANNER}'", "no job id")],
)
def test_a_refusal_is_shown(tmp_path, monkeypatch, body, words):
    calls = stand_ins(tmp_path, monkeypatch, bsub=body, bkill="")
    with pytest.raises(WorkflowError, match=words), submitted(tmp_path, "lsf", use_stdin=True):
        pass
    assert not calls("bkill")


def test_lsf_gets_its_script_on_standard_input(tmp_path, monkeypatch):
    bsub = "grep -q '^#BSUB -W' && echo 'Job <1> is submitted.'"
    calls = stand_ins(tmp_path, monkeypatch, bsub=bsub, bkill="")
    with submitted(tmp_path, "lsf", use_stdin=True):
        assert calls("bsub") == [""]


def test_lsf_is_not_kept_quiet(tmp_path, monkeypatch):
    monkeypatch.setenv("BSUB_QUIET", "1")
    bsub = """[ -n "$BSUB_QUIET" ] || echo 'Job <7> is submitted.'"""
    calls = stand_ins(tmp_path, monkeypatch, bsub=bsub, bkill="")
    with submitted(tmp_path, "lsf"):
        pass
    assert calls("bkill") == ["7"]


def test_the_pbs_starters_line_for_torque_takes_the_place_of_select(tmp_path, cli):
    (line,) = (line for line in cli("example", "pbs").out.splitlines() if "ppn=" in line)
    script = job_script(tmp_path, "pbs", **tomllib.loads(line.removeprefix("# ")))
    assert "#PBS -l nodes=1:ppn=16" in script and "select=" not in script


@pytest.mark.parametrize(
    ("kind", "typed", "line"),
    [
        ("lsf", "01:30:00", "#BSUB -W 01:30"),
        ("lsf", "00:00:61", "#BSUB -W 00:02"),
        ("lsf", "1:30", "#BSUB -W 01:30"),
        ("lsf", "2-00:00:00", "#BSUB -W 48:00"),
        ("slurm", "30", "#SBATCH -t 00:30:00"),
        ("slurm", "1-2", "#SBATCH -t 26:00:00"),
        ("pbs", "30", "#PBS -l walltime=00:00:30"),
        ("sge", "1-00:00:00", "#$ -l h_rt=24:00:00"),
    ],
)
def test_each_system_reads_and_gets_walltimes_in_its_own_form(tmp_path, kind, typed, line):
    assert line in job_script(tmp_path, kind, walltime=typed).splitlines()
