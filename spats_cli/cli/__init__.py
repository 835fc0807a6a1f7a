"""The `spats` command: a thin shell over `batch`. Each command imports what it needs, so that --help is quick."""

import gc

from spats_cli.common.blas import ask_for_one_thread

# Tables are millions of small objects with no cycles, which the collector would search every 700 by default.
OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main() -> None:
    ask_for_one_thread()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    # Imported here because every worker process imports this module again.
    from spats_cli.cli.app import app

    app(prog_name="spats")
