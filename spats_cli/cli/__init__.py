"""The `spats` command: a thin shell over `batch`. Each command imports what it needs, so that --help is quick."""

import gc
import os
import sys

from spats_cli.common.blas import ask_for_one_thread

# Tables are millions of small objects with no cycles, which the collector would search every 700 by default.
OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _leave_ascii_mode() -> None:
    """Files and arguments are UTF-8 even where the locale says ASCII. Python can be told so only as it starts."""
    if sys.getfilesystemencoding() == "ascii" and "utf8" not in sys._xoptions:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def main() -> None:
    _leave_ascii_mode()
    ask_for_one_thread()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    # Imported here because every worker process imports this module again.
    from spats_cli.cli.app import app

    app(prog_name="spats")
