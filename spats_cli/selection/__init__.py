"""From finished tables to a choice of genotypes, and the workbook that is mailed with it. It loads without NumPy."""
