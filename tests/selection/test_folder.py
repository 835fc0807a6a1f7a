"""selection.csv and the workbook as `spats run` writes them, against sums on its other tables."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.report.support import PLAIN, sites
from tests.support import Project, read_table, spats_here

INDEX = {"index": {"y": 2, "height": 1}, "cull": {"height": {"max": 104}}, "top": 9}
TRAITS = ["y", {"name": "height", "better": "lower"}]


def saved(folder, names=("East", "North", "South"), **keys):
    project = Project(folder, spats_here)
    project.plots = sites(names)
    project.save(**{"traits": TRAITS, "model": PLAIN, "selection": INDEX} | keys)
    return project


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    output = {"figures": "none", "workbook": True}
    project = saved(tmp_path_factory.mktemp("season"), across="compound", output=output)
    project.plots = project.plots.replace({"gen": {"G01": "007", "G02": "=A1"}})
    project.save(model=PLAIN | {"checks": ["G19"]})
    project.run()
    return project


def by_hand(blups, sds):
    effects = (blups - blups.mean()) / sds
    return 2 * effects["y"] - effects["height"]


def blups_of(genotypes):
    return genotypes.pivot(index="genotype", columns="trait", values="blup")


def test_a_season_has_its_blups_across_trials_side_by_side(season):
    table, blups = season.table("selection").set_index("genotype"), blups_of(season.table("across/genotypes"))
    assert table.loc[blups.index, ["height", "y"]].to_numpy() == pytest.approx(blups.to_numpy())


def test_a_seasons_index_is_the_weighted_sum_and_respects_better(season):
    sds = season.table("across/summary").set_index("trait")["genetic_sd"]
    expected = by_hand(blups_of(season.table("across/genotypes")), sds).sort_values(ascending=False)
    table = season.table("selection")
    assert list(table["genotype"]) == list(expected.index)
    assert table["index"].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5)


def test_the_top_are_the_best_that_are_neither_checks_nor_culled(season):
    table = season.table("selection")
    passed_over = table["is_check"] | (table["height"] > 104)
    assert list(table.index[table["selected"]]) == list(table.index[~passed_over][:9])
    last = table.index[table["selected"]][-1]
    assert table["is_check"][:last].any() and table["culled"][:last].notna().any()


def test_the_gain_is_the_mean_of_the_selected_less_that_of_all_lines(season):
    lines = season.table("selection").query("not is_check")
    gains = season.table("selection_traits").set_index("trait")["gain"]
    assert gains["y"] == pytest.approx(lines.query("selected")["y"].mean() - lines["y"].mean(), abs=1e-6)


def test_the_workbook_holds_the_selection_with_names_as_text(season):
    sheet = pd.read_excel(season.out / "results.xlsx", "selection", dtype={"genotype": object}, engine="calamine")
    table = season.table("selection").replace({"genotype": {"'=A1": "=A1"}})
    assert list(sheet.columns) == list(table.columns) and list(sheet["genotype"]) == list(table["genotype"])
    assert {"007", "=A1"} <= set(sheet["genotype"]) and np.allclose(sheet["index"], table["index"])


def test_every_sheet_has_a_frozen_header(season):
    book = openpyxl.load_workbook(season.out / "results.xlsx")
    assert {"selection", "across genotypes", "across trials", "summary", "genotypes"} <= set(book.sheetnames)
    assert all(sheet.freeze_panes.endswith("2") for sheet in book)


def test_one_trial_is_scaled_by_its_own_genetic_variance(tmp_path):
    project = saved(tmp_path, ["East"])
    project.run()
    components = read_table(project.out / "trials/East/variance_components.csv").query("term == 'genotype'")
    expected = by_hand(blups_of(project.table("genotypes")), np.sqrt(components.set_index("trait")["estimate"]))
    table = project.table("selection").set_index("genotype")
    assert table["group"].isna().all()
    assert table["index"].to_numpy() == pytest.approx(expected[table.index].to_numpy(), abs=1e-5)


def test_without_a_series_each_trial_has_its_own_top(tmp_path):
    project = saved(tmp_path, ["East", "North"])
    project.run()
    assert project.table("selection").groupby("group")["selected"].sum().to_dict() == {"East": 9, "North": 9}


def test_each_group_of_a_series_has_its_own_top(tmp_path):
    project = saved(tmp_path, ["A", "B", "C", "D"], across={"structure": "compound", "by": "year"})
    project.plots["year"] = np.where(project.plots["site"] < "C", 2024, 2025)
    project.save(traits=["y"], selection={"top": 3})
    project.run()
    assert project.table("selection").groupby("group")["selected"].sum().to_dict() == {2024: 3, 2025: 3}


def test_an_excluded_filler_is_not_in_the_selection(tmp_path):
    project = saved(tmp_path, ["East"], exclude={"gen": ["G19"]})
    project.run()
    assert sorted(project.table("selection")["genotype"]) == [f"G{number:02}" for number in range(19)]


def test_a_run_on_one_trait_warns_that_the_index_lacks_the_other(tmp_path):
    stderr = saved(tmp_path, ["East"]).run("--trait", "height", "--quiet").stderr
    assert "the selection leaves out y, for which the folder has no results" in stderr


def test_a_trial_without_genotypes_warns_that_nothing_can_be_selected(tmp_path):
    stderr = saved(tmp_path, ["East"], model=PLAIN | {"genotype": "none"}).run("--quiet").stderr
    assert "there are no genotypes to select from" in stderr


def test_a_misspelt_trait_is_refused_before_any_fit(tmp_path):
    done = saved(tmp_path, selection={"index": "hieght"}).run(status=2)
    assert "Did you mean 'height'" in done.stderr and not done.fitted


@pytest.fixture(scope="module")
def with_pedigree(tmp_path_factory):
    """G00 is a filler, G01 a parent with plots, and New a line without any."""
    keys = {"kinship": {"pedigree": "pedigree.csv"}, "exclude": {"gen": ["G00"]}, "selection": {"top": 99}}
    project = saved(tmp_path_factory.mktemp("pedigree"), ["East"], traits=["y"], **keys)
    lines = [f"G{number:02},{'Alba' if number < 10 else 'Brio'},Cato" for number in range(20)]
    (project.folder / "pedigree.csv").write_text("\n".join(["id,mother,father", *lines, "New,G01,Brio"]))
    project.run()
    return project.table("selection").set_index("genotype")


def test_ancestors_without_plots_are_ranked_but_take_no_place(with_pedigree):
    passed_over = with_pedigree[~with_pedigree["selected"]]
    assert sorted(passed_over.index) == ["Alba", "Brio", "Cato"]
    assert passed_over["rank"].notna().all() and (passed_over["note"] == "ancestor without plots").all()


def test_the_kinship_file_does_not_bring_back_an_excluded_genotype(with_pedigree):
    assert "G00" not in with_pedigree.index


def test_show_of_a_trial_prints_its_own_selection_only(tmp_path):
    project = saved(tmp_path, ["East", "North"])
    project.run()
    text = project.spats("show", project.out, "--trial", "North").stdout
    assert "Selection, North" in text and "East" not in text
