import numpy as np
import pytest

from spats_cli.store import csvtext

VALUES = [1 / 3, -0.0, np.nan, 1234567891.0, -np.inf]


@pytest.mark.parametrize("values", [VALUES, np.array(VALUES)], ids=["list", "array"])
def test_numbers_have_eight_digits_and_missing_ones_are_empty(values):
    lines = csvtext.render("trend_grid", "a", "y", [{"trend": values}], escape=True).splitlines()
    assert [line.removeprefix("a,y,,,,") for line in lines] == ["0.33333333", "0", "", "1.2345679e+09", "-inf"]


def test_a_part_without_rows_gives_no_line():
    assert csvtext.render("trend_grid", "a", "y", [{"trend": np.empty(0)}], escape=True) == ""


@pytest.mark.parametrize("name", ["nan", "=1+1", "'=x", 'a,"b"\nc', "-5"])
def test_a_name_comes_back_as_it_was(name):
    text = csvtext.header("covariance") + csvtext.render("covariance", "a", "y", [{"genotype": [name]}], escape=True)
    assert [record["genotype"] for record in csvtext.parse("covariance", text, escaped=True)] == [name]


def test_columns_that_a_file_lacks_are_empty():
    (record,) = csvtext.parse("trend_grid", "trial,trait,fit\na,y\n", escaped=True)
    assert record == {"trial": "a", "trait": "y", "fit": "", "row": "", "col": "", "trend": ""}
