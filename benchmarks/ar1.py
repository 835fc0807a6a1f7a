"""One AR1×AR1 fit in a process of its own. Prints its seconds, the megabytes that it allocates, and its plots."""

import sys
import time
import tracemalloc

import pandas as pd

from spats_cli import analyse


def main() -> None:
    plots = pd.read_csv(sys.argv[1])
    model = {"genotype": "random", "checks": {"column": "entry_type", "value": "check"}, "spatial": "ar1"}
    # Tracing slows the fit, so it is timed apart.
    tracemalloc.start()
    analyse(plots, "yield", model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.perf_counter()
    summary = analyse(plots, "yield", model).summary
    assert summary["status"][0] == "ok"
    print(time.perf_counter() - start, peak / 1e6, len(plots))


if __name__ == "__main__":
    main()
