"""`spats run`: what it writes, what it keeps, and what it says."""

import hashlib
import os
import re
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spats_cli import analyse
from spats_cli.batch.workers import resources
from tests.support import SPATS, checksums, field, read_table


def test_results_equal_the_apis_and_the_manifest_describes_them(project):
    done = project.run("--figures", "map")
    assert re.search(r"North +y +ok +48", done.stdout) and "\x1b" not in done.stdout + done.stderr
    expected = analyse(project.plots, ["y", "count"], columns={"trial": "site"}).genotypes
    assert_allclose(project.table("genotypes")[["blue", "blup_se"]], expected[["blue", "blup_se"]], rtol=1e-7)
    manifest, files = project.manifest(), checksums(project.out, "*")
    assert "trials/North/y_map.png" in files and files.pop("manifest.json")
    assert manifest["outputs"] == files and manifest["format_version"] == 1
    assert manifest["inputs"] == {"plots.csv": hashlib.sha256((project.folder / "plots.csv").read_bytes()).hexdigest()}
    assert manifest["spec"]["columns"]["genotype"] == "gen" and {"spats", "numpy", "scipy"} <= set(manifest["versions"])


def test_tables_are_byte_identical_for_any_jobs_and_reruns(project):
    project.run("--jobs", 1)
    first = checksums(project.out)
    assert "4 traits analysed" in project.run("--jobs", 3, "--force").stderr
    assert checksums(project.out) == first


def test_a_rerun_refits_only_what_changed_and_ends_like_a_fresh_run(project):
    project.run()
    assert "nothing has changed" in project.run().stderr
    project.plots = project.plots.drop(3)  # which also moves the other trial's lines
    project.save()
    assert "2 traits analysed, 2 unchanged" in project.run().stderr
    project.save(traits=[{"name": "y", "model": {"fixed": ["rep"]}}, "count"])
    assert "2 traits analysed, 2 unchanged" in project.run().stderr
    project.run("--out", "fresh")
    assert checksums(project.out) == checksums(project.folder / "fresh")


def test_another_program_version_refits_all(project):
    project.run()
    newer = "import spats_cli.common.version as v; v.__version__ = '99'; from spats_cli.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", newer, "run", "spec.yaml"], cwd=project.folder, capture_output=True, text=True
    )
    assert "4 traits analysed" in done.stderr


def test_a_partial_run_leaves_other_results_and_marks_the_stale_ones(project):
    project.run()
    before = project.table("genotypes")
    project.plots["y"] += 1
    project.save()
    assert "South, y: the data, the spec or spats changed" in project.run("--trial", "North", "--trait", "y").stderr
    assert project.table("summary")["stale"].tolist() == [False, False, True, False]
    moved = project.table("genotypes")["blue"] - before["blue"]
    assert_allclose(moved, (before["trial"] == "North") & (before["trait"] == "y"), atol=1e-5)
    assert "Out of date" in (project.out / "report.html").read_text(encoding="utf-8")
    assert "1 trait analysed" in project.run().stderr and not project.table("summary")["stale"].any()


def test_a_failure_stops_nothing_else_and_leaves_no_old_numbers(project):
    project.run("--figures", "map")
    project.plots["y"] = project.plots["y"].astype(object)
    project.plots.loc[5, "y"] = "12 kg"
    project.save()
    done = project.run("--quiet", "--figures", "map", status=1)
    assert done.stdout == "" and "error: North, y failed: plots.csv, line 7, column 'y': '12 kg'" in done.stderr
    assert project.table("summary")["status"].tolist() == ["failed", "ok", "ok", "ok"]
    assert project.table("trials/North/genotypes")["trait"].unique().tolist() == ["count"]
    assert not (project.out / "trials/North/y_map.png").exists()
    project.run("--figures", "map", status=1)


def test_only_spats_own_files_are_ever_removed(project):
    project.run()
    (project.out / "trials/South/notes.txt").write_text("mine")
    (project.out / "genotypes.csv").write_text("edited")
    project.plots = project.plots.query("site == 'North'")
    project.save()
    project.run()
    assert [path.name for path in (project.out / "trials/South").iterdir()] == ["notes.txt"]
    assert [path.read_text() for path in project.out.glob("displaced/*/genotypes.csv")] == ["edited"]
    assert project.table("genotypes")["trial"].unique().tolist() == ["North"]


def test_another_programs_folder_is_refused(project):
    project.out.mkdir()
    (project.out / "summary.csv").write_text("theirs")
    assert "was not written by spats" in project.run(status=2).stderr
    assert [path.name for path in project.out.iterdir()] == ["summary.csv"]


