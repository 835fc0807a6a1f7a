"""The `spats` command: a thin shell over `batch`. Each command imports what it needs, so that --help is quick."""

from spats_cli.common.blas import ask_for_one_thread


def main() -> None:
    ask_for_one_thread()
    # Imported here because every worker process imports this module again.
    from spats_cli.cli.app import app

    app(prog_name="spats")
