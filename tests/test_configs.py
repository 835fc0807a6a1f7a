import pytest

from tests.support import ROOT, read_table, spats


@pytest.mark.parametrize(
    "path", [*sorted(ROOT.glob("configs/*.yaml")), ROOT / "sample_data/spec.yaml"], ids=lambda path: path.stem
)
def test_it_runs_and_finds_the_true_effects(path, tmp_path):
    assert spats("run", path, "--out", tmp_path, "--no-figures", "--trial", "Riverside").returncode == 0
    assert set(read_table(tmp_path / "summary.csv")["status"]) == {"ok"}
    found = read_table(tmp_path / "genotypes.csv").merge(read_table(ROOT / "sample_data/true_effects.csv"))
    assert min(own["blup"].corr(own["effect"]) for _, own in found.groupby("trait")) > 0.65
