"""Short digests of what decides a result, by which a rerun knows what to refit."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spats_cli.common.plots import Labels


def _chunks(value: Any) -> Iterator[bytes]:
    if isinstance(value, Labels):
        yield from _chunks({"codes": value.codes, "levels": value.levels})
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield repr(key).encode()
            yield from _chunks(item)
    elif isinstance(value, np.ndarray):
        # NaN has many bit patterns.
        yield np.where(np.isnan(value), np.inf, value).astype("<f8").tobytes()
    else:
        yield ascii(value).encode()


def digest(value: Any) -> str:
    return hashlib.sha256(b"\0".join(_chunks(value))).hexdigest()[:32]
