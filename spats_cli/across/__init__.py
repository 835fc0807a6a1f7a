"""One trait over a series of trials, in one stage, with or without kinship."""
