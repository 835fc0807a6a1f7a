"""Pedigrees, and the numerator relationships that follow from them."""
