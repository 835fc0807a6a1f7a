"""Finished tables small enough to work out by hand."""

from spats_cli.selection.choice import select


def series(traits, selection=None, checks=(), untested=(), trials=None, **summaries):
    """`traits` maps each trait to its BLUPs, and `trials` to its trials. A keyword changes that trait's summary."""
    tables = {"across/summary": [], "across/genotypes": []}
    scored = (trials or {}).items()
    tables["across/trials"] = [{"group": "", "trait": trait, "trial": name} for trait, own in scored for name in own]
    for trait, blups in traits.items():
        summary = {"status": "ok", "genetic_sd": 1.0, "better": "higher", "stale": False} | summaries.get(trait, {})
        tables["across/summary"].append({"group": "", "trait": trait} | summary)
        for name, blup in blups.items():
            row = {"group": "", "trait": trait, "genotype": name, "blup": blup, "is_check": name in checks}
            tables["across/genotypes"].append(row | {"n_plots": 0 if name in untested else 4, "has_kinship": True})
    (choice,) = select({"across": {}, "selection": selection}, tables.get)
    return choice


def order(choice):
    return [entry.genotype for entry in choice.entries]


def index(choice):
    return {entry.genotype: entry.index for entry in choice.entries}
