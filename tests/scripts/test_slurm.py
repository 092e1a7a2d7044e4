"""Jobs under a real one-node Slurm."""

import csv
import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import h5py
import pytest

from support import PLANE, ROOT, is_png, run, solve, summary, write

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("_cluster", "site")]

# Some seconds of work in many small modes, so that a signal finds it running.
SLOW = """
[grid]
cells = [256, 256]
[equation]
conductivity = "1 + x*y"
reaction = "-6*exp(u)"
[solver]
method = "series"
adomian_order = 60
conductivity_order = 20
"""


@pytest.fixture(scope="module")
def _cluster():
    # pytest's own folders are private, and too long for a socket.
    state = Path(tempfile.mkdtemp(prefix="slurm-", dir="/tmp"))
    run("slurm/local-cluster", "start", state)
    try:
        with pytest.MonkeyPatch.context() as patch:
            for name, value in re.findall(r"(\w+)=(\S+)", (state / "env").read_text()):
                patch.setenv(name, value)
            yield
    finally:
        run("slurm/local-cluster", "stop", state)
    shutil.rmtree(state)


def slurm(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def wait_until(condition):
    deadline = time.monotonic() + 150
    while not condition():
        assert time.monotonic() < deadline, slurm("squeue")
        time.sleep(0.05)


def finish():
    wait_until(lambda: not slurm("squeue", "--noheader"))


def submit(folder, config, *solver_options):
    arguments = ["--parsable", "-n", 2, "-t", 10, "--", "--output", "my run", *solver_options]
    return run("slurm/submit", write(folder / "my case.toml", config), *arguments).stdout.strip()


def outcome(job):
    """The job's state, its requeues and its exit status, once it has ended."""
    finish()
    fields = dict(re.findall(r"(\w+)=(\S*)", slurm("scontrol", "show", "job", job)))
    return fields["JobState"], int(fields["Restarts"]), int(fields["ExitCode"].split(":")[0])


def log(folder, job):
    return (folder / f"slurm-{job}.out").read_text()


def wait_for_another_mode(folder):
    def modes():
        return len(list(folder.glob("my run/checkpoint/mode-????.h5")))

    before = modes()
    wait_until(lambda: modes() > before)


def bits(output):
    with h5py.File(output / "solution.h5") as file:
        return file["u"][:].tobytes()


@pytest.mark.parametrize("launcher", ["mpirun", "srun --mpi=pmix"])
def test_a_job_that_is_warned_twice_ends_with_the_same_bits(folder, site, launcher):
    site(f"launcher=({launcher})")
    job = submit(folder, SLOW, "--overwrite")
    for requeues in (1, 2):
        wait_for_another_mode(folder)
        slurm("scancel", "--batch", "--signal=USR1", job)
        wait_until(lambda count=requeues: f"requeue {count} of" in log(folder, job))
    assert outcome(job) == ("COMPLETED", 2, 0)

    starts = re.findall(r"--walltime (\d+)s .* (--overwrite|--restart)\n", log(folder, job))
    assert [flag for _, flag in starts] == ["--overwrite", "--restart", "--restart"]
    assert all(500 < int(seconds) <= 590 for seconds, _ in starts)
    whole = solve(folder, SLOW, "--set", "checkpoint.enabled=false")
    assert bits(folder / "my run") == bits(whole)
    assert summary(folder / "my run")["poisson_solves"] < summary(whole)["poisson_solves"]


@pytest.mark.parametrize("launcher", ["mpirun", "srun --mpi=pmix"])
def test_a_job_of_ranks_and_threads_gives_the_same_bits(folder, site, monkeypatch, launcher):
    site(f"launcher=({launcher})")
    expected = bits(solve(folder, PLANE, "--threads=1"))
    monkeypatch.setenv("ADOMSOLVE_THREAD_GRAIN", "1")
    options = ["--parsable", "-n", 2, "--threads", 3, "--", "--output", "my run"]
    job = run("slurm/submit", folder / "solved.toml", *options).stdout.strip()
    assert outcome(job) == ("COMPLETED", 0, 0)
    assert "NumCPUs=6 " in slurm("scontrol", "show", "job", job)
    assert [summary(folder / "my run")[key] for key in ("ranks", "threads")] == [2, 3]
    assert bits(folder / "my run") == expected


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="it needs two CPUs")
@pytest.mark.parametrize("launcher", ["mpirun", "srun --mpi=pmix"])
def test_a_rank_runs_a_thread_on_each_cpu_of_its_task(folder, site, monkeypatch, launcher):
    site(f"launcher=({launcher})")
    # Open MPI then binds as it does on a cluster.
    monkeypatch.delenv("OMPI_MCA_hwloc_base_binding_policy")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    options = ["--parsable", "-n", 1, "-c", 2, "--", "--output", "my run"]
    job = run("slurm/submit", write(folder / "case.toml", PLANE), *options).stdout.strip()
    assert outcome(job) == ("COMPLETED", 0, 0)
    assert summary(folder / "my run")["threads"] == 2


