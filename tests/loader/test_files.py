"""The same data reads the same in every form, and what cannot be read is named."""

import io
import re

import numpy as np
import openpyxl
import pytest
import yaml
from numpy.testing import assert_array_equal

from spats_cli import InputError
from spats_cli.batch.request import Request
from spats_cli.batch.study import Study
from spats_cli.common import limits

TEXT = "gen,row,col,yield\n007,1,1,5.25\n7,1,2,\n1E3,2,1,1200.5\nMüller,2,2,-0.5\n"
SEMICOLONS = TEXT.replace(",", ";").replace(".", ",")


def study(folder, content, files=None, **spec):
    for name, own in {"plots.csv": content, **(files or {})}.items():
        (folder / name).write_bytes(own.encode() if isinstance(own, str) else own)
    (folder / "spec.yaml").write_text(yaml.safe_dump({"data": "plots.csv", "traits": ["yield"]} | spec))
    return Study.load(Request(folder / "spec.yaml"))


def read(folder, content, files=None, **spec):
    return next(study(folder, content, files, **spec).wanted_tasks()).plots


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the trial"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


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
    "xlsx": workbook(Plots=[["Title"], [], *CELLS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_file(tmp_path, form):
    plots = read(tmp_path, FORMS[form])
    assert plots.fault is None
    assert plots.genotype.text() == ["007", "7", "1E3", "Müller"]
    assert_array_equal(plots.response, [5.25, np.nan, 1200.5, -0.5])
    assert_array_equal([plots.positions["row"], plots.positions["col"]], [[1, 1, 2, 2], [1, 2, 1, 2]])


def test_a_line_from_another_editor_does_not_garble_the_others(tmp_path):
    content = TEXT.encode() + "Müller,3,1,2\n".encode("cp1252")
    assert read(tmp_path, content).genotype.text()[-2:] == ["Müller", "Müller"]


def test_lines_are_those_of_the_file(tmp_path):
    assert read(tmp_path, FORMS["titles"]).line.tolist() == [5, 6, 7, 8]
    assert read(tmp_path, FORMS["xlsx"]).line.tolist() == [4, 5, 6, 7]


def test_a_sheet_can_be_named(tmp_path):
    book = workbook(A=CELLS, B=[CELLS[0], ["x", 1, 1, 9]])
    assert read(tmp_path, book, input={"sheet": "B"}).response.tolist() == [9]
    with pytest.raises(InputError, match=r"input\.sheet"):
        read(tmp_path, book)


def test_the_spec_adds_missing_codes(tmp_path):
    assert np.isnan(read(tmp_path, TEXT.replace("5.25", "-9.0"), input={"missing": [-9]}).response[0])


@pytest.mark.parametrize("cell", ["5.2.5", "12 kg", "<5", "inf", "1_000", "0x1F", "#DIV/0!", "3-May"])
def test_a_bad_cell_fails_its_trait(tmp_path, cell):
    assert (
        f"plots.csv, line 4, column 'yield': '{cell}' is not a number"
        in read(tmp_path, TEXT.replace("1200.5", cell)).fault
    )


def test_an_ambiguous_number_names_the_key_that_settles_it(tmp_path):
    text = 'gen,row,col,yield\nA,1,1,"1,234"\nB,1,2,987\n'
    assert re.search(r"'1,234' is ambiguous.*input\.decimal", read(tmp_path, text).fault)
    assert [read(tmp_path, text, input={"decimal": mark}).response[0] for mark in ".,"] == [1234, 1.234]


def test_names_that_differ_by_case_draw_a_warning(tmp_path):
    plots = read(tmp_path, TEXT.replace("1E3", "müller"))
    assert len(plots.genotype.levels) == 4 and "differ only by case" in plots.notes[0]


@pytest.mark.parametrize(
    ("content", "spec", "message"),
    [
        (TEXT, {"traits": ["yeild"]}, "no column 'yeild' in plots.csv. Did you mean 'yield'?"),
        (TEXT, {"data": "other*.csv"}, "no file matches"),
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
def test_unusable_files(tmp_path, content, spec, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, content, **spec)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "FILE_COLUMNS", "SHEET_CELLS"])
def test_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="past the limit of 3"):
        read(tmp_path, TEXT)


def test_each_file_of_a_glob_is_a_trial(tmp_path):
    assert study(tmp_path, TEXT, {"other.csv": SEMICOLONS}, data="*.csv").trials == ["other", "plots"]


def test_several_columns_name_a_trial_and_plots_can_be_excluded(tmp_path):
    text = "site,year,gen,note,yield\nA,2024,x,,1\nA,2025,x,Filler,2\nA,2025,y,,3\n"
    found = study(tmp_path, text, columns={"trial": ["site", "year"]}, exclude={"note": "filler"})
    assert {task.plots.trial: task.plots.response.tolist() for task in found.wanted_tasks()} == {
        "A_2024": [1],
        "A_2025": [3],
    }


BREEDBASE = """"Date of Download: 2025-01-01"

studyName,germplasmName,observationLevel,rowNumber,colNumber,fresh root yield|CO_334:0000013
T,a,plot,1,1,"4,2025-03-02 10:00:00|2,2025-03-01 10:00:00"
T,a,plant,1,1,99
T,b,plot,1,2,"5.5,2025-03-01 10:00:00"
"""


@pytest.mark.parametrize("trait", ["fresh root yield", "CO_334:0000013", "fresh root yield|CO_334:0000013"])
def test_breedbase(tmp_path, trait):
    for rule, value in (("mean", 3), ("first", 2), ("last", 4)):
        assert read(tmp_path, BREEDBASE, traits=[trait], repeats=rule).response.tolist() == [value, 5.5]
    assert "Set 'repeats'" in read(tmp_path, BREEDBASE, traits=[trait]).fault


def test_field_book_joins_long_data_to_a_layout(tmp_path):
    data = "plot_id,trait,value\np2,yield,4\np1,yield,1\np1,height,90\np2,yield,6\n"
    files = {"layout.csv": "plot_id;row;column;line\np1;1;1;a\np2;1;2;b\np3;1;3;c\n"}
    plots = read(tmp_path, data, files, layout="layout.csv", repeats="mean")
    assert plots.genotype.text() == ["b", "a", "c"]
    assert_array_equal([plots.response, plots.positions["col"]], [[5, 1, np.nan], [2, 1, 3]])
    assert "measured 2 times (lines 2, 5)" in read(tmp_path, data, files, layout="layout.csv").fault
