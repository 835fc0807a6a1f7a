"""The same data reads the same in every form, and what cannot be read is named."""

import gzip
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from spats_cli import InputError
from spats_cli.common import limits
from tests.loader.support import read, xlsx

TEXT = "gen,row,col,yield\n007,1,1,5.25\n7,1,2,\n1E3,2,1,1200.5\nMüller,2,2,-0.5\n"
SEMICOLONS = TEXT.replace(",", ";").replace(".", ",")

CELLS = [["gen", "row", "col", "yield"], ["007", 1, 1, 5.25], [7, 1, 2], ["1E3", 2, 1, 1200.5], ["Müller", 2, 2, -0.5]]
FORMS = {
    **{encoding: TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{
        f"missing {code}": TEXT.replace("2,\n", f"2,{code}\n")
        for code in ("NA", "N/A", "NaN", "*", ".", "-", "missing", "#N/A")
    },
    "semicolons": SEMICOLONS,
    "tabs": TEXT.replace(",", "\t"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "titles": "Wheat trial, 2025\nsown: 3 May\n\n" + TEXT,
    "empty rows and columns": "".join(f",{line},,\n,,,,,,\n" for line in TEXT.splitlines()),
    "spaces and case": TEXT.replace("gen,row,col,yield", " GEN , Row,COL , Yield ").replace("007,", " 007 ,"),
    "genstat": TEXT.replace("gen,row,col,yield", "gen!,row!,col!,yield#"),
    "row names of R": '"gen","row","col","yield"\n'
    + "".join(f'"{number}",{line}\n' for number, line in enumerate(TEXT.splitlines()[1:])),
    "thousands": TEXT.replace("1200.5", '"1,200.5"'),
    "xlsx": xlsx({"Notes": [["Notes on the trial"]], "Plots": [["Title"], [], *CELLS]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_reads_the_same(form):
    plots = read(FORMS[form])
    assert plots.fault is None
    assert plots.genotype.text() == ["007", "7", "1E3", "Müller"]
    assert_array_equal(plots.response, [5.25, np.nan, 1200.5, -0.5])
    assert_array_equal([plots.positions["row"], plots.positions["col"]], [[1, 1, 2, 2], [1, 2, 1, 2]])


def test_a_line_from_another_editor_does_not_garble_the_others():
    content = TEXT.encode() + "Müller,3,1,2\n".encode("cp1252")
    assert read(content).genotype.text()[-2:] == ["Müller", "Müller"]


def test_lines_are_those_of_the_file():
    assert read(FORMS["titles"]).line.tolist() == [5, 6, 7, 8]
    assert read(FORMS["xlsx"]).line.tolist() == [4, 5, 6, 7]


@pytest.mark.parametrize(
    ("content", "spec", "message"),
    [
        (TEXT, {"traits": ["yeild"]}, "no column 'yeild' in plots.csv. Did you mean 'yield'?"),
        (TEXT, {"model": {"checks": ["Muller"]}}, "Did you mean 'Müller'?"),
        (TEXT, {"trials": {"plot": {}}}, "no such trial. Did you mean 'plots'?"),
        (
            TEXT.replace("col", "range"),
            {},
            "the row column could be 'row' or 'range'. Name it in the spec, as columns.row",
        ),
        (TEXT.replace("col", "yield"), {}, "'yield' could be column 3"),
        (TEXT + "X,3,1,4,5\n", {}, "line 6, column 5"),
        (TEXT.replace("1E3", '"1E3'), {}, "line 4"),
        ("", {}, "is empty"),
        ("gen,row,col,yield\n", {}, "has a header but no data"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), {}, "not a text file"),
        (b"PK\x03\x04 cut off", {}, "plots.csv"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_an_unusable_file_is_refused_with_the_cause(content, spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, **spec)


@pytest.mark.parametrize("limit", ["FILE_COLUMNS", "SHEET_CELLS"])
def test_a_table_past_a_limit_is_refused(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="past the limit of 3"):
        read(TEXT)


def test_a_gzip_file_counts_at_its_unpacked_size(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", len(TEXT) - 1)
    with pytest.raises(InputError, match="unpacks past the limit"):
        read(gzip.compress(TEXT.encode()))


def test_a_gzip_bomb_is_refused_long_before_the_size_limit():
    with pytest.raises(InputError, match="unpacks past the limit of 16,777,216"):
        read(gzip.compress(b"\n" * 1_000_000) * 30)