def test_srun_gives_each_rank_the_cpus_of_the_job(folder, site):
    script = "[[ $* == *--check* ]] || scontrol show step $SLURM_JOB_ID.$SLURM_STEP_ID"
    solver = write(folder.parent / "solver", f"#!/bin/bash\n{script}\n")
    solver.chmod(0o755)
    site(f"launcher=(srun) ADOMSOLVE_BIN={solver}")
    job = run("slurm/submit", write(folder / "case.toml", PLANE), "--parsable", "-n", 2, "-c", 3).stdout.strip()
    assert outcome(job) == ("COMPLETED", 0, 0)
    assert " CPUs=6 " in log(folder, job)


def test_one_task_of_an_array_is_requeued_and_the_other_is_left_alone(folder, site):
    site("max_requeues=1 launcher=(env)")
    # The last task is the one that has the array's own number.
    script = f"""#!/bin/bash
        if [[ $SLURM_ARRAY_TASK_ID == 0 ]]; then until [[ -f go ]]; do sleep 0.1; done; exit; fi
        exec "{ROOT}/slurm/solve.sbatch" case.toml --walltime 0s"""
    write(folder / "case.toml", SLOW)
    options = ["--parsable", "--array=0-1", "--requeue", "-t", "10", f"--export=ALL,ADOMSOLVE_ROOT={ROOT}"]
    job = slurm("sbatch", *options, write(folder / "array.sh", script)).strip()
    wait_until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", f"{job}_1"))
    write(folder / "go", "")
    slurm("scancel", f"{job}_1")
    assert outcome(f"{job}_0") == ("COMPLETED", 0, 0)


def test_every_task_of_a_farm_does_its_run(folder):
    write(folder / "case.toml", PLANE)
    slurm("srun", "--mpi=none", "-n", "3", "sh", "-c", '"$ADOMSOLVE_BIN" case.toml --output "out-$SLURM_PROCID"')
    assert [summary(folder / f"out-{task}")["status"] for task in range(3)] == ["converged"] * 3


def test_requeues_are_bounded(folder, site):
    site("max_requeues=1")
    job = submit(folder, SLOW, "--walltime", "1s", "--set", "solver.adomian_order=500")
    assert outcome(job) == ("FAILED", 1, 75)
    assert "submit it again" in log(folder, job)


def test_a_run_in_time_is_requeued_to_its_end(folder, site):
    site("max_requeues=3")
    # Up to eight short stages share a poll, so a job that is out of time may still take two steps.
    text = "grid.cells = [8, 8]\nequation.source = 1\ntime = { end = 3e-3, step = 1e-3, initial = 0 }"
    job = submit(folder, text, "--walltime", "0s")
    assert outcome(job)[::2] == ("COMPLETED", 0) and outcome(job)[1] > 0
    assert (folder / "my run/time.csv").read_text() == (solve(folder, text) / "time.csv").read_text()


def test_a_cancelled_job_stays_cancelled(folder):
    job = submit(folder, SLOW)
    wait_for_another_mode(folder)
    slurm("scancel", job)
    assert outcome(job)[:2] == ("CANCELLED", 0)


def test_plain_sbatch_works_and_a_failure_is_not_requeued(folder):
    config = write(folder / "case.toml", PLANE)
    script = [
        ROOT / "slurm/solve.sbatch",
        config,
        "--output",
        folder / "run",
        "--set",
        "equation.source=$(touch injected)",
    ]
    job = slurm("sbatch", "--parsable", "--output=/dev/null", "--export=ALL,ADOMSOLVE_ROOT=" + str(ROOT), *script)
    assert outcome(job.strip()) == ("FAILED", 0, 2)


@pytest.mark.parametrize(("kind", "cells"), [("strong", "24x16"), ("weak", "48x32")])
def test_a_study_runs_through_sbatch_to_its_plot(folder, kind, cells):
    config = write(folder / "case.toml", PLANE)
    run("scripts/scaling", kind, config, 1, 4, "--repeats", 2, "--output", "study")
    finish()
    with (folder / "study/scaling.csv").open() as file:
        rows = [(row["ranks"], row["cells"], row["runs"]) for row in csv.DictReader(file)]
    assert rows == [("1", "24x16", "2"), ("4", cells, "2")]
    assert is_png(folder / "study/scaling.png")


def test_a_refused_job_takes_its_study_back(folder):
    config = write(folder / "case.toml", PLANE)
    arguments = ["strong", config, 1, 1000, "--output", "study", "--sbatch=--hold"]
    assert "ranks-01000" in run("scripts/scaling", *arguments, status=2).stderr
    finish()
    assert not (folder / "study/study.json").exists()
