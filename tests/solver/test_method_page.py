"""docs/method.md leads to code that exists."""

import pkgutil
import re

from tests.support import ROOT

PAGE = (ROOT / "docs" / "method.md").read_text(encoding="utf-8")


def exists(name):
    try:
        pkgutil.resolve_name(f"spats_cli.{name}")
    except (ImportError, AttributeError):
        return False
    return True


def test_every_function_that_it_names_exists():
    names = re.findall(r"`((?:api|model|solver|inference)\.[\w.]+)`", PAGE)
    assert len(names) > 30
    assert [name for name in names if not exists(name)] == []
