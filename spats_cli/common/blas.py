"""Every fit uses one BLAS thread.

NumPy's and SciPy's thread pools fight each other, and the last digits of a result depend on the thread count.
"""

import os
from contextlib import AbstractContextManager
from functools import cache
from typing import Any


def ask_for_one_thread() -> None:
    """Before NumPy loads, this saves starting the pools at all."""
    os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"))


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")
