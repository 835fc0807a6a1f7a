"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Source = Annotated[Path, Argument(metavar="SPEC", help="A YAML spec, or a data file to take as 'init' would.")]
Trials = Annotated[list[str] | None, Option("--trial", metavar="NAME", help="Only this trial. May be repeated.")]
Traits = Annotated[list[str] | None, Option("--trait", metavar="NAME", help="Only this trait. May be repeated.")]
Jobs = Annotated[int | None, Option("--jobs", "-j", min=1, help="Worker processes.  [default: the usable cores]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Send the fits to this Dask scheduler.")]
SchedulerWait = Annotated[float, Option(min=0, metavar="SECONDS", help="How long a cluster may be without workers.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only problems.")]
LogFile = Annotated[Path | None, Option(metavar="FILE", help="Append a timestamped log to this file.")]
Overwrite = Annotated[bool, Option("--force", help="Replace files that exist.")]
