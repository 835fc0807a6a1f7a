"""The words that label a line of totals or other statistics."""

import re

import numpy as np

from spats_cli.common.arrays import Mask
from spats_cli.common.plots import Labels
from spats_cli.loader.sheet import rows_where

# Words that name nothing but a summary.
_PLAIN_WORDS = (
    "total totals subtotal mean means average averages avg lsd summe gesamt gesamtergebnis ergebnis mittelwert"
    " durchschnitt moyenne totaux promedio média medias totale totaal gemiddelde średnia razem průměr átlag"
    " ortalama toplam среднее итого всего 合计 总计 平均 平均值 均值 合計"
)
# Words that a variety, a site or a score could be called too.
_DOUBTFUL_WORDS = (
    "sum suma soma somma somme media mittel median min max minimum maximum mínimo máximo range n count cv sd se sed sem"
    " std stdev stddev variance var deviation error mse rmse hsd msd cd dms gd ppds нср heritability h r significance"
    " prob"
)
_QUALIFIERS = (
    "grand overall general geral générale trial site test check checks entry entries rep block plot plots of the de del"
    " la do standard dev err coefficient variation p f value alpha at"
)
_PLAIN, _DOUBTFUL, _QUALIFYING = (set(words.split()) for words in (_PLAIN_WORDS, _DOUBTFUL_WORDS, _QUALIFIERS))
_TELLING = _PLAIN | _DOUBTFUL
_WORD = re.compile(r"[^\W\d_]+")
_TEST_LEVEL = re.compile(r"\d+ ?%|0?[.,]\d+|(?<=^[hr])\^?[2²]")  # as in LSD 5%, LSD (0.05) and h2


def _words(text: str) -> set[str]:
    return set(_WORD.findall(text.casefold().replace(".", "")))


def could_be_statistic(column: Labels) -> Mask:
    """As 'Mean', 'East Total', 'Max' and 'CV (%)' could, but not 'CV 12' or 'SD 1104'."""
    if _TELLING.isdisjoint(_words(" ".join(column.levels))):
        return np.zeros(len(column.codes), dtype=bool)
    return rows_where(column, _could_be_statistic)


def _could_be_statistic(cell: str) -> bool:
    words = _words(cell)
    if words & _PLAIN:
        return True
    if not words & _DOUBTFUL or not words <= _DOUBTFUL | _QUALIFYING:
        return False
    return not any(letter.isdigit() for letter in _TEST_LEVEL.sub("", cell.casefold()))


def is_plain_statistic(cell: str) -> bool:
    """As 'Mean' and 'Grand total' are, but not 'Max' or 'total loss'."""
    words = _words(cell)
    return bool(words & _PLAIN) and words <= _TELLING | _QUALIFYING
