"""Job scripts as text, and the one-node Grid Engine that .ci/gridengine starts, never a site's."""

import os

import pytest

from tests.cluster.batch.sites import ask, job_script, stand_ins, sweep_through
from tests.processes import done_in, wait_until
from tests.studies import LONG, SMALL, assert_same_results

OURS = {"-S /bin/bash", "-pe shared 4", "-l mem_free=2048M"}
# Of three parallel environments, `mpi` spans nodes, and no queue offers `smp`.
QCONF = 'case "$*" in -spl) echo mpi smp shared;; *mpi) echo \\$fill_up;; *) echo \\$pe_slots; esac'
QSELECT = '[ "$2" != smp ] && echo all.q@node'


def directives(folder, **keys):
    lines = job_script(folder, "sge", cores=4, memory="8 GiB", **keys).splitlines()
    return {line[3:] for line in lines if line.startswith(("#$ -S", "#$ -pe", "#$ -l"))} - {
        "-l h_rt=00:30:00"
    }


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, OURS),
        ({"resource_spec": "h_vmem=3G"}, {"-S /bin/bash", "-pe shared 4", "-l h_vmem=3G"}),
        (
            {"job_extra_directives": ["-pe mine 8", "-S /bin/sh"]},
            {"-S /bin/sh", "-pe mine 8", "-l mem_free=1024M"},
        ),
        ({"job_directives_skip": ["-pe", "mem_free"]}, {"-S /bin/bash"}),
    ],
)
def test_a_job_asks_for_bash_slots_and_memory_unless_told_otherwise(
    tmp_path, monkeypatch, keys, expected
):
    stand_ins(tmp_path, monkeypatch, qconf=QCONF, qselect=QSELECT)
    assert directives(tmp_path, queue="offers.q", **keys) == expected


def test_without_a_parallel_environment_the_user_is_told_what_to_set(tmp_path, monkeypatch, capsys):
    stand_ins(tmp_path, monkeypatch, qconf=QCONF, qselect="exit 1")
    assert directives(tmp_path, queue="bare.q") == {"-S /bin/bash", "-l mem_free=8192M"}
    assert "job_extra_directives" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(
    os.environ.get("SGE_CELL") != "sweep-tests",
    reason="needs a one-node Grid Engine: as root, `.ci/gridengine make test-slow` starts one",
)
class TestOnGridEngine:
    @staticmethod
    def queue():
        return [line.split() for line in ask("qstat").splitlines()[2:]]

    def test_a_sweep_survives_qdel_and_equals_a_local_one(self, folder, long_store):
        with sweep_through("sge", folder, LONG, cores=2, processes=1) as run:
            wait_until(lambda: done_in(folder / "a.zarr"))
            job, *_, slots = self.queue()[0]
            assert slots == "2" and "mem_free=954M" in ask("qstat", "-j", job)
            ask("qdel", job)
            assert run.wait() == 0
        assert self.queue() == [] and list(folder.glob("logs/*"))
        assert_same_results(folder / "a.zarr", long_store)

    def test_a_refused_job_is_bad_input(self, folder):
        with sweep_through("sge", folder, SMALL, queue="nowhere") as run:
            assert run.wait() == 2 and 'unknown queue "nowhere"' in run.text

    def test_jobs_in_the_error_state_end_the_run_with_the_reason(self, folder):
        keys = {"jobs": 1, "job_extra_directives": ["-i /no/such/input"]}
        with sweep_through("sge", folder, SMALL, **keys) as run:
            assert run.wait() == 1 and "before any worker joined" in run.text
        assert "/no/such/input" in run.text and self.queue() == []
