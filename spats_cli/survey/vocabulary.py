"""Words that are used for each role, in lower case and without accents. A file needs none of them."""

# For each role: the words that name it clearly; and those that are used for other things too.
WORDS = {
    "genotype": (
        "genotype gen geno genot germplasm designation desig variety varieties cultivar accession hybrid clone genotipo"
        " genotyp variedad variedade variete varieta sorte hibrido hybride ibrido linhagem lignee clon klon odmiana"
        " genotip cesit varietas 品种 品種 基因型 系統 сорт генотип гибрид",
        "line linea linie entry entrada entree pedigree var cv cult strain stamm seedname seedid material name nombre"
        " nom nome acc gid progeny inbred ras family familia cross pruefglied prufglied линия",
    ),
    "row": ("row fila hilera linha ligne reihe zeile rij riga 行 ряд", "range rang rangee rango faja"),
    "col": ("col column columna coluna colonne colonna spalte kolom kolumna 列 столбец", "pass bed tier run"),
    "north": ("", "y northing latitude lat latitud latitudine hochwert norte 纬度 широта"),
    "east": ("", "x easting longitude long lon lng longitud longitudine rechtswert este leste 经度 долгота"),
    "trial": (
        "trial study experiment expt exp exper env environ environment instance occ nursery ensayo ensaio essai"
        " versuch umwelt ambiente amb environnement experimento proef 试验 опыт",
        "test siteyear",
    ),
    "place": (
        "location loc site locality localidad localidade localita localite local sitio lieu ort standort locatie"
        " lokasi 地点 試験地",
        "sheet field farm station county village place region district country zone state town city finca fazenda"
        " campo betrieb",
    ),
    "year": ("year yr season ano annee anno jahr jaar safra saison temporada 年份 год", "cycle ciclo"),
    "replicate": (
        "rep replicate replication repl rept repet repeticion repeticao repetition replica ripetizione wiederholung"
        " wdh herhaling ulangan tekerrur 重复 反復 повторность",
        "r wh rip",
    ),
    "block": (
        "block blk blok iblock subblock iblk bloc ibloc bloque bloco blocco teilblock 区组 блок",
        "incomplete inc sub alpha",
    ),
    "plot": ("plot parcela parcelle parcella parzelle obsunit observationunit 小区 делянка", "unique unit"),
    "whole plot": ("mainplot wholeplot", "wp mp strip"),
    "sample": (
        "subsample sample plantnumber muestra submuestra amostra echantillon stichprobe quadrat",
        "plant planta plante pianta pflanze subplot tree arbol pot leaf unit probe",
    ),
    "time": (
        "flight dap das dat timepoint visit timestamp vuelo voo flug termin sampletime sampledate samplingdate"
        " scoringdate",
        "date time day week month fecha data datum dia jour tempo cut cutting corte coupe schnitt harvest stage"
        " sampling",
    ),
    "treatment": (
        "treatment trt treat tratamiento tratamento trat traitement trattamento tesi behandlung variante factor"
        " managementfactor management manage perlakuan 处理 вариант",
        "nitrogen nitro fertilizer fertiliser fert irrigation irr riego water regime dose dosis rate density spacing"
        " fungicide fung herbicide insecticide tillage inoculation stress condition sowing planting dungung azote",
    ),
    "check": ("check chk entrytype isacontrol testigo temoin testemunha 对照", "control standard type"),
    "kin": (
        "pedigree family familia famille familie cross cruza cruzamento croisement kreuzung abstammung genealogia"
        " parent parentage female male mother father sire dam tester group population pop",
        "",
    ),
    "note": (
        "note comment remark person source origin synonym description barcode level order obs observation index"
        " serial record rec lot stock",
        "",
    ),
    "trait": ("trait variable parameter character characteristic caracter carater variavel merkmal", ""),
    "value": ("value valor valeur valore wert waarde score result", ""),
    "total": ("n total", ""),
}
NUMBERING = {"id", "no", "nr", "num", "number", "numero", "nummer", "code", "codigo", "db", "dbid"}
# Words that add nothing to a name, as in 'field row number'.
PADDING = NUMBERING | {"name", "field", "fieldmap", "map", "of", "de", "is", "pos", "position", "coord", "utm", "gps"}
PADDING |= {"study", "m"}

# The rest are patterns, which are searched for in a name's words.
YIELD = r"yield|yld|\bgy\b|\brend|\brdt\b|ertrag|\bprod|opbrengst|\bresa\b|产量|урожай"
FIELD_WORK = r"\b(plant(ed|ing)?|sow(n|ing)?|seeding|harvest(ed)?|siembra|cosecha|semis|recolte|aussaat|ernte)"
PLOT_SIZE = r"plot ?(len|width|area|size)|\balley|row (spacing|width|length)"

# And these must match a whole cell.
_FILLER_ENDING = r"([\W_]*(plot|row))?[\W_]*\d*"
SURE_FILLER = (
    r"(fill(er)?s?|borders?|buffer|blank|empty|dummy|no ?plot|discard|bordure|remplissage|bordadura|enchimento"
    rf"|relleno|f(ü|u|ue)ll(sorte|parzelle)?|füller|randparzelle|opvulling|riempimento|bordura|保护行)"
    rf"{_FILLER_ENDING}|[-–—_]{{2,}}|.+[(\[](fill|filler|border)[)\]]"
)
FILLER = rf"{SURE_FILLER}|(guards?|surround|bord[eo]|fue?ller|rand){_FILLER_ENDING}|(fill|filler|border)[\W_].*"
YES = r"yes|y|true|1|x|s[ií]|sim|oui|ja"
CHECK = r"((local|commercial) )?(check|control|standard|testigo|t[eé]moin|testemunha)( entry|s)?"
