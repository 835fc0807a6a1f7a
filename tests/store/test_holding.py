"""The lock on a results folder, and whose folder it is."""

import errno
import os

import pytest

from spats_cli.store.holding import held


def test_a_second_run_exits_75(plain):
    with held(plain.out):
        assert "another run holds" in plain.run(status=75).stderr


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
@pytest.mark.filterwarnings("ignore:flock")
def test_a_file_system_without_locks_stops_no_run(plain, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert len(plain.run().fitted) == 4 and "nothing has changed" in plain.run().stderr


def test_another_programs_folder_is_refused(plain):
    plain.out.mkdir()
    (plain.out / "summary.csv").write_text("theirs")
    assert "was not written by spats" in plain.run(status=2).stderr
    assert [path.name for path in plain.out.iterdir()] == ["summary.csv"]
