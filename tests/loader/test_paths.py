"""Finding the files that a spec or a command names."""

import os
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest

from spats_cli import InputError
from spats_cli.common import limits
from spats_cli.common.files import find_files, one_file, read_files


def test_a_file_that_cannot_be_opened_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 5)
    (tmp_path / "a.csv").write_text("far too long")
    (tmp_path / "b.csv").write_text("ok")
    unreadable = {}
    assert list(read_files(["*.csv"], tmp_path, unreadable)) == [("b.csv", b"ok")]
    assert "past the limit" in unreadable["a.csv"]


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


def test_a_pattern_without_a_match_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no file matches .*other"):
        find_files(["other*.csv"], tmp_path)
