"""`spats init`, `spats check`, and a run without a spec."""

import pandas as pd
import pytest
import yaml

from spats_cli.batch.commands.init import propose
from tests.support import field, read_table, spats

PLOTS = field(missing=0.02)[["row", "col", "rep", "block", "gen", "y"]].rename(columns={"y": "yield"})
IS_CHECK = PLOTS["gen"] < "G03"


def proposed(folder, plots, name="plots.csv"):
    if name.endswith("xlsx"):
        with pd.ExcelWriter(folder / name) as book:
            pd.DataFrame({"STUDY": ["a"], "TITLE": ["b"]}).to_excel(book, sheet_name="Description", index=False)
            plots.to_excel(book, sheet_name="Observation", index=False)
    else:
        plots.to_csv(folder / name, index=False)
    return yaml.safe_load(propose(folder / name, folder, None, {}, "")[0])


@pytest.mark.parametrize(("row", "col"), [("ROW", "COL"), ("FIELDMAP RANGE", "FIELDMAP COLUMN")])
def test_bms(tmp_path, row, col):
    plots = PLOTS.set_axis([row, col, "REP_NO", "BLOCK_NO", "DESIGNATION", "GY"], axis=1)
    numbers = PLOTS["gen"].str[1:].astype(int)
    plots = plots.assign(
        TRIAL_INSTANCE=1, ENTRY_TYPE=IS_CHECK.map({True: "C", False: "T"}), GID=numbers + 900, ENTRY_NO=numbers
    )
    spec = proposed(tmp_path, plots.assign(PLOT_NO=plots.index), "book.xlsx")
    assert spec["columns"].items() >= {"genotype": "DESIGNATION", "row": row, "col": col}.items()
    assert (spec["columns"]["trial"], spec["traits"]) == (["TRIAL_INSTANCE"], ["GY"])
    assert spec["model"]["checks"] == {"column": "ENTRY_TYPE", "value": ["C"]}
    assert (spec["model"]["fixed"], spec["model"]["random"]) == (["REP_NO"], ["row", "col", "REP_NO:BLOCK_NO"])


def test_fieldhub(tmp_path):
    plots = PLOTS[["row", "col", "gen", "yield"]].set_axis(["ROW", "COLUMN", "TREATMENT", "yield"], axis=1)
    spec = proposed(tmp_path, plots.assign(ID=plots.index, LOCATION="Fargo", YEAR=2025, CHECKS=IS_CHECK * 2))
    assert spec["columns"] == {"trial": ["LOCATION"], "genotype": "TREATMENT", "row": "ROW", "col": "COLUMN"}
    assert (spec["traits"], spec["model"]["checks"]) == (["yield"], {"column": "CHECKS", "value": ["2"]})


def test_terms_follow_the_real_design_and_not_the_labels(tmp_path):
    augmented = field(reps=1).rename(columns={"y": "yield"})[PLOTS.columns]
    augmented.loc[augmented.index % 10 == 3, "gen"] = ["A", "B"] * 6
    augmented["rep"] = augmented.groupby("gen").cumcount() + 1  # a count of the plots, not a part of the field
    augmented["block"] = augmented["col"]
    spec = proposed(tmp_path, pd.concat([PLOTS.assign(site="A"), PLOTS.assign(site="B"), augmented.assign(site="C")]))
    assert spec["model"]["fixed"] == ["rep"]
    assert spec["trials"] == {"C": {"model": {"fixed": [], "random": ["row", "col"], "checks": ["A", "B"]}}}


def test_a_year_joins_the_trial_only_where_positions_repeat(tmp_path):
    twice = pd.concat([PLOTS.assign(site="A", year=year) for year in (2024, 2025)])
    assert proposed(tmp_path, twice)["columns"]["trial"] == ["site", "year"]
    assert "trial" not in proposed(tmp_path, PLOTS.assign(year=2000 + IS_CHECK))["columns"]


def test_two_columns_for_a_role_are_asked_about(tmp_path):
    PLOTS.assign(variety=PLOTS["gen"].sample(frac=1, random_state=1).values).to_csv(tmp_path / "plots.csv", index=False)
    asked = spats("init", "plots.csv", "-o", "spec.yaml", cwd=tmp_path)
    assert asked.returncode == 2 and "'gen' or 'variety'" in asked.stderr and "--genotype" in asked.stderr
    assert not (tmp_path / "spec.yaml").exists()
    assert (
        yaml.safe_load(spats("init", "plots.csv", "--genotype", "gen", cwd=tmp_path).stdout)["columns"]["genotype"]
        == "gen"
    )


def test_a_field_book_export_runs_from_its_spec_in_another_folder(tmp_path):
    plots = PLOTS.assign(plot_id=PLOTS.index)
    plots.drop(columns="yield").to_csv(tmp_path / "layout.csv", index=False)
    long = plots.assign(again=plots["yield"], notes="fine").melt("plot_id", ["yield", "again", "notes"], "trait")
    long.replace({"trait": {"again": "yield"}}).to_csv(tmp_path / "export.csv", index=False)
    arguments = "init", "export.csv", "--layout", "layout.csv", "-o", "specs/a.yaml"
    assert spats(*arguments, cwd=tmp_path).returncode == 0
    assert "exists" in spats(*arguments, cwd=tmp_path).stderr
    assert spats("run", "specs/a.yaml", "--no-figures", cwd=tmp_path).returncode == 0
    assert read_table(tmp_path / "results/summary.csv")[["trait", "n"]].values.tolist() == [["yield", len(PLOTS)]]


def test_a_data_file_runs_without_a_spec_and_says_what_it_assumed(project):
    done = project.spats("run", "plots.csv", "--no-figures", "--trait", "y")
    assert "assumed columns.trial: site" in done.stderr
    assert project.table("summary")["trial"].tolist() == ["North", "South"]


def test_check_prints_designs_and_problems_and_writes_nothing(project):
    project.plots.loc[:11, "count"] = None
    project.plots.loc[50, ["row", "col"]] = 1
    project.save()
    done = project.spats("check", "spec.yaml", status=1)
    lines = [line.split() for line in done.stdout.splitlines()]
    assert ["North", "48", "6", "8", "24", "2", "2", "4"] in lines and ["North", "count", "ok", "36", "25"] in lines
    assert "South, y, count failed: plots.csv, lines 50, 52: duplicate position" in done.stderr
    assert not project.out.exists()


def test_the_breedbase_download(shared, tmp_path):
    assert spats("init", shared / "inputs/breedbase_cassava.csv", "-o", "spec.yaml", cwd=tmp_path).returncode == 0
    traits = "--trait", "fresh storage root weight per plot", "--trait", "CO_334:0000011"
    assert spats("run", "spec.yaml", *traits, cwd=tmp_path).returncode == 1
    summary = read_table(tmp_path / "results/summary.csv")
    failed = summary[summary["status"] == "failed"]
    assert summary["trial"].nunique() == 9 and summary[summary["status"] == "ok"]["trial"].nunique() == 8
    assert failed["message"].str.contains("duplicate position").tolist() == [True, True]


def test_the_maize_season(shared, tmp_path):
    assert spats("init", shared / "bench/maize_2015.csv", "-o", "spec.yaml", cwd=tmp_path).returncode == 0
    assert spats("run", "spec.yaml", "--trait", "Grain Yield [bu/A]", "--no-figures", cwd=tmp_path).returncode == 0
    summary = read_table(tmp_path / "results/summary.csv")
    assert len(summary) == 27 and ((summary["status"] == "ok") | summary["message"].str.contains("not scored")).all()
