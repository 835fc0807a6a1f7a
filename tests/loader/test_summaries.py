import pytest

from tests.loader.support import HEADER, PLOTS, YIELDS, csv, dataset, plots_of, read

TOTAL, MEAN = round(sum(YIELDS), 2), round(sum(YIELDS) / 16, 2)
BARE = [[line[0], line[-1]] for line in PLOTS]


def foot(*labels):
    return [[label, "", "", "", 1.5] for label in labels]


FEET = {
    "statistics": foot("Grand mean", "C.V. (%)", "LSD (0.05)", "F prob.", "h2", "Something else"),
    "extremes": foot("Min", "Max"),
    "german": foot("Mittelwert", "GD 5%"),
    "spanish": foot("Media general", "DMS"),
    "label beside the number": [["", "", "", "Mean", 1.5]],
    "formula dragged over all columns": [["Average", 1.5, 2.5, 2.5, MEAN]],
    "unknown word": [["Keskiarvo", "", "", "", MEAN]],
    "no label": [["", "", "", "", TOTAL]],
    "template": [["xxxx", 999999, 999999, 999999, 999999]],
    "template with empty cells": [["XXXXXX", 9999, "", "", ""]],
}


@pytest.mark.parametrize("name", FEET)
def test_a_foot_is_left_out_with_a_note(name):
    found = dataset(csv(HEADER, *PLOTS, *FEET[name]))
    assert plots_of(found).response.tolist() == YIELDS
    assert " 18" in found.notes[0] and "left out" in found.notes[0]


@pytest.mark.parametrize("lines", [[["Total", 1]], [["Yhteensä", TOTAL]], [["Max", 9], ["Mean", 1], ["CV", 8]]])
def test_a_foot_is_found_without_design_columns(lines):
    assert read(csv(["gen", "yield"], *BARE, *lines)).response.tolist() == YIELDS


def test_subtotals_among_the_plots_are_left_out():
    text = csv(HEADER, *PLOTS[:8], *foot("Rep 1 Total"), *PLOTS[8:], *foot("Rep 2 Total"))
    assert read(text).response.tolist() == YIELDS


def test_a_mean_after_each_genotype_is_left_out():
    lines = [[f"G{n}", rep, n + 0.5] for n in range(8) for rep in (1, 2, "Mean")]
    assert len(read(csv(["gen", "rep", "yield"], *lines))) == 16


@pytest.mark.parametrize("name", ["Max", "Media", "CV 12", "SD 1104", "Total Eclipse", "9999", "XXX"])
def test_a_variety_with_such_a_name_stays(name):
    lines = [[name if line[0] == PLOTS[-1][0] else line[0], *line[1:]] for line in PLOTS]
    assert read(csv(HEADER, *lines)).response.tolist() == YIELDS


def test_a_score_called_average_is_no_summary():
    lines = [[*line, "average" if n % 5 == 0 else "good"] for n, line in enumerate(PLOTS)]
    assert read(csv([*HEADER, "vigour"], *lines)).response.tolist() == YIELDS


@pytest.mark.parametrize("last", [["G1", "", "", "", MEAN], ["New", "", "", "", 4.2]])
def test_a_last_plot_without_a_position_stays(last):
    assert len(read(csv(HEADER, *PLOTS, last))) == 17


def test_a_plot_with_missing_codes_of_nines_stays():
    lines = [[*line, 1.5, 2.5] for line in PLOTS] + [["G1", 2, 5, 1, 9999, 9999, 9999]]
    assert len(read(csv([*HEADER, "a", "b"], *lines))) == 17
