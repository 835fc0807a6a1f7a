"""What a column's name says about its role. It is one piece of evidence, and the values can outweigh it."""

import re
import unicodedata
from functools import cache

CLEAR, LIKELY, FAINT = 3, 2, 1

# For each role: the words that name it clearly; and those that are used for other things too.
_WORDS = {
    "genotype": (
        "genotype gen geno genot germplasm designation desig variety cultivar accession hybrid clone genotipo genotyp"
        " variedad variedade variete varieta sorte hibrido linhagem lignee 品种 品種 сорт генотип",
        "line linea linie entry entrada entree pedigree var cv strain seedname seedid material name nombre nom acc gid"
        " progeny inbred ras family familia cross",
    ),
    "row": ("row fila hilera linha ligne reihe zeile rij riga 行 ряд", "range rang rangee"),
    "col": (
        "col column columna coluna colonne colonna spalte kolom 列",
        "pass bed tier run",
    ),
    "north": ("", "y northing latitude lat"),
    "east": ("", "x easting longitude long lon lng"),
    "trial": (
        "trial study experiment expt exp env environment instance occ nursery ensayo ensaio essai versuch ambiente"
        " experimento",
        "",
    ),
    "place": (
        "location loc site localidad localidade local sitio lieu ort standort locatie 地点",
        "sheet field farm station county village place region district country zone state town city",
    ),
    "year": ("year yr season ano annee anno jahr safra 年份", "cycle ciclo"),
    "replicate": ("rep replicate replication repl repeticion repeticao repetition wiederholung wdh 重复", "r"),
    "block": ("block blk blok iblock subblock iblk bloc bloque bloco blocco 区组", "incomplete alpha"),
    "plot": ("plot parcela parcelle parzelle obsunit observationunit 小区", "unique unit"),
    "whole plot": ("mainplot wholeplot", "wp mp strip"),
    "sample": (
        "subsample sample plantnumber muestra amostra quadrat",
        "plant planta plante pflanze subplot tree pot leaf unit",
    ),
    "time": (
        "flight dap das dat timepoint visit timestamp",
        "date time day week month fecha data datum cut harvest stage",
    ),
    "treatment": (
        "treatment trt treat tratamiento tratamento trat traitement behandlung variante factor managementfactor"
        " management manage 处理",
        "nitrogen nitro fertilizer fertiliser fert irrigation irr water regime dose rate density spacing fungicide"
        " fung herbicide tillage inoculation stress condition sowing planting",
    ),
    "check": ("check chk entrytype isacontrol testigo temoin testemunha", "control standard type"),
    "kin": ("pedigree family familia cross parent female male mother father sire dam tester group population pop", ""),
    "note": (
        "note comment remark person source origin synonym description barcode level order obs observation index"
        " serial record rec lot stock",
        "",
    ),
}
_STRENGTHS = {
    role: dict.fromkeys(likely.split(), LIKELY) | dict.fromkeys(clear.split(), CLEAR)
    for role, (clear, likely) in _WORDS.items()
}
_NUMBERING = {"id", "no", "nr", "num", "number", "numero", "code", "db", "dbid"}
_PADDING = _NUMBERING | {"name", "field", "fieldmap", "map", "of", "de", "is", "pos", "position", "coord", "study"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")
_ASIDE = re.compile(r"[(\[].*[)\]]")
_ONTOLOGY = re.compile(r"\|\s*\w+:\d+$")
_YIELD = re.compile(r"yield|yld|\bgy\b|rend|ertrag|produ[ct]|opbrengst|\bresa\b|产量", re.I)


@cache
def _words(name: str) -> tuple[str, ...]:
    """Without accents, letter case, or a unit in brackets."""
    letters = unicodedata.normalize("NFKD", _ASIDE.sub(" ", name))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return tuple(word.casefold() for word in _WORD.findall(unaccented))


def _strength(word: str, role: str) -> int:
    known = _STRENGTHS[role]
    endings = ["", *_PADDING, *(["s"] if len(word) > 3 else [])]
    return max(known.get(word.removesuffix(ending), 0) for ending in endings)


@cache
def says(name: str, role: str) -> int:
    """CLEAR or LIKELY if the name is the role's and no more, FAINT if it only holds such a word, or else 0."""
    words = _words(name)
    telling = [word for word in words if word not in _PADDING] or list(words)
    if whole := max(_strength("".join(words), role), _strength("".join(telling), role)):
        return whole
    strengths = [_strength(word, role) for word in telling]
    if strengths and all(strengths):
        return max(strengths)
    if any(strength and len(word) > 1 for word, strength in zip(telling, strengths, strict=True)):
        return FAINT
    stems = tuple(word for word, strength in _STRENGTHS[role].items() if strength == CLEAR and len(word) > 2)
    return FAINT if any(word.startswith(stems) or word[1:] in stems for word in telling) else 0


@cache
def says_other(name: str, *roles: str) -> int:
    """How much more strongly the name speaks for some other role than for any of these."""
    own = max((says(name, role) for role in roles), default=0)
    other = max(says(name, role) for role in _WORDS if role not in roles)
    return other if other > max(own, FAINT) else 0


def is_letter(name: str) -> bool:
    return any(word in ("x", "y") for word in _words(name))


def is_identifier(name: str) -> bool:
    """Such as RecId, or a factor in Genstat's notation."""
    words = _words(name)
    is_bare = bool(words) and set(words) <= _NUMBERING
    return is_bare or name.endswith("!") or (bool(words) and words[-1] in ("id", "gid", "code", "dbid"))


def has_ontology_id(name: str) -> bool:
    return bool(_ONTOLOGY.search(name))


def is_yield(name: str) -> bool:
    return bool(_YIELD.search(" ".join(_words(name))))
