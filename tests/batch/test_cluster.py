"""A real Dask scheduler and workers on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys

import psutil
import pytest

from tests.support import ROOT, checksums, wait_for

distributed = pytest.importorskip("distributed")


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "address.json")
        file = folder / "address.json"
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start(self, *arguments, **environment):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        self.processes.append(
            psutil.Popen(command, cwd=self.folder, env=os.environ | environment, stderr=subprocess.DEVNULL)
        )

    def add_workers(self, count, **environment):
        for _ in range(count):
            options = "--nthreads", "1", "--no-nanny", "--dashboard-address", "127.0.0.1:0", "--local-directory", "."
            self.start("worker", self.address, *options, **environment)
        with distributed.Client(self.address) as client:
            client.wait_for_workers(count, timeout=90)


@pytest.fixture
def cluster(tmp_path_factory):
    """It runs in a folder of its own, so relative paths of the data lead nowhere."""
    running = Cluster(tmp_path_factory.mktemp("cluster"))
    yield running
    for process in running.processes:
        if process.poll() is None:
            process.kill()
        process.wait()


def test_a_run_that_loses_a_worker_equals_a_local_one(project, cluster):
    project.grow(8)
    cluster.add_workers(2)
    process = project.start("--scheduler", cluster.address, "--figures", "map")
    cluster.processes[-1].kill()
    assert (project.folder / "started.log").read_text().count(": ok") < 16
    assert "16 traits analysed" in process.communicate()[1] and process.returncode == 0
    project.run("--out", "local")
    assert checksums(project.out) == checksums(project.folder / "local") and len(list(project.out.rglob("*.png"))) == 16


def test_another_version_on_a_worker_is_refused(project, cluster, tmp_path_factory):
    other = tmp_path_factory.mktemp("other")
    version = shutil.copytree(ROOT / "spats_cli", other / "spats_cli") / "common/version.py"
    version.write_text(version.read_text() + "\n__version__ = '0.0.1'\n")
    assert "had no workers" in project.run("--scheduler", cluster.address, "--scheduler-wait", 3, status=2).stderr
    cluster.add_workers(1, PYTHONPATH=str(other))
    assert "has spats 0.0.1" in project.run("--scheduler", cluster.address, status=2).stderr
    assert not project.out.exists()


def test_an_unreachable_scheduler(project):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        done = project.run("--scheduler", address, "--scheduler-wait", 1, status=2)
    assert f"no Dask scheduler answers at {address}" in done.stderr and not project.out.exists()
