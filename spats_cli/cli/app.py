"""The list of commands."""

from typing import Annotated

import typer

from spats_cli.cli import analysing, checking, preparing, simulating
from spats_cli.common.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"spats {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def spats(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Analyse plant-breeding field trials with the SpATS spatial mixed model.

    Exit status: 0 done; 1 a fit or a file failed, or verify found a difference; 2 unusable spec, data or arguments,
    and nothing was written; 75 another run holds the results folder.
    """


for command in (
    analysing.run,
    preparing.init,
    checking.check,
    analysing.show,
    analysing.compare,
    checking.verify,
    simulating.simulate,
):
    app.command()(command)
