"""Percentages, dates, labelled positions and names."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.loader.support import dataset, plots_of, read, xlsx


def column(name, cells, **spec):
    other = "" if name == "yield" else ";yield"
    lines = [f"G{number};{cell}{';1' * bool(other)}" for number, cell in enumerate(cells)]
    return read("\n".join([f"gen;{name}{other}", *lines]), **spec)


@pytest.mark.parametrize("cells", [["12.5%", "7 %", "0", "30"], ["12,5%", "7\xa0%", "0%", "30,0 %"]])
def test_a_percentage_is_its_number(cells):
    assert column("yield", cells).response.tolist() == [12.5, 7, 0, 30]


def test_a_fraction_among_percentages_is_not_guessed():
    assert "'0.45' has no percent sign" in column("yield", ["40%", "0.45", "50%"]).fault


@pytest.mark.parametrize(
    "cells",
    [
        ["2025-05-30", "2025-06-02"],
        ["2025-05-30 08:15:00", "2025-06-02T00:00:00Z"],
        ["30/05/2025", "02/06/2025"],
        ["5/30/25", "6/2/25"],
        ["30.05.2025", "2.6.2025"],
        ["30-May-25", "02JUN2025"],
        ["May 30, 2025", "2025-June-02"],
        ["30-May", "2-Jun"],
        ["30. Mai 2025", "2 juin 2025"],
        ["20250530", "20250602"],
    ],
    ids=lambda cells: cells[0],
)
def test_a_date_is_its_day_of_the_year(cells):
    plots = column("yield", [*cells, "NA"])
    assert_array_equal(plots.response, [150, 153, np.nan])
    assert "counted in days" in plots.notes[0]


@pytest.mark.parametrize("cells", [["2025-12-30", "2026-01-02"], ["30-Dec", "2-Jan"]])
def test_days_run_on_past_new_year(cells):
    assert column("yield", cells).response.tolist() == [364, 367]


def test_each_trial_counts_days_from_its_own_year():
    found = dataset("year,gen,yield\n2023,a,2023-02-01\n2025,a,2025-02-03\n", columns={"trial": "year"})
    assert [plots_of(found, trial).response[0] for trial in found.trials] == [32, 34]


def test_day_and_month_are_not_guessed():
    cells = ["01/02/2025", "03/02/2025"]
    assert "Set input.dates" in column("yield", cells).fault
    assert column("yield", cells, input={"dates": "day_first"}).response.tolist() == [32, 34]
    assert column("yield", cells, input={"dates": "month_first"}).response.tolist() == [2, 61]


def test_another_column_can_show_which_is_the_day():
    assert read("gen,sown,yield\na,25/10/2024,01/02/2025\n").response.tolist() == [32]


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    assert "swapped" in column("yield", ["2025-11-06", "2025-12-06", "13/06/2025", "14/06/2025"]).fault


def test_a_number_among_dates_is_a_fault():
    assert "'153' is not a date" in column("yield", ["2025-05-30", "2025-05-31", "153"]).fault


@pytest.mark.parametrize(
    ("labels", "numbers"),
    [
        ("R01,R02,R10", [1, 2, 10]),
        ("Row 1,row 2,Row_4", [1, 2, 4]),
        ("1st,2nd,3rd", [1, 2, 3]),
        ("R1,2,R3", [1, 2, 3]),
        ("A,B,c,D", [1, 2, 3, 4]),
        ("Y,Z,AA,AB", [25, 26, 27, 28]),
        ("Y,Z,AA,BB", [25, 26, 27, 28]),
        ("G,H,J,K", [7, 8, 9, 10]),
        ("Bed A,Bed B", [1, 2]),
        ("I,II,IV,IX", [1, 2, 4, 9]),
    ],
)
def test_a_labelled_position_is_its_number(labels, numbers):
    plots = column("row", labels.split(","))
    assert plots.fault is None and plots.positions["row"].tolist() == numbers


@pytest.mark.parametrize("labels", ["N1,N2,S1,S2", "N,S,E,W", "1,2,x", "left,right"])
def test_labels_without_an_order_are_faults(labels):
    assert "is not a number" in column("row", labels.split(",")).fault


def test_an_unreadable_position_is_unknown_where_positions_are_repaired():
    plots = column("row", ["1", "2", "?"], positions="repair")
    assert plots.fault is None and np.isnan(plots.positions["row"][2]) and "line 4" in plots.notes[0]


def names(*cells, **spec):
    return dataset("gen,yield\n" + "".join(f"{cell},1\n" for cell in cells), **spec)


@pytest.mark.parametrize("twin", ["Line  4", "Line4", "Line\u202f4", "Line \u200b4"])
def test_names_that_differ_by_spaces_take_the_commonest_spelling(twin):
    found = names(twin, "Line 4", "Line 4")
    assert found.genotypes == ("Line 4",) and "differ only by spaces" in found.notes[0]


def test_a_space_between_digits_keeps_names_apart():
    assert len(names("1 11", "11 1", "111").genotypes) == 3


def test_a_check_is_found_by_either_spelling():
    found = names("Line  4", "Line 4", "Line 4", "B", model={"checks": ["Line  4"]})
    assert plots_of(found).is_check.tolist() == [True, True, True, False]


@pytest.mark.parametrize("name", ["2-Mar", "Sep-07", "2025-03-01", "01/03/2025", "1.20E+05"])
def test_a_name_that_became_a_date_draws_a_warning(name):
    assert f"'{name}' look like names that a spreadsheet has turned" in names("A", name).notes[0]


def test_a_selection_number_is_no_date():
    assert names("12-03-45", "15-3-2", "MAR1", "Sel-07").notes == []


@pytest.mark.parametrize("cells", [["Y", "n", "NA"], ["TRUE", "FALSE", ""], ["ja", "nein", "-"]])
def test_yes_and_no_are_one_and_nought(cells):
    assert_array_equal(column("yield", cells).response, [1, 0, np.nan])


def test_a_doubtful_answer_is_a_fault():
    assert "is not a number" in column("yield", ["Y", "N", "maybe"]).fault


@pytest.mark.parametrize(
    ("cells", "is_warned"),
    [("4,5,-9", True), ("4,5,9999", True), ("-3,5,-9", False), ("1,1,9", False), ("800,999", False)],
)
def test_a_number_that_looks_like_a_missing_code_draws_a_warning(cells, is_warned):
    found = dataset("gen,yield\n" + "".join(f"a,{cell}\n" for cell in cells.split(",")))
    assert any("add it to input.missing" in note for note in found.notes) == is_warned


@pytest.mark.parametrize(("other", "values"), [("5.972,9", [5973, 5972.9]), ("5,9", [5.973, 5.9])])
def test_a_point_in_a_workbook_marks_thousands_only_beside_cells_that_show_it(other, values):
    assert read(xlsx({"A": [["gen", "yield"], ["a", "5.973"], ["b", other]]})).response.tolist() == values
