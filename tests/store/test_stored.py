"""Specs and results from every release keep opening, and the public names stay."""

import json
import shutil

import pytest

import spats_cli
from spats_cli.common.tables import COLUMNS
from tests.support import ROOT, read_table, spats


@pytest.fixture(params=sorted((ROOT / "tests/stored").iterdir()), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "copy")


def test_stored_results_show_verify_and_update(stored):
    before = read_table(stored / "results/genotypes.csv")
    shown = spats("show", "results", cwd=stored)
    assert "=South: y" in shown.stdout and shown.stderr == ""
    assert spats("verify", "spec.yaml", "--against", "results", cwd=stored).returncode == 0
    assert spats("run", "spec.yaml", "--trial", "North", "--force", cwd=stored).returncode == 0
    assert read_table(stored / "results/genotypes.csv")["blue"].tolist() == pytest.approx(before["blue"].tolist())
    assert not (stored / "results/displaced").exists()


def test_stored_columns_keep_their_places(stored):
    tables = list(stored.glob("results/**/*.csv"))
    assert len(tables) > 10
    for path in tables:
        header = tuple(read_table(path).columns)
        assert COLUMNS[path.stem][: len(header)] == header


def test_a_later_format_is_refused_and_left_alone(stored):
    path = stored / "results/manifest.json"
    path.write_text(text := json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    done = spats("run", "spec.yaml", cwd=stored)
    assert done.returncode == 2 and "Upgrade spats" in done.stderr and path.read_text() == text


def test_the_public_api():
    assert all(hasattr(spats_cli, name) for name in ("analyse", "Model", "Results", "InputError", "SpatsError"))
