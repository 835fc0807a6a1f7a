import gzip
import os
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest

from spats_cli import InputError
from spats_cli.common import limits
from spats_cli.common.files import find_files, one_file, read_files
from tests.loader.support import HEADER, PLOTS, YIELDS, csv, dataset, plots_of, read

GOOD = csv(HEADER, *PLOTS)


@pytest.mark.parametrize(
    "content",
    [
        "",
        csv(HEADER),
        b"PK\x03\x04 cut off",
        gzip.compress(GOOD.encode())[:-20],
        "<html><body>502 Bad Gateway</body></html>",
        "upload failed\nplease retry\n",
        GOOD.replace("col", "range"),
    ],
    ids=["empty", "header", "workbook", "gzip", "web page", "other text", "two row columns"],
)
def test_one_bad_file_fails_alone(content):
    found = dataset({"East.csv": GOOD, "West.csv": content})
    assert list(found.trials) == ["East"]
    assert list(found.unreadable) == ["West.csv"] and "West.csv" in found.unreadable["West.csv"]


def test_a_file_without_the_trial_column_fails_alone():
    files = {"a.csv": csv(["site", *HEADER], ["East", *PLOTS[0]]), "b.csv": GOOD}
    assert "lacks the column 'site'" in dataset(files, columns={"trial": "site"}).unreadable["b.csv"]


def test_no_readable_file_is_an_error_that_names_each():
    with pytest.raises(InputError, match=r"East\.csv is empty.*\nWest\.csv is empty"):
        dataset({"East.csv": "", "West.csv": ""})


def test_an_override_for_the_trial_of_a_bad_file_is_no_error():
    assert list(dataset({"East.csv": GOOD, "West.csv": ""}, trials={"West": {}}).trials) == ["East"]


def test_a_bad_file_does_not_rename_the_other_trials():
    assert list(dataset({"2024/East.csv": GOOD, "2025/East.csv": ""}).trials) == ["2024/East"]


def test_a_file_that_cannot_be_opened_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 5)
    (tmp_path / "a.csv").write_text("far too long")
    (tmp_path / "b.csv").write_text("ok")
    unreadable = {}
    assert list(read_files(["*.csv"], tmp_path, unreadable)) == [("b.csv", b"ok")]
    assert "past the limit" in unreadable["a.csv"]


@pytest.mark.parametrize("spelling", ["yeild", "Grain yield (t/ha)", "Ertrag"])
def test_a_misspelt_trait_is_named_with_the_likely_column(spelling):
    found = dataset({"East.csv": GOOD, "West.csv": GOOD.replace("yield", spelling)})
    assert found.notes == [f"West.csv has no column 'yield'. If it is '{spelling}', rename that"]


def test_a_trait_that_one_file_lacks_is_named():
    found = dataset({"East.csv": GOOD, "West.csv": csv(HEADER[:-1], *(line[:-1] for line in PLOTS))})
    assert "no column 'yield' in West.csv" in found.notes[0]


def test_a_trial_has_the_files_of_all_its_values():
    files = {
        f"{day}.csv": f"site,plot,gen,trait,value\nA,1,a,{trait},4\n" for day, trait in enumerate(["yield", "rust"])
    }
    assert dataset(files, columns={"trial": "site"}, traits=["yield", "rust"]).files_of("A") == ["0.csv", "1.csv"]


def test_a_gzipped_file_is_the_trial_that_its_table_would_be():
    plots = plots_of(dataset({"East.csv.gz": gzip.compress(GOOD.encode())}), "East")
    assert plots.response.tolist() == YIELDS


def test_a_gzip_file_counts_at_its_unpacked_size(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", len(GOOD) - 1)
    with pytest.raises(InputError, match="unpacks past the limit"):
        read(gzip.compress(GOOD.encode()))


def test_a_gzip_bomb_is_refused_long_before_the_size_limit():
    with pytest.raises(InputError, match="unpacks past the limit of 16,777,216"):
        read(gzip.compress(b"\n" * 1_000_000) * 30)


def test_a_path_from_windows_or_a_name_from_a_mac_is_found(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / unicodedata.normalize("NFD", "Süd.csv")).touch()
    assert len(find_files(["in\\Süd.csv"], tmp_path)) == 1


def test_names_are_utf8_under_an_ascii_locale(tmp_path):
    (tmp_path / "Süd.csv").touch()
    script = (
        "from pathlib import Path; from spats_cli.common.files import read_files;"
        f"folder = Path({str(tmp_path)!r});"
        "print(ascii([name for form in ('S\\xfcd.csv', '*.csv') for name, _ in read_files([form], folder)]))"
    )
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | locale, capture_output=True, text=True)
    assert done.stdout.strip() == ascii(["Süd.csv", "Süd.csv"]), done.stderr


def test_a_wildcard_that_the_shell_left_is_expanded(tmp_path):
    (tmp_path / "a.csv").touch()
    assert one_file(Path(tmp_path, "*.csv")) == tmp_path / "a.csv"


def test_a_wildcard_for_several_files_says_where_it_belongs(tmp_path):
    (tmp_path / "a.csv").touch()
    (tmp_path / "b.csv").touch()
    with pytest.raises(InputError, match=r"matches 2 files.*under 'data'"):
        one_file(Path(tmp_path, "*.csv"))
