"""Which values differ between two copies of one trait's tables, beyond what another CPU or BLAS would explain."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from spats_cli.common.tables import COLUMNS, FLAGS, is_text
from spats_cli.store.csvtext import Record

Tables = Mapping[str, Sequence[Record]]
Key = tuple[str, ...]

_KEYS = ("fit", "action", "term", "level", "genotype", "other", "row", "col")
# How the optimum was reached, and where the plots stand in the file, are not results.
_IGNORED = {"trial", "trait", "iterations", "line", "file", "record", "log10_lambda", "at_boundary", "stale", "message"}
_SHARES = {"heritability", "heritability_cullis", "spatial_share", "efficiency", "moran_i", "reliability", "p_value"}
_DIMENSIONS = {"effective", "ratio", "error_df"}
# The likelihood is flat near its optimum, so where the search stops matters most to variances and to these.
_FOLLOW_VARIANCES = _SHARES | {"cv_percent", "mean_sed", "lsd", "weight", "error_variance", "std_error", "covariance"}
_FOLLOW_VARIANCES |= {"wald", "f_value", "deviance_residual", "studentised", "limit"}
_PREDICTIONS = {f"{name}{part}" for name in ("blue", "blup") for part in ("", "_lower", "_upper")}
_PREDICTIONS |= {"blup_effect", "vs_checks", "estimate", "fitted", "residual", "trend", "corrected"}
LOOSER = 30
NEGLIGIBLE_DIMENSION = 0.01


@dataclass(frozen=True)
class Drift:
    table: str
    where: str  # the genotype, term or plot
    column: str
    stored: str
    now: str

    @property
    def size(self) -> float:
        change = abs(_number(self.stored) - _number(self.now))
        return math.inf if math.isnan(change) else change


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _keyed(records: Sequence[Record]) -> dict[Key, Record]:
    """Plots may share a position, so equal keys are numbered."""
    seen: Counter[Key] = Counter()
    keyed = {}
    for record in records:
        key = tuple(f"{name} {record[name]}" for name in _KEYS if record.get(name))
        keyed[(*key, f"repeat {seen[key]}") if seen[key] else key] = record
        seen[key] += 1
    return keyed


def _largest(records: Sequence[Record], column: str) -> dict[str, float]:
    """By fit."""
    sizes: dict[str, float] = defaultdict(float)
    for record in records:
        if math.isfinite(size := abs(_number(record[column]))):
            sizes[record.get("fit", "")] = max(sizes[record.get("fit", "")], size)
    return sizes


class Comparison:
    def __init__(self, stored: Tables, now: Tables, rtol: float) -> None:
        self.stored, self.now, self.rtol = stored, now, rtol
        self.error = math.sqrt(max(_largest(now.get("fits", []), "error_variance").values(), default=0.0))
        self.dimensions = [_keyed(each.get("effective_dimensions", [])) for each in (stored, now)]

    def drifts(self) -> Iterator[Drift]:
        for table, stored in self.stored.items():
            if stored == (now := self.now.get(table, [])):
                continue
            old, new = _keyed(stored), _keyed(now)
            for key in (key for key in old | new if (key in old) != (key in new)):
                yield Drift(table, ", ".join(key), "", *("present" if key in each else "absent" for each in (old, new)))
            for column in (column for column in COLUMNS[table] if column not in _IGNORED):
                sizes = _largest(now, column)
                for key in (key for key in old if key in new and old[key][column] != new[key][column]):
                    size = sizes[new[key].get("fit", "")]
                    if self._has_moved(table, column, key, old[key], new[key], size):
                        yield Drift(table, ", ".join(key), column, old[key][column], new[key][column])

    def _has_moved(self, table: str, column: str, key: Key, old: Record, new: Record, size: float) -> bool:
        if is_text(table, column) or column in FLAGS:
            return True
        if column == "rank":
            return not self._is_near_tie(old, new)
        before, after = _number(old[column]), _number(new[column])
        allowed = self.rtol * size
        if table == "variance_components":
            if all(_number(each.get(key, {}).get("effective", "")) < NEGLIGIBLE_DIMENSION for each in self.dimensions):
                return False
            # A change of rtol in the deviance moves a variance by √rtol standard errors.
            allowed = max(LOOSER * self.rtol * abs(after), math.sqrt(self.rtol) * _number(new["std_error"] or "0"))
        elif column in _DIMENSIONS:
            allowed = max(allowed, 10 * LOOSER * self.rtol)
        elif column in _FOLLOW_VARIANCES or column.endswith("_se"):
            allowed = LOOSER * self.rtol * max(size, column in _SHARES)
        elif column in _PREDICTIONS:
            allowed = max(allowed, LOOSER * self.rtol * self.error)
        return not abs(before - after) <= allowed

    def _is_near_tie(self, old: Record, new: Record) -> bool:
        """Whether the genotype that now holds the stored rank is level with this one."""
        genotypes, column = self.now["genotypes"], self.now["summary"][0]["ranked_by"]
        if not column or not old["rank"] or not new["rank"]:
            return False
        holder = min(genotypes, key=lambda other: abs(_number(other["rank"] or "inf") - _number(old["rank"])))
        value = _number(new[column])
        return abs(_number(holder[column]) - value) <= self.rtol * max(abs(value), LOOSER * self.error)
