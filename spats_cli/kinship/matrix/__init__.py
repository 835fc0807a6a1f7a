"""K given as a matrix, which is checked and then used as it is."""
