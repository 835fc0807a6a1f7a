"""Real signals to a real run."""

import os
import signal

import psutil
import pytest

from tests.support import checksums, wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(("number", "status"), [(9, -9), (signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_leaves_earlier_results_whole_and_no_lock_or_worker(quick, number, status):
    quick.run("--trait", "y")
    before, plots = checksums(quick.out, "*"), quick.plots
    quick.grow(20)
    process = quick.start("--jobs", "1")
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1] and process.returncode == status
    assert children and wait_for(lambda: all(map(is_gone, children)))
    assert checksums(quick.out, "*") == before
    quick.plots = plots
    quick.save()
    assert quick.run("--trait", "y").fitted == [] and not (quick.out / ".spats-staging").exists()
