"""One reader for each format of workbook, and the choice of the sheets that hold plots."""
