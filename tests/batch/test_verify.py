import os
import re

from spats_cli.store.drift import Comparison
from spats_cli.store.stored import Stored
from tests.support import checksums


def verify(project, *arguments, **options):
    return project.spats("verify", "spec.yaml", "--against", "results", *arguments, **options)


def test_another_blas_kernel_is_no_drift_and_nothing_is_written(project):
    project.save(
        traits=["y", {"name": "count", "model": {"family": "poisson"}}, {"name": "hits", "model": {"spatial": "ar1"}}]
    )
    project.run()
    before = {path: path.stat().st_mtime_ns for path in project.out.rglob("*")}
    assert "the results match" in verify(project, env=os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}).stdout
    assert {path: path.stat().st_mtime_ns for path in project.out.rglob("*")} == before


def test_changed_data_are_traced_to_trial_trait_and_genotype(project):
    project.run()
    before = checksums(project.out, "*")
    project.plots.loc[60, "y"] += 1
    project.save()
    report = verify(project, status=1).stdout
    assert re.search(rf"South +y +genotypes +blue +genotype {project.plots['gen'][60]} +[\d.]+ +[\d.]+", report)
    assert "North" not in report and " count " not in report and checksums(project.out, "*") == before
    verify(project, "--trial", "North")


def test_an_edited_value_is_found_and_rtol_sets_the_limit(project):
    project.run()
    table = project.table("genotypes")
    stored, edited = (f",{table['blue'][0] * times:.8g}," for times in (1, 1.001))
    (project.out / "genotypes.csv").write_text((project.out / "genotypes.csv").read_text().replace(stored, edited, 1))
    done = verify(project, status=1)
    assert re.search("North +y +genotypes +blue +genotype G00", done.stdout) and "1 difference " in done.stderr
    verify(project, "--rtol", 0.01)


def test_missing_and_extra_results_are_differences(project):
    assert "no readable manifest.json" in verify(project, status=2).stderr
    project.run()
    project.save(traits=["y", "hits"])
    (project.out / "trials/North/plots.csv").unlink()
    report = verify(project, status=1).stdout
    assert re.search("hits +summary +absent +present", report) and re.search("count +summary +present +absent", report)
    assert "trials/North/plots.csv" in report


def test_a_variance_near_zero_is_no_drift_but_a_real_one_is(project):
    project.run()
    stored = Stored.open(project.out)
    now = {table: stored.by_trait(table, "North")["y"] for table in ("variance_components", "effective_dimensions")}

    def drifts(change):
        rows = [row | {"estimate": change(row["estimate"])} for row in now["variance_components"]]
        return list(Comparison(now | {"variance_components": rows}, now, 1e-4).drifts())

    zeros = sum(row["estimate"] == "0" for row in now["variance_components"])
    assert zeros and not drifts(lambda cell: "3e-9" if cell == "0" else cell)
    assert len(drifts(lambda cell: f"{2 * float(cell):.8g}")) == len(now["variance_components"]) - zeros