@pytest.mark.parametrize(
    "arguments", [["--trial", "Nort"], ["--jobs", "0"], ["--out", "plots.csv"], ["--log-file", "."]]
)
def test_unusable_arguments_write_nothing(project, arguments):
    project.run(*arguments, status=2)
    assert sorted(path.name for path in project.folder.iterdir()) == ["plots.csv", "spec.yaml"]


def test_hostile_names_stay_text_and_stay_inside(project):
    names = ["../x", "a/b", "CON", "site", "SITE", "$x$ [bold]b[/] :dog:", "=1+1", "\x1b[2J"]
    plots = field(0, 4, 6, 2).rename(columns={"y": "../$y_{$"}).replace({"gen": {"G00": "=cmd()", "G01": "-5"}})
    project.plots = pd.concat([plots.assign(site=name) for name in names])
    project.save(traits=["../$y_{$"], output={"figures": "map"})
    done = project.run()
    assert "$x$ [bold]b[/] :dog:" in done.stdout and "\x1b" not in done.stdout + done.stderr
    assert sorted(path.name for path in project.folder.iterdir()) == ["plots.csv", "results", "spec.yaml"]
    folders = {path.parent.name.casefold() for path in project.out.glob("trials/*/*.png")}
    assert len(folders) == len(names) and "con" not in folders
    table = project.table("genotypes")
    assert {"'=cmd()", "-5"} <= set(table["genotype"]) and "'=1+1" in set(table["trial"])
    assert " =cmd() " in project.spats("show", "results", "--trial", "=1+1").stdout
    project.save(output={"escape_formulas": False, "figures": "none"})
    project.run()
    assert "=cmd()" in set(project.table("genotypes")["genotype"])


def test_cron_has_no_home_terminal_or_locale(project):
    scratch = project.folder / "tmp"
    scratch.mkdir()
    project.plots["site"] += "ü"
    project.save()
    environment = {"HOME": "/dev/null/none", "TMPDIR": str(scratch), "LC_ALL": "C", "PYTHONIOENCODING": "ascii"}
    project.run("--figures", "map", "--log-file", "logs/run.log", env=environment)
    assert len(list(project.out.rglob("*.png"))) == 4 and not list(scratch.iterdir())
    lines = (project.folder / "logs/run.log").read_text(encoding="utf-8").splitlines()
    assert all(re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[-+]\d{4} [A-Z]+ ", line) for line in lines)
    assert any("Northü, y: ok" in line for line in lines) and lines[-1].endswith("exit status 0")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_and_a_rich_table(project):
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen(
        [*SPATS, "run", "spec.yaml"], cwd=project.folder, stdout=theirs, stderr=theirs, env=environment
    )
    os.close(theirs)
    with os.fdopen(ours, "rb", buffering=0) as terminal:
        shown = b""
        with suppress(OSError):  # Linux's way of saying that the other end is closed
            while chunk := terminal.read(65536):
                shown += chunk
    assert process.wait() == 0
    assert b"fitting" in shown and b"\x1b[1m" in shown and b"North" in shown


def test_tables_on_request(project):
    project.save(traits=["y"], output={"figures": "none", "covariance": True, "trend_grid": True})
    project.run()
    assert len(read_table(project.out / "trials/North/covariance.csv")) == 2 * 24 * 25 / 2
    assert project.table("trials/North/trend_grid")["row"].nunique() > 100


def test_help_loads_no_numerical_library():
    done = subprocess.run([sys.executable, "-X", "importtime", *SPATS[1:], "--help"], capture_output=True, text=True)
    assert "simulate" in done.stdout and not re.search(r"\| +(numpy|pandas|scipy|matplotlib|pydantic)\b", done.stderr)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step", {"job/cpu.max": "100000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "1000"}),
        (
            "2:cpu,cpuacct:/\n3:memory:/",
            {"cpu/cpu.cfs_quota_us": "50", "cpu/cpu.cfs_period_us": "100", "memory/memory.limit_in_bytes": "1000"},
        ),
    ],
)
def test_container_limits(tmp_path, groups, files):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{name}": text for name, text in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert resources.usable_cores(tmp_path) == 1 and resources.usable_memory(tmp_path) <= 1000


def test_large_trials_start_first(project):
    project.plots = pd.concat([project.plots, field().assign(site="Wide")])
    project.save(traits=["y"])
    project.run("--jobs", 1, "--log-file", "log")
    assert re.findall(r"(\w+), y: ok", (project.folder / "log").read_text()) == ["Wide", "North", "South"]
