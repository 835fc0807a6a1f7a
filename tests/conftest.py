import pytest

from spats_cli.common.blas import ask_for_one_thread

ask_for_one_thread()

from tests.support import SHARED, Project, spats_here  # noqa: E402


@pytest.fixture
def shared():
    if not (SHARED / "reference").is_dir():
        pytest.skip(f"the real trials are not in {SHARED}")
    return SHARED


@pytest.fixture
def project(tmp_path):
    """A folder with two small trials and their spec."""
    return Project(tmp_path)


@pytest.fixture
def quick(tmp_path):
    """The same project, whose commands run in this process."""
    return Project(tmp_path, spats_here)
