"""K from a pedigree: the numerator relationship matrix A."""
