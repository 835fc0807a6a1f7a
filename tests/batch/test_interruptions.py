"""Real signals, dead workers, a second run and a disk that takes no more."""

import os
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

from spats_cli.store.stored import Stored
from tests.support import checksums, wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

KILLED_AT_RENAME = """
import itertools, os, signal
from spats_cli.cli import main
calls, replace = itertools.count(), os.replace
os.replace = lambda *paths: os.kill(os.getpid(), signal.SIGKILL) if next(calls) == {} else replace(*paths)
main()
"""


def workers(process):
    return [child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("number", "status"), [(9, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_leaves_earlier_results_whole_and_no_lock_or_worker(project, number, status):
    project.run()
    before = checksums(project.out, "*")
    project.grow(20)
    process = project.start()
    children = workers(process)
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1] and process.returncode == status
    assert children and wait_for(lambda: all(map(is_gone, children)))
    assert checksums(project.out, "*") == before
    project.grow(1)
    project.run()
    assert project.table("summary")["trial"].tolist() == ["S0", "S0"] and not (project.out / ".spats-staging").exists()


@pytest.mark.parametrize("rename", [0, 1, 5, 10])
def test_a_kill_among_the_last_renames_leaves_one_whole_set(project, rename):
    project.run()
    project.plots = project.plots.query("site == 'North'").assign(y=project.plots["y"] * 2)
    project.save()
    command = [sys.executable, "-c", KILLED_AT_RENAME.format(rename), "run", "spec.yaml"]
    assert subprocess.run(command, cwd=project.folder, capture_output=True).returncode == -9
    stored = Stored.open(project.out)
    assert not stored.damaged and list(stored.manifest.trials) == (["North"] if rename else ["North", "South"])
    project.run()
    project.run("--out", "fresh")
    assert checksums(project.out) == checksums(project.folder / "fresh")


def test_a_write_that_fails_changes_nothing(project):
    import resource

    project.run()
    before = checksums(project.out, "*")
    project.grow(1)
    done = project.run(status=2, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)))
    assert "Free disk space" in done.stderr and "Earlier results are unchanged" in done.stderr
    assert checksums(project.out, "*") == before
    project.run()
    assert len(project.table("summary")) == 2


def test_a_dead_worker_fails_only_its_own_fit_which_the_next_run_repeats(project):
    project.grow(12)
    process = project.start("--jobs", "1")
    # A stopped worker is sure to be given a fit, if it has none.
    (worker,) = workers(process)
    worker.suspend()
    parent = psutil.Process(process.pid)
    wait_for(lambda: parent.cpu_percent(0.3) == 0 and parent.status() == psutil.STATUS_SLEEPING)
    worker.kill()
    assert "killed by signal 9" in process.communicate()[1] and process.returncode == 1
    assert project.table("summary")["status"].value_counts().to_dict() == {"ok": 23, "failed": 1}
    assert "1 trait analysed, 23 unchanged" in project.run().stderr


def test_a_second_run_exits_75(project):
    project.grow(6)
    process = project.start()
    process.send_signal(signal.SIGSTOP)
    try:
        assert "another run holds" in project.run(status=75, timeout=60).stderr
    finally:
        process.send_signal(signal.SIGCONT)
    process.communicate()
    assert process.returncode == 0 and len(project.table("summary")) == 12


def test_lost_files_are_made_again(project):
    project.run()
    before = checksums(project.out)
    shutil.rmtree(project.out / "trials/North")
    assert "2 traits analysed" in project.run().stderr and checksums(project.out) == before
