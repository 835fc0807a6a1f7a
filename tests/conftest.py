import pytest

from spats_cli.common.blas import ask_for_one_thread

ask_for_one_thread()

from tests.support import SHARED, Project  # noqa: E402


@pytest.fixture
def shared():
    if not (SHARED / "reference").is_dir():
        pytest.skip(f"the real trials are not in {SHARED}")
    return SHARED


@pytest.fixture
def project(tmp_path):
    """A folder with two small trials and their spec."""
    return Project(tmp_path)
